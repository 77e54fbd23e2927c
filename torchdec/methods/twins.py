"""Each method's generation on the CPU: its torch definition again, as calls of kernels that change the state in place.

The states are those of the definitions, with NumPy arrays for tensors. tests/torchdec/kernels holds the two together.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import de, ga, generations, poll, ranking
from ..kernels import filter as filters
from ..search.native import Array, NativeSearch
from ..search.search import Steps
from .auto import Auto
from .base import Method
from .de import DE, DEC, Evolution
from .ga import GA
from .pattern import PatternSearch
from .penalty import Penalised
from .sqp import SQP

Twin = Callable[[Any, Any, NativeSearch], Steps[Any]]
"""Takes the method, its state and the search, and returns the next state."""

_PROPOSAL_PASSES = 3  # proposing a coordinate takes about as long as that many passes over it


def twin_of(method: Method) -> Twin:
    if type(method) is Auto:
        from .auto.twin import step_auto

        return step_auto
    steps: dict[type, Twin] = {
        SQP: SQP.step_on_host,
        DE: _step_de,
        DEC: _step_de,
        GA: _step_ga,
        PatternSearch: _step_pattern,
    }
    return steps[type(method)]


@functools.cache
def _absent(dtype: np.dtype[Any], axes: int) -> Array:
    """What a kernel is given for a part of the state that is None."""
    return np.empty((0,) * axes, dtype)


def _evaluate(method: Method, points: Array, search: NativeSearch) -> Steps[tuple[tuple[Array, Array, Array], Array]]:
    """The points with their keys under the method's penalty and their violations; and their f."""
    outputs, keys = yield from search.evaluate(points)
    violation = keys[1]
    if isinstance(method, Penalised) and method.penalty == "sfp":
        plain, keys = keys, np.empty_like(keys)
        ranking.penalise(plain, outputs, method.penalty_coefficient, keys)
    return (points, keys, violation), outputs[0]


def _operators(method: Evolution, has_filter: bool) -> tuple[Any, ...]:
    """The fields of `de.Operators`. A plain tuple reaches a kernel several times as fast as a named one."""
    return (
        de.MUTATIONS.index(method.mutation),
        de.REPAIRS.index(method.repair),
        method.crossover == "binomial",
        has_filter,
        method.negative_scale,
        method.crossover_rate,
        method.scale_min,
        method.scale_max,
        method.best_weight,
    )


def _population_and_filter(state: Any, search: NativeSearch) -> tuple[generations.Members, generations.Entries]:
    """As the kernels take them. Without a filter, they do not read its stand-in."""
    points = state.points
    if state.filter is None:
        return (points, state.keys, _absent(points.dtype, 2)), (points, _absent(points.dtype, 3), search.status)
    return (points, state.keys, state.violation), tuple(state.filter)


def _propose(
    operators: tuple[Any, ...], population: generations.Members, entries: generations.Entries, search: NativeSearch
) -> Array:
    trials = np.empty_like(population[0])
    arguments = search.status, search.stream, operators, search.sides, population, (entries[0], entries[2]), trials
    search.over_runs(de.propose, _PROPOSAL_PASSES * trials.size, *arguments)
    return trials


def _step_de(method: DEC, state: Any, search: NativeSearch) -> Steps[Any]:
    """A generation with a poll. `PlainDE` takes the others."""
    population, entries = _population_and_filter(state, search)
    trials = _propose(_operators(method, state.filter is not None), population, entries, search)
    evaluated, fun = yield from _evaluate(method, trials, search)
    search.over_runs(de.select, trials.size, search.status, population, evaluated)
    if state.filter is not None:
        offered = trials, fun, evaluated[2]
        _offer(entries, offered, state.violation, _filter_limit(method), method.filter_upkeep, search)
    yield from _partial_poll(method, population, state.surplus, search)
    return state


def plain_length(method: Method, numbers: range) -> int:
    """How many of these generations, from the first, `PlainDE` can take."""
    if not isinstance(method, Evolution):
        return 0
    return next((count for count, number in enumerate(numbers) if method.polls(number)), len(numbers))


