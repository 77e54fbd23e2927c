"""The share of targets reached against evaluations: COCO's distribution of runtimes, without simulated restarts."""

import math
from typing import NamedTuple

import numpy as np

from ..results.result import Result
from ..search.milestones import PRECISIONS
from .contests import Contest, is_exact
from .curves import reference_value

_STEPS_IN_A_DECADE = 50  # finer than a figure shows
_RISING_PRECISIONS = np.array(PRECISIONS[::-1])


class TargetShares(NamedTuple):
    """For each method, the percentage of pairs of a run and a target that were `reached` within each of the `budgets`.

    Those are evaluations for each variable, and so is `gave_up`: the median length of the runs that missed a target.
    Unless it `is_exact`, it comes from the history's samples, and half of the true counts are within the share
    `coarseness` below those that it has.
    """

    set: str
    problems: list[str]
    left_out: list[str]
    is_exact: bool
    coarseness: float
    budgets: list[float]
    reached: dict[str, list[float]]
    gave_up: dict[str, float | None]


class _Hits(NamedTuple):
    """At each of the `counts` of evaluations, a run reached so many more `targets`, since its count `before`.

    `lengths` are of the runs that missed any.
    """

    counts: np.ndarray
    before: np.ndarray
    targets: np.ndarray
    lengths: np.ndarray


def _exact_hits(result: Result) -> _Hits:
    assert result.history.milestones
    reached_at = result.history.milestones.reached_at.numpy()[: len(PRECISIONS)]
    counts = reached_at[reached_at > 0]
    return _Hits(counts, counts, np.ones_like(counts), result.evaluations.numpy()[reached_at[-1] == 0])


def _sampled_hits(result: Result, reference: float) -> _Hits:
    history, counts = result.history, result.history.evaluations.numpy()
    gaps = np.where(history.violation.numpy() == 0, history.fun.double().numpy() - reference, np.inf)
    met = np.maximum.accumulate(len(PRECISIONS) - _RISING_PRECISIONS.searchsorted(gaps))
    more, before = np.diff(met, axis=0, prepend=0), np.vstack([0 * counts[:1], counts[:-1]])
    return _Hits(counts[more > 0], before[more > 0], more[more > 0], counts[-1, met[-1] < len(PRECISIONS)])


def _budgets(problems: list[dict[str, Result]]) -> np.ndarray:
    """From one evaluation to the longest run's."""
    results = [result for each in problems for result in each.values()]
    least = 1 / max(result.x.shape[1] for result in results)
    most = max(max(int(result.evaluations.numpy().max()), 1) / result.x.shape[1] for result in results)
    first, last = (math.floor(_STEPS_IN_A_DECADE * math.log10(each)) for each in (least, most))
    return 10 ** (np.arange(first, last + 2) / _STEPS_IN_A_DECADE)


def _shares(contest: Contest, names: list[str], exactly: bool) -> TargetShares:
    problems = [contest.problems[name] for name in names]
    references = [0.0 if exactly else reference_value(list(results.values())) for results in problems]
    budgets, reached, gave_up, slacks = _budgets(problems), {}, {}, []
    for method in contest.methods:
        gains, lengths = np.zeros(len(budgets)), []
        for results, reference in zip(problems, references, strict=True):
            result, size = results[method], results[method].x.shape[1]
            hits = _exact_hits(result) if exactly else _sampled_hits(result, reference)
            gains += np.bincount(budgets.searchsorted(hits.counts / size), hits.targets, len(budgets)) / len(result)
            lengths.append(hits.lengths / size)
            slacks += [] if exactly else [(1 - hits.before / hits.counts).repeat(hits.targets)]
        reached[method] = (100 * gains.cumsum() / (len(problems) * len(PRECISIONS))).tolist()
        gave_up[method] = _median(lengths)
    coarseness = _median(slacks) or 0.0
    return TargetShares(contest.name, names, contest.left_out, exactly, coarseness, budgets.tolist(), reached, gave_up)


def _median(parts: list[np.ndarray]) -> float | None:
    return float(np.median(np.concatenate(parts))) if any(map(len, parts)) else None


def target_shares(contest: Contest) -> list[TargetShares]:
    """One for the problems that have exact counts and one for the others, so that the two are never mixed."""
    kinds = {True: list[str](), False: list[str]()}
    for name, results in contest.problems.items():
        if any(each.best_known is not None or each.feasible.any() for each in results.values()):  # or it has no targets
            kinds[is_exact(results)].append(name)
    return [_shares(contest, names, exactly) for exactly, names in kinds.items() if names]
