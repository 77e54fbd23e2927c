"""When each run of a study reached its targets, and where it stood at fixed budgets."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..kernels.budgets import BUDGETS
from ..problem.problem import shown_fun
from ..search.milestones import MilestoneRecord, target_count


class Milestones(NamedTuple):
    """Of the best point that a run had evaluated, which need not be its answer. The runs are always axis 1.

    `reached_at` and `reached_fun` (T, runs) are the number and the f of the first feasible point within each of the
    `PRECISIONS`, and last of the first success; or else 0 and NaN. Without a best known value, T is 0.

    `violation` and `fun` (B, runs), `inequalities` (B, runs, K) and `equalities` (B, runs, L) are those of the best
    point within each of the `BUDGETS`. They are the rows that were searched, with any that a model hides.
    """

    reached_at: Tensor
    reached_fun: Tensor
    violation: Tensor
    fun: Tensor
    inequalities: Tensor
    equalities: Tensor

    @classmethod
    def of(cls, record: MilestoneRecord, inequalities: int) -> "Milestones":
        assert record.at_budgets is not None
        rows, reached_fun = (
            record.at_budgets.permute(2, 1, 0),
            record.reached_fun.where(record.reached_at > 0, math.nan),
        )
        constraints = rows[..., 2 : 2 + inequalities], rows[..., 2 + inequalities :]
        columns = record.reached_at.T, reached_fun.T, rows[..., 0], shown_fun(rows[..., 1]), *constraints
        return cls(*(column.clone(memory_format=torch.contiguous_format) for column in columns))

    @classmethod
    def join(cls, parts: list["Milestones | None"]) -> "Milestones | None":
        """None if any part has none, as when it was begun in an older format."""
        kept = [part for part in parts if part]
        return cls(*(torch.cat(column, 1) for column in zip(*kept, strict=True))) if len(kept) == len(parts) else None

    def of_runs(self, runs: Tensor) -> "Milestones":
        return Milestones(*(column[:, runs] for column in self))


def milestone_layouts(
    best_known: float | None, runs: int, real: torch.dtype
) -> dict[str, tuple[torch.dtype, tuple[int | None, ...]]]:
    """The dtype and the shape of each field."""
    by_target, by_budget = (target_count(best_known), runs), (len(BUDGETS), runs)
    return {
        "reached_at": (torch.int64, by_target),
        "reached_fun": (real, by_target),
        **dict.fromkeys(("violation", "fun"), (real, by_budget)),
        **dict.fromkeys(("inequalities", "equalities"), (real, (*by_budget, None))),
    }


def milestone_bytes(best_known: float | None, constraints: int) -> int:
    """Of one run, at the moment that they are copied into a result."""
    return 2 * 8 * (2 * target_count(best_known) + len(BUDGETS) * (2 + constraints))
