"""The order of runs, for ranks and tests."""

from collections.abc import Sequence

import numpy as np

from ..results.result import Result
from ..study.records import Study
from .consensus import NEGLIGIBLE_SHARE, fall_of
from .rivals import RivalRuns

_NEGLIGIBLE = 1e-8  # as in the CEC competitions
_LAX_SHARE = 0.01  # of the fall of f


def has_lax_success(study: Study, problem: str) -> bool:
    """The default tolerance of a success is 1e-4 or more, which a user's own f may never exceed by much."""
    results = [study[problem, method] for method in study.manifest["methods"] if (problem, method) in study.results]
    if study.about(problem)["builtin"] or not results or results[0].best_known is None:
        return False
    assert results[0].success_threshold is not None
    return results[0].success_threshold - results[0].best_known > _LAX_SHARE * max(map(fall_of, results))


def negligible_in(study: Study, problem: str) -> float:
    """A difference in f that decides nothing. A user's own f may be in any units, so its runs must show it tiny."""
    if study.about(problem)["builtin"]:
        return _NEGLIGIBLE
    results = (study[problem, method] for method in study.manifest["methods"] if (problem, method) in study.results)
    return min(_NEGLIGIBLE, NEGLIGIBLE_SHARE * max(map(fall_of, results), default=0.0))


def _as_printed(fun: np.ndarray, rivals: list[RivalRuns]) -> np.ndarray:
    """Each value that a rival's printed one could stand for becomes that one, the coarsest if there are several."""
    printed = {
        pair for each in rivals for pair in zip(each.rounding[each.feasible], each.fun[each.feasible], strict=True)
    }
    shown = fun.copy()
    for rounding, value in sorted(printed):
        shown[abs(fun - value) <= rounding] = value
    return shown


def _levels(values: np.ndarray, within: float) -> np.ndarray:
    """The places of the values from 0, with one place for those that are `within` so much of the next."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.append(0, (np.diff(distinct) > within).cumsum())[places]


def ranking_scores(
    entrants: Sequence[Result | RivalRuns], negligible: float = 0, successes_tie: bool = True
) -> list[np.ndarray]:
    """A score for each run of each entrant, lower being better: feasible runs by f, then the others by violation.

    Differences too small to matter must not decide a test, so successful runs tie, and so do values of f that agree
    to ten digits or within `negligible`. A rival's violation may be in any measure, so beside one, infeasible runs tie.
    """
    rivals = [each for each in entrants if isinstance(each, RivalRuns)]
    fun = np.concatenate([np.asarray(each.fun) for each in entrants]).astype(float)
    violation = np.concatenate([np.asarray(each.violation) for each in entrants])
    feasible = violation == 0
    fun = np.array([float(f"{value:.9e}") for value in _as_printed(fun[feasible], rivals)])
    if successes_tie and (threshold := entrants[0].success_threshold) is not None:
        fun = np.maximum(fun, threshold)
    scores = np.zeros(len(feasible), int)
    scores[feasible] = _levels(fun, negligible)
    scores[~feasible] = scores.max() + 1 + (0 if rivals else _levels(violation[~feasible], 0))
    return np.split(scores, np.cumsum([len(each) for each in entrants])[:-1])
