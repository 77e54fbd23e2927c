"""The real-coded genetic algorithm (Algorithm 2), reconstructed after Miettinen, Makela and Toivanen (2003)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..errors import SettingError
from ..search.box import Box
from ..search.evaluator import Values
from ..search.ledger import Observation, best_member
from ..search.rng import WORD, Draws, Stream
from ..search.search import Search, Steps
from ..support.settings import setting
from ..support.tensors import INF, below, blend, can_read, stored, take
from .base import POPULATION_HELP, RATE_HELP, View
from .penalty import Penalised, lowest_fitness


class GAState(NamedTuple):
    """`points` is (n, runs, N) and `keys` (2, runs, N)."""

    points: Tensor
    keys: Tensor


@dataclass(frozen=True, kw_only=True)
class GA(Penalised):
    """Tournaments, heuristic crossover, polynomial mutation and elitism. The defaults are the thesis's."""

    state_type: ClassVar[type] = GAState

    population: int = setting(101, int, POPULATION_HELP, low=4, high=2**24)
    crossover_rate: float = setting(0.8, float, RATE_HELP, low=0, high=1)
    crossover_tries: int = setting(4, int, "draws at a child inside the box, before its better parent is taken", low=1)
    mutation_rate: float = setting(0.1, float, "the chance that the GA mutates a coordinate", low=0, high=1)
    mutation_exponent: float = setting(4.0, float, "p of the GA's mutation; larger keeps it closer", low=0, above=True)
    tournament_size: int = setting(3, int, "members in a tournament", low=1)
    elites: int = setting(1, int, "best members that pass on unchanged", low=0)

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
        points = search.sample(self.population)
        return GAState(points, self.scheme.keys((yield from search.evaluate(points))))

    def step(self, state: GAState, search: Search) -> Steps[GAState]:
        return (yield from search.run(self, state))

    def propose(self, state: GAState, box: Box, stream: Stream) -> tuple[Tensor, Tensor]:
        """The children (n, runs, N - elites), and their parents' fitness (runs, N)."""
        rows = 2 * self.tournament_size + self.crossover_tries + 1 + box.size
        draws = Draws(stream, rows, self.population - self.elites, state.points.dtype)
        fitness = stored(self.scheme.fitness(state.keys))
        first, first_fitness = self._tournament(fitness, draws)
        second, second_fitness = self._tournament(fitness, draws)
        crosses = draws.chance(1, self.crossover_rate)[0]
        swap = (below(second_fitness, first_fitness) * crosses).int() * (second - first)
        better = take(state.points, stored((first + swap).long()))
        away = better - take(state.points, stored((second - swap).long()))
        stretch = stored(self._stretch(better, away, box, draws) * crosses)
        return box.clip(self._mutate(away.mul_(stretch).add_(better), box, draws)), fitness

    def _tournament(self, fitness: Tensor, draws: Draws) -> tuple[Tensor, Tensor]:
        winner = draws.index(self.population)
        lowest = fitness.gather(1, winner.long())
        for _ in range(self.tournament_size - 1):
            rival = draws.index(self.population)
            rival_fitness = fitness.gather(1, rival.long())
            winner = winner + below(rival_fitness, lowest).int() * (rival - winner)
            lowest = lowest.minimum(rival_fitness)
        return winner, lowest

    def _stretch(self, better: Tensor, away: Tensor, box: Box, draws: Draws) -> Tensor:
        """The first drawn r (runs, P) that keeps better + r away inside the box, or 0."""
        # A coordinate that does not move sets no limit.
        ahead = away.sign().mul_(box.width / 2).add_(box.middle).sub_(better)
        room = ahead.div_(away).abs_().nan_to_num_(INF, INF).amin(0)
        stretch = torch.zeros_like(room)
        for draw in draws.uniform(self.crossover_tries).unbind()[::-1]:
            stretch = blend(below(draw, room), draw.clone(), stretch)
        return stretch

    def _mutate(self, points: Tensor, box: Box, draws: Draws) -> Tensor:
        if not self.mutation_rate:
            return points
        words = draws.signed(box.size)
        limit = (self.mutation_rate - 0.5) * WORD
        if not can_read(words):
            return torch.where(words < limit, self._moved(points, words, box.lower, box.width), points)
        # Few coordinates mutate, so an eager CPU does best to visit those alone.
        places = torch.from_numpy(np.flatnonzero(words.numpy() < limit))
        rows = torch.from_numpy(places.numpy() // points.shape[-1])
        lower, width = (side.expand(-1, points.shape[1], 1).reshape(-1)[rows] for side in (box.lower, box.width))
        flat = points.view(-1)
        moved = self._moved(flat.index_select(0, places), words.view(-1).index_select(0, places), lower, width)
        return flat.index_copy_(0, places, moved).view_as(points)

    def _moved(self, points: Tensor, words: Tensor, lower: Tensor, width: Tensor) -> Tensor:
        # A number that is uniform below the rate is uniform on (0, 1) once divided by it.
        luck = (words / WORD + 0.5) / self.mutation_rate
        place = ((points - lower) / width).nan_to_num_(0).clamp_(0, 1)
        reach = 1 - below(luck, place) - place
        share = ((luck - place) / reach).nan_to_num_(0, 0, 0).abs_()
        # pow rounds differently at the end of a batch, and a run must not depend on its place in one.
        return lower + width * (place + reach * (share.log() * self.mutation_exponent).exp())

    def accept(self, state: GAState, points: Tensor, memo: Tensor, values: Values) -> GAState:
        elite = best_member(state.keys)[1]
        if self.elites != 1:
            # Under SFP the best infeasible member can tie with a feasible one, which must go first.
            elite = memo.scatter(1, elite, -INF).topk(self.elites, largest=False).indices
        keys = torch.cat([take(state.keys, elite), self.scheme.keys(values)], -1)
        return GAState(torch.cat([take(state.points, elite), points], -1), keys)

    def best_fitness(self, state: GAState, search: Search) -> Tensor:
        return lowest_fitness(state.keys)

    def observe(self, state: GAState, search: Search) -> Observation:
        # The thesis counts the elites again in every generation (equation 7.1).
        return Observation(surplus=torch.full_like(search.record.evaluations, -self.elites * search.generation))

    def view(self, state: GAState) -> View:
        return View(state.points)
