"""`auto`'s adaptive DE: the twin of `methods.auto.shade`."""

from math import asinh, atan, inf, sinh, tan

import numpy as np
from numpy import uint32

from ..compiler.branchless import greater, lesser
from ..compiler.jit import Array, Arrays, helper, inlined, kernel
from ..ranking import beats
from .de import Sides
from .draws import draw_partners, fill_words, index, uniform
from .shade_tuning import LEADING_PERCENT, LEAST_SCALE, SHADE_ROWS, SPREAD, WIDEST_ANGLE


@inlined
def _keys(fun: float, violation: float, level: float) -> tuple[float, float]:
    """A violation up to the `level` counts as none."""
    return (inf, float(violation)) if violation > level else (float(fun), 0.0)


@helper
def _sort(order: Array, spare: Array, cost: Array, violation: Array) -> None:
    """A stable merge sort of the members by their keys."""
    count, width = len(order), 1
    for member in range(count):
        order[member] = member
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = lesser(start + width, count), lesser(start + 2 * width, count)
            left, right = start, middle
            for place in range(start, end):
                one, other = np.uint64(order[lesser(left, count - 1)]), np.uint64(order[lesser(right, count - 1)])
                is_better = beats(cost[other], violation[other], cost[one], violation[one])
                takes_right = (left >= middle) | ((right < end) & is_better)
                spare[np.uint64(place)] = other if takes_right else one
                left, right = left + (not takes_right), right + takes_right
        for member in range(count):
            order[member] = spare[member]
        width *= 2


@kernel
def age(first: int, end: int, old: Arrays, level: Array, new: Arrays, order: Array) -> None:
    """Rank the members, and copy the points, scores and archive from `old` to `new`, which may have fewer."""
    scores = old[1]
    count, kept = scores.shape[2], order.shape[1]
    ranked, spare, keys = np.empty(count, np.int64), np.empty(count, np.int64), np.empty((2, count))
    for run in range(first, end):
        for member in range(count):
            keys[0, member], keys[1, member] = _keys(scores[0, run, member], scores[1, run, member], level[run, 0])
        _sort(ranked, spare, keys[0], keys[1])
        for member in range(kept):
            order[run, member] = ranked[member] if kept == count else member
        if kept < count:
            for part in range(3):
                for row in range(len(old[part])):
                    for member in range(kept):
                        new[part][row, run, member] = old[part][row, run, ranked[member]]


