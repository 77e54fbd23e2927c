"""When runs end, and why they did."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from ..kernels.tape.opcodes import UNDEFINED
from ..support.settings import Settings, setting

_LIMITS = ("max_evaluations", "max_generations", "max_seconds")


@dataclass(frozen=True)
class Stop(Settings):
    """Limits for each run.

    A field left out keeps the method's default, except that giving any `max_` limit lifts the default limits.

    Args:
        max_evaluations: no run evaluates more points than this.
        max_generations: generations after the first population.
        max_seconds: wall-clock time.
        target: a run ends once it has a feasible f at or below this.
        stall_generations: a run has converged after this many generations in a row in which its best fitness moved
            by less than `stall_tolerance`. 0 turns off every convergence test.
        stall_tolerance: see `stall_generations`.
    """

    max_evaluations: int | None = setting(None, int, "evaluations that each run may use", low=1)
    max_generations: int | None = setting(None, int, "generations that each run may take", low=0)
    max_seconds: float | None = setting(None, float, "seconds that each run may take", low=0, above=True)
    target: float | None = setting(None, float, "end a run at a feasible f at or below this")
    stall_generations: int | None = setting(
        None, int, "end a run after this many quiet generations in a row; 0 turns off every convergence test", low=0
    )
    stall_tolerance: float | None = setting(
        None, float, "a generation is quiet if the best fitness moves by less than this", low=0
    )

    def over(self, defaults: "Stop") -> "Stop":
        """These limits, completed from a method's `defaults`."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if any(name in given for name in _LIMITS):
            given = dict.fromkeys(_LIMITS) | given
        return replace(defaults, **given)

    def limit_reached(self, generation: int, seconds: float, next_total: int = 0) -> "Status | None":
        """After that generation. `next_total` are the evaluations that a run would have made after one more."""
        if self.max_generations is not None and generation >= self.max_generations:
            return Status.MAX_GENERATIONS
        if self.max_evaluations and next_total > self.max_evaluations:
            return Status.MAX_EVALUATIONS
        return Status.MAX_SECONDS if self.max_seconds and seconds >= self.max_seconds else None


@dataclass(frozen=True)
class UntilFeasible(Stop):
    """For a constant f: its target is met by any feasible point. The user did not set that, so it is not stored."""

    @classmethod
    def within(cls, stop: Stop) -> "UntilFeasible":
        return replace(cls(**vars(stop)), target=UNDEFINED)

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"target": None}


class Status(StrEnum):
    """Why a run ended. Stored files hold the position, so new members go last."""

    RUNNING = "running"
    CONVERGED = "converged"
    TARGET = "target"
    MAX_EVALUATIONS = "max_evaluations"
    MAX_GENERATIONS = "max_generations"
    MAX_SECONDS = "max_seconds"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"

    @property
    def code(self) -> int:
        return STATUSES.index(self)

    def __repr__(self) -> str:
        return repr(self.value)


STATUSES = tuple(Status)
