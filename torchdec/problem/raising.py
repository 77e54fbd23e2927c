"""Finding the points of a batch at which torch functions raise, by halving it: to skip them, or to name one."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from ..errors import TorchdecError
from ..tape.graph import Unrecordable

T = TypeVar("T")
Call = Callable[[Tensor, Mapping[str, Tensor]], T]


class Part(NamedTuple):
    """Some runs and some points of a batch x (runs, points, n)."""

    runs: range
    points: range

    @property
    def place(self) -> tuple[slice, slice]:
        return slice(self.runs.start, self.runs.stop), slice(self.points.start, self.points.stop)

    def halves(self) -> list["Part"]:
        """None for a single point."""
        if cut := len(self.runs) // 2:
            return [Part(self.runs[:cut], self.points), Part(self.runs[cut:], self.points)]
        if cut := len(self.points) // 2:
            return [Part(self.runs, self.points[:cut]), Part(self.runs, self.points[cut:])]
        return []


def is_about_devices(error: Exception) -> bool:
    """Torch has no class for such an error, so its words are all there is to go by. NumPy's is a TypeError."""
    return isinstance(error, RuntimeError | TypeError) and "cuda" in (text := str(error).lower()) and "cpu" in text


def is_about_dtypes(error: Exception) -> bool:
    return isinstance(error, RuntimeError) and "double" in (text := str(error).lower()) and "float" in text


def may_be_a_point_s(error: Exception) -> bool:
    """As opposed to a fault of the whole problem, of the machine, or of autograd."""
    is_general = isinstance(error, (TorchdecError, Unrecordable, MemoryError, torch.OutOfMemoryError))
    return not (is_general or is_about_devices(error) or is_about_dtypes(error) or "requires grad" in str(error))


def in_parts(
    call: Call[T], x: Tensor, params: Mapping[str, Tensor], error: Exception, failed: Part | None = None
) -> Iterator[tuple[Part, T | Exception]]:
    """Parts that cover x (runs, points, n), each with what `call` returns there, or a single point with its error.

    It has raised `error` at the part that `failed`, or else at all of x.
    """
    failed = failed or Part(range(x.shape[0]), range(x.shape[1]))
    if not (halves := failed.halves()):
        yield failed, error
    for half in halves:
        try:
            returned = call(x[half.place], {name: value[half.place[0]] for name, value in params.items()})
        except Exception as again:
            if not may_be_a_point_s(again):
                raise
            yield from in_parts(call, x, params, again, half)
        else:
            yield half, returned


def note_the_point(error: Exception, call: Call[object], x: Tensor, params: Mapping[str, Tensor]) -> None:
    """Add to what `call` raised at x (runs, points, n) the first point that raises the like alone, and the remedies."""
    if x.is_meta or not may_be_a_point_s(error):
        return
    with contextlib.suppress(Exception):  # none may, and whatever happens the first error is the one to show
        part = next(part for part, outcome in in_parts(call, x, params, error) if type(outcome) is type(error))
        run, point = part.runs[0], part.points[0]
        given = "".join(f", {name} = {value[run, 0].tolist()!r:.80}" for name, value in params.items())
        error.add_note(
            f"at x = {x[run, point].tolist()}{given}. If the functions are not defined everywhere, narrow the bounds, "
            "or return NaN there, or give Problem(..., on_error='skip') to count such points as failed"
        )
