"""Recording what a torch function does to one point.

The function runs on real tensors, and each call that involves a varying one is repeated on their shadows. A call is
followed only if a rule here or in `rules.py` or `arrays.py` covers it, with all its arguments. Any other is refused.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ..errors import user_line
from ..kernels.tape.opcodes import Op
from ..support.tensors import on_host
from .arrays import ArrayRules, for_each, groups_along
from .culprit import culprit
from .decompositions import DECOMPOSITIONS
from .dtypes import Dtypes
from .graph import Formula, Graph, TooLarge, Unrecordable
from .rules import ELEMENTWISE, REDUCTIONS, TRUTH_VALUES_ONLY
from .shadows import Shadows, as_shadow, positions, share_memory, tensors_in

_MOST_NODES = 60_000  # which takes about half a second to record
# BLAS multiplies matrices about ten times as fast as a tape, so beyond this torch wins in spite of its cost per call.
_MOST_PRODUCTS = 4000
# A large problem needs its formula for Ipopt, whatever the speed of its tape.
_LARGE, _NODES_PER_VARIABLE, _PRODUCTS_PER_VARIABLE, _MOST_NODES_IF_LARGE = 150, 1000, 200, 3_000_000
_TOO_LARGE = "it is too large for a tape to pay"
_FUNCTION = "<function>"  # in a reason, for the one that the user called
_OTHER_FORM = f"a tape has no such form of {_FUNCTION}"


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_VIEW_OR_COPY = _names("reshape reshape_as flatten ravel contiguous")
_REARRANGE = _VIEW_OR_COPY | _names(
    "getitem select narrow unbind split split_with_sizes chunk tensor_split view unflatten squeeze unsqueeze permute "
    "movedim moveaxis transpose swapaxes t T mT expand broadcast_to repeat tile repeat_interleave roll flip diagonal "
    "unfold index_select gather take_along_dim expand_as view_as clone detach data real pos positive cat concat "
    "concatenate stack hstack vstack dstack column_stack"
)
_CONVERT = _names("to type type_as double float long int bool cpu cuda as_tensor")
_DESCRIBE = _names(
    "shape size dim ndim numel len dtype device layout stride requires_grad grad_fn is_floating_point is_complex "
    "is_cuda is_meta is_contiguous is_nested zeros_like ones_like full_like empty_like new_zeros new_ones new_full "
    "new_empty new_tensor is_cpu"
)
"""These read no value of their first argument."""
_STORE = _names("copy fill masked_fill")
"""These convert what they are given to the dtype of the result."""
_RANDOM = _names(
    "rand randn randint randperm rand_like randn_like randint_like normal uniform bernoulli multinomial poisson "
    "exponential random cauchy"
)
_LEAVE_TORCH = _names("numpy array item tolist")
_IN_PLACE_OPERATORS = _names("iadd isub imul idiv itruediv ifloordiv imod ipow iand ior ixor")


def record(function: Callable[[], Tensor], x: Tensor, params: Sequence[Tensor]) -> Formula:
    """The formula of the numbers that `function` returns, in those of `x` and `params`, which it must compute from."""
    size = x.numel()
    products = _PRODUCTS_PER_VARIABLE * size if size > _LARGE else _MOST_PRODUCTS
    limits = min(max(_MOST_NODES, _NODES_PER_VARIABLE * size), _MOST_NODES_IF_LARGE), products
    if size + sum(param.numel() for param in params) >= limits[0]:
        raise Unrecordable(_TOO_LARGE)
    recorder = _Recorder(x.dtype, *limits)
    recorder.declare([x], Op.INPUT)
    recorder.declare(params, Op.PARAM)
    try:
        with torch.no_grad(), recorder:
            outputs = function()
    except Exception as error:  # the user's own error, if that is what it is, comes again from the plain call
        line = f" ({line})" if (line := user_line(error)) else ""
        raise Unrecordable(recorder.refusal or f"it raised {type(error).__name__} on a single point{line}") from error
    if recorder.refusal:  # the function caught it
        raise Unrecordable(recorder.refusal)
    return Formula(recorder.graph.nodes, recorder.shadows.of(outputs).flatten().tolist(), x.numel())


def _module_of(function: Any) -> str:
    return getattr(function, "__module__", None) or "torch"


def is_torch_s(function: Any) -> bool:
    """As opposed to another library's, or an operator that anybody may have registered."""
    return (module := _module_of(function)).partition(".")[0] == "torch" and not module.startswith("torch._ops")


