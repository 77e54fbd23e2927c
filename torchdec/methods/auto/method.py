"""`auto`: shares each run's evaluations between the global and the local search, and decides when it is done."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ...search.ledger import Observation
from ...search.search import Search, Steps
from ...search.stop import Status, Stop
from ...support.settings import setting
from ..base import Method, View
from ..penalty import lowest_fitness
from .local import Local, advance, most_evaluations
from .schedule import Moment, default_budget, is_past_plan, largest_population, local_allowance, moment_of
from .shade import Shade, Swarm

_MOST_ROUNDS = 4  # of local search in a generation
# Effort is the evaluations of local search for each one of DE.
_FULL_EFFORT, _LOW_EFFORT, _IDLE_EFFORT = 3.0, 0.08, 0.02
_PATIENCE = 500  # evaluations for each variable that local search may spend without a gain before its effort falls
_CHEAP_SIZE = 20


class AutoState(NamedTuple):
    swarm: Swarm
    local: Local | None


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Restarted adaptive DE beside a batched SQP search, which gets less effort when it stops paying."""

    state_type: ClassVar[type] = AutoState
    lockstep: ClassVar[bool] = False
    repays_compiling: ClassVar[bool] = False

    local_search: bool = setting(True, bool, "let auto use SQP; turn it off for a noisy function")

    @property
    def name(self) -> str:
        return "auto"

    def default_stop(self, size: int) -> Stop:
        return Stop(max_evaluations=default_budget(size))

    def cost(self, generation: int, size: int) -> int:
        return moment_of(generation, size, default_budget(size)).population

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        members = largest_population(size, budget or default_budget(size))
        lanes = _lanes(size, budget or default_budget(size)) * self.local_search
        return members * (16 * size + 5 * constraints + 40) + lanes * 30 * (size + 4) * (size + constraints)

    def _moment(self, search: Search, ahead: int = 0) -> Moment:
        return moment_of(search.generation + ahead, search.box.size, _budget(search))

    def _new_swarm(self, search: Search) -> Steps[Swarm]:
        points = search.sample(self._moment(search).population)
        values = yield from search.evaluate(points)
        return Swarm.of(points, values, relaxed=len(values.outputs) > 1 + search.inequalities)

    def start(self, search: Search) -> Steps[AutoState]:
        swarm, size = (yield from self._new_swarm(search)), search.box.size
        if not self.local_search or (search.box.integer is not None and search.box.integer.all()):
            return AutoState(swarm, None)
        outputs = len(search.record.packed) - 2 - size
        return AutoState(swarm, Local.open(swarm, outputs, search.inequalities, _lanes(size, _budget(search))))

    def step(self, state: AutoState, search: Search) -> Steps[AutoState]:
        moment, local = self._moment(search), state.local
        if moment.age:
            swarm = state.swarm.aged(moment.age / moment.cycle.generations, moment.population)
            swarm = yield from search.run(Shade(), swarm, purpose=1)
        else:
            swarm = yield from self._new_swarm(search)
        if local is None:
            return AutoState(swarm, None)
        rounds = self._rounds_due(local, search, moment)
        for turn in range(_MOST_ROUNDS):
            due = rounds > turn
            if search.budget:
                due &= search.record.evaluations + most_evaluations(local) <= search.budget
            if search.target is not None:
                due &= search.record.packed[0] > search.target
            rows = due[:, 0].nonzero()[:, 0]
            if not len(rows):
                break
            local = yield from advance(local, swarm, search, rows, turn)
        return AutoState(swarm, local)

    def _rounds_due(self, local: Local, search: Search, moment: Moment) -> Tensor:
        """How many rounds of local search each run gets in this generation, (runs, 1).

        The rate is a power of two, so runs that get few take them in the same generations and share a batch.
        """
        findings, budget = local.findings, _budget(search)
        lanes, _, size = local.lanes.x.shape
        # An iteration costs n^3 in time, so beyond a point it has to pay sooner.
        cheapness = min(1, _CHEAP_SIZE / size)
        patience = min(_PATIENCE * (size + 2), budget / 4) * cheapness**2
        fruitless = (findings.spent - findings.spent_at_gain).clamp_min(1)
        effort = (_FULL_EFFORT * (patience / fruitless) ** 3).clamp(_LOW_EFFORT, _FULL_EFFORT)
        # While the optima are few, finishing their census ends the run sooner than DE would.
        effort = torch.where(findings.is_smooth, effort.clamp_min(1), effort) * cheapness
        if search.budget and not is_past_plan(moment, size, budget):
            effort = effort.minimum((8 * (1 - findings.spent / local_allowance(size, budget))).clamp_min(_IDLE_EFFORT))
        ending = findings.exhausted | (search.record.evaluations > 0.97 * budget)
        unpolished = ending & findings.is_beaten(search.record.packed[:2])
        effort = torch.where(unpolished, _FULL_EFFORT, torch.where(findings.exhausted, _IDLE_EFFORT, effort))
        rate = torch.exp2((effort * moment.population / (lanes * (size + 3))).log2().round()).clamp_max(_MOST_ROUNDS)
        return ((search.generation * rate).ceil() - ((search.generation - 1) * rate).ceil()).long()

    def best_fitness(self, state: AutoState, search: Search) -> Tensor:
        return lowest_fitness(search.record.packed[:2])

    def observe(self, state: AutoState, search: Search) -> Observation:
        record, coming = search.record, self._moment(search, ahead=1)
        status = torch.zeros_like(record.evaluations)
        if search.budget:
            status.masked_fill_(record.evaluations + coming.population > search.budget, Status.MAX_EVALUATIONS.code)
        if state.local is not None and search.tests_convergence and not search.has_stall_rule and coming.number:
            findings = state.local.findings
            status.masked_fill_(findings.exhausted & ~findings.is_beaten(record.packed[:2]), Status.CONVERGED.code)
        return Observation(status)

    def view(self, state: AutoState) -> View:
        return View(state.swarm.points)


def _budget(search: Search) -> int:
    return search.budget or default_budget(search.box.size)


def _lanes(size: int, budget: int) -> int:
    """Several searches at once share torch's cost per call and keep workers busy, but each gets less of the budget."""
    iterations = budget // (size + 3)
    return max(1, min(8, 100 // size, max(iterations // 120, 2 * (iterations >= 60))))
