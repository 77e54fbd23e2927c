"""`auto`'s generation on the CPU: the twin of `Auto.step`. Its local search is the same code under every back end."""

from typing import Any

import numpy as np
import torch

from ...kernels.evolution import shade
from ...kernels.evolution.novelty import avoid_repeats
from ...methods.auto.method import Auto, position_at, widening
from ...methods.auto.schedule import Position
from ...methods.auto.shade import Population, level_share
from ...search.host import HostSearch
from ...search.rng import Draws, Stream
from ...search.search import Steps
from ...search.values import Values
from ...support.tensors import as_arrays

_MEMBER_PASSES = 60  # drawing a member's F and cr, and ranking it, take as long as that many passes over a number


def step_auto(method: Auto, state: Any, search: HostSearch) -> Steps[Any]:
    position = position_at(search.generation, search.rules)
    de = yield from (_evolve(state, search, position) if position.age else _new_population(search, position))
    if state.local is not None:
        from ...methods.auto.local import advance  # other methods do not wait for its kernels to be imported

        runs = np.arange(search.runs)
        yield from advance(state, lambda: de.points[:, runs, de.order[:, 0]], search, position, method.local_solver)
    return state._replace(de=de)


def _new_population(search: HostSearch, position: Position) -> Steps[Any]:
    """It happens a few times in a run, so the definition's own tensor code will do."""
    box = search.instances.box
    stream = Stream.at(torch.from_numpy(search.rng_keys), search.generation, 0)
    draws = Draws(stream, box.size, position.population, box.lower.dtype)
    points = box.sample_widely(draws, widening(position)).contiguous()
    outputs, keys = yield from search.evaluate(points.numpy())
    values = Values(torch.from_numpy(outputs), torch.from_numpy(keys))
    return as_arrays(Population.of(points, values, search.rules.inequalities))


def _evolve(state: Any, search: HostSearch, position: Position) -> Steps[Any]:
    de = state.de
    (size, runs, before), count = de.points.shape, position.population
    old = de.points, de.scores, de.archive
    new = old if count == before else tuple(np.empty((len(part), runs, count), part.dtype) for part in old)
    level = de.first_level * level_share(position.age / position.cycle.generations)
    order = np.empty((runs, count), np.int64)
    numbers = runs * count * (3 * size + _MEMBER_PASSES)
    search.over_runs(shade.age, runs * count * _MEMBER_PASSES, old, level, new, order)
    points, scores, archive = new
    trials, memo = np.empty_like(points), np.empty_like(scores)
    asinh_scale = search.box.asinh_scale[:2] if search.box.asinh_scale else (np.zeros((size, 1, 1), points.dtype),) * 2
    parents = points, archive, de.memory, order
    search.over_runs(shade.propose, numbers, search.stream, search.sides, asinh_scale, parents, trials, memo)
    if state.local is not None and state.seen.size:
        avoid_repeats(state.seen, search.generation, search.box.lower, search.box.upper, trials)
    outputs, keys = yield from search.evaluate(trials)
    members, evaluated = (points, scores, archive, de.memory), (trials, outputs, keys)
    search.over_runs(shade.accept, numbers // 3, members, level, evaluated, memo)
    return Population(points, scores, archive, de.memory, de.first_level, level, order)  # type: ignore[arg-type]