def _name_of(function: Any) -> tuple[str, bool]:
    """A function's name without its decorations, and whether it works in place. Other libraries' keep their module."""
    name = function.__self__.__name__ if function.__name__ == "__get__" else function.__name__
    if not is_torch_s(function):
        return f"{_module_of(function)}.{name}", False
    if not name.startswith("__"):
        return name.removeprefix("linalg_").removeprefix("special_").removesuffix("_"), name.endswith("_")
    name = name.strip("_")
    return (name[1:], True) if name in _IN_PLACE_OPERATORS else (name, False)


def _common_dtype(operands: Sequence[Any]) -> torch.dtype:
    """By torch's rules, in which numbers and tensors without axes give way to other tensors of their category."""
    tensors = list(tensors_in(operands))
    leading = [tensor for tensor in tensors if tensor.ndim] or tensors
    dtype = functools.reduce(torch.promote_types, (tensor.dtype for tensor in leading))
    for operand in operands:
        dtype = torch.result_type(torch.empty(1, dtype=dtype, device="cpu"), operand)
    return dtype


def _on_cpu(arguments: Any) -> Any:
    """Shadows are there, and so must be the constants that index them."""
    if type(arguments) in (list, tuple):
        return type(arguments)(map(_on_cpu, arguments))
    return on_host(arguments) if isinstance(arguments, Tensor | dict) else arguments


def _refuse_overlap(target: Tensor, written: Callable[[], Tensor], read: Any) -> None:
    """Where a write overlaps what it reads, other than number for number, torch's result depends on its order."""
    for source in tensors_in(read):
        if share_memory(source, target):
            ours, theirs = written(), positions(source)
            if torch.isin(ours, theirs).any() and not torch.equal(ours.flatten(), theirs.flatten()):
                raise Unrecordable("it writes over numbers that the same operation reads")


def _refusal(error: Exception, function: Any) -> str:
    if isinstance(error, TooLarge):
        return _TOO_LARGE
    reason, (name, place) = str(error) if isinstance(error, Unrecordable) else _OTHER_FORM, culprit(function)
    details = place if _FUNCTION in reason else f"{name}, {place}".removesuffix(", ")
    return reason.replace(_FUNCTION, name) + f" ({details})" * bool(details)


