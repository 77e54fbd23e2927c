"""What goes into a whole local solve, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..tape.graph import Formula
from ..tape.tape import Tape

Array = np.ndarray[Any, Any]
ITERATION_COST = 10
"""Evaluations that are set aside for an iteration, besides n for its Jacobian."""


@dataclass(frozen=True)
class FormulaModel:
    """Outputs f, that many `inequalities`, and equalities that are met within `tolerance` and may use `band`."""

    formula: Formula
    inequalities: int
    params: int
    tolerance: float
    band: float
    unbounded: frozenset[int]  # the real variables that have no bound at all
    rooms: tuple[float, ...] = ()  # of the first inequalities, as in a `LocalSolver`
    known_tape: Tape | None = field(default=None, compare=False)  # of the formula as the user stated it

    def tape(self) -> Tape:
        """A long one takes as long to make as a whole solve does."""
        return self.known_tape if self.known_tape and self.known_tape.formula is self.formula else Tape(self.formula)


class LocalJob(NamedTuple):
    """`start`, its box and the variables' `units` are (n,), and `params` (p,). The rest are as in `SqpOptions`.

    `scale` is 1, or about how much f varies over the box if that is far less. A solution has to be judged if the job
    `is_strict`, or if its f lies between the `target`, which ends its run, and the f `to_beat`. Ipopt may take
    `spare_iterations` beyond `max_iterations` while it is feasible and f still falls.
    """

    start: Array
    lower: Array
    upper: Array
    units: Array
    params: Array
    scale: float
    first_step: float
    penalty_start: float
    max_iterations: int
    is_strict: bool
    target: float
    to_beat: float
    spare_iterations: int = 0


class LocalSolution(NamedTuple):
    """The `multipliers` (m - 1,) and the judge's verdict are as in a `LocalSolver`. f is known to within `accuracy`."""

    x: Array
    multipliers: Array
    is_optimal: bool  # in the solver's own opinion
    accuracy: float
    iterations: int
    values: int  # the points at which it evaluated the formula, besides one Jacobian in each iteration
    bound_multipliers: Array
    reaches: Array
    kkt_residual: float
    is_refuted: bool = False

    @classmethod
    def unjudged(
        cls, x: Array, multipliers: Array, is_optimal: bool, accuracy: float, iterations: int, values: int
    ) -> "LocalSolution":
        verdict = np.zeros_like(x), np.zeros_like(multipliers), np.inf
        return cls(x, multipliers, is_optimal, accuracy, iterations, values, *verdict)


Solve = Callable[[LocalJob, Callable[[], bool]], LocalSolution]
"""It ends early, where it stands, once its second argument says so."""
