"""Calling a user's tensor function and checking what it returns."""

import inspect
import itertools
import math
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError

_INDEX_ADVICE = "x has shape (runs, points, n): write x[..., 0] for the first variable, not x[0] or x[:, 0]"
_SIGNS_OF_INDEXING = ("out of bounds for dimension 0", "values to unpack")
POINTS_ADVICE = (
    "x has shape (runs, points, n), so axis 1 holds the points and axis 0 the runs. Work along the last axis, as in "
    "Softmax(dim=-1), or flatten x for a network, as in net(x.flatten(0, 1)).unflatten(0, x.shape[:2]); and call "
    ".eval() on one that normalises by its batch"
)
_SIGNS_OF_CHANNELS = ("running_mean should contain", "channel", "num_features", "expected 2D")
"""Torch's words when one of its layers takes the points for its channels, or normalises by the batch."""

Block = tuple[str | None, Tensor]
"""The user's name for some outputs, if any, and their values as (..., runs, points)."""


def _parameters_after_x(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        signature = inspect.signature(function.forward if isinstance(function, torch.nn.Module) else function)
    except (TypeError, ValueError):  # built-in functions have no signature
        return []
    return list(signature.parameters.values())[1:]


class UserFunction:
    """An objective or constraint function, with the params that it takes."""

    def __init__(self, function: Any, role: str, offered: Collection[str], label: str | None = None) -> None:
        if not callable(function):
            raise ProblemError(f"{role} must be a function of x, not {type(function).__name__}")
        self.function, self.role, self.label = function, role, label
        parameters = _parameters_after_x(function)
        named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
        self.named = [each.name for each in named]
        self.required = [each.name for each in named if each.default is each.empty]
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
        self.keywords = tuple(name for name in offered if self.takes_any or name in self.named)
        code = getattr(function, "__code__", None)
        self.place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""

    def __call__(self, x: Tensor, params: Mapping[str, Tensor]) -> list[Block]:
        """Evaluate at x (runs, points, n). The function gets copies, so it may do as it likes with them."""
        return read_blocks(self.on_copy(x.clone(), params), x, self.role, self.place, self.label)

    def on_copy(self, x: Tensor, params: Mapping[str, Tensor]) -> Any:
        """What it returns, unchecked, at an x that it may keep."""
        try:
            if not self.keywords:
                return self.function(x)
            return self.function(x, **{name: params[name].clone() for name in self.keywords})
        except (IndexError, ValueError, RuntimeError) as error:
            if advice := _advice_on_axes(error):
                raise ProblemError(f"the {self.role} raised {type(error).__name__}: {error}. {advice}") from error
            raise


def _advice_on_axes(error: Exception) -> str | None:
    """Torch has no classes for such errors, so their words are all there is to go by."""
    text, (*_, (frame, _)) = str(error), traceback.walk_tb(error.__traceback__)
    if not isinstance(error, RuntimeError) and any(sign in text for sign in _SIGNS_OF_INDEXING):
        return _INDEX_ADVICE
    is_torch_s = frame.f_globals.get("__name__", "").startswith("torch.")
    return POINTS_ADVICE if is_torch_s and any(sign in text for sign in _SIGNS_OF_CHANNELS) else None


def read_blocks(value: Any, x: Tensor, role: str, place: str = "", label: str | None = None) -> list[Block]:
    """Split what a function returned at x (runs, points, n) into checked blocks."""
    if role == "objective":
        return [(None, _read_tensor(value, x, f"the objective{place}", several=False))]
    items: list[tuple[str | None, Any]]
    if isinstance(value, Mapping):
        items = [(str(name), item) for name, item in value.items()]
    else:
        items = [(label, item) for item in listed(value)]
    return [(name, _read_tensor(item, x, f"the {role}{place}", several=True)) for name, item in items]


def listed(value: Any) -> Sequence[Any]:
    """The parts of what a function of constraints returned."""
    if isinstance(value, (list, tuple)):
        return value
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _read_tensor(value: Any, x: Tensor, source: str, several: bool) -> Tensor:
    if type(value) is Tensor and value.dtype is x.dtype and value.shape == x.shape[:2] and value.is_cpu and x.is_cpu:
        return value  # the usual case, at a third of the cost of the checks below
    if not isinstance(value, Tensor):
        if not isinstance(value, (np.ndarray, np.generic, float, int)):
            mend = "; is a return missing?" if value is None else ""
            raise ProblemError(f"{source} returned {type(value).__name__}, not a tensor{mend}")
        value = torch.from_numpy(np.array(value))
    if several and value.dtype == torch.bool:
        raise ProblemError(f"{source} returned True or False; for a <= b return a - b, and for a == b too")
    if value.is_complex():
        raise ProblemError(f"{source} returned complex numbers; return their real part or their absolute value")
    if value.shape[:2] != x.shape[:2] or (value.ndim > 2 and not several):
        raise ProblemError(_shape_message(tuple(value.shape), tuple(x.shape), source, several))
    if value.dtype != x.dtype or value.device != x.device:
        value = value.to(x.device, x.dtype)
    rows: Tensor = value if value.ndim == 2 else value.movedim((0, 1), (-2, -1))
    return rows


def _shape_message(actual: tuple[int, ...], given: tuple[int, ...], source: str, several: bool) -> str:
    runs, points, size = given
    expected = f"(runs, points) = {(runs, points)}" + (" or (runs, points, ...)" if several else "")
    if not actual:
        mend = f"reduce over the last axis alone, as in x.sum(-1); {_INDEX_ADVICE}; or use from_callable"
    elif actual == (points, runs):
        mend = f"the axes are swapped, so drop the transpose; {_INDEX_ADVICE}"
    elif actual == (runs, points, 1):
        mend = "drop the last axis with .squeeze(-1)"
    elif actual == given:
        mend = "there is one objective; reduce over the last axis, as in .sum(-1), or pick one, as in x[..., 0]"
    elif actual[:2] == (runs, points):
        mend = "there is one objective; add the columns up with weights, or make all but one of them constraints"
    elif several and actual[1:] == (runs, points):
        mend = "return a list, or stack with dim=-1"
    else:
        mend = _INDEX_ADVICE
    return f"{source} returned shape {actual} for x of shape {(runs, points, size)}; expected {expected}: {mend}"


def row_count(rows: Tensor) -> int:
    return math.prod(rows.shape[:-2])


def block_names(blocks: list[Block], letter: str) -> tuple[str, ...]:
    return names_of([(label, rows.shape[:-2]) for label, rows in blocks], letter)


def names_of(parts: Iterable[tuple[str | None, int | Sequence[int]]], letter: str) -> tuple[str, ...]:
    """A name for each row of parts with these labels, and lengths or shapes: the user's, or g1, g2, ... by position.

    The entries of a matrix are named by their indices, as in h[2, 0].
    """
    names: list[str] = []
    for label, extent in parts:
        shape, first = (extent,) if isinstance(extent, int) else extent, len(names)
        for index in itertools.product(*map(range, shape)):
            if label is None and len(shape) < 2:
                names.append(f"{letter}{len(names) + 1}")
            else:
                stem = label if label is not None else f"{letter}{first + 1}" if first else letter
                names.append(stem if math.prod(shape) == 1 else f"{stem}{list(index)}")
    return tuple(names)