class _Recorder(TorchFunctionMode):
    def __init__(self, precision: torch.dtype, most_nodes: int, most_products: int) -> None:
        super().__init__()
        self.graph, self.refusal = Graph(most_nodes), ""
        self.shadows, self._arrays = Shadows(self.graph), ArrayRules(self.graph, most_products)
        self._dtypes = Dtypes(self.graph, precision)

    def declare(self, tensors: Sequence[Tensor], op: Op) -> None:
        indices = itertools.count()
        for tensor in tensors:
            leaves = [self.graph.leaf(op, next(indices)) for _ in range(tensor.numel())]
            self.shadows.give(tensor, as_shadow(leaves, tensor.shape))

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        (name, in_place), kwargs, earlier = _name_of(function), kwargs or {}, self.refusal
        try:
            if name in _RANDOM:
                raise Unrecordable("it draws random numbers")
            if self.shadows.vary([args[name in _DESCRIBE :], *kwargs.values()]):
                return self._follow(function, name, in_place or kwargs.get("inplace", False), args, kwargs)
            result = function(*args, **kwargs)
            if name.endswith("_like") and self.shadows.vary(args):  # its values are constant, but not its layout
                self.shadows.give(result, self.shadows.of(result))
            return result
        except Exception as error:
            # Of a decomposition's calls the outermost is the user's, and comes here last.
            self.refusal = earlier or _refusal(error, function)
            raise

    def _follow(self, function: Any, name: str, in_place: bool, args: Any, kwargs: dict[str, Any]) -> Any:
        """Call the function, and shadow what it returns or overwrites."""
        if name in _LEAVE_TORCH:
            raise Unrecordable("it leaves torch")
        if name == "setitem":
            self._assign(*args)
            return function(*args)
        plain = {key: value for key, value in kwargs.items() if key not in ("out", "inplace")}
        if (out := kwargs.get("out")) is not None:
            return self._follow_with_out(function, name, args, plain, out)
        if name in DECOMPOSITIONS:
            return self._decompose(function, name, in_place, args, kwargs, plain)
        if in_place and name not in _REARRANGE:
            self.shadows.prepare_to_write(args[0])
            _refuse_overlap(args[0], lambda: positions(args[0]), [args[1:], *plain.values()])
            self.shadows.give(args[0], self._computed(function, name, args[0], args, plain))
            return function(*args, **kwargs)
        result = function(*args, **kwargs)
        if not (made := list(tensors_in(result))):
            raise Unrecordable("it branches on values, or turns them into Python numbers")
        if name == "getitem" and self.shadows.vary(args[1]):
            self._look_up(result, *args)
        elif name in _REARRANGE or name in _CONVERT:
            self._rearrange(function, name, made, args, plain)
        elif name != "broadcast_tensors":  # which only makes views
            self.shadows.give(made[0], self._computed(function, name, made[0], args, plain))
            for places in made[1:]:  # of a maximum or a minimum
                self.shadows.give(places, None)
        return result

    def _decompose(self, function: Any, name: str, in_place: bool, args: Any, kwargs: Any, plain: Any) -> Tensor:
        if function in (torch.cross, Tensor.cross) and len(args) < 3 and plain.get("dim") is None:
            raise Unrecordable("its cross has no dim, so the axis would depend on the batch")
        with self:
            stand_in = DECOMPOSITIONS[name](*args, **plain)
        shadow = self.shadows.of(stand_in).clone()
        if in_place:
            self.shadows.prepare_to_write(args[0])
        result: Tensor = function(*args, **kwargs)
        if result.dtype != stand_in.dtype:
            raise Unrecordable(_OTHER_FORM)
        self.shadows.give(result, shadow)
        return result

    def _follow_with_out(self, function: Any, name: str, args: Any, kwargs: dict[str, Any], out: Any) -> Any:
        """As the same call without `out`, followed by a copy."""
        result = self._follow(function, name, False, args, kwargs)
        is_alike = isinstance(out, Tensor) and out.dtype == result.dtype and out.shape == result.shape
        if not is_alike:
            raise Unrecordable("its out= differs from the result in shape or dtype")
        self.shadows.prepare_to_write(out)
        _refuse_overlap(out, lambda: positions(out), [args, *kwargs.values()])
        if name not in ELEMENTWISE and any(share_memory(out, each) for each in tensors_in([args, *kwargs.values()])):
            raise Unrecordable("it writes over numbers that the same operation reads")
        self.shadows.give(out, self.shadows.of(result))
        return out.copy_(result)

    def _rearrange(self, function: Any, name: str, made: list[Tensor], args: Any, kwargs: dict[str, Any]) -> None:
        source, options = args[0], [args[1:], *kwargs.values()]
        has_model = name.endswith("_as") or name == "to"  # a tensor whose shape or dtype is taken, not its values
        if (self.shadows.vary(options) and not has_model) or (name == "repeat_interleave" and not args[1:]):
            raise Unrecordable("it selects by values")
        if not self.shadows.vary(source):
            return
        if isinstance(source, Tensor) and all(share_memory(each, source) for each in made):
            if name in _VIEW_OR_COPY:
                self.shadows.note_perhaps_copied(source)
        elif name in _CONVERT:
            self.shadows.give(made[0], self._as(source, made[0].dtype))
        else:
            dtype = made[0].dtype
            shadow = self._as(source, dtype) if isinstance(source, Tensor) else [self._as(s, dtype) for s in source]
            for tensor, rearranged in zip(
                made, tensors_in(function(shadow, *_on_cpu(args[1:]), **_on_cpu(kwargs))), strict=True
            ):
                self.shadows.give(tensor, rearranged)

    def _held(self, shadow: Tensor, dtype: torch.dtype) -> Tensor:
        return for_each(lambda node: self._dtypes.held(node, dtype), shadow) if self._dtypes.matters(dtype) else shadow

    def _as(self, value: Any, dtype: torch.dtype) -> Tensor:
        """The shadow of a tensor or a number once it is converted to `dtype`."""
        if not isinstance(value, Tensor):
            value = torch.as_tensor(value, dtype=torch.float64, device="cpu")
        if not self.shadows.vary(value):
            return self.shadows.of(value.to(dtype))
        return self.shadows.of(value) if value.dtype == dtype else self._held(self.shadows.of(value), dtype)

    def _computed(self, function: Any, name: str, result: Tensor, args: Any, kwargs: dict[str, Any]) -> Tensor:
        """The shadow of a new value, which has the shape and dtype of `result`."""
        has_operand = len(list(tensors_in([args, *kwargs.values()]))) > 1
        if name in REDUCTIONS and not has_operand:
            shadow = self._reduction(function, name, result, args, dict(kwargs))
        elif name in ELEMENTWISE:
            args = (args[1], args[0], *args[2:]) if function is Tensor.where else args
            shadow = self._elementwise(name, result, args, kwargs).expand(result.shape)
        elif rule := getattr(self._arrays, f"record_{name}", None):
            if result.dtype == torch.bool:
                raise Unrecordable(f"a tape has no {_FUNCTION} of truth values")

            def shadowed(value: Any) -> Any:
                if isinstance(value, (list, tuple)):
                    return [shadowed(item) for item in value]
                return self._as(value, result.dtype) if isinstance(value, Tensor) else value

            shadow = rule(*shadowed(args), **{key: shadowed(value) for key, value in kwargs.items()})
        else:
            raise Unrecordable(f"a tape has no {_FUNCTION}")
        return self._held(shadow, result.dtype)

    def _elementwise(self, name: str, result: Tensor, args: Any, kwargs: dict[str, Any]) -> Tensor:
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        operands = {key: value for key, value in given.items() if not isinstance(value, str | None)}
        dtype = result.dtype if name in _STORE else _common_dtype(list(operands.values()))
        if name in TRUTH_VALUES_ONLY and dtype != torch.bool:
            raise Unrecordable(f"a tape has no bitwise {_FUNCTION}")
        has_plain_exponent = name == "pow" and isinstance(given.get(1), int)  # torch refuses a negative one
        if name in ("pow", "rpow") and not dtype.is_floating_point and not has_plain_exponent:
            raise Unrecordable("it raises integers to powers that may be negative")

        def rule(*nodes: int) -> int:
            values = given | dict(zip(operands, nodes, strict=True))
            return ELEMENTWISE[name](self.graph, *(values.pop(place) for place in range(len(args))), **values)

        shadow = for_each(rule, *(self._as(value, dtype) for value in operands.values()))
        return self._held(shadow, dtype) if dtype.is_floating_point else shadow

    def _reduction(self, function: Any, name: str, result: Tensor, args: Any, options: dict[str, Any]) -> Tensor:
        order = ["ord", "dim"] if "norm" in name else ["dim", "unbiased"] if name in ("var", "std") else ["dim"]
        options |= dict(zip([*order, "keepdim"], args[1:], strict=False))
        axes, dtype = options.pop("dim", options.pop("axis", None)), options.pop("dtype", None)
        if len(args) > len(order) + 2 or isinstance(axes, bool) or axes in ((), []):
            raise Unrecordable(_OTHER_FORM)
        count = args[0].ndim if axes is None else 1 if isinstance(axes, int) else len(axes)
        if function is torch.linalg.norm and count > 1 and options.get("ord") not in (None, "fro"):
            raise Unrecordable("a tape has no matrix norm")
        options = {key: value for key, value in options.items() if key not in ("keepdim", "keepdims")}
        groups = groups_along(self._as(args[0], dtype or args[0].dtype), axes)
        return as_shadow([REDUCTIONS[name](self.graph, terms, **options) for terms in groups], result.shape)

    def _assign(self, target: Tensor, index: Any, value: Any) -> None:
        self.shadows.prepare_to_write(target)
        shadow, new = self.shadows.of(target).clone(), self._as(value, target.dtype)
        if not self.shadows.vary(index):
            _refuse_overlap(target, lambda: positions(target)[_on_cpu(index)], value)
            shadow[_on_cpu(index)] = new
        elif isinstance(index, Tensor) and index.dtype == torch.bool and index.shape == target.shape and not new.ndim:
            shadow = self._arrays.apply(Op.WHERE, self.shadows.of(index), new, shadow)
        else:
            raise Unrecordable("it assigns to places that depend on values")
        self.shadows.give(target, shadow)

    def _look_up(self, result: Tensor, table: Tensor, index: Any) -> None:
        # An index without axes would give a view, of whichever row this one point selects.
        if not isinstance(index, Tensor) or index.dtype == torch.bool or not index.ndim:
            raise Unrecordable("it selects by values")
        self.shadows.give(result, self._arrays.look_up(self.shadows.of(table), self.shadows.of(index)))
