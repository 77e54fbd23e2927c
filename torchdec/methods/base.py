"""What every method provides to a back end."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from ..errors import SettingError
from ..problem.problem import Problem
from ..search.ledger import Ledger, Observation, Record
from ..search.search import Rules, Search, Steps
from ..search.stop import Status, Stop
from ..support.settings import Settings

THESIS_STOP = Stop(max_generations=500, stall_generations=100, stall_tolerance=0.01)


class View(NamedTuple):
    """A state for display: points (n, runs, N), and a filter's (G, f) as (2, runs, C) padded with infinity."""

    population: Tensor
    filter: Tensor | None = None
    is_filter_read: Tensor | None = None  # (runs,), if a run may have no more use for it


@dataclass(frozen=True)
class Method(Settings, ABC):
    """Immutable settings. What changes is a state: nested named tuples of tensors with the run axis second to last."""

    state_type: ClassVar[type]
    host_state: ClassVar[tuple[str, ...]] = ()
    """The paths of the parts of the state that stay on the CPU, whatever the device."""
    lockstep: ClassVar[bool] = True
    """Every run spends `cost` evaluations in each generation, so the driver can keep the budget from the host."""
    weight: ClassVar[int] = 1
    """The time that a generation takes for each number of the population, in multiples of DE's."""
    needs_box: ClassVar[bool] = True
    """It cannot do without a bound on each side of each variable."""
    is_sparse: ClassVar[bool] = False
    """It works from the problem's formula, and cannot do without."""
    has_own_loop: ClassVar[bool] = False
    """It is called once for each run, and has no state."""
    hands_over: ClassVar[bool] = False
    """It stands in for the method that the user named; see `without_hand_over`."""
    clearance: ClassVar[float | None] = None
    """If it aims inside the inequalities: how far from an active one it may end, in multiples of what DE does."""
    stall_status: ClassVar[Status] = Status.CONVERGED
    """Of a run that a stall rule ends."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    def uses(self, setting: str) -> bool:
        """Whether a setting exists and has an effect. One named for a part, such as filter_limit, needs that part."""
        part = setting.partition("_")[0]
        needs_part = part in ("filter", "poll") and part != setting
        return setting in self.rules() and (not needs_part or getattr(self, part))

    def default_stop(self, size: int) -> Stop:
        return THESIS_STOP

    def complete(self, stop: Stop, size: int) -> Stop:
        """The user's limits, with this method's defaults for the rest."""
        stop = stop.over(self.default_stop(size))
        if stop.stall_generations is None and stop.stall_tolerance is not None:
            return replace(stop, stall_generations=THESIS_STOP.stall_generations)
        return stop

    @abstractmethod
    def cost(self, generation: int, size: int) -> int:
        """The points that a run evaluates in `generation`, where 0 is the start; typically, unless `lockstep`."""

    def total_cost(self, generations: range, size: int) -> int:
        """Of consecutive generations after the start, which cost the same unless a method says otherwise."""
        return len(generations) * self.cost(1, size)

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        """About how many numbers a run holds at the peak of a generation, temporaries included."""
        return max(self.cost(0, size), self.cost(1, size)) * (14 * size + 5 * constraints + 30)

    @abstractmethod
    def start(self, search: Search) -> Steps[Any]:
        """The first state."""

    @abstractmethod
    def step(self, state: Any, search: Search) -> Steps[Any]:
        """The state after one more generation. `state` itself is left as it was."""

    # The next two serve a method's twin too, so their tensors may be NumPy arrays.

    def watched_keys(self, state: Any, record: Record) -> Tensor:
        """The keys (2, runs, P) that the stall test watches: in `lockstep` the population's, else the record's."""
        return state.keys if self.lockstep else record.keys

    def observe(self, state: Any, record: Record, generation: int, rules: Rules) -> Observation:
        return Observation()

    @abstractmethod
    def view(self, state: Any) -> View: ...

    def candidates(self, state: Any, rules: Rules) -> list[np.ndarray]:
        """Evaluated points that it may yet offer as an `Observation.answer`, each (..., n + 1 + K + L): x, f, g, h."""
        return []

    def without_formula(self, problem: Problem, obstacle: str | None) -> "Method":
        """What stands in if a method that `is_sparse` gets no formula. An `obstacle` is for the user to hear of."""
        return self

    def without_hand_over(self) -> "Method":
        """The method that the user named."""
        return self

    def take_over(self, search: Search, ledger: Ledger) -> Any:
        """The first state of a later stage, from the ledger of the stage before. It evaluates nothing."""
        raise NotImplementedError

    def upgraded(self, state: Any, search: Search, ledgers: list[Ledger]) -> tuple[Any, list[Ledger]]:
        """A stored state and its ledgers, of which the live runs' is first, with what an earlier format lacked."""
        return state, ledgers

    def unconstrained_only(self) -> str | None:
        """If this method cannot handle constraints, the name of its sibling that can."""
        return None

    def refuse_unfit(self, problem: Problem) -> None:
        """Raise if the method cannot take the problem, as far as that shows before anything is evaluated."""
        if problem.inequalities or problem.equalities or (problem.requirements and problem.requirements.limits):
            self.refuse_constraints(problem.name)
        if self.needs_box:
            problem.require_box(f"the method {self.name!r}")

    def refuse_constraints(self, problem: str) -> None:
        if sibling := self.unconstrained_only():
            raise SettingError(
                f"method {self.name!r} handles bounds only, and {problem} has constraints; use {sibling!r}"
            )
