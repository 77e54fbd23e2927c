"""What the result of a noisy solve may claim: only what fresh evaluations have shown."""

import math
from dataclasses import replace

import torch

from ..methods.noisy.state import SURELY
from ..results.optima import OptimaTable
from ..results.result import Result
from ..search.ledger import Ledger
from ..support.tensors import INF

_ACTIVE_WITHIN = 8.0  # standard errors. The search aims about five inside a noisy inequality


def as_claimed(result: Result, ledger: Ledger) -> Result:
    """A run that ended before it had fresh evaluations is not feasible, unless there is no constraint to meet."""
    errors, excesses = ledger.uncertainty or (result.standard_errors + math.nan, result.standard_errors[:, 1:])
    violation, count = result.violation, result.inequalities.shape[1]
    if result.constraint_names:
        least = torch.finfo(violation.dtype).tiny
        violation = violation.where(errors[:, 0].isfinite(), violation.clamp_min(least))
    cost = result.fun.masked_fill(violation > 0, INF)
    threshold = -INF if result.success_threshold is None else result.success_threshold
    is_near = (result.inequalities >= -_ACTIVE_WITHIN * errors[:, 1 : 1 + count]) & (result.inequalities <= 0)
    misses = torch.cat([result.inequalities, result.equalities.abs() - result.equality_tolerance], 1)
    # A search cannot aim at a noisy equality any more closely than the fresh evaluations measure it.
    doubts = SURELY * errors[:, 1:].nan_to_num(0)
    doubts[:, count:] *= 2
    return replace(
        result,
        is_noisy=True,
        standard_errors=errors,
        violation=violation,
        is_unproven=(misses <= doubts) & ((excesses > 0) | errors[:, 1:].isnan()),
        is_active=result.is_active | is_near,
        multipliers=result.multipliers * math.nan,
        bound_multipliers=result.bound_multipliers * math.nan,
        is_flat=torch.zeros_like(result.is_flat),
        evaluations_to_success=result.evaluations * (cost + SURELY * errors[:, 0] <= threshold),
        generations=result.generations - (0 if ledger.waited is None else ledger.waited[:, 0]),
        optima_table=OptimaTable.of(result.x, cost, None, result.optima_table.widths, result.optima_table.pooled),
    )
