"""Differential evolution (chapter 2 and Algorithms 5 and 6): the twin of `methods.de`.

A population has at least four members, which is a whole pack.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy import uint32

from ..compiler.branchless import clip, pick
from ..compiler.jit import Array, Arrays, allocating, helper, inlined, kernel
from ..compiler.packs import WIDTH, Pack, as_signed, gather, load, pack_start, pick_each, store, truths, where
from ..compiler.views import Struct
from ..ranking import beats, best_member
from .draws import WORD, draw_partners, fill_words, index, uniform

MUTATIONS = ("rand", "best", "rand-to-best")
REPAIRS = ("redraw", "clip", "reflect", "midpoint")
_RAND, _BEST, _RAND_TO_BEST = range(3)
_REDRAW, _CLIP, _REFLECT, _MIDPOINT = range(4)
_EVERY_LANE = 2**WIDTH - 1

Sides = Arrays
"""A box's lower, upper, middle and width, each (n, runs, 1), or (n, 1, 1) if the runs share it."""
_Mutation = tuple[Array, Array, Array, float]  # the two partners, the bases and F
_Crossover = tuple[Array, uint32, float, Array, int]  # the words, their limit, the forced rows, and this row


class Operators(Struct):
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
    """Room for one run's random words, its partners (2 or 3, N), two more indices and a base for each member."""

    words: Array
    partners: Array
    indices: Array
    base: Array


@allocating
def make_scratch(points: Array, operators: Operators) -> Scratch:
    size, _, count = points.shape
    partners = np.empty((2 if operators.mutation == _BEST else 3, count), uint32)
    words, indices = np.empty(2 * size + 6 + count, uint32), np.empty((2, count), uint32)
    return Scratch(words, partners, indices, np.empty(count, points.dtype))


@inlined  # passing its arguments would take a tenth of a small problem's generation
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
    """Fill row `slot` of the `trials` (n, rows, N).

    `stream` is the runs' keys and the generation, `population` the members with their keys and violations, and
    `entries` the filter's points and size. The last two are read only if there is a filter.
    """
    (points, keys, violation), (words, partners, indices, base) = population, scratch
    size, real = len(points), points.dtype.type
    members, entry, start = words[2 * size + 6 :], indices[0], indices[1]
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
    has_one_base = operators.mutation == _BEST and not filter_size
    limit = real((operators.crossover_rate - 0.5) * WORD if operators.is_binomial else inf)  # else it comes later
    mutation, repair, is_binomial = (partners[0], partners[1], base, scale), operators.repair, operators.is_binomial
    for row in range(size):
        parents, trial = points[row, run], trials[row, slot]
        if has_one_base:
            store(base, 0, parents[best])
        else:
            _fill_base(base, parents, partners[-1], best, operators)
        if filter_size:
            _draw_from_filter(base, entries[0][row, run], entry, violation[run])
        lower, upper = box[0][row, own_box, 0], box[1][row, own_box, 0]
        crossover = members, words[crossover_rows + row * is_binomial], limit, start, row
        if _mutate_and_cross(trial, parents, mutation, 0 if has_one_base else -1, crossover, lower, upper):
            if repair == _REDRAW:
                sides = lower, upper, box[2][row, own_box, 0], box[3][row, own_box, 0]
                _redraw(trial, sides, words[fresh_rows + row], members)
            else:
                _pull_back(trial, parents, lower, upper, repair)
        if not is_binomial:
            _cross_a_stretch(trial, parents, row, size, start, words[crossover_rows], members, operators.crossover_rate)


@helper
def _draw_from_filter(base: Array, undominated: Array, entry: Array, violation: Array) -> None:
    for start in range(0, len(base), WIDTH):
        first = pack_start(start, len(base))
        store(base, first, pick_each(load(violation, first) > 0, gather(undominated, entry, first), load(base, first)))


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
    leader, weight, mutation = parents[best], operators.best_weight, operators.mutation
    if mutation == _BEST:
        for start in range(0, len(base), WIDTH):
            store(base, pack_start(start, len(base)), leader)
        return
    for start in range(0, len(base), WIDTH):
        first = pack_start(start, len(base))
        other = gather(parents, drawn, first)
        store(base, first, other if mutation == _RAND else other + (other * -1 + leader) * weight)


@helper
def _mutate_and_cross(
    trial: Array, parents: Array, mutation: _Mutation, base_mask: int, crossover: _Crossover, lower: float, upper: float
) -> bool:
    """Returns whether any trial has left the box. A `base_mask` of zero gives all members the first pack of bases."""
    last = len(trial) - WIDTH
    ending = _trial_pack(last, parents, mutation, base_mask, crossover)
    inside = truths((ending >= lower) & (ending <= upper))
    for first in range(0, last, WIDTH):
        values = _trial_pack(first, parents, mutation, base_mask, crossover)
        store(trial, first, values)
        inside &= truths((values >= lower) & (values <= upper))
    store(trial, last, ending)
    return inside != _EVERY_LANE


