"""The order of runs, for ranks and tests."""

import numpy as np

from ..results.result import Result


def ranking_scores(results: list[Result]) -> list[np.ndarray]:
    """A score for each run of each result, lower being better: feasible runs by f, then the others by violation.

    Differences too small to matter must not decide a test, so successful runs tie, and so do values of f that agree
    to ten digits.
    """
    fun = np.concatenate([each.fun.double().numpy() for each in results])
    violation = np.concatenate([each.violation.double().numpy() for each in results])
    fun = np.array([float(f"{value:.9e}") for value in np.where(violation == 0, fun, 0)])
    if (threshold := results[0].success_threshold) is not None:
        fun = np.maximum(fun, threshold)
    scores = np.unique(np.stack([violation, fun], 1), axis=0, return_inverse=True)[1].ravel()
    return np.split(scores, np.cumsum([len(each) for each in results])[:-1])
