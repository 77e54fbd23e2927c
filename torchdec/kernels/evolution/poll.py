"""Polls (chapter 5 and Algorithm 7): the twins of `methods.poll` and `methods.pattern`."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy import uint32

from ..compiler.branchless import greater, lesser
from ..compiler.jit import Array, Arrays, allocating, helper, kernel
from ..compiler.views import Struct
from ..ranking import beats, best_member, fill_fitness, find_lowest, fold
from .de import Sides
from .draws import fill_words, index


class PollSettings(Struct):
    """It is around the first of a `sample` from the best `pool` members, at a `share` of their mean distance."""

    pool: int
    sample: int
    share: float
    is_sfp: bool


class PollScratch(NamedTuple):
    """Room for a run's fitness, random words, leaders, sample, and the squares and distances of the sample's pairs."""

    fitness: Array
    words: Array
    leaders: Array
    chosen: Array
    squares: Array
    distances: Array


@allocating
def make_poll_scratch(points: Array, poll: PollSettings) -> PollScratch:
    (size, _, count), real, pairs = points.shape, points.dtype, poll.sample * (poll.sample - 1) // 2
    leaders, chosen = np.empty(poll.pool, np.int64), np.empty(poll.sample, np.int64)
    squares, distances = np.empty((size, pairs), real), np.empty((pairs, 1), real)
    return PollScratch(np.empty(count, real), np.empty(poll.sample + 1, uint32), leaders, chosen, squares, distances)


@helper
def _fill_poll(values: Array, inside: Array, run: int, row: int, centre: float, step: float, box: Sides) -> None:
    """One coordinate of a run's 2n points along e_1 .. e_n and -e_1 .. -e_n, clipped to the box."""
    own_box = run if box[0].shape[1] > 1 else 0
    lower, upper = box[0][row, own_box, 0], box[1][row, own_box, 0]
    for point in range(len(values)):
        values[point] = centre
    for point, wanted in ((row, centre + step), (len(values) // 2 + row, centre - step)):
        values[point] = lesser(greater(wanted, lower), upper)
        inside[point] = values[point] == wanted


@helper
def propose_partial_poll(
    run: int,
    stream: tuple[Array, int],
    poll: PollSettings,
    box: Sides,
    population: Arrays,
    polled: Array,
    slot: int,
    inside: Array,
    scratch: PollScratch,
) -> int:
    """Fill row `slot` of the points (n, rows, 2n), and which were `inside` the box (2n,). Returns the centre."""
    (fitness, words, leaders, chosen, squares, distances), points = scratch, population[0]
    size, real, pairs = len(points), points.dtype.type, len(distances)
    fill_words(words, stream[0], run, stream[1], 1)
    fill_fitness(fitness, population[1], run, poll.is_sfp)
    find_lowest(leaders, fitness)
    for turn in range(poll.sample):
        place = np.int64(index(words[turn], words[poll.sample], poll.pool - turn))
        chosen[turn] = leaders[place]
        for later in range(place + 1, poll.pool - turn):
            leaders[later - 1] = leaders[later]
    for row in range(size):
        _square_gaps(squares[row], points[row, run], chosen)
    fold(squares, size)
    for pair in range(pairs):
        distances[pair, 0] = sqrt(squares[0, pair])
    fold(distances, pairs)
    step = real(poll.share) * (distances[0, 0] / real(pairs))
    for row in range(size):
        _fill_poll(polled[row, slot], inside, run, row, points[row, run, chosen[0]], step, box)
    return chosen[0]


@helper
def _square_gaps(squares: Array, coordinates: Array, chosen: Array) -> None:
    pair = 0
    for one in range(len(chosen)):
        for other in range(one + 1, len(chosen)):
            gap = coordinates[chosen[one]] - coordinates[chosen[other]]
            squares[pair] = gap * gap
            pair += 1


@helper
def move_centre(
    run: int, centre: int, population: Arrays, polled: Arrays, slot: int, may_win: Array, surplus: Array
) -> bool:
    """To its first improvement in row `slot` of the poll, if any. The points after that one count as `surplus`."""
    points, keys, violation = population
    for point in range(len(may_win)):
        cost, penalised = polled[1][0, slot, point], polled[1][1, slot, point]
        if may_win[point] and beats(cost, penalised, keys[0, run, centre], keys[1, run, centre]):
            for row in range(len(points)):
                points[row, run, centre] = polled[0][row, slot, point]
            keys[0, run, centre], keys[1, run, centre] = cost, penalised
            if len(violation):
                violation[run, centre] = polled[2][slot, point]
            surplus[run, 0] += len(may_win) - 1 - point
            return True
    return False


@kernel
def accept_mesh_poll(status: Array, centre: Arrays, polled: Arrays, surplus: Array, found: Array) -> None:
    """For pattern search, whose `centre` is a population of one."""
    every_point = np.ones(polled[0].shape[2], np.bool_)
    for run in range(len(status)):
        found[run, 0] = not status[run, 0] and move_centre(run, 0, centre, polled, run, every_point, surplus)


@kernel
def propose_mesh_poll(box: Sides, integer: Array, centre: Array, mesh: Array, mesh_size: float, polled: Array) -> None:
    """Pattern search's points (n, runs, 2n). A `mesh_size` of zero is a quarter of each range."""
    real, inside = centre.dtype.type, np.empty(polled.shape[2], np.bool_)
    for run in range(centre.shape[1]):
        for row in range(len(centre)):
            width = box[3][row, run if box[0].shape[1] > 1 else 0, 0]
            step = lesser(mesh[run, 0] * (real(mesh_size) if mesh_size else width / real(4)), width)
            if integer[row, 0, 0]:
                step = greater(np.rint(step), real(1))
            _fill_poll(polled[row, run], inside, run, row, centre[row, run, 0], step, box)


@kernel
def follow_filter(
    status: Array,
    state: tuple[Array, Array, Array, Array],
    entries: Arrays,
    polled_keys: Array,
    found: Array,
    factors: tuple[float, float],
) -> None:
    """Algorithm 4 after a poll: choose the next incumbent, and grow or refine the mesh."""
    centre, keys, mesh, second_turn = state
    points, pairs, size = entries
    for run in range(len(status)):
        if status[run, 0]:
            continue
        has_both = pairs[0, run, 0] == 0 and size[run, 0] > 1
        if found[run, 0]:
            mesh[run, 0] *= mesh.dtype.type(factors[0])
        elif second_turn[run, 0] or not has_both:
            mesh[run, 0] *= mesh.dtype.type(factors[1])
        best = best_member(polled_keys, run)
        cost, violation = polled_keys[0, run, best], polled_keys[1, run, best]
        second_turn[run, 0] = has_both and second_turn[run, 0] == found[run, 0] and cost >= keys[0, run, 0]
        keys[0, run, 0], keys[1, run, 0] = lesser(cost, keys[0, run, 0]), lesser(violation, keys[1, run, 0])
        if pairs[0, run, 0] < inf:
            for row in range(len(centre)):
                centre[row, run, 0] = points[row, run, 1 if second_turn[run, 0] else 0]
