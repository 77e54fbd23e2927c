"""What a study keeps of each run for the tables of a paper, exact to the point and of a fixed size."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..kernels.budgets import BUDGETS
from ..problem.problem import Problem
from ..support.tensors import INF, take
from .values import Values, best_member

PRECISIONS = tuple(10 ** (fifths / 5) for fifths in range(10, -41, -1))
"""COCO's 51 targets lie so far above the best known value. Stored files rest on them."""


def target_count(best_known: float | None) -> int:
    """One for each of the `PRECISIONS`, and then the threshold of success."""
    return 0 if best_known is None else len(PRECISIONS) + 1


def _targets(problem: Problem, dtype: torch.dtype) -> Tensor:
    """(T,), falling but for the last. Only that may be rounded up, to agree with `Record.success_at`."""
    if problem.best_known is None:
        return torch.empty(0, dtype=dtype, device="cpu")
    precisions = torch.tensor(PRECISIONS, dtype=torch.float64, device="cpu")
    nearest = (problem.best_known + precisions).to(dtype)
    is_lax = nearest.double() - problem.best_known > precisions
    strict = nearest.nextafter(nearest.new_tensor(-INF)).where(is_lax, nearest)
    # An infeasible point's key is infinite, and must reach nothing.
    return torch.cat([strict, strict.new_tensor([problem.success_threshold])]).clamp(max=torch.finfo(dtype).max)


class MilestoneRecord(NamedTuple):
    """What a logger around the problem would have seen.

    `reached_at` (runs, T) is the number of the first feasible point at or below each target, or 0. `reached_fun`
    (runs, T) is that point's f, and until then the target itself. `at_budgets` (2 + K + L, runs, B) has the violation,
    f, g and h of the best point within each of the `BUDGETS`. Before the first evaluation it is None.
    """

    reached_at: Tensor
    reached_fun: Tensor
    at_budgets: Tensor | None

    @classmethod
    def open(cls, problem: Problem, runs: int, dtype: torch.dtype, device: torch.device) -> "MilestoneRecord":
        targets = _targets(problem, dtype).to(device).repeat(runs, 1)
        return cls(torch.zeros_like(targets, dtype=torch.int64), targets, None)

    def blank_budgets(self, outputs: int) -> Tensor:
        """`at_budgets` for runs that have no point with finite values."""
        blank = self.reached_fun.new_full((1 + outputs, len(self.reached_fun), len(BUDGETS)), math.nan)
        blank[0] = INF
        return blank

    def add(self, values: Values, before: Tensor, rival: Tensor | None) -> "MilestoneRecord":
        """Take in the points that follow the first `before` (runs, 1), whose best has the keys `rival` (2, runs, 1)."""
        costs, count = values.keys[0], values.keys.shape[-1]
        # The best f so far only falls, so a bisection finds the first point at each target.
        first = torch.searchsorted(-costs.cummin(-1).values.contiguous(), -self.reached_fun)
        is_new = (self.reached_at == 0) & (first < count)
        reached_at = torch.where(is_new, before + first + 1, self.reached_at)
        reached_fun = torch.where(is_new, costs.gather(1, first.clamp(max=count - 1)), self.reached_fun)

        numbers = before + torch.arange(1, count + 1, device=before.device)
        within = torch.stack([values.keys.where(numbers <= budget, INF) for budget in BUDGETS], 2)
        lowest, index = (each[..., 0] for each in best_member(within))
        is_better = (lowest < (INF if rival is None else rival)).any(0)
        kept = self.blank_budgets(len(values.outputs)) if self.at_budgets is None else self.at_budgets
        at_budgets = torch.where(is_better, torch.cat([lowest[1:], take(values.outputs, index)]), kept)
        return MilestoneRecord(reached_at, reached_fun, at_budgets)
