"""The data of a result, which printing, tables and files read. `Result` adds those to it, and documents its fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, overload

import numpy as np
import torch
from torch import Tensor

from ..problem.noisy_change import KeptCall
from ..problem.one_point import Outputs
from ..problem.problem import ConstraintNames
from ..problem.recheck import StoredPoints
from ..problem.requirements import Requirements
from ..problem.variables import Variables
from ..search.stop import Status
from .history import History, Sample
from .optima import OptimaTable, Optimum
from .solution import Constraint, Solution, inequality_state

_TIED_WITHIN = 3.0  # standard errors of the difference between two noisy runs


@dataclass(frozen=True, eq=False)
class Runs:
    x: Tensor
    fun: Tensor
    violation: Tensor
    inequalities: Tensor
    equalities: Tensor
    standard_errors: Tensor
    inequality_scales: Tensor
    is_active: Tensor
    is_unproven: Tensor
    multipliers: Tensor
    bound_multipliers: Tensor
    is_flat: Tensor
    evaluations: Tensor
    thesis_evaluations: Tensor
    evaluations_to_success: Tensor
    failures: Tensor
    generations: Tensor
    status: tuple[Status, ...]
    history: History
    problem: str
    method: str
    settings: dict[str, Any]
    seed: int
    seconds: float
    constraint_names: tuple[str, ...]
    equality_tolerance: float
    best_known: float | None
    success_threshold: float | None
    variable_kinds: Variables
    optima_table: OptimaTable
    is_negated: bool = False
    is_noisy: bool = False
    params: dict[str, Tensor] = field(default_factory=dict)
    is_sweep: bool = False
    against: str | None = None
    device: str = "cpu"
    backend: str | None = None
    recordable_share: float | None = None
    bounds: Tensor | None = None
    requirements: Requirements | None = None
    outputs: tuple[Outputs, ...] = ()
    kept_calls: list[KeptCall] = field(default_factory=list)  # of a noisy problem; see `search.kept_calls`

    def __len__(self) -> int:
        return len(self.fun)

    @property
    def names_by_kind(self) -> ConstraintNames:
        count = self.inequalities.shape[1]
        return ConstraintNames(self.constraint_names[:count], self.constraint_names[count:])

    def stored_points(self, first_run: int = 0) -> StoredPoints:
        """The answers with their values, the best first, to hold a problem against."""
        order = self.fun.argsort(stable=True)
        order = order[self.violation[order].argsort(stable=True)]
        order = order[self.x[order].isfinite().all(-1)]
        outputs = torch.cat([self.fun[:, None], self.inequalities, self.equalities], 1)
        if self.against:  # as the problem has them with a limit of zero
            outputs[:, self.inequalities.shape[1]] = self.objectives[:, 1]
            return StoredPoints(self.x[order], outputs[order], order * 0, self.names_by_kind)
        return StoredPoints(self.x[order], outputs[order], order + first_run, self.names_by_kind, self.kept_calls)

    @property
    def objectives(self) -> Tensor:
        """(runs, 2) of a trade-off."""
        (limits,) = self.params.values()
        return torch.stack([self.fun, (self.inequalities[:, -1] + limits).to(self.fun.dtype)], 1)

    @property
    def feasible(self) -> Tensor:
        """bool (runs,)."""
        return self.violation == 0

    @property
    def success(self) -> Tensor | None:
        """bool (runs,): feasible and close enough to the best known value. None if there is no such value."""
        return None if self.success_threshold is None else self.evaluations_to_success > 0

    @property
    def best(self) -> Solution:
        """The feasible run with the lowest f, or else the least violated.

        Of noisy runs it is the middle one of those that are not clearly worse, since the lowest mean is the luckiest.
        """
        ranked = torch.where(self.feasible, self.fun, math.inf) if self.feasible.any() else self.violation
        lowest, errors = int(ranked.argmin()), self.standard_errors[:, 0].nan_to_num(0)
        if self.is_noisy and self.feasible.any() and not self.is_sweep:
            tied = int((ranked <= ranked[lowest] + _TIED_WITHIN * errors.hypot(errors[lowest])).sum())
            return self[int(ranked.argsort(stable=True)[(tied - 1) // 2])]
        return self[lowest]

    @property
    def optima(self) -> list[Optimum]:
        """The distinct feasible optima of all runs, best first. A sweep has them by run alone: `result[k].optima`."""
        return self.optima_table.distinct(self.variable_kinds, self.x.dtype)

    @overload
    def __getitem__(self, run: int) -> Solution: ...

    @overload
    def __getitem__(self, run: slice | Sequence[int] | Tensor) -> Self: ...

    def __getitem__(self, run: Any) -> Solution | Self:
        """One run's answer; or for a slice, a list or a mask of runs, a result of those."""
        if isinstance(run, (slice, Sequence)) or getattr(run, "ndim", 0) > 0:
            chosen = np.arange(len(self))[run.cpu().numpy() if isinstance(run, Tensor) else run]
            return self._of_runs(torch.tensor(chosen.tolist(), dtype=torch.int64, device="cpu"))
        return self._solution(range(len(self))[run])

    def _of_runs(self, runs: Tensor) -> Self:
        columns: dict[str, Any] = {name: getattr(self, name)[runs] for name in TENSOR_FIELDS}
        samples = {name: getattr(self.history, name)[:, runs] for name in Sample._fields}
        populations = self.history.populations if runs[:1].tolist() == [0] else {}
        milestones = self.history.milestones and self.history.milestones.of_runs(runs)
        return replace(
            self,
            **columns,
            status=tuple(self.status[run] for run in runs.tolist()),
            outputs=tuple(self.outputs[run] for run in runs.tolist()) if self.outputs else (),
            history=replace(self.history, **samples, populations=populations, milestones=milestones),
            optima_table=replace(self.optima_table, rows=self.optima_table.rows[runs]),
            params={
                name: value[runs] if value.stride(0) else value[:1].expand(len(runs), *value.shape[1:])
                for name, value in self.params.items()
            },
        )

    def _solution(self, run: int) -> Solution:
        values = zip(self.inequalities[run].tolist(), self.is_active[run].tolist(), strict=True)
        states = [("<=", value, inequality_state(value, is_active)) for value, is_active in values]
        met = (self.equalities[run].abs() - self.equality_tolerance <= 0).tolist()
        equalities = zip(self.equalities[run].tolist(), met, strict=True)
        states += [("=", value, "met" if within else "violated") for value, within in equalities]
        for row in self.is_unproven[run].nonzero()[:, 0].tolist():
            states[row] = states[row][0], states[row][1], "unproven"
        details = self.multipliers[run].tolist(), self.standard_errors[run, 1:].tolist()
        rows = zip(self.constraint_names, states, *details, strict=True)
        outputs = self.outputs[run] if self.outputs else {}
        readings = self.requirements.readings(outputs) if self.requirements else {}
        if self.requirements and self.is_noisy and not outputs:  # they are kept only from fresh evaluations
            readings = self.requirements.readings_from(
                dict(zip(self.constraint_names, (each[1] for each in states), strict=True))
            )
        return Solution(
            run=run,
            x=self.x[run],
            fun=float(self.fun[run]),
            violation=float(self.violation[run]),
            feasible=bool(self.violation[run] == 0),
            evaluations=int(self.evaluations[run]),
            generations=int(self.generations[run]),
            status=self.status[run],
            inequalities=self.inequalities[run],
            equalities=self.equalities[run],
            constraints=tuple(
                Constraint(name, *state).with_details(price, readings.get(name), error)
                for name, state, price, error in rows
            ),
            variable_kinds=self.variable_kinds,
            optima_table=self.optima_table.of_run(run),
            multipliers=self.multipliers[run],
            bound_multipliers=self.bound_multipliers[run],
            requirements=self.requirements,
            outputs=outputs,
            standard_errors=self.standard_errors[run],
            is_noisy=self.is_noisy,
        )


TENSOR_FIELDS = tuple(each.name for each in fields(Runs) if each.type is Tensor)
