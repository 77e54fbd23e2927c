"""Recording what a torch function does to one point.

The function runs on real tensors. Each that depends on an input has a shadow of the same shape, which holds the node of
each of its numbers. Slicing, joining and broadcasting are simply done to the shadows too, so they need no rules.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ..kernels.opcodes import Op
from .graph import Formula, Graph, TooLarge
from .rules import ELEMENTWISE, REDUCTIONS, TRUTH_VALUES_ONLY

_MOST_NODES = 60_000  # which takes about half a second to record
# BLAS multiplies matrices about ten times as fast as a tape, so beyond this torch wins in spite of its cost per call.
_MOST_PRODUCTS = 4000
_LONGEST_TABLE = 256  # that a variable may index; the tape tries every row


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_REARRANGE = _names(
    "getitem select narrow unbind split split_with_sizes chunk tensor_split view reshape flatten unflatten squeeze "
    "unsqueeze permute movedim moveaxis transpose swapaxes t T mT expand broadcast_to repeat tile repeat_interleave "
    "roll flip diagonal unfold index_select gather take_along_dim expand_as view_as reshape_as clone contiguous detach "
    "data real pos positive ravel cat concat concatenate stack hstack vstack dstack column_stack"
)
_CONVERT = _names("to type type_as double float long int bool cpu as_tensor")
_DESCRIBE = _names(
    "shape size dim ndim numel len dtype device layout stride requires_grad grad_fn is_floating_point is_complex "
    "is_cuda is_meta is_contiguous is_nested zeros_like ones_like full_like empty_like new_zeros new_ones new_full "
    "new_empty new_tensor is_cpu"
)
_RANDOM = _names(
    "rand randn randint randperm rand_like randn_like randint_like normal uniform bernoulli multinomial poisson "
    "exponential random cauchy"
)
_LEAVE_TORCH = _names("numpy array item tolist")


class Unrecordable(Exception):
    """Its message says why, as in "it draws random numbers"."""


def record(function: Callable[[], Tensor], x: Tensor, params: Sequence[Tensor]) -> Formula:
    """The formula of the numbers that `function` returns, in those of `x` and `params`, which it must compute from."""
    recorder = _Recorder()
    recorder.declare([x], Op.INPUT)
    recorder.declare(params, Op.PARAM)
    try:
        with torch.no_grad(), recorder:
            outputs = function()
    except Exception as error:  # the user's own error, if that is what it is, comes again from the plain call
        raise Unrecordable(recorder.refusal or f"it raised {type(error).__name__} on a single point") from error
    if recorder.refusal:  # the function caught it
        raise Unrecordable(recorder.refusal)
    return Formula(recorder.graph.nodes, recorder.shadow(outputs).flatten().tolist(), x.numel())


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, (list, tuple)):
        for item in value:
            yield from _tensors(item)


def _nodes(places: Sequence[int], shape: Sequence[int]) -> Tensor:
    return torch.tensor(places, dtype=torch.int64, device="cpu").view(tuple(shape))


def _name_of(function: Any) -> tuple[str, bool]:
    """A function's name without its decorations, and whether it works in place."""
    name = function.__self__.__name__ if function.__name__ == "__get__" else function.__name__
    if not name.startswith("__"):
        return name.removeprefix("linalg_").removeprefix("special_").removesuffix("_"), name.endswith("_")
    name = name.strip("_")
    in_place = name in ("iadd", "isub", "imul", "idiv", "itruediv", "ipow", "iand", "ior")
    return name[in_place:], in_place


