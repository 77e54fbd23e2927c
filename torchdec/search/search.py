"""What a method may see and do in one generation. It never meets the problem's name or best known value."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import torch
from torch import Tensor

from ..support.tensors import join_runs, map_tensors, replace_runs, select_runs
from .box import Box
from .evaluator import Evaluator, Instances, Values
from .foresight import Foreseeable, Foresight
from .ledger import Record
from .rng import Draws, Stream
from .stop import Stop

_BLOCK_NUMBERS = 400_000

T = TypeVar("T")
Outcome = TypeVar("Outcome", covariant=True)


class Request(NamedTuple):
    """Points (n, runs, P) to evaluate for the live runs at `rows`, or for all of them."""

    points: Tensor
    rows: Tensor | None


Steps = Generator[Request, Values, T]
"""A part of a generation. It yields requests, so the values can come from a function or from `Solver.tell`."""


class Stage(Protocol[Outcome]):
    """One round of proposing and accepting points, free of side effects so that it can be compiled.

    The first field of its state is the population, (n, runs, N).
    """

    def __hash__(self) -> int: ...

    def propose(self, state: Any, box: Box, stream: Stream) -> tuple[Tensor, Any]:
        """Points (n, runs, P) inside the box, and whatever `accept` needs to know of how they were made."""

    def accept(self, state: Any, points: Tensor, memo: Any, values: Values) -> Outcome:
        """What the method makes of the values."""


FusedStage = Callable[[Stage[Any], Any, Instances, Stream, Record], tuple[Any, Record] | None]
"""Runs a stage and its evaluation as one compiled graph; None if it cannot."""


class Search:
    """The live runs during one generation. It is dropped if the generation does not finish."""

    def __init__(
        self,
        evaluator: Evaluator,
        instances: Instances,
        keys: Tensor,
        record: Record,
        generation: int,
        stop: Stop,
        *,
        start: Tensor | None,
        fused: FusedStage | None,
        foresight: Foresight,
        external: bool,
    ) -> None:
        self._evaluator, self._instances, self._keys, self._fused = evaluator, instances, keys, fused
        self.box, self.record, self.generation, self.start = instances.box, record, generation, start
        self.is_compiled = fused is not None
        self.budget, self.target = stop.max_evaluations, stop.target
        self.tests_convergence = stop.stall_generations != 0
        self.has_stall_rule = bool(stop.stall_generations)
        self.equality_tolerance = evaluator.problem.equality_tolerance
        self._external, self._foresight = external, foresight
        self.can_differentiate = not (external or evaluator.problem.is_black_box)

    @property
    def inequalities(self) -> int:
        """K. Known once something has been evaluated."""
        return self._evaluator.inequalities

    def stream(self, purpose: int, rows: Tensor | None = None) -> Stream:
        """This generation's random numbers for one of up to eight purposes."""
        return Stream.at(self._keys if rows is None else self._keys[:, rows], self.generation, purpose)

    def box_of(self, rows: Tensor | None) -> Box:
        return self.box if rows is None else self._instances.select(rows).box

    def sample(self, count: int) -> Tensor:
        """Uniform points (n, runs, count), fewer if the budget is smaller. x0 leads the first population."""
        count = min(count, self.budget or count)
        points = self.box.sample(Draws(self.stream(0), self.box.size, count, self.box.lower.dtype))
        if self.start is not None:
            points[..., :1] = self.start
        return points

    def evaluate(self, points: Tensor, rows: Tensor | None = None) -> Steps[Values]:
        """The values at points (n, runs, P) inside the box, for the runs at `rows` or for all."""
        points = self.box_of(rows).snap(points)
        values = yield Request(points, rows)
        threshold = self._evaluator.problem.success_threshold
        if rows is None:
            self.record = self.record.add(points, values, threshold)
        else:
            part = select_runs(self.record, rows).add(points, values, threshold)
            self.record = replace_runs(self.record, rows, part)
        return values

    def run(self, stage: Stage[T], state: Any, purpose: int = 0) -> Steps[T]:
        """Propose, evaluate and accept for all live runs; in one graph if the solve is compiled."""
        if self._fused and (fused := self._fused(stage, state, self._instances, self.stream(purpose), self.record)):
            outcome: T
            outcome, self.record = fused
            return outcome
        runs, block = state[0].shape[1], self._block_of_runs(state)
        if block >= runs:
            points, memo = self._propose(stage, state, purpose)
            return stage.accept(state, points, memo, (yield from self.evaluate(points)))
        outcomes = []
        for first in range(0, runs, block):
            rows = torch.arange(first, min(first + block, runs), device="cpu")
            part = map_tensors(partial(torch.narrow, dim=-2, start=first, length=len(rows)), state)
            points, memo = stage.propose(part, self.box_of(rows), self.stream(purpose, rows))
            outcomes.append(stage.accept(part, points, memo, (yield from self.evaluate(points, rows))))
        return join_runs(outcomes)

    def _propose(self, stage: Stage[Any], state: Any, purpose: int) -> tuple[Tensor, Any]:
        # What was drawn ahead in inference mode cannot be overwritten outside it.
        if isinstance(stage, Foreseeable) and not purpose and state[0].is_cpu and not (self._external or self._fused):
            luck = self._foresight.take(stage, state[0], self.box, self._keys, self.generation)
            return stage.vary(state, self.box, luck)
        return stage.propose(state, self.box, self.stream(purpose))

    def _block_of_runs(self, state: Any) -> int:
        """A CPU takes a large batch in blocks, whose temporaries stay in its cache and off the system's allocator."""
        points = state[0]
        if self._external or not points.is_cpu or points.numel() <= 2 * _BLOCK_NUMBERS:
            return int(points.shape[1])
        return int(max(1, _BLOCK_NUMBERS * points.shape[1] // points.numel()))

    def trace(self, points: Tensor, rows: Tensor, cost: int) -> Tensor:
        """f, g and h (1 + K + L, runs, P) at points that need a gradient. Each run pays `cost`, even if this raises."""
        spent = torch.full_like(self.record.evaluations[rows], cost)
        self.record = self.record._replace(evaluations=self.record.evaluations.index_add(0, rows, spent))
        return self._evaluator.problem.call(points.permute(1, 2, 0), self._instances.select(rows).params).stack()[0]
