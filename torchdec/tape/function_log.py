"""Noting the torch functions of one call on a batch, so that the recorder can be tried on them with no further call.

The recorder needs a single point, so the batch's lengths are replaced where a function is given a size. That is a
guess, and whatever Python decided stays as it was. So the formula serves only to learn whether recording would work,
and only after it has been held against the functions' values.
"""

import sys
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import EllipsisType, NoneType
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode, _get_current_function_mode

from .graph import Formula, Unrecordable
from .recorder import is_torch_s, record
from .shadows import tensors_in

_MOST_CALLS = 50_000  # which take about a third of a second to note
_MOST_COPIED = 10_000_000  # numbers in the user's constants, which a repetition must not write to
_FUSED_LAYERS = nn.MultiheadAttention, nn.TransformerEncoderLayer, nn.TransformerEncoder
_SIZING = "view reshape unflatten expand broadcast_to repeat tile zeros ones full empty"
_TAKE_A_SIZE = frozenset(prefix + name for name in _SIZING.split() for prefix in ("", "new_"))
_PLAIN = int, float, str, range, NoneType, EllipsisType, np.generic, np.ndarray
_INERT = *_PLAIN, torch.dtype, torch.device, torch.layout, torch.memory_format
"""Any other argument may run the user's code or have a state, as a callable or a generator does."""


class _Place(NamedTuple):
    """Stands for a tensor among a call's arguments."""

    number: int


class _Noted(NamedTuple):
    function: Any
    arguments: Any
    keywords: dict[str, Any]
    results: list[_Place]


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, (list, tuple)) and type(value) is not _Place:
        return (list if isinstance(value, list) else tuple)([_mapped(item, change) for item in value])
    return slice(*_mapped((value.start, value.stop, value.step), change)) if type(value) is slice else change(value)


def _for_one_point(sizes: Any, runs: int, count: int) -> Any:
    """Arguments with ones in place of the lengths (runs, count), or of their product."""
    if type(sizes) not in (list, tuple):
        return sizes
    lengths = [each if type(each) is int else None for each in sizes]
    for batch in ([runs, count], [runs * count]):
        for first in range(len(sizes)):
            if lengths[first : first + len(batch)] == batch:
                return (*sizes[:first], *[1] * len(batch), *sizes[first + len(batch) :])
    return tuple(_for_one_point(each, runs, count) for each in sizes)


class FunctionLog(TorchFunctionMode):
    """It changes nothing in the call that it watches, and keeps no tensor alive that the call computes."""

    def __init__(self) -> None:
        super().__init__()
        self._calls: list[_Noted] = []
        self._places: dict[int, tuple[weakref.ref[Tensor], _Place]] = {}  # by id, which a dead tensor leaves to another
        self._constants: dict[_Place, Tensor] = {}
        self._inputs: list[_Place] = []
        self._output, self._count, self._is_whole = _Place(0), 0, True

    def watch(self, call: Callable[[], Tensor], inputs: Sequence[Tensor]) -> Tensor:
        """What `call` returns, which computes from these very `inputs`."""
        self._inputs = [self._new_place(each) for each in inputs]
        with self._noting():
            output = call()
        self._output, self._places = self._stand_in(output), {}
        return output

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """Up to any layer of attention. Under a mode it would leave its fused kernel, and round otherwise."""

        def before_layer(layer: nn.Module, _: Any) -> None:
            if isinstance(layer, _FUSED_LAYERS) and _get_current_function_mode() is self:
                self._is_whole = False
                mode.close()

        with (
            nn.modules.module.register_module_forward_pre_hook(before_layer),
            ExitStack() as quiet,
            ExitStack() as mode,
        ):
            if "torch._dynamo" in sys.modules:
                quiet.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", ".*torch.compile.* global hooks")
            mode.enter_context(self)
            yield

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if not self._is_whole:
            return function(*args, **kwargs)
        self._is_whole = False  # it stays so if the function raises
        result = function(*args, **kwargs)
        self._is_whole = len(self._calls) < _MOST_CALLS and is_torch_s(function)
        keywords = {name: _mapped(each, self._stand_in) for name, each in kwargs.items()}
        arguments = _mapped(args, self._stand_in)
        self._calls.append(_Noted(function, arguments, keywords, [*map(self._new_place, tensors_in(result))]))
        return result

    def _new_place(self, tensor: Tensor) -> _Place:
        self._count += 1
        self._places[id(tensor)] = weakref.ref(tensor), (place := _Place(self._count))
        return place

    def _stand_in(self, value: Any) -> Any:
        if not isinstance(value, Tensor):
            self._is_whole &= isinstance(value, _INERT)
            return value
        if (known := self._places.get(id(value))) and known[0]() is value:
            return known[1]
        self._constants[place := self._new_place(value)] = value
        return place

    def formula(self, x: Tensor, params: Sequence[Tensor], batch: tuple[int, int], seconds: float) -> Formula:
        """As `record` would make it at one point, if the watched `batch` was (runs, points).

        It gives up after `seconds`, and changes nothing of the user's.
        """
        if not self._is_whole or sum(each.numel() for each in self._constants.values()) > _MOST_COPIED:
            raise Unrecordable("its call cannot be repeated")
        deadline = time.perf_counter() + seconds
        values = {place: each.detach().clone() for place, each in self._constants.items()}
        values.update(zip(self._inputs, [x, *params], strict=True))

        def filled(value: Any) -> Any:
            return values[value] if type(value) is _Place else value.copy() if isinstance(value, np.ndarray) else value

        def repeat() -> Tensor:
            for function, arguments, keywords, results in self._calls:
                if time.perf_counter() > deadline:
                    raise TimeoutError
                if function.__name__ in _TAKE_A_SIZE:
                    arguments = _for_one_point(arguments, *batch)
                    keywords = {name: _for_one_point(each, *batch) for name, each in keywords.items()}
                named = {name: _mapped(each, filled) for name, each in keywords.items()}
                values.update(zip(results, tensors_in(function(*_mapped(arguments, filled), **named)), strict=True))
            return values[self._output]

        gpus = [x.device] if x.is_cuda and torch.cuda.is_initialized() else []
        with torch.random.fork_rng(gpus):  # dropout of a constant would draw numbers
            return record(repeat, x, params)