class _Recorder(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.graph, self.refusal = Graph(_MOST_NODES), ""
        self._shadows: dict[int, tuple[Tensor, Tensor | None]] = {}  # holding the tensor keeps its id from being reused
        self._products = 0

    def declare(self, tensors: Sequence[Tensor], op: Op) -> None:
        if sum(tensor.numel() for tensor in tensors) >= _MOST_NODES:
            raise Unrecordable("it is too large for a tape to pay")
        indices = itertools.count()
        for tensor in tensors:
            leaves = [self.graph.leaf(op, next(indices)) for _ in range(tensor.numel())]
            self._shadows[id(tensor)] = tensor, _nodes(leaves, tensor.shape)

    def shadow(self, tensor: Tensor) -> Tensor:
        if id(tensor) not in self._shadows:
            if tensor.numel() >= _MOST_NODES:
                raise TooLarge
            return _nodes([self.graph.constant(value) for value in tensor.flatten().tolist()], tensor.shape)
        if (shadow := self._shadows[id(tensor)][1]) is None:
            raise Unrecordable("it uses the place of a maximum or a minimum")
        return shadow

    def _varies(self, value: Any) -> bool:
        return any(id(tensor) in self._shadows for tensor in _tensors(value))

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        (name, in_place), kwargs = _name_of(function), kwargs or {}
        if name not in _RANDOM and (name in _DESCRIBE or not self._varies([args, *kwargs.values()])):
            return function(*args, **kwargs)
        try:
            return self._follow(function, name, in_place or kwargs.get("inplace", False), args, kwargs)
        except (Unrecordable, TooLarge) as error:
            self.refusal = self.refusal or str(error) or "it is too large for a tape to pay"
            raise

    def _follow(self, function: Any, name: str, in_place: bool, args: Any, kwargs: dict[str, Any]) -> Any:
        """Call the function, and give what it returns a shadow."""
        if name in _RANDOM:
            raise Unrecordable("it draws random numbers")
        if name in _LEAVE_TORCH:
            raise Unrecordable("it leaves torch")
        if (in_place or name == "setitem") and not self._varies(args[0]):
            self._shadows[id(args[0])] = args[0], self.shadow(args[0])  # before its values are overwritten
        result = function(*args, **kwargs)
        if name == "setitem":
            self._assign(*args)
        elif not list(_tensors(result)):
            raise Unrecordable("it branches on values, or turns them into Python numbers")
        elif in_place and name in ELEMENTWISE:
            self.shadow(args[0]).copy_(self._elementwise(name, result, args, kwargs))
        elif not in_place and result is args[0]:
            pass
        else:
            shadows = self._shadows_of(function, name, result, args, kwargs)
            for tensor, shadow in itertools.zip_longest(_tensors(result), _tensors(shadows)):
                self._shadows[id(tensor)] = tensor, shadow
        return result

    def _shadows_of(self, function: Any, name: str, result: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        if name == "getitem" and self._varies(args[1]):
            return self._look_up(*args)
        if name in _REARRANGE and (name.endswith("_as") or not self._varies([args[1:], *kwargs.values()])):
            first = self.shadow(args[0]) if isinstance(args[0], Tensor) else [self.shadow(each) for each in args[0]]
            return function(first, *args[1:], **kwargs)
        if name in _CONVERT:
            return self._converted(args[0], result.dtype)
        has_operand = len(list(_tensors([args, *kwargs.values()]))) > 1
        if name in REDUCTIONS and not has_operand:
            return self._reduction(name, next(_tensors(result)), args, dict(kwargs))
        if name in ELEMENTWISE and "out" not in kwargs and "decimals" not in kwargs:
            if function is Tensor.where:
                args = (args[1], args[0], *args[2:])
            return self._elementwise(name, result, args, kwargs)
        if handler := getattr(self, f"_record_{name}", None):
            return handler(*args, **kwargs)
        raise Unrecordable(f"a tape has no {name}")

    def _map(self, rule: Callable[..., int], *shadows: Tensor) -> Tensor:
        shadows = torch.broadcast_tensors(*shadows)
        rows = zip(*(shadow.flatten().tolist() for shadow in shadows), strict=True)
        return _nodes([rule(*row) for row in rows], shadows[0].shape)

    def _each(self, op: Op, *shadows: Tensor) -> Tensor:
        return self._map(lambda *nodes: self.graph.apply(op, *nodes), *shadows)

    def _operand(self, value: Any, dtype: torch.dtype) -> Tensor:
        """A Python number is rounded as torch rounds it."""
        exact = dtype if dtype.is_floating_point else torch.float64
        return self.shadow(value if isinstance(value, Tensor) else torch.as_tensor(value, dtype=exact, device="cpu"))

    def _elementwise(self, name: str, result: Tensor, args: Any, kwargs: dict[str, Any]) -> Tensor:
        if name in TRUTH_VALUES_ONLY and result.dtype != torch.bool:
            raise Unrecordable(f"a tape has no bitwise {name}")
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        numbers = [key for key, value in given.items() if not isinstance(value, str | None) and key != "inplace"]

        def rule(*nodes: int) -> int:
            values = given | dict(zip(numbers, nodes, strict=True))
            return ELEMENTWISE[name](self.graph, *(values.pop(place) for place in range(len(args))), **values)

        return self._map(rule, *(self._operand(given[key], result.dtype) for key in numbers))

    def _converted(self, tensor: Tensor, dtype: torch.dtype) -> Tensor:
        if dtype == torch.bool:
            return self._map(self.graph.truth, self.shadow(tensor))
        if dtype.is_floating_point or not tensor.is_floating_point():
            return self.shadow(tensor).clone()
        return self._each(Op.TRUNC, self.shadow(tensor))

    def _along(self, shadow: Tensor, axes: Any) -> list[list[int]]:
        """The nodes in groups that differ only along `axes`."""
        axes = range(shadow.ndim) if axes in (None, ()) else [axes] if isinstance(axes, int) else axes
        moved = shadow.movedim(tuple(axes), tuple(range(-len(axes), 0)))
        kept = moved.shape[: shadow.ndim - len(axes)]
        groups: list[list[int]] = moved.reshape(math.prod(kept), math.prod(moved.shape[len(kept) :])).tolist()
        return groups

    def _reduction(self, name: str, result: Tensor, args: Any, options: dict[str, Any]) -> Tensor:
        order = (
            ("ord", "dim", "keepdim")
            if "norm" in name
            else ("dim", "unbiased" if name in ("var", "std") else "keepdim")
        )
        options |= dict(zip(order, args[1:], strict=False))
        axes = options.pop("dim", options.pop("axis", None))
        options = {key: value for key, value in options.items() if key not in ("keepdim", "keepdims", "dtype", "out")}
        groups = self._along(self.shadow(args[0]), axes)
        return _nodes([REDUCTIONS[name](self.graph, terms, **options) for terms in groups], result.shape)

    def _assign(self, target: Tensor, index: Any, value: Any) -> None:
        shadow, new = self.shadow(target), self._operand(value, target.dtype)
        if not self._varies(index):
            shadow[index] = new
        elif isinstance(index, Tensor) and index.dtype == torch.bool and index.shape == target.shape and not new.ndim:
            shadow.copy_(self._each(Op.WHERE, self.shadow(index), new, shadow))
        else:
            raise Unrecordable("it assigns to places that depend on values")

    def _look_up(self, table: Tensor, index: Any) -> Tensor:
        if not isinstance(index, Tensor) or index.dtype == torch.bool or len(table) > _LONGEST_TABLE:
            raise Unrecordable("it selects by values")
        rows = self.shadow(table)
        place = self.shadow(index).reshape(*index.shape, *[1] * (table.ndim - 1))
        chosen = rows[-1].expand(*index.shape, *table.shape[1:])
        for number, row in enumerate(rows[:-1]):
            is_row = self._each(Op.EQUAL, place, self._operand(number, torch.float64))
            chosen = self._each(Op.WHERE, is_row, row, chosen)
        return chosen

    def _dot(self, left: Tensor, right: Tensor) -> Tensor:
        """The sums of products along the last axis of two shadows. A constant zero adds no term."""
        left, right = torch.broadcast_tensors(left, right)
        graph, sums = self.graph, []
        for ones, others in zip(self._along(left, -1), self._along(right, -1), strict=True):
            pairs = [pair for pair in zip(ones, others, strict=True) if 0 not in map(graph.value_of, pair)]
            self._products += len(pairs)
            if self._products > _MOST_PRODUCTS:
                raise TooLarge
            sums.append(graph.chain(Op.ADD, [graph.apply(Op.MUL, *pair) for pair in pairs]))
        return _nodes(sums, left.shape[:-1])

    # `_shadows_of` finds each of these by the name of torch's function.

    def _record_matmul(self, input: Tensor, other: Tensor) -> Tensor:
        left, right = self.shadow(input), self.shadow(other)
        if right.ndim == 1:
            return self._dot(left, right)
        return self._dot(left, right.mT) if left.ndim == 1 else self._dot(left.unsqueeze(-2), right.mT.unsqueeze(-3))

    _record_mm = _record_bmm = _record_mv = _record_dot = _record_matmul

    def _record_rmatmul(self, input: Tensor, other: Tensor) -> Tensor:
        return self._record_matmul(other, input)

    def _record_linear(self, input: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        product = self._dot(self.shadow(input).unsqueeze(-2), self.shadow(weight))
        return product if bias is None else self._each(Op.ADD, product, self.shadow(bias))

    def _record_einsum(self, equation: str, *operands: Any) -> Tensor:
        """Torch lays each operand out over all the letters, and the products are summed over those not asked for."""
        inputs, arrow, wanted = equation.replace(" ", "").partition("->")
        if not arrow:
            raise Unrecordable("its einsum has no '->'")
        summed = sorted(set(inputs) - set(wanted) - set(".,"))
        letters, factors = [*wanted.replace("...", ""), *summed], []
        for term, operand in zip(inputs.split(","), _tensors(operands), strict=True):
            own = "".join(letter for letter in letters if letter in term)
            shadow = torch.einsum(f"{term}->...{own}", self.shadow(operand))
            factors.append(shadow[(..., *(slice(None) if letter in own else None for letter in letters))])
        leading = factors[0]
        for factor in factors[1:-1]:
            leading = self._each(Op.MUL, leading, factor)
        last = factors[-1] if len(factors) > 1 else self._operand(1.0, torch.float64)
        pair = (each.unsqueeze(-1).flatten(-1 - len(summed)) for each in torch.broadcast_tensors(leading, last))
        return torch.einsum(f"...{wanted.replace('...', '')}->{wanted}", self._dot(*pair))

    def _running(self, op: Op, input: Tensor, dim: int) -> Tensor:
        shadow = self.shadow(input).movedim(dim, -1)
        rows = [
            itertools.accumulate(row, lambda *nodes: self.graph.apply(op, *nodes)) for row in self._along(shadow, -1)
        ]
        return _nodes([node for row in rows for node in row], shadow.shape).movedim(-1, dim)

    def _record_cumsum(self, input: Tensor, dim: int) -> Tensor:
        return self._running(Op.ADD, input, dim)

    def _record_cumprod(self, input: Tensor, dim: int) -> Tensor:
        return self._running(Op.MUL, input, dim)

    def _record_diff(self, input: Tensor, n: int = 1, dim: int = -1) -> Tensor:
        shadow = self.shadow(input).movedim(dim, 0)
        for _ in range(n):
            shadow = self._each(Op.SUB, shadow[1:], shadow[:-1])
        return shadow.movedim(0, dim)

    def _record_softmax(self, input: Tensor, dim: int, **_: Any) -> Tensor:
        total = self._reduction("logsumexp", input.sum(dim, keepdim=True), (input, dim), {})
        return self._each(Op.EXP, self._each(Op.SUB, self.shadow(input), total))

    def _record_broadcast_tensors(self, *tensors: Tensor) -> Any:
        return torch.broadcast_tensors(*map(self.shadow, tensors))
