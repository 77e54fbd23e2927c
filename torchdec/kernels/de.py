"""Differential evolution (chapter 2 and Algorithms 5 and 6): the twin of `methods.de`."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32

from .branchless import clip, pick
from .draws import WORD, draw_partners, fill_words, index, signed, uniform
from .jit import Array, allocating, helper, kernel
from .ranking import beats, best_member

MUTATIONS = ("rand", "best", "rand-to-best")
REPAIRS = ("redraw", "clip", "reflect", "midpoint")
_RAND, _BEST, _RAND_TO_BEST = range(3)
_REDRAW, _CLIP, _REFLECT, _MIDPOINT = range(4)

Sides = tuple[Array, ...]
"""A box's lower, upper, middle and width, each (n, runs, 1), or (n, 1, 1) if the runs share it."""


class Operators(NamedTuple):
    """`mutation` and `repair` are places in `MUTATIONS` and `REPAIRS`."""

    mutation: int
    repair: int
    is_binomial: bool
    has_filter: bool
    negative_scale: bool
    crossover_rate: float
    scale_min: float
    scale_max: float
    best_weight: float


class Scratch(NamedTuple):
    """Room for one run's random words, its partners (2 or 3, N), two more indices and two numbers for each member."""

    words: Array
    partners: Array
    indices: Array
    numbers: Array


@allocating
def make_scratch(points: Array, operators: Operators) -> Scratch:
    size, _, count = points.shape
    partners = np.empty((2 if operators.mutation == _BEST else 3, count), uint32)
    words, indices = np.empty(2 * size + 6 + count, uint32), np.empty((2, count), uint32)
    return Scratch(words, partners, indices, np.empty((2, count), points.dtype))


@kernel
def propose(
    first: int,
    end: int,
    status: Array,
    stream: tuple[Array, int],
    settings: tuple[Any, ...],
    box: Sides,
    population: tuple[Array, Array, Array],
    entries: tuple[Array, Array],
    trials: Array,
) -> None:
    """Fill `trials` (n, runs, N).

    `stream` is the runs' keys and the generation, `settings` the fields of `Operators`, `population` the members with
    their keys and violations, and `entries` the filter's points and size. The last two are read only if there is a
    filter.
    """
    operators = Operators(*settings)
    scratch = make_scratch(trials, operators)
    for run in range(first, end):
        if not status[run, 0]:
            propose_for_run(run, stream, operators, box, population, entries, trials, run, scratch)


@helper
def propose_for_run(
    run: int,
    stream: tuple[Array, int],
    operators: Operators,
    box: Sides,
    population: tuple[Array, Array, Array],
    entries: tuple[Array, Array],
    trials: Array,
    slot: int,
    scratch: Scratch,
) -> None:
    """Into row `slot` of the trials."""
    (points, keys, violation), (words, partners, indices, numbers) = population, scratch
    size, real = len(points), points.dtype.type
    members, entry, start, base, mutant = words[2 * size + 6 :], indices[0], indices[1], numbers[0], numbers[1]
    fresh_rows = 1 + len(partners) + operators.has_filter
    crossover_rows = fresh_rows + size * (operators.repair == _REDRAW)
    fill_words(words, stream[0], run, stream[1], 0)
    chance = real(np.int32(words[0])) * real(2 / WORD)
    scale = abs(chance) * real(operators.scale_max - operators.scale_min) + real(operators.scale_min)
    scale = -scale if operators.negative_scale and chance < 0 else scale
    draw_partners(partners, words[1:], members)
    best = best_member(keys, run)
    filter_size = entries[1][run, 0] if operators.has_filter and _any_positive(violation[run]) else 0
    if filter_size:
        _draw_indices(entry, words[1 + len(partners)], members, filter_size)
    _draw_indices(start, words[crossover_rows + (size if operators.is_binomial else 1)], members, size)
    own_box = run if box[0].shape[1] > 1 else 0
    for row in range(size):
        parents, trial = points[row, run], trials[row, slot]
        _fill_base(base, parents, partners[-1], best, operators)
        if filter_size:
            _draw_from_filter(base, entries[0][row, run], entry, violation[run])
        sides = box[0][row, own_box, 0], box[1][row, own_box, 0], box[2][row, own_box, 0], box[3][row, own_box, 0]
        _take_differences(mutant, parents, partners[0], partners[1])
        any_outside = _mutate(mutant, base, scale, sides[0], sides[1])
        if any_outside and operators.repair == _REDRAW:
            _redraw(mutant, sides, words[fresh_rows + row], members)
        elif any_outside:
            _pull_back(mutant, parents, sides[0], sides[1], operators.repair)
        rate = operators.crossover_rate
        if operators.is_binomial:
            _cross(trial, mutant, parents, row, start, words[crossover_rows + row], members, rate)
        else:
            _cross_a_stretch(trial, mutant, parents, row, size, start, words[crossover_rows], members, rate)


@helper
def _draw_from_filter(base: Array, undominated: Array, entry: Array, violation: Array) -> None:
    for member in range(len(base)):
        base[member] = pick(violation[member] > 0, undominated[entry[member]], base[member])


