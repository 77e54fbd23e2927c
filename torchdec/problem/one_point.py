"""Calling a black box at one point. It imports no torch, so that a worker starts quickly."""

import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError, describe, user_line

Group = tuple[tuple[str | None, int], ...]
"""The name and length of each part of g, or of h."""

Layout = tuple[Group, ...]
"""Those of g and of h, as the function returns them."""

Job = tuple[np.ndarray, dict[str, Any], int | None]
"""A point (n,), its run's row of each param, and the call's seed if the problem is noisy."""

SEED_BITS = 31  # so that any library takes a seed

Outputs = dict[str, Any]
"""A simulator's raw outputs by name, as JSON holds them."""

_UNCONSTRAINED: Layout = ((), ())


class Outcome(NamedTuple):
    """One point's f, g and h in a row; or, if it failed, why.

    A function that returns a dict has only `outputs`, until its requirements give it `values`.
    """

    values: list[float] | None
    layout: Layout = _UNCONSTRAINED
    error: str = ""
    timed_out: bool = False
    outputs: Outputs | None = None

    @property
    def has_returned(self) -> bool:
        return self.values is not None or self.outputs is not None


def plain_output(value: Any) -> Any:
    """Arrays become lists. What is no real number, text, None, list or dict becomes its text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, numbers.Real | Decimal):
        return float(value)
    if isinstance(value, Mapping):
        return {str(name): plain_output(each) for name, each in value.items()}
    return [plain_output(each) for each in value] if isinstance(value, list | tuple) else str(value)


def as_real(values: Any, source: str) -> np.ndarray:
    """NumPy would drop an imaginary part with a mere warning."""
    array = np.asarray(values)
    if array.dtype.kind != "c":
        return array
    if (is_complex := np.abs(array.imag) > 0).any():
        raise ProblemError(
            f"{source} returned the complex number {array[is_complex][0]:.6g}; return its real part or its absolute "
            "value, or NaN where there is no real one"
        )
    return np.where(np.isnan(array.imag), np.nan, array.real)


def _read_outcome(returned: Any) -> Outcome:
    if isinstance(returned, float):
        return Outcome([float(returned)])
    if not isinstance(returned, tuple) and isinstance(returned, Mapping):  # the first test is far quicker
        return Outcome(None, outputs=plain_output(returned))
    parts = returned if isinstance(returned, tuple) else (returned,)
    try:
        if not 1 <= len(parts) <= 3 or parts[0] is None:
            raise ValueError
        row, layout = [as_real(parts[0], "the function").astype(float).item()], []
        for part in (*parts[1:], None, None)[:2]:
            values, group = read_group(part)
            row += values
            layout.append(group)
    except ProblemError:
        raise
    except (TypeError, ValueError):
        raise ProblemError(
            f"the function returned {returned!r:.80}; return a number f, or a tuple (f, g) or (f, g, h) in which "
            "g and h are numbers, lists of numbers or name-keyed dicts (for a <= b give a - b); or, with minimize or "
            "maximize, a dict of outputs"
        ) from None
    return Outcome(row, tuple(layout))


def read_group(part: Any) -> tuple[list[float], Group]:
    """The numbers in a number, a sequence or a name-keyed dict; or else a `TypeError` or a `ValueError`."""
    if part is None:
        return [], ()
    if not isinstance(part, Mapping):
        row = _numbers(part)
        return row, ((None, len(row)),) if row else ()
    named = [(str(name), _numbers(value)) for name, value in part.items()]
    row = [value for _, values in named for value in values]
    return row, tuple((name, len(values)) for name, values in named if values)


def _numbers(value: Any) -> list[float]:
    array = as_real(value, "the function")
    if array.dtype.kind not in "fiu":
        raise ValueError
    row: list[float] = array.astype(float).ravel().tolist()
    return row


def evaluate_point(fn: Callable[..., Any], skip: bool, job: Job) -> Outcome:
    """The function gets copies, so it may do as it likes with them. Its errors come through unless `skip`."""
    point, params, seed = job
    keywords = {name: value.copy() for name, value in params.items()} if params else {}
    if seed is not None:
        keywords["seed"] = seed
    try:
        returned = fn(point.copy(), **keywords)
    except Exception as error:
        if skip:
            return Outcome(None, error=describe(error))
        error.torchdec_line = user_line(error)  # type: ignore[attr-defined]
        error.add_note(f"at x = {point.tolist()}" + ("" if seed is None else f", seed = {seed}"))
        raise
    return _read_outcome(returned)
