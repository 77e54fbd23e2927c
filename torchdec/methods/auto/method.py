"""`auto`: in each generation a step of the global search, then the rounds of local search that a run has earned."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from torch import Tensor

from ...method_settings import AutoSettings
from ...search.ledger import Ledger, Observation, Record
from ...search.search import Rules, Search, Steps
from ...search.stop import Status, Stop
from ...support.tensors import as_arrays, as_tensors, take
from ..base import Method, View
from ..local_state import Local, Table
from .schedule import Position, budget_of, default_budget, lane_count, largest_population, position_of
from .shade import Population, Shade

_WIDENING, _MOST_WIDENINGS = 10.0, 4  # of the region past a missing bound, from one cycle to the next
_SPENT, _UNBOUNDED = Status.MAX_EVALUATIONS.code, Status.UNBOUNDED.code


class AutoState(NamedTuple):
    """All but the population are on the CPU, and None without local search.

    `optima` (runs, -) is a copy of each run's table of them. `seen` is empty unless all variables are integers; see
    `kernels.evolution.novelty`.
    """

    de: Population
    local: Local | None = None
    optima: Table | None = None
    seen: Table | None = None


def position_at(generation: int, rules: Rules) -> Position:
    size = rules.variables.size
    return position_of(generation, size, budget_of(rules, size))


def widening(position: Position) -> float:
    return float(_WIDENING ** (position.number % (_MOST_WIDENINGS + 1)))


@dataclass(frozen=True, kw_only=True)
class Auto(Method, AutoSettings):
    """Restarted adaptive DE beside local searches, which get less effort when they stop paying."""

    state_type: ClassVar[type] = AutoState
    host_state: ClassVar[tuple[str, ...]] = ("state.local.", "state.optima", "state.seen")
    lockstep: ClassVar[bool] = False
    weight: ClassVar[int] = 30
    needs_box: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return "auto"

    def default_stop(self, size: int) -> Stop:
        return Stop(max_evaluations=default_budget(size))

    def cost(self, generation: int, size: int) -> int:
        return position_of(generation, size, default_budget(size)).population

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        members = largest_population(size, budget or default_budget(size))
        lanes = lane_count(size, budget or default_budget(size), are_calls_shared=True) * self.local_search
        return members * (16 * size + 5 * constraints + 40) + lanes * 16 * (size + 4) * (size + constraints)

    def _new_population(self, search: Search) -> Steps[Population]:
        position = position_at(search.generation, search.rules)
        points, values = yield from search.populate(position.population, widening(position))
        return Population.of(points, values, search.rules.inequalities)

    def start(self, search: Search) -> Steps[AutoState]:
        de = yield from self._new_population(search)
        return self.with_local_search(de, search) if self.local_search else AutoState(de)

    def with_local_search(self, de: Population, search: Search) -> AutoState:
        from ...search.host import HostSearch  # these load Numba
        from .local import open_local

        has_one_start = search.starts is not None and search.starts.shape[-1] == 1  # of several, the best is taken
        given = search.starts[..., 0].cpu().numpy() if search.starts is not None and has_one_start else None
        with HostSearch.beside(search) as host:
            return AutoState(de, *as_tensors(open_local(host, de.scores.cpu().numpy(), given)))

    def upgraded(self, state: AutoState, search: Search, ledgers: list[Ledger]) -> tuple[AutoState, list[Ledger]]:
        """Formats 1 and 2 have no local searches that can go on, and another plan of cycles."""
        if state.local is not None:
            return state, ledgers
        de = state.de.filled_to(position_at(search.generation, search.rules).population)
        if not self.local_search:
            return state._replace(de=de), ledgers
        from ..lanes import named_fields  # it loads Numba

        state = self.with_local_search(de, search)
        assert state.local
        assert state.optima is not None
        none_found, no_answer = (each[:1].to(de.points, copy=True) for each in (state.optima, state.local.answer))
        if ledgers[0].optima is not None:
            state.optima[:] = ledgers[0].optima
            fields = named_fields(state.local.run.numpy(), state.local.kept.numpy(), search.rules)
            fields["archive.optima"][:, 0] = state.optima.numpy()
        return state, [
            ledger._replace(
                optima=none_found.repeat(len(ledger.run), 1) if ledger.optima is None else ledger.optima,
                answer=no_answer.repeat(len(ledger.run), 1),
            )
            for ledger in ledgers
        ]

    def step(self, state: AutoState, search: Search) -> Steps[AutoState]:
        position = position_at(search.generation, search.rules)
        if state.local is None:
            return AutoState((yield from self._evolve(state.de, search, position, None)))
        from ...search.host import HostSearch
        from .local import advance

        local = as_arrays(state._replace(de=None))  # type: ignore[arg-type]
        de = yield from self._evolve(state.de, search, position, local.seen if local.seen.size else None)
        leader = take(de.points, de.order[:, :1])[..., 0]
        with HostSearch.beside(search) as host:
            yield from advance(local, leader.cpu().numpy, host, position, self.local_solver)
        return AutoState(de, *as_tensors(local[1:]))

    def _evolve(self, de: Population, search: Search, position: Position, seen: Any) -> Steps[Population]:
        if not position.age:
            return (yield from self._new_population(search))
        de, shade = de.aged(position.age / position.cycle.generations, position.population), Shade()
        if seen is None:
            return (yield from search.run(shade, de, purpose=1))
        from ...kernels.evolution.novelty import avoid_repeats

        trials, memo = shade.propose(de, search.box, search.stream(1))
        lower, upper, on_host = (each.cpu().contiguous() for each in (search.box.lower, search.box.upper, trials))
        avoid_repeats(seen, search.generation, lower.numpy(), upper.numpy(), on_host.numpy())
        trials = on_host.to(trials.device)
        return shade.accept(de, trials, memo, (yield from search.evaluate(trials)))

    def observe(self, state: AutoState, record: Record, generation: int, rules: Rules) -> Observation:
        coming, evaluations = position_at(generation + 1, rules), record.evaluations
        is_spent = evaluations > rules.budget - coming.population if rules.budget else evaluations < 0
        if state.local is None:
            return Observation(is_spent * _SPENT)
        # The first cycle of DE is always seen out.
        return self._with_verdict(state, is_spent, rules, may_converge=coming.number > 0)

    def _with_verdict(self, state: AutoState, is_spent: Tensor, rules: Rules, may_converge: bool) -> Observation:
        """A spent budget (runs, 1) wins over the local search's verdict, and a stall rule replaces its `converged`."""
        assert state.local
        verdict = state.local.status.to(is_spent.device) if isinstance(is_spent, Tensor) else state.local.status
        status = verdict * (may_converge and rules.stop.stall_generations is None)
        status[verdict == _UNBOUNDED] = _UNBOUNDED
        status[is_spent] = _SPENT
        return Observation(status, optima=state.optima, answer=state.local.answer)

    def candidates(self, state: AutoState, rules: Rules) -> list[Any]:
        if state.local is None:
            return []
        from ..lanes import held_points  # it loads Numba

        return held_points(state.local, rules)

    def view(self, state: AutoState) -> View:
        return View(state.de.points)
