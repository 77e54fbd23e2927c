"""What a run's searches have shown: its optima, and the evidence for their effort and for stopping."""

from math import inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, part, row
from .lane import CENSUS, FEASIBLE_FUN, VIOLATION, Lane, Origin, Phase, leads
from .solution import choose_best, distance


@helper
def is_rugged(lane: Lane) -> bool:
    return lane.census[CENSUS - 1] < inf


@helper
def cheapness(lane: Lane) -> float:
    """Of an iteration, whose time grows as n^3. It is 1 for a few variables."""
    return lesser(1.0, lane.tuning.cheap_size / lane.plan.size)


@helper
def is_unanimous(lane: Lane) -> bool:
    """Every search from a fresh point has ended at the best one."""
    have_many_failed = lane.plan.is_sparse and lane.run.ended > 2 * lane.run.searches + 1
    return lane.run.hits >= lane.run.searches and lane.census[1] == inf and not have_many_failed


@helper
def is_exhausted(lane: Lane) -> bool:
    """Fresh starts keep finding the same optima, or at least the best one, so more are unlikely to beat it."""
    run, tuning, distinct = lane.run, lane.tuning, 0
    if lane.plan.moves:
        return run.searches >= tuning.searches and run.hits >= tuning.integer_hits
    agreeing = 2 * tuning.searches * (cheapness(lane) if lane.plan.is_sparse else cheapness(lane) ** 2)
    if is_unanimous(lane) and run.searches >= greater(tuning.few_hits, agreeing):
        return True
    for place in range(CENSUS):
        distinct += lane.census[place] < inf
    needed = tuning.searches + tuning.searches_per_optimum * distinct
    has_enough = run.searches >= tuning.most_searches or run.searches >= needed
    is_confirmed = run.hits >= tuning.many_hits and run.searches >= 2 * tuning.searches
    return is_confirmed or (has_enough and (distinct < CENSUS or run.hits >= tuning.few_hits))


@helper
def is_beaten(lane: Lane) -> bool:
    """Whether the best point is clearly better than anything that a search has ended at."""
    run = lane.run
    return lane.best[FEASIBLE_FUN] < run.settled - run.tolerance or lane.best[VIOLATION] < 0.5 * run.settled_violation


@helper
def has_other_leader(lane: Lane) -> bool:
    return lane.run.leaders > lane.search.is_leader


@helper
def known_optimum(lane: Lane, within: float) -> int:
    """The place in the run's table of the optimum that is nearest to the lane, if it is that near, or else -1."""
    n, nearest = lane.plan.size, -1
    for place in range(CENSUS):
        gap = distance(lane, lane.solver.x, _optimum(lane, place)) if lane.optima[place * (2 + n)] < inf else inf
        if gap <= within:
            nearest, within = place, gap
    return nearest


@helper
def _optimum(lane: Lane, place: int) -> Vector:
    return part(row(lane.optima, place, 2 + lane.plan.size), 2, 2 + lane.plan.size)


@helper
def _list_optimum(lane: Lane) -> None:
    """Count the search towards its optimum. A precise one may enter the table, in place of the worst."""
    search, width, fun = lane.search, 2 + lane.plan.size, lane.solver.outputs[0]
    is_listable = search.is_precise and lane.solver.report.violation == 0
    place = known_optimum(lane, lane.tuning.same_point if is_listable else lane.tuning.near)
    if place >= 0:
        lane.optima[place * width + 1] += search.origin != Origin.REFINE
    elif is_listable:
        place = 0
        for other in range(CENSUS):
            place = other if lane.optima[other * width] > lane.optima[place * width] else place
        if fun < lane.optima[place * width]:
            lane.optima[place * width + 1] = 1.0
    if is_listable and fun < lane.optima[place * width]:
        lane.optima[place * width] = fun
        copy(_optimum(lane, place), lane.solver.x, lane.plan.size)


@helper
def _count_search(lane: Lane) -> None:
    search, run, is_new, best = lane.search, lane.run, True, lane.best[FEASIBLE_FUN]
    # A search that is well behind was ended early, so its value is the less exact.
    same = lane.tuning.same_value * (search.tolerance + 1e-3 * greater(0.0, search.value - run.settled))
    for place in range(CENSUS):
        is_new = is_new and not abs(lane.census[place] - search.value) <= same
    for place in range(CENSUS - 1 if is_new else -1, -1, -1):
        lane.census[place] = lane.census[place - 1] if place else search.value
    run.searches += 1
    run.hits += search.value <= best + lane.tuning.same_value * search.tolerance and best < inf


@helper
def end_search(lane: Lane) -> None:
    search, run = lane.search, lane.run
    search.phase, run.ended = Phase.START, run.ended + 1
    run.has_optimum |= search.value < inf
    is_solved = search.is_precise and lane.solver.report.violation == 0
    if search.origin == Origin.BEST and is_solved and search.start_fun == lane.recorded[FEASIBLE_FUN]:
        run.explained = search.start_fun
        choose_best(lane)
    if not search.is_diving:
        if leads(lane) or (search.origin == Origin.BEST and not has_other_leader(lane)):
            _settle(lane)
        if search.has_converged:
            _list_optimum(lane)
    is_independent = search.origin == Origin.FRESH or (search.origin == Origin.GIVEN and lane.plan.is_sparse)
    if is_independent and search.value < inf:
        _count_search(lane)


@helper
def _settle(lane: Lane) -> None:
    """A search has ended at the best point."""
    search, run, solver = lane.search, lane.run, lane.solver
    if is_beaten(lane):
        run.hits = 0
        run.spent_at_gain = run.spent if search.has_converged else run.spent_at_gain
    run.settled, run.settled_violation = lane.best[FEASIBLE_FUN], lane.best[VIOLATION]
    if solver.report.violation <= lane.best[VIOLATION]:  # or else its slopes may be those of a point far away
        run.tolerance = search.tolerance if search.tolerance < inf else 0.0
