"""The real-coded genetic algorithm (Algorithm 2), reconstructed after Miettinen, Makela and Toivanen (2003)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..errors import SettingError
from ..method_settings import GaSettings
from ..search.box import Box
from ..search.ledger import Observation, Record
from ..search.rng import Draws, Stream
from ..search.search import Rules, Search, Steps
from ..search.values import Values, best_member
from ..support.tensors import INF, take
from .base import View
from .penalty import Penalised


class GAState(NamedTuple):
    """`points` is (n, runs, N) and `keys` (2, runs, N)."""

    points: Tensor
    keys: Tensor


@dataclass(frozen=True, kw_only=True)
class GA(GaSettings, Penalised):
    """Tournaments, heuristic crossover, polynomial mutation and elitism. The defaults are the thesis's."""

    state_type: ClassVar[type] = GAState

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elites >= self.population:
            raise SettingError(f"elites ({self.elites}) must be below population ({self.population})")

    @property
    def name(self) -> str:
        return f"ga-{self.penalty}"

    def cost(self, generation: int, size: int) -> int:
        return self.population - self.elites * (generation > 0)

    def start(self, search: Search) -> Steps[GAState]:
        points, values = yield from search.populate(self.population)
        return GAState(points, self.scheme.keys(values))

    def step(self, state: GAState, search: Search) -> Steps[GAState]:
        return (yield from search.run(self, state))

    def propose(self, state: GAState, box: Box, stream: Stream) -> tuple[Tensor, Tensor]:
        """The children (n, runs, N - elites), and their parents' fitness (runs, N)."""
        rows = 2 * self.tournament_size + self.crossover_tries + 1 + box.size
        draws = Draws(stream, rows, self.population - self.elites, state.points.dtype)
        fitness = self.scheme.fitness(state.keys)
        first, second = self._tournament(fitness, draws), self._tournament(fitness, draws)
        crosses = draws.chance(1, self.crossover_rate)[0]
        swaps = crosses & (fitness.gather(1, second) < fitness.gather(1, first))
        better = take(state.points, torch.where(swaps, second, first))
        away = better - take(state.points, torch.where(swaps, first, second))
        stretch = torch.where(crosses, self._stretch(better, away, box, draws), 0)
        return box.clip(self._mutate(better + stretch * away, box, draws)), fitness

    def _tournament(self, fitness: Tensor, draws: Draws) -> Tensor:
        winner = draws.index(self.population)
        for _ in range(self.tournament_size - 1):
            rival = draws.index(self.population)
            winner = torch.where(fitness.gather(1, rival) < fitness.gather(1, winner), rival, winner)
        return winner

    def _stretch(self, better: Tensor, away: Tensor, box: Box, draws: Draws) -> Tensor:
        """The first drawn r (runs, P) that keeps better + r away inside the box, or 0."""
        ahead = away.sign() * (box.width / 2) + box.middle - better
        room = torch.where(away == 0, INF, (ahead / away).abs()).amin(0)
        stretch = torch.zeros_like(room)
        for draw in draws.uniform(self.crossover_tries).unbind()[::-1]:
            stretch = torch.where(draw < room, draw, stretch)
        return stretch

    def _mutate(self, points: Tensor, box: Box, draws: Draws) -> Tensor:
        if not self.mutation_rate:
            return points
        # A number that is uniform below the rate is uniform on (0, 1) once divided by it.
        chance = draws.uniform(box.size) / self.mutation_rate
        place = ((points - box.lower) / box.width).nan_to_num(0).clamp(0, 1)
        reach = torch.where(chance < place, -place, 1 - place)
        share = ((chance - place) / reach).nan_to_num(0, 0, 0).abs()
        # pow rounds differently at the end of a batch, and a run must not depend on its place in one.
        moved = box.lower + box.width * (place + reach * (share.log() * self.mutation_exponent).exp())
        return torch.where(chance < 1, moved, points)

    def accept(self, state: GAState, points: Tensor, memo: Tensor, values: Values) -> GAState:
        elite = best_member(state.keys)[1]
        if self.elites != 1:
            # Under SFP the best infeasible member can tie with a feasible one, which must go first.
            elite = memo.scatter(1, elite, -INF).argsort(dim=-1, stable=True)[:, : self.elites]
        keys = torch.cat([take(state.keys, elite), self.scheme.keys(values)], -1)
        return GAState(torch.cat([take(state.points, elite), points], -1), keys)

    def observe(self, state: GAState, record: Record, generation: int, rules: Rules) -> Observation:
        # The thesis counts the elites again in every generation (equation 7.1).
        return Observation(surplus=0 * record.evaluations - self.elites * generation)

    def view(self, state: GAState) -> View:
        return View(state.points)