@inlined
def _trial_pack(first: int, parents: Array, mutation: _Mutation, base_mask: int, crossover: _Crossover) -> Pack:
    """Equation 2.5."""
    (plus, minus, base, scale), (members, word, limit, forced, row) = mutation, crossover
    mutants = (gather(parents, plus, first) - gather(parents, minus, first)) * scale + load(base, first & base_mask)
    takes_mutant = (as_signed(load(members, first) * word, limit) <= limit) | (load(forced, first) == row)
    return pick_each(takes_mutant, mutants, load(parents, first))


@helper
def _redraw(trial: Array, sides: tuple[float, ...], row: uint32, members: Array) -> None:
    last, stretch = len(trial) - WIDTH, sides[3] / trial.dtype.type(WORD)
    ending = _redrawn_pack(last, trial, sides, stretch, row, members)
    for first in range(0, last, WIDTH):
        store(trial, first, _redrawn_pack(first, trial, sides, stretch, row, members))
    store(trial, last, ending)


@inlined
def _redrawn_pack(
    first: int, trial: Array, sides: tuple[float, ...], stretch: float, row: uint32, members: Array
) -> Pack:
    lower, upper, middle, _ = sides
    fresh, values = as_signed(load(members, first) * row, stretch) * stretch + middle, load(trial, first)
    fresh = where(fresh > lower, fresh, lower)
    fresh = where(fresh > upper, upper, fresh)
    return pick_each((values >= lower) & (values <= upper), values, fresh)


@helper
def _pull_back(trial: Array, parents: Array, lower: float, upper: float, rule: int) -> None:
    """Repairs come after the crossover, which gives the same, since a parent is inside the box."""
    for member in range(len(trial)):
        value = trial[member]
        clipped = clip(value, lower, upper)
        reflected = clip(clipped + (clipped - value), lower, upper)
        midpoint = (clipped + parents[member]) * trial.dtype.type(0.5) if value != clipped else value
        repaired = clipped if rule == _CLIP else reflected if rule == _REFLECT else midpoint
        trial[member] = repaired + trial.dtype.type(0)  # a negative zero loses its sign, as in `pick`


@helper
def _cross_a_stretch(
    trial: Array, parents: Array, row: int, size: int, start: Array, word: uint32, members: Array, rate: float
) -> None:
    """Exponential crossover, of the mutants that are in `trial`."""
    for member in range(len(trial)):
        offset = (row - np.int64(start[member])) % size
        trial[member] = pick(uniform(word, members[member]) <= rate ** float(offset), trial[member], parents[member])


@helper
def select_for_run(run: int, population: Arrays, trials: Arrays, slot: int, wins: Array) -> None:
    """Each trial that beats its target takes its place. Both tuples are points, keys and violations, if any."""
    points, keys, violation = population
    cost, penalised, trial_cost, trial_penalised = keys[0, run], keys[1, run], trials[1][0, slot], trials[1][1, slot]
    for start in range(0, len(wins), WIDTH):
        first = pack_start(start, len(wins))
        is_better = beats(
            load(trial_cost, first), load(trial_penalised, first), load(cost, first), load(penalised, first)
        )
        store(wins, first, where(is_better, 1.0, 0.0))
    _replace(cost, trial_cost, wins)
    _replace(penalised, trial_penalised, wins)
    if len(violation):
        _replace(violation[run], trials[2][slot], wins)
    for row in range(len(points)):
        _replace(points[row, run], trials[0][row, slot], wins)


@helper
def _replace(old: Array, new: Array, wins: Array) -> None:
    """The last pack is read first, since reading what has only just been written in part would stall."""
    last = len(old) - WIDTH
    ending = pick_each(load(wins, last) != 0, load(new, last), load(old, last))
    for first in range(0, last, WIDTH):
        store(old, first, pick_each(load(wins, first) != 0, load(new, first), load(old, first)))
    store(old, last, ending)


@kernel
def round_integers(points: Array, integer: Array, rounded: Array) -> None:
    """`Box.snap`, for points (n, runs, P)."""
    for run in range(points.shape[1]):
        snap(points, integer, rounded, run)


@helper
def snap(points: Array, integer: Array, rounded: Array, run: int) -> None:
    for row in range(len(points)):
        source, target, is_integer = points[row, run], rounded[row, run], integer[row, 0, 0]
        for point in range(len(source)):
            target[point] = np.rint(source[point]) + points.dtype.type(0) if is_integer else source[point]
