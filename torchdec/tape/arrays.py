"""How torch's functions of whole tensors are written in a graph. They take shadows; see `shadows.py`."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..kernels.tape.opcodes import Op
from .graph import Graph, TooLarge, Unrecordable
from .rules import REDUCTIONS
from .shadows import as_shadow

_LONGEST_TABLE = 256  # that a variable may index; the tape tries every row


def for_each(rule: Callable[..., int], *shadows: Tensor) -> Tensor:
    shadows = torch.broadcast_tensors(*shadows)
    rows = zip(*(shadow.flatten().tolist() for shadow in shadows), strict=True)
    return as_shadow([rule(*row) for row in rows], shadows[0].shape)


def groups_along(shadow: Tensor, axes: Any) -> list[list[int]]:
    """The nodes in groups that differ only along `axes`."""
    axes = range(shadow.ndim) if axes is None else [axes] if isinstance(axes, int) else axes
    moved = shadow.movedim(tuple(axes), tuple(range(-len(axes), 0)))
    kept = moved.shape[: shadow.ndim - len(axes)]
    groups: list[list[int]] = moved.reshape(math.prod(kept), math.prod(moved.shape[len(kept) :])).tolist()
    return groups


class ArrayRules:
    """Each `record_NAME` has the arguments of torch's function NAME that a tape supports, with shadows for tensors."""

    def __init__(self, graph: Graph, most_products: int) -> None:
        self._graph, self._products_left = graph, most_products
        self._is_finite: list[bool] = []

    def apply(self, op: Op, *shadows: Tensor) -> Tensor:
        return for_each(lambda *nodes: self._graph.apply(op, *nodes), *shadows)

    def constant(self, value: float) -> Tensor:
        return as_shadow([self._graph.constant(value)], ())

    def look_up(self, table: Tensor, index: Tensor) -> Tensor:
        """An index that torch would refuse gives NaN."""
        if len(table) > _LONGEST_TABLE:
            raise Unrecordable("it selects by values")
        from_start = self.apply(Op.ADD, index, self.constant(len(table)))
        place = self.apply(Op.WHERE, self.apply(Op.LESS, index, self.constant(0)), from_start, index)
        place, chosen = place.reshape(*index.shape, *[1] * (table.ndim - 1)), self.constant(math.nan)
        for number, row in enumerate(table):
            chosen = self.apply(Op.WHERE, self.apply(Op.EQUAL, place, self.constant(number)), row, chosen)
        return chosen

    def _is_always_finite(self, node: int) -> bool:
        """Known of the inputs, and of their sums and multiples."""
        known, graph = self._is_finite, self._graph
        for op, operands, value in graph.nodes[len(known) : node + 1]:
            is_multiple = op == Op.MUL and any(graph.value_of(each) is not None for each in operands)
            is_linear = (is_multiple or op in (Op.ADD, Op.SUB)) and all(known[each] for each in operands)
            known.append(is_linear or op == Op.INPUT or (op == Op.CONSTANT and math.isfinite(value)))
        return known[node]

    def _vanishes(self, one: int, other: int) -> bool:
        """Whether a product is always zero. Zero times NaN or infinity is not."""
        value_of = self._graph.value_of
        return (value_of(one) == 0 and self._is_always_finite(other)) or (
            value_of(other) == 0 and self._is_always_finite(one)
        )

    def _dot(self, left: Tensor, right: Tensor) -> Tensor:
        """The sums of products along the last axis."""
        left, right = torch.broadcast_tensors(left, right)
        graph, sums = self._graph, []
        for ones, others in zip(groups_along(left, -1), groups_along(right, -1), strict=True):
            pairs = [pair for pair in zip(ones, others, strict=True) if not self._vanishes(*pair)]
            self._products_left -= len(pairs)
            if self._products_left < 0:
                raise TooLarge
            sums.append(graph.chain(Op.ADD, [graph.apply(Op.MUL, *pair) for pair in pairs]))
        return as_shadow(sums, left.shape[:-1])

    def record_matmul(self, input: Tensor, other: Tensor) -> Tensor:
        if other.ndim == 1:
            return self._dot(input, other)
        if input.ndim == 1:
            return self._dot(input, other.mT)
        return self._dot(input.unsqueeze(-2), other.mT.unsqueeze(-3))

    record_mm = record_bmm = record_mv = record_dot = record_matmul

    def record_rmatmul(self, input: Tensor, other: Tensor) -> Tensor:
        return self.record_matmul(other, input)

    def record_linear(self, input: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        product = self.record_matmul(input, weight.t())
        return product if bias is None else self.apply(Op.ADD, product, bias)

    def record_einsum(self, equation: str, *operands: Any) -> Tensor:
        """Torch lays each operand out over all the letters, and the products are summed over those not asked for."""
        operands = tuple(operands[0]) if isinstance(operands[0], (list, tuple)) else operands
        inputs, arrow, wanted = equation.replace(" ", "").partition("->")
        if not arrow:
            unrepeated = sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1)
            wanted = "..." * ("..." in inputs) + "".join(unrepeated)
        summed = sorted(set(inputs) - set(wanted) - set(".,"))
        letters, factors = [*wanted.replace("...", ""), *summed], []
        for term, operand in zip(inputs.split(","), operands, strict=True):
            own = "".join(letter for letter in letters if letter in term)
            shadow = torch.einsum(f"{term}->...{own}", operand)
            factors.append(shadow[(..., *(slice(None) if letter in own else None for letter in letters))])
        leading = factors[0]
        for factor in factors[1:-1]:
            leading = self.apply(Op.MUL, leading, factor)
        last = factors[-1] if len(factors) > 1 else self.constant(1)
        pair = (each.unsqueeze(-1).flatten(-1 - len(summed)) for each in torch.broadcast_tensors(leading, last))
        sums = self._dot(*pair)
        if "..." not in wanted and sums.ndim > len(wanted):
            raise Unrecordable("its einsum sums over '...'")
        return torch.einsum(f"...{wanted.replace('...', '')}->{wanted}", sums)

    def _running(self, op: Op, input: Tensor, dim: int) -> Tensor:
        moved = input.movedim(dim, -1)
        rows = [itertools.accumulate(row, lambda *ab: self._graph.apply(op, *ab)) for row in groups_along(moved, -1)]
        return as_shadow([node for row in rows for node in row], moved.shape).movedim(-1, dim)

    def record_cumsum(self, input: Tensor, dim: int) -> Tensor:
        return self._running(Op.ADD, input, dim)

    def record_cumprod(self, input: Tensor, dim: int) -> Tensor:
        return self._running(Op.MUL, input, dim)

    def record_diff(
        self, input: Tensor, n: int = 1, dim: int = -1, prepend: Tensor | None = None, append: Tensor | None = None
    ) -> Tensor:
        moved = torch.cat([each for each in (prepend, input, append) if each is not None], dim).movedim(dim, 0)
        for _ in range(n):
            moved = self.apply(Op.SUB, moved[1:], moved[:-1])
        return moved.movedim(0, dim)

    def _reduced(self, name: str, input: Tensor, dim: int) -> Tensor:
        """With the axis kept."""
        nodes = [REDUCTIONS[name](self._graph, terms) for terms in groups_along(input, dim)]
        return as_shadow(nodes, input.select(dim, 0).shape).unsqueeze(dim)

    def record_softmax(self, input: Tensor, dim: int, dtype: None = None, _stacklevel: int = 0) -> Tensor:
        if dtype is not None:
            raise Unrecordable("its softmax changes the dtype")
        weights = self.apply(Op.EXP, self.apply(Op.SUB, input, self._reduced("amax", input, dim)))
        return self.apply(Op.DIV, weights, self._reduced("sum", weights, dim))
