"""Tests on ranks, apart from what is ranked."""

import itertools
import math

import numpy as np

ALPHA = 0.05
_PERMUTATIONS = 49_999
# A test is exact if its smaller sample is at most as large as for SciPy's exact one, and its larger is quick to count.
_EXACT_SMALLER, _EXACT_LARGER = 8, 1000


def least_p(ours: int, theirs: int) -> float:
    """The least p of a two-sided test on so many runs: when all of one side's come before all of the other's."""
    return 2 / math.comb(ours + theirs, ours)


def runs_needed(tests: int, theirs: int | None = None) -> int:
    """The fewest runs with which a first one of so many `tests` can pass, against `theirs` or as many."""
    return next(runs for runs in itertools.count(1) if tests * least_p(runs, theirs or runs) < ALPHA)


def mid_ranks(scores: np.ndarray) -> np.ndarray:
    """From 1. Equal scores share the mean of their places."""
    _, places, counts = np.unique(scores, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[places]  # type: ignore[no-any-return]


def mann_whitney(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, bool]:
    """The two-sided p, and whether `ours` tend to be the lower."""
    ranks, (fewer, more) = mid_ranks(np.concatenate([ours, theirs])), sorted([len(ours), len(theirs)])
    our_ranks, their_ranks = np.split(ranks, [len(ours)])
    if not np.ptp(ranks):
        p = 1.0
    elif fewer <= _EXACT_SMALLER and more <= _EXACT_LARGER:
        p = _exact_p(ranks, min(our_ranks, their_ranks, key=len))
    else:
        from scipy import stats

        p = float(stats.mannwhitneyu(ours, theirs).pvalue)
    return max(p, least_p(fewer, more)), bool(our_ranks.mean() < their_ranks.mean())


def _exact_p(ranks: np.ndarray, chosen: np.ndarray) -> float:
    """Twice the share of samples of `ranks` whose sum is as far out as that of the `chosen`.

    With any tie SciPy takes the normal curve, by which three equal runs beat three others at 0.047. The truth is 0.1.
    """
    doubled, observed = (2 * ranks).astype(int), int(2 * chosen.sum())
    ways = np.zeros((len(chosen) + 1, len(chosen) * doubled.max() + 1))  # by the sample's size and sum
    ways[0, 0] = 1
    for rank in doubled:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    return min(1.0, float(2 * min(ways[-1, : observed + 1].sum(), ways[-1, observed:].sum()) / ways[-1].sum()))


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
