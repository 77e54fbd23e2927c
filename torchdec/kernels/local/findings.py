"""What a run's searches have shown: its optima, and the evidence for their effort and for stopping."""

from math import inf

from ..branchless import greater
from ..jit import helper
from ..vectors import Vector, copy, part, row
from .basics import ORDINARY_FLOOR, best_x, kind_of, leads, scale_at
from .state import CENSUS, Kind, Lane, Origin, Phase

SAME_WITHIN = 5  # tolerances, for two values of f
_SAME_POINT = 3e-3  # in units, for two optima that are both precise
NEAR = 0.03  # and for a search that is still closing in on one
_SEARCHES, _SEARCHES_PER_OPTIMUM, MOST_SEARCHES = 24, 10, 120
_FEW_HITS, _MANY_HITS = 3, 16
_INTEGER_HITS = 12  # such problems have many optima, so only hits count. Twice as many where searches branch


@helper
def is_rugged(lane: Lane) -> bool:
    return lane.census[CENSUS - 1] < inf


@helper
def is_exhausted(lane: Lane) -> bool:
    """Fresh starts keep finding the same optima, or at least the best one, so more are unlikely to beat it."""
    run, distinct = lane.run, 0
    if lane.plan.moves:
        return run.searches >= _SEARCHES and run.hits >= _INTEGER_HITS * (2 if lane.plan.relaxable else 1)
    for place in range(CENSUS):
        distinct += lane.census[place] < inf
    has_enough = run.searches >= MOST_SEARCHES or run.searches >= _SEARCHES + _SEARCHES_PER_OPTIMUM * distinct
    is_confirmed = run.hits >= _MANY_HITS and run.searches >= 2 * _SEARCHES
    return is_confirmed or (has_enough and (distinct < CENSUS or run.hits >= _FEW_HITS))


@helper
def is_beaten(lane: Lane) -> bool:
    """Whether the best point is clearly better than anything that a search has ended at."""
    return lane.best[0] < lane.run.polished - lane.run.tolerance or lane.best[1] < 0.5 * lane.run.polished_violation


@helper
def distance(lane: Lane, one: Vector, other: Vector) -> float:
    """In units, and infinite if their integers differ."""
    longest = 0.0
    for i in range(lane.plan.size):
        if one[i] != other[i]:
            scale = scale_at(lane, i, other[i], ORDINARY_FLOOR) if kind_of(lane, i) == Kind.REAL else 0.0
            longest = greater(longest, abs(one[i] - other[i]) / scale)
    return longest


@helper
def known_optimum(lane: Lane, within: float) -> int:
    """The place in the run's table of the optimum that is nearest to the lane, if it is that near, or else -1."""
    n, nearest = lane.plan.size, -1
    for place in range(CENSUS):
        gap = distance(lane, lane.x, _x_of(lane, place)) if lane.optima[place * (2 + n)] < inf else inf
        if gap <= within:
            nearest, within = place, gap
    return nearest


@helper
def _x_of(lane: Lane, place: int) -> Vector:
    return part(row(lane.optima, place, 2 + lane.plan.size), 2, 2 + lane.plan.size)


@helper
def _list_optimum(lane: Lane) -> None:
    """Count the search towards its optimum. A precise one may enter the table, in place of the worst."""
    search, width = lane.search, 2 + lane.plan.size
    is_listable = search.is_precise != 0 and search.violation == 0
    place = known_optimum(lane, _SAME_POINT if is_listable else NEAR)
    if place >= 0:
        lane.optima[place * width + 1] += search.origin != Origin.FINISH
    elif is_listable:
        place = 0
        for other in range(CENSUS):
            place = other if lane.optima[other * width] > lane.optima[place * width] else place
        if lane.outputs[0] < lane.optima[place * width]:
            lane.optima[place * width + 1] = 1.0
    if is_listable and lane.outputs[0] < lane.optima[place * width]:
        lane.optima[place * width] = lane.outputs[0]
        copy(_x_of(lane, place), lane.x, lane.plan.size)


@helper
def _count_search(lane: Lane) -> None:
    search, run, is_new = lane.search, lane.run, True
    # A search that is well behind was ended early, so its value is the less exact.
    same = SAME_WITHIN * (search.tolerance + 1e-3 * greater(0.0, search.value - run.polished))
    for place in range(CENSUS):
        is_new = is_new and not abs(lane.census[place] - search.value) <= same
    for place in range(CENSUS - 1 if is_new else -1, -1, -1):
        lane.census[place] = lane.census[place - 1] if place else search.value
    run.searches += 1
    run.hits += search.value <= lane.best[0] + SAME_WITHIN * search.tolerance and lane.best[0] < inf


@helper
def end_search(lane: Lane) -> None:
    search, run = lane.search, lane.run
    search.phase = Phase.START
    if not search.is_diving:
        if leads(lane) or (search.origin == Origin.BEST and not run.has_leader):
            copy(lane.best_multipliers, lane.multipliers, lane.plan.sides)
            _settle(lane)
        if search.has_converged:
            _list_optimum(lane)
    if search.origin == Origin.FRESH and search.value < inf:
        _count_search(lane)


@helper
def _settle(lane: Lane) -> None:
    """A search has ended at the best point."""
    search, run = lane.search, lane.run
    if is_beaten(lane):
        run.hits = 0
        run.spent_at_gain = run.spent if search.has_converged else run.spent_at_gain
    run.polished, run.polished_violation = lane.best[0], lane.best[1]
    run.tolerance = search.tolerance if search.tolerance < inf else 0.0
    if search.updates > 1 and distance(lane, lane.x, best_x(lane)) < NEAR:
        copy(lane.best_hessian, lane.hessian, lane.plan.size**2)