class PlainDE:
    """Generations of DE without a poll. Their kernels close the ledger too, and write the history's samples."""

    def __init__(self, method: Any, state: Any, search: NativeSearch) -> None:
        has_filter, is_sfp = state.filter is not None, isinstance(method, DEC) and method.penalty == "sfp"
        self._search, self._operators = search, _operators(method, has_filter)
        self._population, self._entries = _population_and_filter(state, search)
        self._selection = tuple(
            generations.Selection(
                search.rules.inequalities,
                search.rules.equality_tolerance,
                search.threshold,
                method.penalty_coefficient if is_sfp else 0.0,
                has_filter,
                _filter_limit(method) if has_filter else 0.0,
                has_filter and method.filter_upkeep,
            )
        )

    def burst(self, bookkeeping: generations.Bookkeeping) -> None:
        """For a recorded problem: each of the generations that `bookkeeping` has a slot for."""
        search = self._search
        assert search.tape
        integer = _absent(np.dtype(bool), 3) if search.box.integer is None else search.box.integer
        problem = generations.TapedProblem(
            search.tape.program, search.params, integer, len(search.tape.formula.outputs)
        )
        settings = self._operators, self._selection, tuple(problem)
        generations.on_tape(search.stream, *settings, search.sides, self._population, self._entries, tuple(bookkeeping))

    def step(self, bookkeeping: generations.Bookkeeping) -> Steps[None]:
        """For one that is called: one generation. Nothing changes until the call has returned."""
        search = self._search
        trials = _propose(self._operators, self._population, self._entries, search)
        evaluated = search.snap(trials)
        tried = trials, evaluated, (yield from search.call(evaluated))
        arguments = search.generation, self._selection, self._population, self._entries, tuple(bookkeeping), tried
        search.over_runs(generations.conclude, trials.size + tried[2].size, *arguments)


def _filter_limit(method: DEC) -> float:
    return filters.LEAST_VIOLATION if method.filter_limit is None else method.filter_limit


def _offer(
    entries: Any, offered: tuple[Array, ...], violation: Array, limit: float, upkeep: bool, search: NativeSearch
) -> Array:
    """Offer points with their f and G to the filters. Returns which of them changed, (runs, 1)."""
    changed = np.empty((search.runs, 1), np.bool_)
    arguments = search.status, tuple(entries), offered, violation, limit, upkeep, changed
    search.over_runs(filters.update_filters, _PROPOSAL_PASSES * violation.size, *arguments)
    return changed


def _partial_poll(method: DEC, population: tuple[Array, ...], surplus: Array, search: NativeSearch) -> Steps[None]:
    (size, runs, _), partial = population[0].shape, method.partial_poll
    polled = np.empty((size, runs, 2 * size), population[0].dtype)
    inside, centres = np.empty((runs, 2 * size), np.bool_), np.zeros((runs, 1), np.int64)
    settings = partial.pool, partial.sample, partial.step, method.penalty == "sfp"
    poll.propose_partial_poll(
        search.status, search.stream, settings, search.sides, population, (polled, inside, centres)
    )
    evaluated, _ = yield from _evaluate(method, polled, search)
    poll.accept_poll(search.status, population, evaluated, (inside, centres, surplus), np.empty((runs, 1), np.bool_))


def _step_ga(method: GA, state: Any, search: NativeSearch) -> Steps[Any]:
    (size, runs, count), is_sfp = state.points.shape, method.penalty == "sfp"
    breeding = ga.Breeding(is_sfp, *(getattr(method, name) for name in ga.Breeding._fields[1:]))
    children = np.empty((size, runs, count - method.elites), state.points.dtype)
    arguments = search.status, search.stream, breeding, search.sides, tuple(state), children
    search.over_runs(ga.breed, 2 * _PROPOSAL_PASSES * children.size, *arguments)
    evaluated, _ = yield from _evaluate(method, children, search)
    ga.succeed(search.status, is_sfp, tuple(state), evaluated[:2])
    return state


def _step_pattern(method: PatternSearch, state: Any, search: NativeSearch) -> Steps[Any]:
    (size, runs, _), status = state.centre.shape, search.status
    polled = np.empty((size, runs, 2 * size), state.centre.dtype)
    integer = np.zeros((size, 1, 1), np.bool_) if search.box.integer is None else search.box.integer
    poll.propose_mesh_poll(search.sides, integer, state.centre, state.mesh, method.mesh_size or 0.0, polled)
    evaluated, fun = yield from _evaluate(method, search.snap(polled), search)
    points, keys, violation = evaluated
    factors = method.mesh_expansion, method.mesh_contraction
    if state.filter is not None:
        found = _offer(state.filter, (points, fun, violation), violation, method.limit, True, search)
        incumbent = state.centre, state.keys, state.mesh, state.second_turn
        poll.follow_filter(status, incumbent, tuple(state.filter), keys, found, factors)
        return state
    found, may_win = np.empty((runs, 1), np.bool_), np.ones((runs, 2 * size), np.bool_)
    centre = state.centre, state.keys, _absent(polled.dtype, 2)
    poll.accept_poll(status, centre, evaluated, (may_win, np.zeros((runs, 1), np.int64), state.surplus), found)
    np.multiply(state.mesh, np.where(found, *factors).astype(polled.dtype), out=state.mesh, where=status == 0)
    return state
