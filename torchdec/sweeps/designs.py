"""All the designs that the solves of a front have found."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..results.optima import OptimaTable
from ..results.result import Result, join_results
from .gaps import SAME, Gaps
from .limited import Limited

# Ends that have come this near, as a share of how far apart they first were in each objective, are one design.
_MET = 1e-10


class Designs:
    """Each is a run of `result`. Side 0 is f, and side 1 the second objective.

    A *stand-in* comes from another solve than a sweep of limits on the second objective. It counts only where no sweep
    has found its like, since it has no multipliers for that problem.
    """

    def __init__(self, limited: Limited) -> None:
        self._limited, self._parts, self._is_stand_in = limited, list[Result](), list[bool]()
        self._first_spans = np.zeros(2)
        self.ceilings = np.full(2, math.inf)
        """Each objective's value at the far end. A design above that ties with the end in the other, and is worse."""
        self.ties = np.full(2, SAME)
        """The share of each objective's range within which two values count as equal."""

    def __len__(self) -> int:
        return len(self._is_stand_in)

    def add(self, result: Result, is_stand_in: bool = False) -> None:
        if not (result.evaluations.any() or result.feasible.any()):  # it has not even learnt the constraints
            return
        parts = [*self._parts, result]
        joined = replace(join_results(parts), against=self._limited.against, is_sweep=True, settings=result.settings)
        flags = self._is_stand_in + [is_stand_in] * len(result)
        # In one step, since Ctrl-C may come at any moment.
        self._parts, self._is_stand_in, self.result = parts, flags, joined
        if not self._first_spans.any():
            self._first_spans = self.spans

    def add_stand_in(self, result: Result, objectives: Tensor, is_swapped: bool) -> None:
        """Feasible runs of another solve, with their `objectives` (runs, 2)."""
        if len(result) and objectives.isfinite().all():
            self.add(as_sweep(result, objectives, self._limited, is_swapped), is_stand_in=True)

    @property
    def objectives(self) -> np.ndarray:
        """(runs, 2)."""
        return self.result.objectives.double().numpy()

    @property
    def has_feasible(self) -> bool:
        return len(self) > 0 and bool(self.result.feasible.any())

    def lowest(self, side: int) -> int:
        """The feasible run with the least of that objective, and among equals of the other."""
        runs = self.result.feasible.numpy().nonzero()[0]
        return int(runs[np.lexsort(self.objectives[runs].T[[1 - side, side]])[0]])

    @property
    def spans(self) -> np.ndarray:
        """(2,): each objective's range along the curve."""
        if not self.has_feasible:
            return np.zeros(2)
        lows = self.objectives[[self.lowest(0), self.lowest(1)]]
        spans: np.ndarray = np.minimum(lows.max(0), self.ceilings) - lows.min(0)
        return spans.clip(0)

    def gaps(self, of_sweeps_alone: bool = False) -> Gaps:
        if not len(self):
            return Gaps()
        objectives, is_stand_in = self.objectives, np.array(self._is_stand_in)
        (limits,) = (each.numpy() for each in self.result.params.values())
        is_usable = self.result.feasible.numpy()
        if of_sweeps_alone:
            return Gaps.of(objectives, limits[~is_stand_in], is_usable & ~is_stand_in)
        # Only a search that found a design has shown what lies under its limit.
        spans, limits = self.spans, np.where(is_usable & ~is_stand_in, limits, -math.inf)
        if self.has_feasible and (spans <= _MET * self._first_spans).all():  # what is left of the curve is noise
            excess = (objectives - objectives[is_usable].min(0)) / np.where(self._first_spans, self._first_spans, 1)
            ranks = np.where(is_usable, excess.max(1), math.inf) + _MET * is_stand_in
            return Gaps.of(objectives, limits, np.arange(len(self)) == ranks.argmin())
        is_usable &= (objectives <= self.ceilings + SAME * spans).all(1)
        swept = objectives[is_usable & ~is_stand_in]
        for run in (is_usable & is_stand_in).nonzero()[0]:
            is_usable[run] = not (swept <= objectives[run] + self.ties * spans).all(1).any()
        return Gaps.of(objectives, limits, is_usable, self.ties)


def as_sweep(result: Result, objectives: Tensor, limited: Limited, is_swapped: bool) -> Result:
    """The runs in the form of a sweep's, each with its own second objective for its limit."""
    end = result.inequalities.shape[1]
    own, (fun, second) = end - len(result.params), objectives.unbind(1)

    def with_limit_row(rows: Tensor) -> Tensor:
        return torch.cat([rows[:, :own], rows.new_zeros(len(rows), 1), rows[:, end:]], 1)

    names, unknown = result.constraint_names, math.nan if is_swapped else 1.0
    history = result.history
    if is_swapped:  # its own is of the second objective
        history = replace(history, fun=torch.cat([torch.full_like(history.fun[1:], math.inf), fun[None]]))
    return replace(
        result,
        fun=fun,
        inequalities=with_limit_row(result.inequalities),
        inequality_scales=with_limit_row(result.inequality_scales),
        is_active=with_limit_row(result.is_active),
        is_unproven=with_limit_row(result.is_unproven),
        standard_errors=torch.cat([result.standard_errors[:, :1], with_limit_row(result.standard_errors[:, 1:])], 1),
        multipliers=with_limit_row(result.multipliers) * unknown,
        bound_multipliers=result.bound_multipliers * unknown,
        is_flat=torch.zeros_like(result.is_flat),
        history=history,
        constraint_names=(*names[:own], limited.limit_row, *names[end:]),
        optima_table=OptimaTable.of(result.x, fun, None, result.optima_table.widths, pooled=False),
        params=limited.with_limits(second.double()).params,
    )
