"""Which method is better: Mann-Whitney tests with Holm's correction, and mean ranks with a Friedman test."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..results.result import Result
from ..study.records import Study

ALPHA = 0.05
_PERMUTATIONS = 49_999


class PairTest(NamedTuple):
    """`better` is the method that is significantly so, if either is."""

    problem: str
    first: str
    second: str
    p: float
    p_holm: float
    better: str | None


@dataclass(frozen=True)
class Comparison:
    problems: list[str]
    mean_ranks: dict[str, float]
    friedman_p: float | None
    tests: list[PairTest]


def ranking_scores(results: list[Result]) -> list[np.ndarray]:
    """A score for each run of each result, lower being better: feasible runs by f, then the others by violation.

    Differences too small to matter must not decide a test, so successful runs tie, and so do values of f that agree
    to ten digits.
    """
    fun, violation = (
        np.concatenate([getattr(each, name).double().numpy() for each in results]) for name in ("fun", "violation")
    )
    fun = np.array([float(f"{value:.9e}") for value in np.where(violation == 0, fun, 0)])
    if (threshold := results[0].success_threshold) is not None:
        fun = np.maximum(fun, threshold)
    scores = np.unique(np.stack([violation, fun], 1), axis=0, return_inverse=True)[1].ravel()
    return np.split(scores, np.cumsum([len(each) for each in results])[:-1])


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def friedman_p(ranks: np.ndarray) -> float:
    """The chance of rank sums as uneven as those of `ranks` (problems, methods), if the methods were all alike.

    The usual chi-squared value is far off with few problems, so each problem's ranks are permuted instead: in every
    way if those are few, and else at random, in which case the least possible value is 1 / (_PERMUTATIONS + 1).
    """
    problems, methods = ranks.shape
    is_exact = math.factorial(methods) ** (problems - 1) <= _PERMUTATIONS
    sums, generator = ranks[:1], np.random.default_rng(0)
    for row in ranks[1:]:
        if is_exact:
            sums = (sums[:, None] + np.array(list(itertools.permutations(row)))).reshape(-1, methods)
        else:
            sums = sums + generator.permuted(np.tile(row, (_PERMUTATIONS, 1)), axis=1)
    as_uneven = int(((sums**2).sum(1) >= (ranks.sum(0) ** 2).sum()).sum())
    return as_uneven / len(sums) if is_exact else (as_uneven + 1) / (len(sums) + 1)


def compare(study: Study) -> Comparison | None:
    """Over the problems that every method has a result for. The runs of a sweep are not samples, so it is left out."""
    methods = study.methods
    problems = [
        problem
        for problem in study.problems
        if not study.about(problem)["instances"] and all((problem, method) in study.results for method in methods)
    ]
    if len(methods) < 2 or not problems:
        return None
    from scipy import stats

    ranks, raw = [], []
    for problem in problems:
        scores = dict(zip(methods, ranking_scores([study[problem, method] for method in methods]), strict=True))
        pooled = stats.rankdata(np.concatenate(list(scores.values())))
        parts = np.split(pooled, np.cumsum([len(each) for each in scores.values()])[:-1])
        ranks.append(stats.rankdata([part.mean() for part in parts]))
        for first, second in itertools.combinations(methods, 2):
            ours, theirs = scores[first], scores[second]
            p, leader = 1.0, first
            if np.ptp(np.concatenate([ours, theirs])):
                test = stats.mannwhitneyu(ours, theirs)
                p, leader = float(test.pvalue), first if test.statistic < len(ours) * len(theirs) / 2 else second
            raw.append((problem, first, second, p, leader))
    adjusted = holm(np.array([test[3] for test in raw])).tolist()
    tests = [PairTest(*test[:4], p, test[4] if p < ALPHA else None) for test, p in zip(raw, adjusted, strict=True)]
    table = np.array(ranks)
    testable = len(methods) > 2 and len(problems) > 1 and np.ptp(table) > 0
    friedman = friedman_p(table) if testable else None
    return Comparison(problems, dict(zip(methods, table.mean(0).tolist(), strict=True)), friedman, tests)