@helper
def _any_positive(values: Array) -> bool:
    count = 0
    for member in range(len(values)):
        count += values[member] > 0
    return count > 0


@helper
def _draw_indices(indices: Array, row: uint32, members: Array, limit: int) -> None:
    for member in range(len(members)):
        indices[member] = index(row, members[member], limit)


@helper
def _fill_base(base: Array, parents: Array, drawn: Array, best: int, operators: Operators) -> None:
    """Equation 2.2, 2.3 or 2.4, in one coordinate."""
    leader, weight = parents[best], base.dtype.type(operators.best_weight)
    if operators.mutation == _BEST:
        for member in range(len(base)):
            base[member] = leader
        return
    for member in range(len(base)):
        other = parents[drawn[member]]
        base[member] = other if operators.mutation == _RAND else other + weight * (leader - other)


@helper
def _take_differences(differences: Array, parents: Array, plus: Array, minus: Array) -> None:
    """Apart from the rest of the mutation, since a loop that gathers is not vectorised."""
    for member in range(len(differences)):
        differences[member] = parents[plus[member]] - parents[minus[member]]


@helper
def _mutate(mutant: Array, base: Array, scale: float, lower: float, upper: float) -> bool:
    """From the differences in `mutant`. Returns whether any has left the box, which soon becomes rare."""
    inside = 0
    for member in range(len(mutant)):
        mutant[member] = value = mutant[member] * scale + base[member]
        inside += (value >= lower) & (value <= upper)
    return inside < len(mutant)


@helper
def _redraw(mutant: Array, sides: tuple[float, ...], row: uint32, members: Array) -> None:
    lower, upper, middle, width = sides
    real = mutant.dtype.type
    stretch = width / real(WORD)
    for member in range(len(mutant)):
        fresh = clip(real(signed(row, members[member])) * stretch + middle, lower, upper)
        value = mutant[member]
        mutant[member] = pick((value >= lower) & (value <= upper), value, fresh)


@helper
def _pull_back(mutant: Array, parents: Array, lower: float, upper: float, rule: int) -> None:
    for member in range(len(mutant)):
        value = mutant[member]
        clipped = clip(value, lower, upper)
        reflected = clip(clipped + (clipped - value), lower, upper)
        midpoint = (clipped + parents[member]) * mutant.dtype.type(0.5) if value != clipped else value
        mutant[member] = clipped if rule == _CLIP else reflected if rule == _REFLECT else midpoint


@helper
def _cross(
    trial: Array, mutant: Array, parents: Array, row: int, forced: Array, word: uint32, members: Array, rate: float
) -> None:
    """Equation 2.5."""
    real = trial.dtype.type
    limit = real((rate - 0.5) * WORD)
    for member in range(len(trial)):
        takes_mutant = (real(signed(word, members[member])) <= limit) | (forced[member] == uint32(row))
        trial[member] = pick(takes_mutant, mutant[member], parents[member])


@helper
def _cross_a_stretch(
    trial: Array,
    mutant: Array,
    parents: Array,
    row: int,
    size: int,
    start: Array,
    word: uint32,
    members: Array,
    rate: float,
) -> None:
    for member in range(len(trial)):
        offset = (row - np.int64(start[member])) % size
        trial[member] = pick(uniform(word, members[member]) <= rate ** float(offset), mutant[member], parents[member])


@kernel
def select(first: int, end: int, status: Array, population: tuple[Array, ...], trials: tuple[Array, ...]) -> None:
    """Each trial that beats its target takes its place. Both tuples are points, keys and violations, if any."""
    wins = np.empty(trials[0].shape[2], trials[0].dtype)
    for run in range(first, end):
        if not status[run, 0]:
            select_for_run(run, population, trials, run, wins)


@helper
def select_for_run(run: int, population: tuple[Array, ...], trials: tuple[Array, ...], slot: int, wins: Array) -> None:
    points, keys, violation = population
    cost, penalised, trial_cost, trial_penalised = keys[0, run], keys[1, run], trials[1][0, slot], trials[1][1, slot]
    for member in range(len(wins)):
        wins[member] = beats(trial_cost[member], trial_penalised[member], cost[member], penalised[member])
    _replace(cost, trial_cost, wins)
    _replace(penalised, trial_penalised, wins)
    if len(violation):
        _replace(violation[run], trials[2][slot], wins)
    for row in range(len(points)):
        _replace(points[row, run], trials[0][row, slot], wins)


@helper
def _replace(old: Array, new: Array, wins: Array) -> None:
    for member in range(len(old)):
        old[member] = pick(wins[member] != 0, new[member], old[member])


@kernel
def round_integers(points: Array, integer: Array, rounded: Array) -> None:
    """`Box.snap`, for points (n, runs, P)."""
    snap(points, integer, rounded)


@helper
def snap(points: Array, integer: Array, rounded: Array) -> None:
    for row in range(len(points)):
        for run in range(points.shape[1]):
            source, target, is_integer = points[row, run], rounded[row, run], integer[row, 0, 0]
            for point in range(len(source)):
                target[point] = np.rint(source[point]) + points.dtype.type(0) if is_integer else source[point]
