"""Choosing the stored points at which a black box is called again."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .cache import Entry
from .one_point import Outcome
from .problem import Problem
from .recheck import BLACK_BOX_POINTS
from .requirements import numbers_in

Dtype = type[np.floating]


def witnesses_among(problem: Problem, whole: Sequence[Entry], partial: Sequence[Entry], dtype: Dtype) -> list[Entry]:
    """The best and the first, which is likely far from it. The `partial` ones, which lack an output, only make up."""
    ranked = sorted(whole, key=lambda entry: _rank(entry.outcome, problem.equality_tolerance))
    witnesses: dict[int, Entry] = {}
    for order in (ranked, whole, whole[::-1], partial, partial[::-1]):
        if len(witnesses) < BLACK_BOX_POINTS and (entry := _first_admitted(problem, order, dtype)):
            witnesses[entry.row] = entry
    return list(witnesses.values())


def failure_to_try(problem: Problem, failed: Sequence[Entry], others: Sequence[Entry], dtype: Dtype) -> Entry | None:
    """The nearest to the best of the `others`, since a repair there is the likeliest to change the answer."""
    if failed and others:
        best = min(others, key=lambda entry: _rank(entry.outcome, problem.equality_tolerance))
        x = np.array([entry.job[0] for entry in (*failed, *others)])
        widths = np.ptp(x, axis=0)
        distances = np.square((x[: len(failed)] - best.job[0]) / np.where(widths > 0, widths, 1)).sum(1)
        failed = [failed[place] for place in distances.argsort(kind="stable").tolist()]
    return _first_admitted(problem, failed, dtype)


def has_failed(outcome: Outcome, problem: Problem) -> bool:
    """Whether the function returned None, NaN or an infinite objective. The outcome may lack a needed output."""
    if outcome.outputs is not None and problem.requirements:
        parts = [numbers_in(outcome.outputs, name) or [0.0] for name in problem.requirements.needed]
        values = [value for part in parts for value in part]
    else:
        values = outcome.values or [0.0]
    return math.isinf(values[0]) or any(map(math.isnan, values))


def dtype_of(x: np.ndarray) -> Dtype:
    """In which the function got the points (k, n). A cache does not say, but only float32 gives such fractions."""
    with np.errstate(over="ignore"):
        is_plain = (x == x.round()) | (x == x.astype(np.float16))
        return np.float32 if (x == x.astype(np.float32)).all() and not is_plain.all() else np.float64


def _first_admitted(problem: Problem, entries: Iterable[Entry], dtype: Dtype) -> Entry | None:
    return next((each for each in entries if problem.admits(each.job[0][None].astype(dtype))[0]), None)


def _rank(outcome: Outcome, tolerance: float) -> tuple[float, float]:
    assert outcome.values
    fun, *values = outcome.values
    count = sum(length for _, length in outcome.layout[0])
    violation = sum(max(each, 0) for each in [*values[:count], *(abs(each) - tolerance for each in values[count:])])
    return math.inf if math.isnan(violation) else violation, fun
