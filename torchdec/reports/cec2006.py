"""The numbers that CEC 2006 asks for: errors at fixed budgets, and evaluations to success."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.budgets import BUDGET_RATIO, BUDGETS, FIRST_BUDGET
from ..results.result import Result
from ..study.plan import CellKey
from ..study.records import Study

VIOLATION_BANDS = (1.0, 1e-2, 1e-4)
"""c counts the violations above the first, and those between each and the next."""
_FIRST_ASKED = 5000


def scored_cells(study: Study) -> dict[CellKey, Result]:
    """The finished cells that have a best known value and milestones."""
    whole = study.finished()
    results = ((cell, whole.results[cell]) for cell in whole.cells)
    return {cell: each for cell, each in results if each.history.milestones and each.best_known is not None}


def fitting_budgets(results: Sequence[Result], limit: int | None) -> list[int]:
    """None beyond the study's `limit`, nor beyond the first that every run ends within. Short runs get a small one."""
    longest = max((int(result.evaluations.numpy().max()) for result in results), default=0)
    least = _FIRST_ASKED if longest > _FIRST_ASKED else FIRST_BUDGET
    most = min(limit or math.inf, max(longest * BUDGET_RATIO - 1, FIRST_BUDGET))
    return [budget for budget in BUDGETS if least <= budget <= most]


def _deviation(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def errors_at(result: Result, budget: int) -> dict[str, Any]:
    """Feasible runs go first, by their errors, and then the others by their mean violations."""
    kept, place = result.history.milestones, BUDGETS.index(budget)
    assert kept
    assert result.best_known is not None
    violation, fun, inequalities, equalities = (
        each.numpy()[place] for each in (kept.violation, kept.fun, kept.inequalities, kept.equalities)
    )
    is_met = np.abs(equalities) <= equalities.dtype.type(result.equality_tolerance)  # as the solve has judged it
    sizes = np.hstack([inequalities.clip(0), np.where(is_met, 0, np.abs(equalities))]).astype(float)
    errors, has_failed = fun.astype(float) - result.best_known, violation == math.inf
    with np.errstate(all="ignore"):  # a run may have no finite point
        means = np.where(has_failed, math.inf, sizes.sum(1) / max(sizes.shape[1], 1))
        mean, deviation = float(errors.mean()), _deviation(errors)
    order = np.lexsort([errors, means, violation > 0])
    runs = {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}
    above = [int((sizes[runs["median"]] > band).sum()) for band in VIOLATION_BANDS]
    return {
        "evaluations": budget,
        **{name: float(errors[run]) for name, run in runs.items()},
        **{f"{name}_violated": int(np.count_nonzero(sizes[run])) for name, run in runs.items()},
        "c": [count - before for count, before in zip(above, [0, *above], strict=False)],
        "v": float(means[runs["median"]]),
        "mean": mean,
        "dev": deviation,
        "feas": 100 * np.count_nonzero(violation == 0) / len(errors),
        "ended": 100 * np.count_nonzero(result.evaluations.numpy() < budget) / len(errors),
    }


def evaluations_to_success(result: Result) -> dict[str, Any]:
    """Over the runs that succeeded."""
    assert result.history.milestones
    counts = result.history.milestones.reached_at.numpy()[-1]
    counts = np.sort(counts[counts > 0])
    rates = {"feas": 100 * np.count_nonzero(result.feasible) / len(result), "success": 100 * len(counts) / len(result)}
    if not len(counts):
        return dict.fromkeys(("best", "median", "worst", "mean", "dev", "success_performance")) | rates
    return {
        "best": int(counts[0]),
        "median": int(counts[len(counts) // 2]),
        "worst": int(counts[-1]),
        "mean": float(counts.mean()),
        "dev": _deviation(counts),
        "success_performance": float(counts.mean() * len(result) / len(counts)),
    } | rates
