"""What the driver keeps for each run, whatever the method: its best point, its counts and its status."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..support.tensors import INF, take
from .milestones import MilestoneRecord
from .stop import Status, Stop
from .values import Values, best_member


class Record(NamedTuple):
    """The best point that each run has evaluated, and its counts, each (runs, 1).

    `best` is (2 + n + 1 + K + L, runs, 1): the point's keys, x, f, g and h, packed so that one operation updates
    them. Before the first evaluation it is None. `success_at` is 0 until a run succeeds. Only a study keeps
    `milestones`.
    """

    best: Tensor | None
    evaluations: Tensor
    failures: Tensor
    success_at: Tensor
    milestones: MilestoneRecord | None = None

    def add(self, points: Tensor, values: Values, threshold: float | None) -> "Record":
        """Take in evaluated points (n, runs, P). A feasible f at or below `threshold` is a success."""
        lowest, index = best_member(values.keys)
        evaluations = self.evaluations + points.shape[-1]
        failures = self.failures + (values.violation == INF).sum(-1, keepdim=True)
        best = torch.cat([lowest, take(points, index), take(values.outputs, index)])
        if self.best is not None:
            best = torch.where((lowest < self.best[:2]).any(0), best, self.best)
        success_at = self.success_at
        if threshold is not None:
            success_at = torch.where(success_at > 0, success_at, evaluations * (best[0] <= threshold))
        rival = None if self.best is None else self.keys
        milestones = self.milestones and self.milestones.add(values, self.evaluations, rival)
        return Record(best, evaluations, failures, success_at, milestones)

    def with_room(self, size: int, outputs: int, dtype: torch.dtype) -> "Record":
        """With blank best points on the CPU, if nothing has been evaluated."""
        if self.best is not None:
            return self
        best = torch.full((2 + size + outputs, len(self.evaluations), 1), math.nan, dtype=dtype, device="cpu")
        best[:2] = INF
        milestones = self.milestones and self.milestones._replace(at_budgets=self.milestones.blank_budgets(outputs))
        return self._replace(best=best, milestones=milestones)

    @property
    def packed(self) -> Tensor:
        if self.best is None:
            raise RuntimeError("nothing has been evaluated yet")
        return self.best

    @property
    def keys(self) -> Tensor:
        return self.packed[:2]

    @property
    def feasible_fun(self) -> Tensor:
        """Infinite for a run that has no feasible point."""
        return self.packed[0]


class Point(NamedTuple):
    """The parts of packed points (2 + n + 1 + K + L, ...), as views."""

    feasible_fun: Tensor
    violation: Tensor
    x: Tensor
    outputs: Tensor

    @classmethod
    def of(cls, packed: Tensor, size: int) -> "Point":
        return cls(packed[0], packed[1], packed[2 : 2 + size], packed[2 + size :])


def answer_width(size: int, outputs: int) -> int:
    return 1 + (2 + size + outputs) + (outputs - 1) + size + (outputs - 1)


class Answer(NamedTuple):
    """Each run's answer, packed as in a `Record`, and the judge's verdict on it, which is NaN if there is none.

    That is its multipliers (runs, K + L), those of its bounds (runs, n), and 1 for each row that binds (runs, K + L).
    A method with local searches may prefer another point to the best on record; see `kernels.multistart.answer`.
    """

    best: Tensor
    multipliers: Tensor
    bound_multipliers: Tensor
    binding: Tensor

    @classmethod
    def of(cls, best: Tensor, offered: Tensor | None, size: int) -> "Answer":
        """A row of `offered` is the f on record that it was made for, and then the four fields."""
        outputs = len(best) - 2 - size
        if offered is None:
            offered = best.new_full((best.shape[1], answer_width(size, outputs)), math.nan)
        is_current = (offered[:, :1] == best[0]) & (best[0] < INF)
        fields = offered[:, 1:].where(is_current, math.nan)
        point, *verdict = fields.split([len(best), outputs - 1, size, outputs - 1], 1)
        return cls(torch.where(is_current, point.T.unsqueeze(-1), best), *verdict)


class Uncertainty(NamedTuple):
    """Of the outputs on a noisy solve's record.

    Their standard `errors` (runs, 1 + K + L) are NaN until they are means of fresh evaluations. `excesses`
    (runs, K + L) are by how much the confidence bound of each constraint then breaks it.
    """

    errors: Tensor
    excesses: Tensor


class Observation(NamedTuple):
    """What a method tells the driver after a generation, each (runs, 1).

    `status` is a status code, non-zero for the runs that the method itself ends. `surplus` is how many more points
    a run has evaluated than the thesis, which evaluates one at a time, would have counted. `optima` is
    (runs, M (2 + n)): the f, count and x of each local optimum that a method keeps. `answer` is
    what `Answer.of` is offered.
    """

    status: Tensor | None = None
    surplus: Tensor | None = None
    filter_size: Tensor | None = None
    optima: Tensor | None = None
    answer: Tensor | None = None
    uncertainty: Uncertainty | None = None


def plateau_of(fun: Tensor) -> Tensor | None:
    """A `Ledger`'s, from the first population's f (runs, N)."""
    is_finite = fun.isfinite()
    lowest = fun.where(is_finite, INF).amin(-1, keepdim=True)
    highest = fun.where(is_finite, -INF).amax(-1, keepdim=True)
    is_flat = (lowest == highest) & (is_finite.sum(-1, keepdim=True) > 1)
    return lowest.where(is_flat, math.nan) if is_flat.any() else None


class Ledger(NamedTuple):
    """The standing of each run after a whole generation. Each tensor is (runs, 1); `run` is its place in the solve.

    `plateau` is the f of a first population that had no other, and else NaN. A run whose best f is still that has
    found nothing to converge to. It is None if no run began so. `idle_for` counts the generations since a run's last
    evaluation, in a solve that has free points.

    The last stage of a noisy solve has an `uncertainty`, and counts the generations that each run `waited` for it.
    """

    run: Tensor
    record: Record
    generations: Tensor
    status: Tensor
    fitness: Tensor
    stalled_for: Tensor
    surplus: Tensor
    filter_size: Tensor
    optima: Tensor | None
    plateau: Tensor | None = None
    answer: Tensor | None = None
    idle_for: Tensor | None = None
    uncertainty: Uncertainty | None = None
    waited: Tensor | None = None

    @classmethod
    def open(
        cls, runs: int, dtype: torch.dtype, device: torch.device, milestones: MilestoneRecord | None = None
    ) -> "Ledger":
        zero = torch.zeros(runs, 1, dtype=torch.int64, device=device)
        run = torch.arange(runs, device=device).unsqueeze(1)
        record = Record(None, zero, zero, zero, milestones)
        return cls(run, record, zero, zero, zero.to(dtype), zero, zero, zero, None)

    def close(
        self,
        generation: int,
        record: Record,
        seen: Observation,
        fitness: Tensor | None,
        stop: Stop,
        stalled: Status = Status.CONVERGED,
    ) -> "Ledger":
        """The standing after `generation`. `fitness` is each run's best, or None with no stall test.

        Neither the stall rule nor a plateau touches a run that the method has ended for its budget.
        """
        status, stalled_for = self.status if seen.status is None else seen.status, self.stalled_for
        if fitness is not None and stop.stall_generations and generation:
            # NaN, from a fitness that stays infinite, is no move; nor is none at all with a tolerance of zero.
            moved = (fitness - self.fitness).abs() >= (stop.stall_tolerance or 0)
            stalled_for = (stalled_for + 1).masked_fill_(moved & (fitness != self.fitness), 0)
            status = status.masked_fill((stalled_for >= stop.stall_generations) & (status == 0), stalled.code)
        # A method that stalls samples no further, so holding it back would never end.
        if self.plateau is not None and stalled == Status.CONVERGED:
            is_flat = record.feasible_fun.isinf() | (record.feasible_fun == self.plateau)
            status = status.masked_fill(is_flat & self.plateau.isfinite() & (status == Status.CONVERGED.code), 0)
        if stop.target is not None:
            status = status.masked_fill(record.feasible_fun <= stop.target, Status.TARGET.code)
        return Ledger(
            self.run,
            record,
            torch.full_like(self.run, generation),
            status,
            self.fitness if fitness is None else fitness,
            stalled_for,
            self.surplus if seen.surplus is None else seen.surplus,
            self.filter_size if seen.filter_size is None else seen.filter_size,
            seen.optima,
            self.plateau,
            seen.answer,
            uncertainty=seen.uncertainty,
            waited=self.waited,
        )

    def answers(self, size: int) -> Answer:
        return Answer.of(self.record.packed, self.answer, size)
