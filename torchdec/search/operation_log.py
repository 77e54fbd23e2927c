"""Noting the torch operations of one call, so that they can be repeated on other inputs without calling it again.

Unlike a tape this takes any operation, and is good only for inputs of the same shapes. What Python decided stays as it
was, and so do random numbers, masks, and whatever came from outside torch's own operations. Only a float that was read
from a tensor, and is passed back unchanged, is followed.
"""

import contextlib
import functools
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

_MOST_STEPS = 50_000  # which take about a second to note and repeat
_SHORT_FRACTIONS = 1024
_MASKED = frozenset({"index", "index_put", "index_put_", "_index_put_impl_", "masked_select"})
"""Their second argument may be a mask, on which a shape depends."""


class _Slot(int):
    """Stands for a tensor among a step's arguments."""


class Step(NamedTuple):
    operation: Any
    arguments: list[Any]
    keywords: dict[str, Any]
    results: list[_Slot]


class _Kind(Enum):
    PLAIN = auto()
    MASKED = auto()
    UNFILLED = auto()  # its result is whatever the memory held
    DROPPING = auto()  # it is random through its dropout alone, so it is repeated with none
    FROZEN = auto()  # its result is kept, since it is random, or of a varying shape, or runs somebody's own code


def _dropout_argument(operation: Any) -> tuple[int, str] | None:
    names = ("dropout_p", "dropout", "p" if "dropout" in operation.__name__ else "")
    return next(((at, each.name) for at, each in enumerate(operation._schema.arguments) if each.name in names), None)


@functools.cache
def _kind_of(operation: Any) -> _Kind:
    if getattr(operation, "namespace", None) != "aten":
        return _Kind.FROZEN
    name = operation.overloadpacket.__name__
    if name in _MASKED:
        return _Kind.MASKED
    if torch.Tag.nondeterministic_seeded in operation.tags:
        return _Kind.DROPPING if _dropout_argument(operation) else _Kind.FROZEN
    if torch.Tag.dynamic_output_shape in operation.tags:
        return _Kind.FROZEN
    return _Kind.UNFILLED if name.removeprefix("new_").startswith("empty") else _Kind.PLAIN


@functools.cache
def _writes(operation: Any) -> bool:
    """The norms update their running statistics, though their schemas do not say so."""
    name = operation.__name__
    return bool(operation._schema.is_mutable) or "batch_norm" in name or "instance_norm" in name


def _tensors_in(value: Any) -> list[Tensor]:
    if isinstance(value, Tensor):
        return [value]
    return [each for item in value for each in _tensors_in(item)] if isinstance(value, (list, tuple)) else []


def _memory_of(tensor: Tensor) -> int:
    """The same for all views of a tensor. Those that are not plain and dense count as one."""
    return tensor.untyped_storage().data_ptr() if type(tensor) is Tensor and tensor.layout == torch.strided else 0


def _with_masks_kept(value: Any) -> Any:
    if isinstance(value, Tensor):
        return value.clone() if value.dtype == torch.bool else value
    return [_with_masks_kept(item) for item in value] if isinstance(value, (list, tuple)) else value


def _zeroed(operation: Any, *arguments: Any, **keywords: Any) -> Any:
    return operation(*arguments, **keywords).zero_()


