"""The thesis's statistics of a result."""

from typing import Any

from torch import Tensor

from .runs import Runs


def statistics_of(result: Runs) -> dict[str, Any]:
    feasible, success = result.feasible, result.success

    def mean(values: Tensor, among: Tensor = feasible) -> float | None:
        return _finite(values[among].double().mean()) if among.any() else None

    fun = result.fun[feasible].double()
    performance = None if success is None else mean(result.evaluations_to_success, success)
    successes = 0 if success is None else int(success.sum())
    return {
        "problem": result.problem,
        "method": result.method,
        "runs": len(result),
        "mean": mean(result.fun),
        "min": None if not len(fun) else result.best.fun if result.is_noisy else float(fun.min()),
        "dev": None if not len(fun) else _finite(fun.std()) if len(fun) > 1 else 0.0,
        "feas": 100 * len(fun) / max(len(result), 1),
        "iter": mean(result.generations),
        "feval": mean(result.thesis_evaluations),
        "evaluations": float(result.evaluations.double().mean()),
        "success": None if success is None else 100 * successes / max(len(result), 1),
        "success_performance": None if performance is None else performance * len(result) / successes,
        "best_known": result.best_known,
    }


def _finite(value: Tensor) -> float | None:
    return float(value) if value.isfinite() else None


def shown_statistics(result: Runs) -> dict[str, Any]:
    """A sweep's instances are different problems, so nothing is averaged over them."""
    hidden = ("mean", "min", "dev", "iter", "feval") if result.is_sweep else ()
    return statistics_of(result) | dict.fromkeys(hidden)
