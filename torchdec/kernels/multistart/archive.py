"""What a run's searches have shown: its distinct optima, and whether more searches are likely to find a better one."""

from math import inf
from typing import Any, NamedTuple

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, part
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver
from ..space import Space, distance

MOST_OPTIMA = 16  # that a run remembers. One that finds as many is *rugged*
SAME_POINT = 3e-3  # in units, for two optima that are both precise
NEAR = 0.03  # and for a search that is still closing in on one
SAME_VALUE = 5.0  # tolerances
_INEXACT_SHARE = 1e-3  # of how far behind the best it is, by which a search that was ended early may be off
_CHEAP_SIZE = 20.0  # an iteration costs n^3 in time, so beyond this many variables it has to pay sooner
# The evidence for stopping. A *hit* is a search from a fresh point that has ended at the best one.
SEARCHES, _SEARCHES_PER_OPTIMUM, MOST_SEARCHES = 24, 10, 120
FEW_HITS, _MANY_HITS, _INTEGER_HITS = 3, 16, 12
# A large model is *hard* if it takes this many iterations for each such search, which few convex ones do. Then a few
# searches that agree show too little, and dozens would take most of the budget.
_HARD_ITERATIONS, _HARD_SEARCHES = 100, 8


class Counts(Struct):
    ended: int  # searches of any kind
    searches: int  # from fresh points, that ended at an optimum
    hits: int
    has_optimum: bool


class Archive(NamedTuple):
    counts: Counts
    values: Vector  # the distinct f at which fresh searches ended, the latest first, padded with infinity
    optima: Vector  # (MOST_OPTIMA, 2 + n) of f, count and x


ARCHIVE = ViewType(Archive, {"run": "counts"})


@helper
def cheapness(size: int) -> float:
    """Of an iteration. It is 1 for a few variables."""
    return lesser(1.0, _CHEAP_SIZE / size)


@helper
def is_rugged(archive: Archive) -> bool:
    return archive.values[MOST_OPTIMA - 1] < inf


@helper
def is_unanimous(archive: Archive, is_sparse: bool) -> bool:
    """Every search from a fresh point has ended at the best one."""
    counts = archive.counts
    have_many_failed = is_sparse and counts.ended > 2 * counts.searches + 1
    return counts.hits >= counts.searches and archive.values[1] == inf and not have_many_failed


@helper
def _surprises(archive: Archive, size: int) -> float:
    """The listed optima but one, and the searches that ended at none of them. Each hints at more that is unseen."""
    count = archive.counts.ended - 1.0
    for place in range(MOST_OPTIMA):
        if archive.optima[place * (2 + size)] < inf:
            count += 1 - archive.optima[place * (2 + size) + 1]
    return count


@helper
def is_exhausted(archive: Archive, plan: Any, spent: int) -> bool:
    """Fresh starts keep finding the same optima, or at least the best one, so more are unlikely to beat it.

    `plan` is a `LanePlan`, and the searches have `spent` that many evaluations.
    """
    counts, distinct, share = archive.counts, 0, cheapness(plan.size)
    if plan.integer_entry:  # such problems have many optima, so only hits count
        return counts.searches >= SEARCHES and counts.hits >= _INTEGER_HITS
    is_hard = plan.is_sparse and spent > _HARD_ITERATIONS * plan.size * counts.searches
    fewest = _HARD_SEARCHES if is_hard else FEW_HITS
    enough_if_agreed = greater(fewest, 2 * SEARCHES * (share if plan.is_sparse else share**2))
    if is_unanimous(archive, plan.is_sparse) and counts.searches >= enough_if_agreed:
        return True
    do_many_agree = is_hard and counts.hits >= enough_if_agreed / 2 + _surprises(archive, plan.size)
    if do_many_agree and counts.searches >= enough_if_agreed:
        return True
    for place in range(MOST_OPTIMA):
        distinct += archive.values[place] < inf
    has_enough = counts.searches >= lesser(MOST_SEARCHES, SEARCHES + _SEARCHES_PER_OPTIMUM * distinct)
    is_confirmed = counts.hits >= _MANY_HITS and counts.searches >= 2 * SEARCHES
    return is_confirmed or (has_enough and (not is_rugged(archive) or counts.hits >= FEW_HITS))


@helper
def count_fresh_search(archive: Archive, value: float, tolerance: float, settled: float, best: float) -> None:
    """It has ended at an optimum with that f. `settled` is the lowest at which any search has."""
    same, is_new = SAME_VALUE * (tolerance + _INEXACT_SHARE * greater(0.0, value - settled)), True
    for place in range(MOST_OPTIMA):
        is_new = is_new and not abs(archive.values[place] - value) <= same
    if is_new:
        for place in range(MOST_OPTIMA - 1, 0, -1):
            archive.values[place] = archive.values[place - 1]
        archive.values[0] = value
    archive.counts.searches += 1
    archive.counts.hits += value <= best + SAME_VALUE * tolerance and best < inf


@helper
def known_optimum(archive: Archive, space: Space, x: Vector, within: float) -> int:
    """The place in the table of the optimum that is nearest to x, if it is that near, or else -1."""
    width, nearest = 2 + space.nlp.size, -1
    for place in range(MOST_OPTIMA):
        gap = distance(space, x, _x_at(archive, place, width)) if archive.optima[place * width] < inf else inf
        if gap <= within:
            nearest, within = place, gap
    return nearest


@helper
def _x_at(archive: Archive, place: int, width: int) -> Vector:
    return part(archive.optima, place * width + 2, (place + 1) * width)


@helper
def list_optimum(archive: Archive, space: Space, solver: LocalSolver, is_solved: bool, is_counted: bool) -> None:
    """Count a search towards its optimum. One that `is_solved` precisely may enter the table, in place of the worst."""
    optima, width, fun = archive.optima, 2 + space.nlp.size, solver.outputs[0]
    place = known_optimum(archive, space, solver.x, SAME_POINT if is_solved else NEAR)
    if place >= 0:
        optima[place * width + 1] += is_counted
    elif is_solved:
        place = 0
        for other in range(MOST_OPTIMA):
            place = other if optima[other * width] > optima[place * width] else place
        if fun < optima[place * width]:
            optima[place * width + 1] = 1.0
    if is_solved and fun < optima[place * width]:
        optima[place * width] = fun
        copy(_x_at(archive, place, width), solver.x, space.nlp.size)
