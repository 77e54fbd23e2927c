"""Tests on ranks, apart from what is ranked."""

import itertools
import math

import numpy as np

ALPHA = 0.05
_PERMUTATIONS = 49_999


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
