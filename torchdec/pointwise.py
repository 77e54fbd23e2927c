"""Calling a black box at single points. It imports no torch, so that a worker starts quickly."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .errors import ProblemError, describe, user_line

Layout = tuple[tuple[tuple[str | None, int], ...], ...]
"""For g and for h, the name and length of each part that the function returns."""


class Outcome(NamedTuple):
    """One point's f, g and h in a row; or, if it raised, what the error was."""

    values: np.ndarray | None
    layout: Layout = ((), ())
    error: str = ""


def _read_outcome(returned: Any) -> Outcome:
    parts = returned if isinstance(returned, tuple) else (returned,)
    try:
        if not 1 <= len(parts) <= 3 or parts[0] is None:
            raise ValueError
        fun = np.asarray(parts[0], dtype=float).reshape(1)
        groups = [
            [(str(name), _numbers(value)) for name, value in part.items()]
            if isinstance(part, Mapping)
            else [(None, _numbers([] if part is None else part))]
            for part in (*parts[1:], None, None)[:2]
        ]
    except (TypeError, ValueError):
        raise ProblemError(
            f"the function returned {returned!r:.80}; return a number f, or a tuple (f, g) or (f, g, h) in which "
            "g and h are numbers, lists of numbers or name-keyed dicts (for a <= b give a - b)"
        ) from None
    row = np.concatenate([fun, *(values for group in groups for _, values in group)])
    return Outcome(row, tuple(tuple((name, len(values)) for name, values in group) for group in groups))


def _numbers(value: Any) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise ValueError
    return array.astype(float).ravel()


def evaluate_points(fn: Callable[..., Any], skip: bool, jobs: list[tuple[np.ndarray, dict[str, Any]]]) -> list[Outcome]:
    outcomes = []
    for point, params in jobs:
        try:
            returned = fn(point, **params)
        except Exception as error:
            if not skip:
                error.torchdec_line = user_line(error)  # type: ignore[attr-defined]
                raise
            outcomes.append(Outcome(None, error=describe(error)))
        else:
            outcomes.append(_read_outcome(returned))
    return outcomes
