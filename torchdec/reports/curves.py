"""A result's history as curves, for the figures and for the live view."""

from typing import NamedTuple

import numpy as np

from ..results.result import Result


class Band(NamedTuple):
    """Quartiles over the runs at each number of `evaluations`. NaN where that quartile has no value yet."""

    evaluations: np.ndarray
    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray


def reference_value(results: list[Result]) -> float:
    """What gaps are measured from: the best known f, or else the best that any of the `results` found."""
    if results[0].best_known is not None:
        return results[0].best_known
    return min((best.fun for result in results if (best := result.best).feasible), default=0.0)


def _band(result: Result, values: np.ndarray, least: float) -> Band:
    """Runs may have spent different amounts at a generation, so each is read at the last count that it had reached."""
    spent = result.history.evaluations.numpy()
    grid = np.unique(np.append(np.median(spent, axis=1), spent.max()).clip(1))
    reached = (spent[None] <= grid[:, None, None]).sum(1) - 1
    aligned = np.where(reached >= 0, np.take_along_axis(values, reached.clip(0), 0), np.inf)
    quartiles = np.quantile(aligned.clip(least), [0.25, 0.5, 0.75], axis=1, method="nearest")
    return Band(grid, *np.where(np.isfinite(quartiles), quartiles, np.nan))


def gap_band(result: Result, reference: float, least: float) -> Band:
    """f less `reference`, for each run's best feasible point. A gap below the `least` counts as that."""
    history = result.history
    gaps = np.where(history.violation.numpy() == 0, history.fun.double().numpy() - reference, np.inf)
    return _band(result, gaps, least)


def violation_band(result: Result, least: float) -> Band:
    return _band(result, result.history.violation.double().numpy(), least)


def solved_share(results: list[Result]) -> tuple[np.ndarray, np.ndarray]:
    """Counts of evaluations, and the percentage of all runs that had succeeded by each."""
    counts = np.concatenate([result.evaluations_to_success.numpy() for result in results])
    steps, repeats = np.unique(counts[counts > 0], return_counts=True)
    return steps, 100 * repeats.cumsum() / len(counts)
