"""What a method's torch definition may see and do. It never meets the problem's name or best known value."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from torch import Tensor

from ..problem.variables import Variables
from ..support.tensors import take
from .box import Box
from .evaluator import Evaluator, Instances
from .ledger import Record
from .rng import Draws, Stream
from .stop import Stop
from .values import Values, best_first

T = TypeVar("T")
Accepted = TypeVar("Accepted", covariant=True)


class Request(NamedTuple):
    """Points (n, runs, P) to evaluate for the live runs at `rows`, or for all of them."""

    points: Tensor
    rows: Tensor | None


Steps = Generator[Request, Tensor, T]
"""A part of a generation. When the values come from `Solver.tell`, it yields requests and is sent f, g and h."""


def at_once(steps: Steps[T]) -> T:
    """What steps return that ask the caller for nothing."""
    try:
        next(steps)
    except StopIteration as end:
        returned: T = end.value
        return returned
    raise AssertionError("the steps asked for values")


class Stage(Protocol[Accepted]):
    """One round of proposing and accepting points. The first field of its state is the population, (n, runs, N)."""

    def propose(self, state: Any, box: Box, stream: Stream) -> tuple[Tensor, Any]:
        """Points (n, runs, P) inside the box, and whatever `accept` needs to know of how they were made."""

    def accept(self, state: Any, points: Tensor, memo: Any, values: Values) -> Accepted:
        """What the method makes of the values."""


@dataclass(frozen=True)
class Rules:
    """What holds for all the runs in a generation. If it `asks_caller`, the values come from `Solver.tell`."""

    evaluator: Evaluator
    stop: Stop
    asks_caller: bool
    is_sparse: bool = False  # as the method is
    uses_kernels: bool = False  # as the setup is

    @property
    def budget(self) -> int | None:
        return self.stop.max_evaluations

    @property
    def tests_convergence(self) -> bool:
        return self.stop.stall_generations != 0

    @property
    def inequalities(self) -> int:
        """K. Known once something has been evaluated."""
        return self.evaluator.inequalities

    @property
    def equalities(self) -> int:
        """L. Known once something has been evaluated."""
        return self.output_count - 1 - self.inequalities

    @property
    def equality_tolerance(self) -> float:
        return self.evaluator.problem.equality_tolerance

    @property
    def may_spend_tolerance(self) -> bool:
        return self.evaluator.problem.is_tolerance_given

    @property
    def rooms(self) -> np.ndarray:
        """(K + L,), how far each row has been moved outwards. Known once something has been evaluated."""
        rooms, stated = np.zeros(self.output_count - 1), self.evaluator.problem.rooms
        if stated and self.evaluator.names:
            rooms[: self.inequalities] = [stated.get(name, 0.0) for name in self.evaluator.names.inequalities]
        return rooms

    @property
    def output_count(self) -> int:
        """1 + K + L. Known once something has been evaluated."""
        return 1 + sum(map(len, self.evaluator.names or ()))

    @property
    def variables(self) -> Variables:
        return self.evaluator.problem.variables

    @property
    def relaxes_integers(self) -> bool:
        return self.evaluator.problem.relax_integers

    @property
    def is_recorded(self) -> bool:
        return self.evaluator.tape is not None and not self.asks_caller

    @property
    def can_differentiate(self) -> bool:
        return not (self.asks_caller or self.evaluator.problem.is_black_box)

    def outputs(self, points: Tensor, params: dict[str, Tensor], rows: Tensor | None = None) -> Steps[Tensor]:
        """f, g and h (1 + K + L, runs, P) at points (n, runs, P), from whoever has them."""
        if self.asks_caller:
            return (yield Request(points, rows))
        return self.evaluator.outputs(points, params, rows)


class Search:
    """The live runs during one generation. It is dropped if the generation does not finish.

    `starts` (n, runs, k) are the user's, in the first generation. `latest` are the values at the `latest_points`.
    """

    def __init__(
        self,
        rules: Rules,
        instances: Instances,
        rng_keys: Tensor,
        record: Record,
        generation: int,
        starts: Tensor | None = None,
    ) -> None:
        self.rules, self.instances, self.rng_keys, self.record = rules, instances, rng_keys, record
        self.box, self.generation, self.starts = instances.box, generation, starts
        self.latest: Values | None = None
        self.latest_points: Tensor | None = None

    def stream(self, purpose: int) -> Stream:
        """This generation's random numbers for one of up to eight purposes."""
        return Stream.at(self.rng_keys, self.generation, purpose)

    def key_words(self, row: int) -> list[int]:
        """Of the live run at `row`, as NumPy takes them for a seed."""
        return [word % 2**32 for word in self.rng_keys[:, row, 0].tolist()]

    def populate(self, count: int, widening: float | None = None) -> Steps[tuple[Tensor, Values]]:
        """`count` random points (n, runs, count) with their values, or fewer if the budget is smaller.

        The user's starts lead the first population. If they outnumber it, all are evaluated and the best are kept.
        With a `widening`, wide variables are drawn at all their magnitudes.
        """
        if not self.rules.evaluator.has_free_points:  # or else it may go on with budget to spare, and need them all
            count = min(count, self.rules.budget or count)
        given = 0 if self.starts is None else self.starts.shape[-1]
        draws = Draws(self.stream(0), self.box.size, max(count, given), self.box.lower.dtype)
        points = self.box.sample(draws) if widening is None else self.box.sample_widely(draws, widening)
        if self.starts is not None:
            points[..., :given] = self.starts
        points = self.admitted(points)
        values = yield from self.evaluate(points)
        if given <= count:
            return points, values
        best = best_first(values.keys)[:, :count]
        return take(points, best), Values(take(values.outputs, best), take(values.keys, best))

    def admitted(self, points: Tensor) -> Tensor:
        """First points (n, runs, P), with each that breaks a cheap inequality drawn again."""
        return points

    def evaluate(self, points: Tensor) -> Steps[Values]:
        """The values at points (n, runs, P) inside the box."""
        points, evaluator = self.box.snap(points), self.rules.evaluator
        outputs = yield from self.rules.outputs(points, self.instances.params)
        if self.rules.uses_kernels and self.record.best is not None:
            from .kernel_ledger import put_on_record  # it loads Numba

            self.latest, self.record = put_on_record(self.record, points, outputs, evaluator)
        else:
            self.latest = evaluator.values(outputs)
            self.record = self.record.add(points, self.latest, evaluator.problem.success_threshold)
        self.latest_points = points
        return self.latest

    def run(self, stage: Stage[T], state: Any, purpose: int = 0) -> Steps[T]:
        """Propose, evaluate and accept."""
        points, memo = stage.propose(state, self.box, self.stream(purpose))
        return stage.accept(state, points, memo, (yield from self.evaluate(points)))
