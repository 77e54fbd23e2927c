"""A problem restated as a sweep, in which each run tries to meet another subset of its requirements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...problem.functions import Block
from ...problem.problem import Blocks, ConstraintNames, Problem
from .demands import CHEAP, Subset
from .evidence import Evidence

MET = -1.0
"""The value of a row that a run has dropped, and the f of a point that meets all that the run asks."""
_LEVELS = (-0.25, 1.5)  # the level's bounds, which leave it room past its target of zero and its start at one
_LEAST_REACH = 1e-3  # in scales. A start that all but meets a subset must not hem in the search for another basin


class Trial(NamedTuple):
    """Lower the worst excess among some requirements, while others are held. The rest are dropped."""

    lowered: Subset
    held: Subset = frozenset()

    @property
    def subset(self) -> Subset:
        return self.lowered | self.held


class TrialProblem(Problem):
    """It has a run for each trial, whose f is at most zero where that trial's subset is met.

    Its S *sides* are inequalities and limits of equalities. The worst of several has kinks, so the problem is then
    lifted: f is one more variable, the level, which no lowered side may pass. Excesses are divided by their
    scales, and lowered ones also by the run's *reach*, which is the worst at its start.
    """

    def __init__(self, base: Problem, evidence: Evidence, trials: Sequence[Trial], places: np.ndarray) -> None:
        """Each run starts at the point of the `evidence` that is at its entry of `places` (runs,)."""
        vars(self).update(vars(base))
        self._base, self.is_black_box = base, base.is_black_box
        self._demands = demands = evidence.demands
        self.formula = self.best_known = self.initial_point = self.requirements = None
        self.is_constant, self.is_negated, self.is_pure, self.rooms = False, False, False, {}
        self.equality_tolerance, self.attached, self.instances = demands.tolerance, {}, len(trials)

        count, names = len(demands.rows.inequalities), demands.rows.inequalities + demands.rows.equalities
        is_held = np.array([np.isin(demands.owners, [CHEAP, *each.held]) for each in trials])
        is_lowered = np.array([np.isin(demands.owners, list(each.lowered)) for each in trials])
        is_equality = np.arange(len(names)) >= count
        upper = np.flatnonzero((is_lowered | (is_held & ~is_equality)).any(0))
        lower, self._equalities = (np.flatnonzero((each & is_equality).any(0)) for each in (is_lowered, is_held))
        self._sides = sides = np.r_[upper, lower]
        self._signs = np.r_[np.ones(len(upper)), -np.ones(len(lower))]
        self._limits = demands.tolerance * is_equality[sides]
        self._scales = np.r_[evidence.scales, 1.0][demands.owners[sides]]  # the last is a cheap inequality's
        self.names = ConstraintNames(*(tuple(names[row] for row in rows) for rows in (sides, self._equalities)))

        worst = np.array([evidence.worst(places[[run]], each.lowered)[0] for run, each in enumerate(trials)])
        reach = np.where(np.isfinite(worst), worst, 1).clip(_LEAST_REACH)
        self.params = {
            "reach": torch.from_numpy(is_lowered[:, sides] * reach[:, None]),
            "held sides": torch.from_numpy((is_held & ~is_equality)[:, sides].astype(float)),
            "held equalities": torch.from_numpy(is_held[:, self._equalities].astype(float)),
        }
        self.params = {name: each for name, each in self.params.items() if each.numel()}
        self.starts, self.bounds = torch.from_numpy(evidence.x[places]), base.bounds.reshape(-1, 2)
        # Without reals there is no local search for a kink to hinder.
        self.is_lifted = bool(base.is_real.any()) and bool((is_lowered[:, sides].sum(1) > 1).any())
        if self.is_lifted:
            self._add_level()

    def _add_level(self) -> None:
        self.bounds = torch.cat([self.bounds, self.bounds.new_tensor([_LEVELS])])
        self.variables = replace(self.variables, size=self.size, names=None)
        self.integrality = self._flags(self.variables.integers)
        self.starts = torch.nn.functional.pad(self.starts, (0, 1), value=1.0)

    def check_params(self) -> None:
        """The base's are not its own."""

    def begin(self, seed: int, may_recall_seed: bool) -> int:
        """The base has begun, once for all trials."""
        return seed

    def release(self) -> None:
        """The next trials need the same processes and files."""

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        own = self._base.params_like(x.dtype, x.device)
        own = {name: each.expand(len(x), *each.shape[1:]) for name, each in own.items()}
        outputs, _ = self._base.call(x[..., : self._base.size], own).stack()
        fun, sides, equalities = self.restated(outputs.movedim(0, -1), x[..., -1], params)
        equality_blocks: list[Block] = [(None, equalities.movedim(-1, 0))] if len(self._equalities) else []
        return Blocks([(None, fun)], [(None, sides.movedim(-1, 0))], equality_blocks)

    def restated(self, outputs: Tensor, level: Tensor, params: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """f (runs, P), g (runs, P, S) and h (runs, P, E), from the base's f, g and h (runs, P, 1 + K + L)."""
        signs, limits, scales = map(outputs.new_tensor, (self._signs, self._limits, self._scales))
        sides = (signs * outputs[..., (1 + self._sides).tolist()] - limits) / scales
        reach, is_held = params.get("reach", sides), params.get("held sides", sides) > 0  # there may be no sides
        is_lowered = reach > 0
        # A dropped row may be NaN, so it is not enough to multiply it by zero.
        shares = torch.where(is_lowered, sides / torch.where(is_lowered, reach, 1.0), MET)
        others = torch.where(is_lowered, shares - level[..., None], MET) if self.is_lifted else MET
        equalities = outputs[..., :0]
        if len(self._equalities):
            equalities = torch.where(params["held equalities"] > 0, outputs[..., (1 + self._equalities).tolist()], 0.0)
        fun = level
        if not self.is_lifted:
            fun = shares.amax(-1) if len(self._sides) else torch.full_like(level, MET)
        # Where the base's f has no value, the point has failed.
        return fun + 0 * outputs[..., 0].detach(), torch.where(is_held, sides, others), equalities

    def forces(self, multipliers: np.ndarray) -> np.ndarray:
        """(runs, R): each requirement's part in holding up the level, or NaN; from multipliers (runs, S + E)."""
        is_owned = self._demands.owners[self._sides, None] == np.arange(len(self._demands.names))
        return np.asarray(multipliers[:, : len(self._sides)] @ is_owned)