class OperationLog(TorchDispatchMode):
    """The operations of `watch`. It keeps no tensor alive that a repetition can compute."""

    supports_higher_order_operators = True

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.steps: list[Step] = []
        self.shapes: list[torch.Size] = []  # by slot
        self._slots: dict[int, tuple[weakref.ref[Tensor], _Slot]] = {}  # by id, which a dead tensor leaves to another
        self._read: dict[float, _Slot] = {}
        self._given: dict[_Slot, Tensor] = {}
        self._last_uses: dict[_Slot, int] = {}
        self._written: set[int] = set()
        self._inputs: list[_Slot] = []
        self._output = _Slot(0)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Or else torch imports its compiler at the first operation, which takes seconds."""
        return False

    @property
    def is_whole(self) -> bool:
        return len(self.steps) < _MOST_STEPS

    def watch(self, call: Callable[[], Tensor], inputs: Sequence[Tensor]) -> Tensor:
        """What `call` returns, which computes from these very `inputs`."""
        self._inputs = [self._new_slot(each) for each in inputs]
        with _uncompiled(), self:
            output = call()
        self._output = self._slot_of(output)
        del self._last_uses[self._output]
        return output

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if len(self.steps) < _MOST_STEPS and (results := _tensors_in(result)):
            self._note(func, list(args), kwargs or {}, results)
        elif self.is_whole and func is torch.ops.aten._local_scalar_dense.default and isinstance(result, float):
            self._note_reading(args[0], result)
        return result

    def _note(self, operation: Any, arguments: list[Any], keywords: dict[str, Any], results: list[Tensor]) -> None:
        kind = _kind_of(operation)
        if kind is _Kind.FROZEN:
            for result in results:
                self.steps.append(Step(torch.clone, [self._slot_of(result.clone())], {}, [self._new_slot(result)]))
            return
        if _writes(operation):
            self._written.update(map(_memory_of, _tensors_in([arguments, *keywords.values()])))
        if kind is _Kind.MASKED:
            arguments[1] = _with_masks_kept(arguments[1])
        elif kind is _Kind.UNFILLED:
            operation = functools.partial(_zeroed, operation)
        elif kind is _Kind.DROPPING and (dropout := _dropout_argument(operation)):
            arguments = [0.0 if place == dropout[0] else each for place, each in enumerate(arguments)]
            keywords = {name: 0.0 if name == dropout[1] else each for name, each in keywords.items()}
        keywords = {name: self._with_slots(each) for name, each in keywords.items()}
        self.steps.append(Step(operation, self._with_slots(arguments), keywords, list(map(self._new_slot, results))))

    def _note_reading(self, tensor: Tensor, value: float) -> None:
        """A short fraction may as well be a constant of the function's own."""
        if not (value * _SHORT_FRACTIONS).is_integer():
            source, self._read[value] = self._slot_of(tensor), self._new_slot(tensor.reshape(()).clone())
            self.steps.append(Step(Tensor.item, [source], {}, [self._read[value]]))

    def _with_slots(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            return self._slot_of(value)
        if type(value) is float and value in self._read:
            self._last_uses[self._read[value]] = len(self.steps)
            return self._read[value]
        return [self._with_slots(item) for item in value] if isinstance(value, (list, tuple)) else value

    def _new_slot(self, tensor: Tensor) -> _Slot:
        slot = _Slot(len(self.shapes))
        self.shapes.append(torch.Size() if tensor.is_nested else tensor.shape)
        self._slots[id(tensor)], self._last_uses[slot] = (weakref.ref(tensor), slot), len(self.steps)
        return slot

    def _slot_of(self, tensor: Tensor) -> _Slot:
        known = self._slots.get(id(tensor))
        if known is not None and known[0]() is tensor:
            slot = known[1]
        else:
            self._given[slot := self._new_slot(tensor)] = tensor
        self._last_uses[slot] = len(self.steps)
        return slot

    def repeated(self, inputs: Sequence[Tensor], look: Callable[[Tensor], None] | None = None) -> Tensor:
        """The output for other `inputs`. `look` is shown every tensor on the way. Nothing of the caller's changes."""
        given = self._given.items()
        values = {slot: each.clone() if _memory_of(each) in self._written else each for slot, each in given}
        values.update(zip(self._inputs, inputs, strict=True))
        spent: dict[int, list[_Slot]] = {}
        for slot, place in self._last_uses.items():
            spent.setdefault(place, []).append(slot)

        def filled(value: Any) -> Any:
            return values[value] if type(value) is _Slot else [*map(filled, value)] if type(value) is list else value

        for place, (operation, arguments, keywords, slots) in enumerate(self.steps):
            result = operation(*map(filled, arguments), **{name: filled(each) for name, each in keywords.items()})
            values.update(zip(slots, _tensors_in(result) or [result], strict=True))
            for slot in slots if look and operation is not Tensor.item else ():
                look(values[slot])  # type: ignore[misc]
            for slot in spent.get(place, ()):
                del values[slot]
        return values[self._output]


@contextlib.contextmanager
def _uncompiled() -> Iterator[None]:
    """A compiled function would hide its operations, or be marked as one that cannot be compiled."""
    with torch.compiler.set_stance("force_eager") if "torch._dynamo" in sys.modules else contextlib.nullcontext():
        yield
