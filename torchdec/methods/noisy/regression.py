"""The last stage of a noisy solve, as a method."""

from dataclasses import dataclass, field
from typing import ClassVar

from ...search.ledger import Ledger, Observation, Record
from ...search.search import Rules, Search, Steps
from ...search.stop import Stop
from ..base import Method, View
from .state import RegressionState, shown_designs

_DESIGNS, _DESIGNS_PER_VARIABLE = 200, 16
_CALLS, _SHARE_OF_CALLS = 20_000, 1 / 8  # a generation has at most the less of these
_COPIES = 8  # of those, at the peak of a generation


@dataclass(frozen=True, kw_only=True)
class Regression(Method):
    """Fits models to the means of repeats in a shrinking region, and then evaluates its answer afresh.

    It ends each run itself, by the user's `stop`, since a limit or a target must leave room for the fresh evaluations.
    """

    state_type: ClassVar[type] = RegressionState
    host_state: ClassVar[tuple[str, ...]] = ("state.rows.",)
    lockstep: ClassVar[bool] = False

    stop: Stop = field(default_factory=Stop)

    @property
    def name(self) -> str:
        return "regression"

    def cost(self, generation: int, size: int) -> int:
        return shown_designs(size)

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        calls = min(_CALLS, int(_SHARE_OF_CALLS * budget)) if budget else _CALLS
        return _COPIES * (calls + _DESIGNS + _DESIGNS_PER_VARIABLE * size) * (size + 3 * constraints + 5)

    def start(self, search: Search) -> Steps[RegressionState]:
        from . import generations  # it loads SciPy and Numba

        return generations.start(search, self.stop)

    def take_over(self, search: Search, ledger: Ledger) -> RegressionState:
        from . import generations

        return generations.take_over(search, ledger)

    def step(self, state: RegressionState, search: Search) -> Steps[RegressionState]:
        from . import generations

        return generations.step(state, search, self.stop)

    def observe(self, state: RegressionState, record: Record, generation: int, rules: Rules) -> Observation:
        return Observation(state.rows.status, uncertainty=state.uncertainty)

    def view(self, state: RegressionState) -> View:
        return View(state.population)
