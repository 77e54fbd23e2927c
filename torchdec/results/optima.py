"""The distinct feasible optima that runs have found."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..problem.variables import Variables
from ..support.text import counted, number

MOST_OPTIMA = 32
# Two points are one optimum if their integers agree and each real does to this share of its scale. That scale is the
# variable's range, but for a wide range no more than `_LOCAL_SCALE` times the value, and for a log one the value.
_SAME_WITHIN = 3e-3
_LOCAL_SCALE, _LEAST_LOCAL_SCALE = 10, 100


@dataclass(frozen=True)
class Optimum:
    """A feasible point `x` (n,) at which searches ended `count` times, with its `variables` by name."""

    x: Tensor
    variables: dict[str, Any]
    fun: float
    count: int

    def __repr__(self) -> str:
        return f"Optimum(f = {number(self.fun, 10)}, found {counted(self.count, 'time')}, {self.variables})"


@dataclass(frozen=True)
class OptimaTable:
    """What each run found, as float64 `rows` (runs, M, 2 + n) of f, count and x. An unused row has an infinite f.

    `widths` (n,) are the variables' ranges: zero for one that must agree exactly, and negative for a log one. The runs
    of a sweep solve different problems, so theirs are not `pooled`.
    """

    rows: Tensor
    widths: Tensor
    pooled: bool

    @classmethod
    def of(cls, x: Tensor, fun: Tensor, found: Tensor | None, widths: Tensor, pooled: bool) -> "OptimaTable":
        """From each run's answer (runs, n), its f (runs,) or infinity if infeasible, and any rows that it `found`."""
        answers = torch.cat([fun[:, None], torch.ones_like(fun[:, None]), x], 1).double()[:, None]
        if found is None:
            return cls(answers, widths, pooled)
        # The answer stands for the row that is its own optimum, since it is at least as precise.
        is_answer = _are_same(found[..., 2:], answers[..., 2:], widths) & found[..., 0].isfinite()
        answers[:, 0, 1] = (found[..., 1] * is_answer).sum(-1).clamp_min(1)
        found = found.clone()
        found[..., 0] = found[..., 0].maximum(answers[..., 0]).masked_fill(is_answer, math.inf)
        is_used = found[..., 0].isfinite().any(0)
        return cls(torch.cat([answers, found[:, is_used]], 1), widths, pooled)

    @classmethod
    def join(cls, parts: list["OptimaTable"]) -> "OptimaTable":
        most = max(part.rows.shape[1] for part in parts)
        padded = [
            torch.nn.functional.pad(part.rows, (0, 0, 0, most - part.rows.shape[1]), value=math.inf) for part in parts
        ]
        return replace(parts[0], rows=torch.cat(padded))

    def of_run(self, run: int) -> "OptimaTable":
        return OptimaTable(self.rows[run : run + 1], self.widths, pooled=True)

    def are_at(self, points: Tensor, other: Tensor) -> Tensor:
        """bool (P,): which of `points` (P, n) are the same design as `other` (n,)."""
        return _are_same(points.double(), other.double(), self.widths)

    def distinct(self, variables: Variables, dtype: torch.dtype) -> list[Optimum]:
        """Best first, and at most `MOST_OPTIMA`."""
        rows = self.rows.flatten(0, 1)
        rows = rows[rows[:, 0].isfinite() & (self.pooled or len(self.rows) == 1)]
        rows, optima = rows[rows[:, 0].argsort(stable=True)], list[Optimum]()
        while len(rows) and len(optima) < MOST_OPTIMA:
            is_same, x = _are_same(rows[:, 2:], rows[0, 2:], self.widths), rows[0, 2:].to(dtype)
            optima.append(Optimum(x, variables.values(x.tolist()), float(rows[0, 0]), int(rows[is_same, 1].sum())))
            rows = rows[~is_same]
        return optima


def _are_same(points: Tensor, other: Tensor, widths: Tensor) -> Tensor:
    local = _LOCAL_SCALE * other.abs()
    scale = torch.where(widths < 0, local, widths.minimum(local.clamp_min(_LEAST_LOCAL_SCALE)))
    return ((points - other).abs() <= _SAME_WITHIN * scale).all(-1)
