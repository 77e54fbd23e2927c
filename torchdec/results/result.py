"""What a solve returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, overload

import numpy as np
import torch
from torch import Tensor

from ..problem.problem import ConstraintNames
from ..problem.recheck import StoredPoints
from ..problem.variables import Variables
from ..search.stop import Status
from ..support.files import PathLike, write_atomically
from .columns import as_frame
from .history import History, Sample
from .optima import OptimaTable, Optimum
from .printing import Summary, flat_notice, squeeze_notice, summary_of
from .solution import Constraint, Solution, inequality_state
from .statistics import statistics_of


@dataclass(frozen=True, eq=False)
class Result:
    """The best point of each run, as CPU tensors with one row per run.

    Attributes:
        x: (runs, n). An infeasible run gives its least violated point.
        fun, violation: (runs,), the values at `x`.
        inequalities, equalities: (runs, K) and (runs, L), the values at `x`.
        inequality_scales: (runs, K), about how much each changes if x moves by its own size.
        is_active: (runs, K), the inequalities that bind.
        multipliers: (runs, K + L), in the sign of f + sum(multiplier * constraint), and NaN where they are not known.
        bound_multipliers: (runs, n), the change in f for a unit rise of the bound that a variable rests on, or else 0.
        is_flat: (runs,), the first population had one value of f, and the run found no better.
        evaluations: (runs,), the points evaluated. A Jacobian counts as n.
        thesis_evaluations: (runs,), as the thesis counts them: a poll up to its first improvement, and elites again.
        evaluations_to_success: (runs,), the count after the batch of points that held a run's first success, or 0.
        failures: (runs,), the points at which a value was NaN or infinite, or a black box raised.
        generations: (runs,).
        status: why each run ended.
        is_negated: the problem is a model that maximises, so `fun` is the negative of its objective.
        params: a sweep's, each (runs, ...).
        is_sweep: its runs have params or bounds of their own, so they are no repeats of one problem.
        against: the name of a trade-off's second objective. The last inequality is that, less the only param.
        device: where the problem's functions were called.
    """

    x: Tensor
    fun: Tensor
    violation: Tensor
    inequalities: Tensor
    equalities: Tensor
    inequality_scales: Tensor
    is_active: Tensor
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
    params: dict[str, Tensor] = field(default_factory=dict)
    is_sweep: bool = False
    against: str | None = None
    device: str = "cpu"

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
        return StoredPoints(self.x[order], outputs[order], order + first_run, self.names_by_kind)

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
        """The feasible run with the lowest f, or else the least violated."""
        ranked = torch.where(self.feasible, self.fun, math.inf) if self.feasible.any() else self.violation
        return self[int(ranked.argmin())]

    @property
    def optima(self) -> list[Optimum]:
        """The distinct feasible optima of all runs, best first. A sweep has them by run alone: `result[k].optima`."""
        return self.optima_table.distinct(self.variable_kinds, self.x.dtype)

    @overload
    def __getitem__(self, run: int) -> Solution: ...

    @overload
    def __getitem__(self, run: slice | Sequence[int] | Tensor) -> "Result": ...

    def __getitem__(self, run: Any) -> "Solution | Result":
        """One run's answer; or for a slice, a list or a mask of runs, a result of those."""
        if isinstance(run, (slice, Sequence)) or getattr(run, "ndim", 0) > 0:
            return self._of_runs(
                torch.tensor(
                    np.arange(len(self))[run.cpu().numpy() if isinstance(run, Tensor) else run].tolist(),
                    dtype=torch.int64,
                    device="cpu",
                )
            )
        return self._solution(range(len(self))[run])

    def _of_runs(self, runs: Tensor) -> "Result":
        columns: dict[str, Any] = {name: getattr(self, name)[runs] for name in TENSOR_FIELDS}
        samples = {name: getattr(self.history, name)[:, runs] for name in Sample._fields}
        populations = self.history.populations if runs[:1].tolist() == [0] else {}
        return replace(
            self,
            **columns,
            status=tuple(self.status[run] for run in runs.tolist()),
            history=replace(self.history, **samples, populations=populations),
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
        states += [
            ("=", value, "met" if within else "violated")
            for value, within in zip(self.equalities[run].tolist(), met, strict=True)
        ]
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
                Constraint(name, *state).with_multiplier(multiplier)
                for name, state, multiplier in zip(
                    self.constraint_names, states, self.multipliers[run].tolist(), strict=True
                )
            ),
            variable_kinds=self.variable_kinds,
            optima_table=self.optima_table.of_run(run),
            multipliers=self.multipliers[run],
            bound_multipliers=self.bound_multipliers[run],
        )

    def statistics(self) -> dict[str, Any]:
        """mean, min, dev, iter and feval over the feasible runs; feas and success in percent of all runs."""
        return statistics_of(self)

    @property
    def flat_notice(self) -> str:
        return flat_notice(self)

    @property
    def notices(self) -> list[str]:
        """What the runs have shown about how the problem is stated."""
        return [each for each in (self.flat_notice, squeeze_notice(self)) if each]

    def summary(self) -> Summary:
        """The best answer and the statistics of all runs: a dict that prints as text."""
        return summary_of(self)

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each run: its params, variables, constraints and their multipliers by name."""
        return as_frame(self)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def save(self, path: PathLike) -> None:
        """Write a safetensors file that `torchdec.load_result` opens."""
        from .files import encode_result  # it imports this module

        write_atomically(path, encode_result(self))


TENSOR_FIELDS = tuple(each.name for each in fields(Result) if each.type is Tensor)


def join_results(parts: list[Result]) -> Result:
    """One result for the runs of all `parts`, which are consecutive slices of one solve."""
    columns: dict[str, Any] = {name: torch.cat([getattr(part, name) for part in parts]) for name in TENSOR_FIELDS}
    return replace(
        parts[0],
        **columns,
        status=tuple(status for part in parts for status in part.status),
        history=History.join([part.history for part in parts]),
        optima_table=OptimaTable.join([part.optima_table for part in parts]),
        seconds=sum(part.seconds for part in parts),
        params={name: _joined([part.params[name] for part in parts]) for name in parts[0].params},
    )


def _joined(parts: list[Tensor]) -> Tensor:
    is_shared = all(not part.stride(0) and torch.equal(part[:1], parts[0][:1]) for part in parts)
    return parts[0][:1].expand(sum(map(len, parts)), *parts[0].shape[1:]) if is_shared else torch.cat(parts)
