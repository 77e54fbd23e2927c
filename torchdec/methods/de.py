"""Differential evolution as in Kajee-Bagdadi (2007): Algorithm 1, and Algorithms 5, 6, 8 and 9 for constraints."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..errors import SettingError
from ..search.box import Box
from ..search.evaluator import Values
from ..search.foresight import Foreseeable
from ..search.ledger import Observation, best_member
from ..search.rng import Draws, Stream, scaled
from ..search.search import Search, Steps
from ..support.settings import setting
from ..support.tensors import INF, blend, can_read, map_tensors, replace_runs, select_runs, stored, take
from .base import CAPACITY_HELP, LIMIT_HELP, POPULATION_HELP, RATE_HELP, Method, View
from .filter import Filter
from .penalty import Penalised, beats, lowest_fitness
from .poll import Members, PartialPoll
from .variation import binomial_mask, distinct_members, exponential_mask, repair

_MUTATIONS = ("rand", "best", "rand-to-best")
_MUTATION_HELP = "DE's base vector: equation 2.2, 2.3 or 2.4"


class DEState(NamedTuple):
    """`points` is (n, runs, N) and `keys` (2, runs, N). `violation` (runs, N) is kept for the filter alone."""

    points: Tensor
    keys: Tensor
    violation: Tensor | None
    filter: Filter | None
    surplus: Tensor | None


class Luck(NamedTuple):
    """A generation's random choices.

    `scale` is F, (runs, 1). The partners, and the fraction that picks a filter's `entry`, are (runs, N). `fresh`
    replaces the coordinates that leave the box and `mask` is the crossover's, both (n, runs, N).
    """

    scale: Tensor
    plus: Tensor
    minus: Tensor
    base: Tensor | None
    entry: Tensor | None
    fresh: Tensor | None
    mask: Tensor


@dataclass(frozen=True, kw_only=True)
class _Evolution(Foreseeable, Method):
    """What DE and DEC share: mutation, crossover and the contest of each trial with its target."""

    state_type: ClassVar[type] = DEState

    population: int = setting(101, int, POPULATION_HELP, low=4, high=2**24)
    mutation: str = setting("best", str, _MUTATION_HELP, choices=_MUTATIONS)
    crossover: str = setting("binomial", str, "DE's crossover", choices=("binomial", "exponential"))
    crossover_rate: float = setting(0.9, float, RATE_HELP, low=0, high=1)
    scale_min: float = setting(0.4, float, "least size of F, drawn anew for each run and generation", low=0, high=2)
    scale_max: float = setting(1.0, float, "greatest size of F", low=0, high=2)
    negative_scale: bool = setting(True, bool, "give F a random sign")
    best_weight: float = setting(0.5, float, "lambda of equation 2.4", low=0, high=2)
    repair: str = setting(
        "redraw", str, "mends a coordinate that leaves the box", choices=("redraw", "clip", "reflect", "midpoint")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale_min > self.scale_max:
            raise SettingError(f"scale_min ({self.scale_min}) must not be above scale_max ({self.scale_max})")

    def cost(self, generation: int, size: int) -> int:
        return self.population

    def _keys(self, values: Values) -> Tensor:
        return values.keys

    def start(self, search: Search) -> Steps[DEState]:
        points = search.sample(self.population)
        return DEState(points, self._keys((yield from search.evaluate(points))), None, None, None)

    def step(self, state: DEState, search: Search) -> Steps[DEState]:
        state, _, _ = yield from search.run(self, state)
        return state

    @property
    def _has_filter(self) -> bool:
        return False

    def draw(self, box: Box, stream: Stream) -> Luck:
        draws = Draws(stream, 2 * box.size + 6, self.population, box.lower.dtype)
        signed = draws.per_run()
        scale = signed.abs() * (self.scale_max - self.scale_min) + self.scale_min
        scale = stored(scale.copysign(signed) if self.negative_scale else scale)
        target = torch.arange(self.population, dtype=torch.int32, device=box.lower.device)
        plus, minus, *base = distinct_members(draws, self.population, 2 if self.mutation == "best" else 3, target)
        entry = draws.fraction() if self._has_filter else None
        fresh = box.sample(draws) if self.repair == "redraw" else None
        crossover = binomial_mask if self.crossover == "binomial" else exponential_mask
        mask = crossover(draws, box.size, self.crossover_rate)
        return Luck(scale, plus, minus, base[0] if base else None, entry, fresh, mask)

    def vary(self, state: DEState, box: Box, luck: Luck) -> tuple[Tensor, None]:
        """One trial for each member, (n, runs, N)."""
        points = state.points
        mutant = take(points, luck.plus).sub_(take(points, luck.minus)).mul_(luck.scale).add_(self._base(state, luck))
        return blend(luck.mask, repair(mutant, points, box, luck.fresh, self.repair), points), None

    def _base(self, state: DEState, luck: Luck) -> Tensor:
        if luck.base is None:
            return _best(state)
        base = take(state.points, luck.base)
        return base if self.mutation == "rand" else base + self.best_weight * (_best(state) - base)

    def accept(
        self, state: DEState, points: Tensor, memo: None, values: Values
    ) -> tuple[DEState, Tensor | None, Values | None]:
        """The next population; and the trials and their values, if a filter will want them."""
        keys = self._keys(values)
        wins, keys = stored(beats(keys, state.keys)), keys.minimum(state.keys)
        if state.violation is None:
            return state._replace(points=blend(wins, points, state.points), keys=keys), None, None
        violation = torch.where(wins > 0, values.violation, state.violation)
        survivors = blend(wins, points.clone(), state.points)
        return state._replace(points=survivors, keys=keys, violation=violation), points, values

    def best_fitness(self, state: DEState, search: Search) -> Tensor:
        return lowest_fitness(state.keys)

    def view(self, state: DEState) -> View:
        return View(state.points, state.filter.pairs if state.filter else None)


@dataclass(frozen=True, kw_only=True)
class DE(_Evolution):
    """Plain differential evolution, for bounds only (Algorithm 1), with the settings that section 2.2 advises."""

    mutation: str = setting("rand", str, _MUTATION_HELP, choices=_MUTATIONS)
    crossover_rate: float = setting(0.5, float, RATE_HELP, low=0, high=1)

    @property
    def name(self) -> str:
        return "de"

    def unconstrained_only(self) -> str:
        return "dec"


@dataclass(frozen=True, kw_only=True)
class DEC(Penalised, _Evolution):
    """DE for constraints. `filter` makes it FDEC, `poll` PSDEC, and both PSFDEC. The defaults are the thesis's."""

    filter: bool = setting(False, bool, "mutate infeasible members from a filter set")
    poll: bool = setting(False, bool, "add the partial pattern search")
    filter_capacity: int = setting(64, int, CAPACITY_HELP, low=2, high=2047)
    filter_limit: float | None = setting(None, float, LIMIT_HELP, low=0, finite=False)
    filter_upkeep: bool = setting(False, bool, "keep the filter up to date after the run has stopped reading it")
    poll_interval: int = setting(10, int, "generations between polls", low=1)
    poll_share: float = setting(0.1, float, "the best share of the population that a poll draws from", low=0, high=1)
    poll_sample: int = setting(5, int, "members whose mean distance sets a poll's step", low=2, high=32)
    poll_step: float = setting(0.1, float, "a poll's step as a share of that distance, beta", low=0, above=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.poll and self.poll_sample > self.population:
            raise SettingError(f"poll_sample ({self.poll_sample}) must not be above population ({self.population})")

    @property
    def name(self) -> str:
        return f"{'ps' * self.poll}{'f' * self.filter}dec-{self.penalty}"

    def _polls(self, generation: int) -> bool:
        return self.poll and generation > 0 and generation % self.poll_interval == 0

    def cost(self, generation: int, size: int) -> int:
        return self.population + 2 * size * self._polls(generation)

    def floats_per_run(self, size: int, constraints: int, budget: int | None) -> int:
        poll = self.poll * 2 * size * (6 * size + 5 * constraints)
        entries = self.filter * self.filter_capacity * (5 * size + 30)
        return super().floats_per_run(size, constraints, budget) + poll + entries

    def _keys(self, values: Values) -> Tensor:
        return self.scheme.keys(values)

    def start(self, search: Search) -> Steps[DEState]:
        points = search.sample(self.population)
        values = yield from search.evaluate(points)
        surplus = torch.zeros_like(search.record.evaluations) if self.poll else None
        if not self.filter:
            return DEState(points, self._keys(values), None, None, surplus)
        entries = Filter.empty(points, self.filter_capacity).add(points, values, self._limit(values.violation))
        return DEState(points, self._keys(values), values.violation, entries, surplus)

    def step(self, state: DEState, search: Search) -> Steps[DEState]:
        if self.filter and not self.filter_upkeep and not search.is_compiled and _all_feasible(state):
            plain, _, _ = yield from search.run(self, state._replace(violation=None, filter=None))
            state = plain._replace(violation=state.violation, filter=state.filter)
        else:
            state, trials, values = yield from search.run(self, state)
            state = self._update_filter(state, trials, values)
        if self._polls(search.generation):
            state = yield from self._poll(state, search)
        return state

    @property
    def _has_filter(self) -> bool:
        return self.filter

    def _base(self, state: DEState, luck: Luck) -> Tensor:
        base = super()._base(state, luck)
        if luck.entry is None or state.filter is None or state.violation is None:
            return base
        undominated = take(state.filter.points, stored(scaled(luck.entry, state.filter.size.int()).long()))
        # The filter of a run that has met nothing but NaN is empty.
        return blend(stored(state.violation.sign() * state.filter.size.sign()), undominated, base)

    def _limit(self, violation: Tensor) -> Tensor | float:
        if self.filter_limit is not None:
            return self.filter_limit
        return torch.where(violation > 0, violation, INF).amin(-1, keepdim=True)

    def _update_filter(self, state: DEState, trials: Tensor | None, values: Values | None) -> DEState:
        if state.filter is None or state.violation is None or trials is None or values is None:
            return state
        # A feasible member never turns infeasible, so a run with no other kind never reads its filter again.
        reads = state.violation.amax(-1, keepdim=True) > (-1 if self.filter_upkeep else 0)
        entries, violation = state.filter, state.violation
        if not can_read(reads):
            grown = entries.add(trials, values, self._limit(violation))
            return state._replace(filter=map_tensors(lambda new, old: torch.where(reads, new, old), grown, entries))
        rows = reads[:, 0].nonzero()[:, 0]
        if len(rows) == len(reads):
            entries = entries.add(trials, values, self._limit(violation))
        elif len(rows):
            grown = select_runs(entries, rows).add(
                trials[:, rows], select_runs(values, rows), self._limit(violation[rows])
            )
            entries = replace_runs(entries, rows, grown)
        return state._replace(filter=entries)

    def _poll(self, state: DEState, search: Search) -> Steps[DEState]:
        pool = max(self.poll_sample, int(self.poll_share * self.population))
        poll = PartialPoll(self.scheme, pool, self.poll_sample, self.poll_step)
        members, after = yield from search.run(poll, Members(state.points, state.keys, state.violation), purpose=1)
        return DEState(*members, state.filter, after if state.surplus is None else state.surplus + after)

    def observe(self, state: DEState, search: Search) -> Observation:
        return Observation(surplus=state.surplus, filter_size=state.filter.size if state.filter else None)


def _best(state: DEState) -> Tensor:
    return stored(take(state.points, best_member(state.keys)[1]))


def _all_feasible(state: DEState) -> bool:
    return state.violation is not None and can_read(state.violation) and not state.violation.max()