@kernel
def propose(
    first: int,
    end: int,
    stream: tuple[Array, int],
    box: Sides,
    asinh_scale: tuple[Array, Array],
    de: tuple[Array, Array, Array, Array],
    trials: Array,
    memo: Array,
) -> None:
    """Fill the `trials` (n, runs, N) and their F and cr (2, runs, N). `asinh_scale` is its centre and scale."""
    points, archive, memory, order = de
    size, _, count = points.shape
    words, partners = np.empty(size + SHADE_ROWS + count, uint32), np.empty((2, count), uint32)
    chosen, pool, least = np.empty((2, count), uint32), np.empty(2 * count), np.empty(memory.shape[2])
    members = words[size + SHADE_ROWS :]
    for run in range(first, end):
        fill_words(words, stream[0], run, stream[1], 1)
        draw_partners(partners, words[6:], members)
        for place in range(len(least)):
            least[place] = atan(-memory[0, run, place] / SPREAD)
        for member in range(count):
            word = members[member]
            slot = index(words[0], word, len(least))
            angle = least[slot] + (WIDEST_ANGLE - least[slot]) * uniform(words[1], word)
            bell = 2 * (uniform(words[2], word) + uniform(words[3], word) + uniform(words[4], word) - 1.5)
            memo[0, run, member] = lesser(greater(memory[0, run, slot] + SPREAD * tan(angle), LEAST_SCALE), 1.0)
            memo[1, run, member] = lesser(greater(memory[1, run, slot] + SPREAD * bell, 0.0), 1.0)
            chosen[0, member] = order[run, index(words[5], word, 2 + count * LEADING_PERCENT // 100)]
            partners[1, member] += index(words[8], word, 2) * count
            chosen[1, member] = index(words[9 + size], word, size)
        own_box, own_scale = run if box[0].shape[1] > 1 else 0, run if asinh_scale[0].shape[1] > 1 else 0
        for row in range(size):
            parents, trial = points[row, run], trials[row, run]
            bend = float(asinh_scale[0][row, own_scale, 0]), float(asinh_scale[1][row, own_scale, 0])
            lower, upper = box[0][row, own_box, 0], box[1][row, own_box, 0]
            _fill_pool(pool, parents, archive[row, run], bend)
            low, high = _bent(lower, bend), _bent(upper, bend)
            for member in range(count):
                own = pool[member]
                move = pool[chosen[0, member]] - own + pool[partners[0, member]] - pool[partners[1, member]]
                mutant = move * memo[0, run, member] + own
                clipped = lesser(greater(mutant, low), high)
                mutant = mutant if mutant == clipped else (clipped + own) * 0.5
                if bend[1]:
                    mutant = lesser(greater(bend[0] + bend[1] * sinh(mutant), lower), upper)
                is_forced = chosen[1, member] == row
                crosses = (uniform(words[9 + row], members[member]) <= memo[1, run, member]) | is_forced
                trial[member] = mutant if crosses else parents[member]


@inlined
def _bent(value: float, bend: tuple[float, float]) -> float:
    return asinh((value - bend[0]) / bend[1]) if bend[1] else float(value)


@helper
def _fill_pool(pool: Array, parents: Array, archive: Array, bend: tuple[float, float]) -> None:
    archived = pool[len(parents) :]
    for member in range(len(parents)):
        pool[member], archived[member] = _bent(parents[member], bend), _bent(archive[member], bend)


@kernel
def accept(first: int, end: int, de: Arrays, level: Array, trials: Arrays, memo: Array) -> None:
    """Select, and learn from the trials that gained. `trials` are their points, outputs and keys."""
    points, scores, archive, memory = de
    count = points.shape[2]
    moves, gains = np.empty(count, np.bool_), np.empty((2, count))
    for run in range(first, end):
        for member in range(count):
            fun, violation = trials[1][0, run, member], trials[2][1, run, member]
            new = _keys(fun, violation, level[run, 0])
            old = _keys(scores[0, run, member], scores[1, run, member], level[run, 0])
            moves[member] = not beats(old[0], old[1], new[0], new[1])  # a tie goes to the trial, to cross a plateau
            for key in range(2):
                gain = old[key] - new[key]
                gains[key, member] = gain if 0 < gain < inf else 0.0
            if moves[member]:
                scores[0, run, member], scores[1, run, member] = fun, violation
        for row in range(len(points)):
            for member in range(count):
                parent, lost = points[row, run, member], archive[row, run, member]
                archive[row, run, member] = parent if moves[member] else lost
                points[row, run, member] = trials[0][row, run, member] if moves[member] else parent
        _learn(memory, run, gains, memo)


@helper
def _learn(memory: Array, run: int, gains: Array, memo: Array) -> None:
    """Remember the Lehmer means of F and cr, weighted by each trial's share of the gains in f and in violation."""
    in_fun = in_violation = 0.0
    for member in range(gains.shape[1]):
        in_fun, in_violation = in_fun + gains[0, member], in_violation + gains[1, member]
    per_fun, per_violation = 1 / in_fun if in_fun > 1e-300 else 0.0, 1 / in_violation if in_violation > 1e-300 else 0.0
    if per_fun or per_violation:
        for part in range(2):
            plain = squared = 0.0
            for member in range(gains.shape[1]):
                weighted = (gains[0, member] * per_fun + gains[1, member] * per_violation) * memo[part, run, member]
                plain, squared = plain + weighted, squared + weighted * memo[part, run, member]
            for slot in range(memory.shape[2] - 1, 0, -1):
                memory[part, run, slot] = memory[part, run, slot - 1]
            memory[part, run, 0] = squared / plain if plain > 0 else 0.0
