"""Polls (chapter 5 and Algorithm 7): the twins of `methods.poll` and `methods.pattern`."""

from math import inf, sqrt

import numpy as np
from numpy import uint32

from .branchless import greater, lesser
from .de import Sides
from .draws import fill_words, index
from .jit import Array, helper, kernel
from .ranking import beats, best_member, fill_fitness, find_lowest, fold


@helper
def _fill_poll(polled: Array, inside: Array, run: int, row: int, centre: float, step: float, box: Sides) -> None:
    """One coordinate of the points (n, runs, 2n) along e_1 .. e_n and -e_1 .. -e_n, clipped to the box."""
    own_box = run if box[0].shape[1] > 1 else 0
    lower, upper, values = box[0][row, own_box, 0], box[1][row, own_box, 0], polled[row, run]
    for point in range(len(values)):
        values[point] = centre
    for point, wanted in ((row, centre + step), (len(polled) + row, centre - step)):
        values[point] = lesser(greater(wanted, lower), upper)
        inside[run, point] = values[point] == wanted


@kernel
def propose_partial_poll(
    status: Array,
    stream: tuple[Array, int],
    settings: tuple[int, int, float, bool],
    box: Sides,
    population: tuple[Array, ...],
    poll: tuple[Array, Array, Array],
) -> None:
    """Fill the `poll`: its points (n, runs, 2n), which were inside the box (runs, 2n), and its centre (runs, 1)."""
    pool, sample, share, is_sfp = settings
    points, keys = population[0], population[1]
    size, real, pairs = len(points), points.dtype.type, sample * (sample - 1) // 2
    fitness, words = np.empty(points.shape[2], points.dtype), np.empty(sample + 1, uint32)
    leaders, chosen = np.empty(pool, np.int64), np.empty(sample, np.int64)
    squares, distances = np.empty((size, pairs), points.dtype), np.empty((pairs, 1), points.dtype)
    for run in range(len(status)):
        if status[run, 0]:
            continue
        fill_words(words, stream[0], run, stream[1], 1)
        fill_fitness(fitness, keys, run, is_sfp)
        find_lowest(leaders, fitness)
        for turn in range(sample):
            place = np.int64(index(words[turn], words[sample], pool - turn))
            chosen[turn] = leaders[place]
            for later in range(place + 1, pool - turn):
                leaders[later - 1] = leaders[later]
        for row in range(size):
            _square_gaps(squares[row], points[row, run], chosen)
        fold(squares, size)
        for pair in range(pairs):
            distances[pair, 0] = sqrt(squares[0, pair])
        fold(distances, pairs)
        poll[2][run, 0] = chosen[0]
        for row in range(size):
            step = real(share) * (distances[0, 0] / real(pairs))
            _fill_poll(poll[0], poll[1], run, row, points[row, run, chosen[0]], step, box)


@helper
def _square_gaps(squares: Array, coordinates: Array, chosen: Array) -> None:
    pair = 0
    for one in range(len(chosen)):
        for other in range(one + 1, len(chosen)):
            gap = coordinates[chosen[one]] - coordinates[chosen[other]]
            squares[pair] = gap * gap
            pair += 1


@kernel
def accept_poll(
    status: Array, population: tuple[Array, ...], polled: tuple[Array, ...], poll: tuple[Array, ...], found: Array
) -> None:
    """Move each centre to its first improvement.

    `poll` is which points may win, the centres, and the surplus counts.
    """
    points, keys, violation = population
    inside, centres, surplus = poll
    count = inside.shape[1]
    for run in range(len(status)):
        centre, found[run, 0] = centres[run, 0], False
        for point in range(0 if status[run, 0] else count):
            cost, penalised = polled[1][0, run, point], polled[1][1, run, point]
            if inside[run, point] and beats(cost, penalised, keys[0, run, centre], keys[1, run, centre]):
                for row in range(len(points)):
                    points[row, run, centre] = polled[0][row, run, point]
                keys[0, run, centre], keys[1, run, centre], found[run, 0] = cost, penalised, True
                if len(violation):
                    violation[run, centre] = polled[2][run, point]
                surplus[run, 0] += count - 1 - point
                break


@kernel
def propose_mesh_poll(box: Sides, integer: Array, centre: Array, mesh: Array, mesh_size: float, polled: Array) -> None:
    """Pattern search's points (n, runs, 2n). A `mesh_size` of zero is a quarter of each range."""
    real, inside = centre.dtype.type, np.empty(polled.shape[1:], np.bool_)
    for run in range(centre.shape[1]):
        for row in range(len(centre)):
            width = box[3][row, run if box[0].shape[1] > 1 else 0, 0]
            step = lesser(mesh[run, 0] * (real(mesh_size) if mesh_size else width / real(4)), width)
            if integer[row, 0, 0]:
                step = greater(np.rint(step), real(1))
            _fill_poll(polled, inside, run, row, centre[row, run, 0], step, box)


@kernel
def follow_filter(
    status: Array,
    state: tuple[Array, Array, Array, Array],
    entries: tuple[Array, ...],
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
        for row in range(len(centre) if pairs[0, run, 0] < inf else 0):
            centre[row, run, 0] = points[row, run, 1 if second_turn[run, 0] else 0]
