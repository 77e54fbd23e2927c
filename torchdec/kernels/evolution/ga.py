"""The genetic algorithm (Algorithm 2): the twin of `methods.ga`."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy import uint32

from ..compiler.branchless import greater, lesser
from ..compiler.jit import Array, helper, kernel
from ..ranking import best_member, fill_fitness, find_lowest
from .de import Sides
from .draws import WORD, fill_words, index, signed, uniform


class Breeding(NamedTuple):
    is_sfp: bool
    tournament_size: int
    crossover_rate: float
    crossover_tries: int
    mutation_rate: float
    mutation_exponent: float


@kernel
def breed(
    first: int,
    end: int,
    status: Array,
    stream: tuple[Array, int],
    breeding: Breeding,
    box: Sides,
    population: tuple[Array, Array],
    children: Array,
) -> None:
    """Fill `children` (n, runs, N - elites)."""
    points, keys = population
    size, _, count = children.shape
    crossover_row = 2 * breeding.tournament_size
    mutation_rows = crossover_row + 1 + breeding.crossover_tries
    words, fitness = np.empty(mutation_rows + size + count, uint32), np.empty(points.shape[2], points.dtype)
    parents, work = np.empty((2, count), uint32), np.empty((size + 1, count), points.dtype)
    members, stretch = words[mutation_rows + size :], work[size]
    for run in range(first, end):
        if status[run, 0]:
            continue
        own_box = run if box[0].shape[1] > 1 else 0
        fill_words(words, stream[0], run, stream[1], 0)
        fill_fitness(fitness, keys, run, breeding.is_sfp)
        _pair_off(parents, stretch, fitness, words, members, breeding)
        for row in range(size):
            sides = box[2][row, own_box, 0], box[3][row, own_box, 0]
            _limit_room(stretch, children[row, run], work[row], points[row, run], parents, sides)
        _draw_stretch(stretch, words[crossover_row + 1 : mutation_rows], members)
        for row in range(size):
            limits = box[0][row, own_box, 0], box[1][row, own_box, 0], box[3][row, own_box, 0]
            _finish_child(children[row, run], work[row], stretch, limits, words[mutation_rows + row], members, breeding)


@helper
def _tournament(fitness: Array, rows: Array, member: uint32) -> uint32:
    winner = index(rows[0], member, len(fitness))
    for turn in range(1, len(rows)):
        rival = index(rows[turn], member, len(fitness))
        winner = rival if fitness[rival] < fitness[winner] else winner
    return winner


@helper
def _pair_off(parents: Array, room: Array, fitness: Array, words: Array, members: Array, breeding: Breeding) -> None:
    """The better and the worse parent of each child. One that is not crossed has no `room` to move."""
    turns = breeding.tournament_size
    first_rows, second_rows = words[:turns], words[turns : 2 * turns]
    for child in range(len(members)):
        one, other = _tournament(fitness, first_rows, members[child]), _tournament(fitness, second_rows, members[child])
        crosses = signed(words[2 * turns], members[child]) <= (breeding.crossover_rate - 0.5) * WORD
        swaps = crosses & (fitness[other] < fitness[one])
        parents[0, child], parents[1, child] = other if swaps else one, one if swaps else other
        room[child] = inf if crosses else 0.0


@helper
def _limit_room(room: Array, better: Array, away: Array, row: Array, parents: Array, sides: tuple[float, ...]) -> None:
    """Fill in one coordinate of the better parent and of the way from the worse, and see how far that stays inside."""
    real = room.dtype.type
    middle, half = sides[0], sides[1] / real(2)
    first, second = parents[0], parents[1]
    for child in range(len(room)):
        better[child] = row[first[child]]
        away[child] = row[first[child]] - row[second[child]]
    for child in range(len(room)):
        reach = abs(((half if away[child] > 0 else -half) + middle - better[child]) / away[child])
        room[child] = lesser(room[child], reach if away[child] != 0 else real(inf))


@helper
def _draw_stretch(room: Array, rows: Array, members: Array) -> None:
    """Replace the room by the first drawn r that fits in it, or by zero."""
    for child in range(len(room)):
        stretch = 0.0
        for turn in range(len(rows) - 1, -1, -1):
            draw = uniform(rows[turn], members[child])
            stretch = draw if draw < room[child] else stretch
        room[child] = stretch


@helper
def _finish_child(
    child: Array,
    away: Array,
    stretch: Array,
    limits: tuple[float, ...],
    row: uint32,
    members: Array,
    breeding: Breeding,
) -> None:
    lower, upper, width = limits
    limit = (breeding.mutation_rate - 0.5) * WORD
    for member in range(len(child)):
        child[member] = lesser(greater(away[member] * stretch[member] + child[member], lower), upper)
    if width > 0:
        for member in range(len(child)):
            if signed(row, members[member]) < limit:
                stream = uniform(row, members[member]) / breeding.mutation_rate
                place = lesser(greater((child[member] - lower) / width, 0.0), 1.0)
                reach = (0.0 if stream < place else 1.0) - place
                share = abs((stream - place) / reach) if reach else 0.0
                moved = lower + width * (place + reach * share**breeding.mutation_exponent)
                child[member] = lesser(greater(moved, lower), upper)


@kernel
def succeed(status: Array, is_sfp: bool, population: tuple[Array, Array], children: tuple[Array, Array]) -> None:
    """The next population: the elites, and then the children."""
    keys = population[1]
    count = keys.shape[2] - children[1].shape[2]
    fitness, elites, kept = np.empty(keys.shape[2], keys.dtype), np.empty(count, np.int64), np.empty(count, keys.dtype)
    for run in range(len(status)):
        if status[run, 0]:
            continue
        fill_fitness(fitness, keys, run, is_sfp)
        fitness[best_member(keys, run)] = -inf  # under SFP an infeasible member can tie with it
        find_lowest(elites, fitness)
        for part in range(2):
            for row in range(len(population[part])):
                _replace_row(population[part][row, run], children[part][row, run], elites, kept)


@helper
def _replace_row(row: Array, children: Array, elites: Array, kept: Array) -> None:
    for place in range(len(elites)):
        kept[place] = row[elites[place]]
    for place in range(len(elites)):
        row[place] = kept[place]
    rest = row[len(elites) :]
    for child in range(len(children)):
        rest[child] = children[child]
