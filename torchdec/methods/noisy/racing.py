"""The global search of a noisy problem: adaptive DE, which repeats a trial and its parent while they are close."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...search.ledger import Observation, Record
from ...search.search import Rules, Search, Steps
from ...search.stop import Status, Stop
from ...support.tensors import take
from ..auto.shade import Population, Shade, level_share
from ..base import Method, View
from .allotment import Allotment
from .contest import Referee
from .tallies import Array, Tallies

_MEMBERS, _FEWEST, _MOST = 0.25, 16, 200  # the first multiplies the root of evaluations x variables
_MOST_GENERATIONS, _FEWEST_GENERATIONS = 400, 12  # if no contest were close, and if all were
_MOST_UNDECIDED = 0.35  # the share of recent contests, beyond which selection would follow luck
_LAST_AGE = 0.6  # of a cycle of `Shade`, at which an equality is still relaxed
_HANDED_ON = 0.5  # the share of the members, best first


class RaceState(NamedTuple):
    """All but `de` are on the CPU. `tallies` (2 + 3 m, runs, N) are the members', as in `Tallies.table`.

    `variances` and `scales` (runs, m) are as in a `Referee`. `undecided` (runs, 1) is the share of recent contests that
    were still close after their last round.
    """

    de: Population
    tallies: Tensor
    variances: Tensor
    scales: Tensor
    undecided: Tensor
    status: Tensor


@dataclass(frozen=True, kw_only=True)
class RacingDE(Method):
    """It ends a run at that `share` of the user's `stop`, or once noise rules. It plans for so many `evaluations`."""

    state_type: ClassVar[type] = RaceState
    host_state: ClassVar[tuple[str, ...]] = (
        "state.tallies",
        "state.variances",
        "state.scales",
        "state.undecided",
        "state.status",
    )
    lockstep: ClassVar[bool] = False

    stop: Stop
    share: float
    evaluations: int

    @property
    def name(self) -> str:
        return "racing"

    def cost(self, generation: int, size: int) -> int:
        return int(min(max(_MEMBERS * math.sqrt(self.evaluations * size), _FEWEST), _MOST))

    def _rounds(self, size: int) -> list[int]:
        """The repeats of a trial in each."""
        affordable = self.evaluations / self.cost(0, size)
        first = max(1, int(affordable / _MOST_GENERATIONS))
        doublings = max(1, int(math.log2(max(affordable / _FEWEST_GENERATIONS / first / 2, 1))))
        return [first, *(first << each for each in range(doublings))]

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        return 2 * self._rounds(size)[-1] * super().floats_per_run(size, 3 * constraints, budget)

    def start(self, search: Search) -> Steps[RaceState]:
        points, first = yield from search.populate(self.cost(0, search.box.size))
        outputs = torch.stack([first.outputs, (yield from search.evaluate(points)).outputs], -1)
        runs, count = points.shape[1:]
        calls = Tallies.of_calls(outputs.flatten(1).T.cpu().double().numpy(), search.rules.inequalities)
        tallies = calls.merged(np.arange(runs * count).repeat(2), runs * count)
        means = tallies.means.reshape(runs, count, -1).copy()
        means[..., 0] -= np.median(means[..., 0], 1, keepdims=True)  # only a constraint's zero means something
        scales = np.median(np.abs(means), 1)
        referee = Referee(search, np.zeros_like(scales), np.where(scales > 0, scales, 1), np.zeros((runs, 1)))
        de = Population.of(points, referee.values(tallies), search.rules.inequalities)
        return self._closed(de, tallies, referee.pooled(tallies, weight=0), np.zeros((runs, 1)), referee, search)

    def step(self, state: RaceState, search: Search) -> Steps[RaceState]:
        trials, memo = Shade().propose(state.de, search.box, search.stream(0))
        referee = Referee(search, state.variances.numpy(), state.scales.numpy(), state.de.level.cpu().numpy())
        parents = Tallies.of_table(state.tallies.flatten(1).T.numpy())
        ours, theirs = yield from referee.race(trials, state.de.points, parents, self._rounds(search.box.size))
        before, values = referee.values(theirs), referee.values(ours)
        de = Shade().accept(state.de._replace(scores=torch.stack([before.fun, before.violation])), trials, memo, values)
        undecided = (state.undecided.numpy() + referee.undecided_share(ours, theirs)) / 2
        has_moved = (de.points != state.de.points).any(0).flatten().cpu().numpy()
        tallies = Tallies.of_table(np.where(has_moved[:, None], ours.table, theirs.table))
        return self._closed(de, tallies, referee.pooled(ours), undecided, referee, search)

    def _closed(
        self, de: Population, tallies: Tallies, variances: Array, undecided: Array, referee: Referee, search: Search
    ) -> RaceState:
        """The record gets each run's best member, in place of its luckiest call."""
        spent = search.record.evaluations[:, 0].tolist()
        allotments = [Allotment.of(self.stop, search.rules, each, search.generation) for each in spent]
        done = [each.spent / max(self.share * each.total, 1) for each in allotments]
        levels = torch.tensor([[level_share(_LAST_AGE * min(each, 1))] for each in done], device="cpu").to(de.level)
        values = referee.values(tallies)
        de = de._replace(scores=torch.stack([values.fun, values.violation])).at_level(de.first_level * levels)
        best = take(torch.cat([search.box.snap(de.points), values.outputs]), de.order[:, :1])
        keys = search.rules.evaluator.values(best[search.box.size :]).keys
        search.record = search.record._replace(best=torch.cat([keys, best]))
        statuses = Status.STALLED.code * ((np.array(done)[:, None] >= 1) | (undecided > _MOST_UNDECIDED))
        table = tallies.table.T.reshape(-1, *de.order.shape)
        return RaceState(
            de, *(torch.from_numpy(np.array(each)) for each in (table, variances, referee.scales, undecided, statuses))
        )

    def observe(self, state: RaceState, record: Record, generation: int, rules: Rules) -> Observation:
        """Its better members stand as its optima, for the next stage."""
        de = state.de
        rows = take(torch.cat([de.scores, de.points]), de.order[:, : int(_HANDED_ON * de.order.shape[1])])
        return Observation(state.status, optima=rows.permute(1, 2, 0).flatten(1))

    def view(self, state: RaceState) -> View:
        return View(state.de.points)
