"""What a tensor's dtype does to its numbers. A tape has only float64, so each effect is written out or refused."""

import math

import torch

from ..kernels.tape.opcodes import Op
from .graph import Graph, Unrecordable

_KNOWN = (torch.bool, torch.int32, torch.int64, torch.float32, torch.float64)
_LARGEST_WHOLE_FLOAT32 = 2**24
Range = tuple[float, float]


class Dtypes:
    """`precision` is the dtype of x. Rounding to it is no error, but rounding to a narrower one would be."""

    def __init__(self, graph: Graph, precision: torch.dtype) -> None:
        self._graph, self._precision = graph, precision
        self._whole_ranges: list[Range | None] = []

    def matters(self, dtype: torch.dtype) -> bool:
        if dtype not in _KNOWN:
            raise Unrecordable(f"it computes in {str(dtype).removeprefix('torch.')}")
        return not dtype.is_floating_point or dtype.itemsize < self._precision.itemsize

    def held(self, node: int, dtype: torch.dtype) -> int:
        """The node's value as a tensor of a dtype that `matters` holds it."""
        graph, whole = self._graph, self._whole_range(node)
        if (value := graph.value_of(node)) is not None:
            return graph.constant(torch.tensor(value, dtype=torch.float64, device="cpu").to(dtype).item())
        if whole and whole[0] >= 0 and whole[1] <= 1:
            return node
        if dtype == torch.bool:
            return graph.truth(node)
        if not dtype.is_floating_point:  # adding zero turns -0.0 into 0.0, the only zero that an integer has
            return graph.shifted(node if whole else graph.apply(Op.TRUNC, node), 0.0)
        if not self._fits_float32(node):
            raise Unrecordable("it computes in float32 within a float64 solve")
        return node

    def _fits_float32(self, node: int) -> bool:
        """Such as 0.5 * (x > 0), which torch computes in float32 without any loss."""
        op, operands, value = self._graph.nodes[node]
        if op == Op.CONSTANT:
            return not math.isfinite(value) or torch.tensor(value, dtype=torch.float32, device="cpu").item() == value
        if whole := self._whole_range(node):
            return max(map(abs, whole)) <= _LARGEST_WHOLE_FLOAT32
        if op == Op.MUL:
            signs = [max(map(abs, self._whole_range(each) or [math.inf])) <= 1 for each in operands]
            return any(signs) and self._fits_float32(operands[signs[0]])
        chosen_from = operands[1:] if op == Op.WHERE else operands if op in (Op.MIN, Op.MAX, Op.ABS) else ()
        return bool(chosen_from) and all(map(self._fits_float32, chosen_from))

    def _whole_range(self, node: int) -> Range | None:
        """The least and the greatest value of a node that is known to be a whole number."""
        ranges = self._whole_ranges
        for op, operands, value in self._graph.nodes[len(ranges) : node + 1]:
            ranges.append(_whole_range_of(op, value, [ranges[each] for each in operands]))
        return ranges[node]


def _whole_range_of(op: Op, value: float, operands: list[Range | None]) -> Range | None:
    if op == Op.CONSTANT:
        return (value, value) if value.is_integer() else None
    if op in (Op.LESS, Op.LESS_EQUAL, Op.EQUAL):
        return 0, 1
    if op not in (Op.ADD, Op.SUB, Op.MUL, Op.MIN, Op.MAX, Op.WHERE):
        return None
    one, other = operands[-2:]
    if one is None or other is None:
        return None
    if op in (Op.ADD, Op.SUB):
        ends = [a + (b if op == Op.ADD else -b) for a in one for b in other]
    else:
        ends = [a * b for a in one for b in other] if op == Op.MUL else [*one, *other]
    return min(ends), max(ends)
