"""Differential evolution as in Kajee-Bagdadi (2007): Algorithm 1, and Algorithms 5, 6, 8 and 9 for constraints."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..errors import SettingError
from ..method_settings import MUTATION_HELP, MUTATIONS, RATE_HELP, DecSettings, EvolutionSettings
from ..search.box import Box
from ..search.ledger import Observation, Record
from ..search.rng import Draws, Stream
from ..search.search import Rules, Search, Steps
from ..search.values import Values, best_member
from ..support.settings import setting
from ..support.tensors import INF, map_tensors, take
from .base import Method, View
from .filter import Filter
from .penalty import Penalised, beats
from .poll import Members, PartialPoll
from .variation import binomial_mask, distinct_members, exponential_mask, repair


class DEState(NamedTuple):
    """`points` is (n, runs, N) and `keys` (2, runs, N). `violation` (runs, N) is kept for the filter alone."""

    points: Tensor
    keys: Tensor
    violation: Tensor | None
    filter: Filter | None
    surplus: Tensor | None


@dataclass(frozen=True, kw_only=True)
class Evolution(Method, EvolutionSettings):
    """What DE and DEC share: mutation, crossover and the contest of each trial with its target."""

    state_type: ClassVar[type] = DEState

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale_min > self.scale_max:
            raise SettingError(f"scale_min ({self.scale_min}) must not be above scale_max ({self.scale_max})")

    def cost(self, generation: int, size: int) -> int:
        return self.population

    def polls(self, generation: int) -> bool:
        return False

    def _keys(self, values: Values) -> Tensor:
        return values.keys

    def start(self, search: Search) -> Steps[DEState]:
        points, values = yield from search.populate(self.population)
        return DEState(points, self._keys(values), None, None, None)

    def step(self, state: DEState, search: Search) -> Steps[DEState]:
        state, _, _ = yield from search.run(self, state)
        return state

    def propose(self, state: DEState, box: Box, stream: Stream) -> tuple[Tensor, None]:
        """One trial for each member, (n, runs, N)."""
        points = state.points
        draws = Draws(stream, 2 * box.size + 6, self.population, points.dtype)
        scale = self._draw_scale(draws)
        targets = torch.arange(self.population, device=points.device)
        plus, minus, *other = distinct_members(draws, self.population, 2 if self.mutation == "best" else 3, targets)
        mutant = self._base(state, other, draws) + scale * (take(points, plus) - take(points, minus))
        fresh = box.sample(draws) if self.repair == "redraw" else None
        mutant = repair(mutant, points, box.lower, box.upper, self.repair, fresh)
        crossover = binomial_mask if self.crossover == "binomial" else exponential_mask
        return torch.where(crossover(draws, box.size, self.crossover_rate), mutant, points), None

    def _draw_scale(self, draws: Draws) -> Tensor:
        """F, (runs, 1)."""
        signed = draws.per_run()
        scale = signed.abs() * (self.scale_max - self.scale_min) + self.scale_min
        return scale.copysign(signed) if self.negative_scale else scale

    def _base(self, state: DEState, other: list[Tensor], draws: Draws) -> Tensor:
        """What the scaled difference is added to: equation 2.2, 2.3 or 2.4."""
        if self.mutation == "rand":
            return take(state.points, other[0])
        best = take(state.points, best_member(state.keys)[1])
        if self.mutation == "best":
            return best
        base = take(state.points, other[0])
        return base + self.best_weight * (best - base)

    def accept(self, state: DEState, points: Tensor, memo: None, values: Values) -> tuple[DEState, Tensor, Values]:
        """The next population; and the trials and their values, for a filter."""
        keys = self._keys(values)
        wins = beats(keys, state.keys)
        violation = None if state.violation is None else torch.where(wins, values.violation, state.violation)
        survivors, keys = torch.where(wins, points, state.points), torch.where(wins, keys, state.keys)
        return state._replace(points=survivors, keys=keys, violation=violation), points, values

    def view(self, state: DEState) -> View:
        if state.filter is None or state.violation is None:
            return View(state.points)
        return View(state.points, state.filter.pairs, (state.violation > 0).any(-1))


@dataclass(frozen=True, kw_only=True)
class DE(Evolution):
    """Plain differential evolution, for bounds only (Algorithm 1), with the settings that section 2.2 advises."""

    mutation: str = setting("rand", str, MUTATION_HELP, choices=MUTATIONS)
    crossover_rate: float = setting(0.5, float, RATE_HELP, low=0, high=1)

    @property
    def name(self) -> str:
        return "de"

    def unconstrained_only(self) -> str:
        return "dec"


@dataclass(frozen=True, kw_only=True)
class DEC(DecSettings, Penalised, Evolution):
    """DE for constraints. `filter` makes it FDEC, `poll` PSDEC, and both PSFDEC. The defaults are the thesis's."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.poll and self.poll_sample > self.population:
            raise SettingError(f"poll_sample ({self.poll_sample}) must not be above population ({self.population})")

    @property
    def name(self) -> str:
        return f"{'ps' * self.poll}{'f' * self.filter}dec-{self.penalty}"

    def polls(self, generation: int) -> bool:
        return self.poll and generation > 0 and generation % self.poll_interval == 0

    def cost(self, generation: int, size: int) -> int:
        return self.population + 2 * size * self.polls(generation)

    def total_cost(self, generations: range, size: int) -> int:
        polls = (generations.stop - 1) // self.poll_interval - (generations.start - 1) // self.poll_interval
        return len(generations) * self.population + 2 * size * polls * self.poll

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        poll = self.poll * 2 * size * (6 * size + 5 * constraints)
        entries = self.filter * self.filter_capacity * (5 * size + 30)
        return super().floats_per_run(size, constraints, budget) + poll + entries

    def _keys(self, values: Values) -> Tensor:
        return self.scheme.keys(values)

    def start(self, search: Search) -> Steps[DEState]:
        points, values = yield from search.populate(self.population)
        surplus = torch.zeros_like(search.record.evaluations) if self.poll else None
        if not self.filter:
            return DEState(points, self._keys(values), None, None, surplus)
        entries = Filter.empty(points, self.filter_capacity).add(points, values, self._limit(values.violation))
        return DEState(points, self._keys(values), values.violation, entries, surplus)

    def step(self, state: DEState, search: Search) -> Steps[DEState]:
        state, trials, values = yield from search.run(self, state)
        state = self._update_filter(state, trials, values)
        if self.polls(search.generation):
            state = yield from self._poll(state, search)
        return state

    def _base(self, state: DEState, other: list[Tensor], draws: Draws) -> Tensor:
        """An infeasible member mutates from a random entry of the filter (Algorithm 6)."""
        base = super()._base(state, other, draws)
        if state.filter is None or state.violation is None:
            return base
        undominated = take(state.filter.points, draws.index(state.filter.size))
        # The filter of a run that has met nothing but NaN is empty.
        return torch.where((state.violation > 0) & (state.filter.size > 0), undominated, base)

    def _limit(self, violation: Tensor) -> Tensor | float:
        if self.filter_limit is not None:
            return self.filter_limit
        return torch.where(violation > 0, violation, INF).amin(-1, keepdim=True)

    def _update_filter(self, state: DEState, trials: Tensor, values: Values) -> DEState:
        if state.filter is None or state.violation is None:
            return state
        grown = state.filter.add(trials, values, self._limit(state.violation))
        if self.filter_upkeep:
            return state._replace(filter=grown)
        # A feasible member never turns infeasible, so a run with no other kind never reads its filter again.
        is_read = (state.violation > 0).any(-1, keepdim=True)
        return state._replace(filter=map_tensors(lambda new, old: torch.where(is_read, new, old), grown, state.filter))

    @property
    def partial_poll(self) -> PartialPoll:
        pool = max(self.poll_sample, int(self.poll_share * self.population))
        return PartialPoll(self.scheme, pool, self.poll_sample, self.poll_step)

    def _poll(self, state: DEState, search: Search) -> Steps[DEState]:
        members = Members(state.points, state.keys, state.violation)
        members, after = yield from search.run(self.partial_poll, members, purpose=1)
        return DEState(*members, state.filter, after if state.surplus is None else state.surplus + after)

    def observe(self, state: DEState, record: Record, generation: int, rules: Rules) -> Observation:
        return Observation(surplus=state.surplus, filter_size=state.filter.size if state.filter else None)
