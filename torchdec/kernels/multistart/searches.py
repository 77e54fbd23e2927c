"""Beginning a search, from an origin that suits what its run has found so far; and taking in its end."""

from math import inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.views import assign
from ..integers.diving import fix_some_integers, reset_dive
from ..integers.neighbours import reset_descent
from ..nlp.contract import ask, plan_solve
from ..space import LEAST_UNIT, Kind, count_of, placed, uniform
from .archive import FEW_HITS, MOST_SEARCHES, count_fresh_search, is_exhausted, is_rugged, is_unanimous, list_optimum
from .effort import has_leftovers, is_ending
from .lane import Lane, Origin, has_other_leader, is_beaten, leads
from .point import move_to_point
from .probes import remoteness
from .refinement import RUN_OFF, begin_refinement, needs_refining
from .starts import NEAR_STEP, draw_fresh, draw_penalty_start, hop, hop_widely, pull_to_middle
from .survey import begin_survey

# Shares of the starts. The rest are hops, which pay better once fresh starts have had their turn.
_FRESH, _FRESH_IF_SPARSE, _FRESH_IF_TRIED = 0.7, 0.5, 0.15
_FROM_LEADER = 0.1
_TRADING = 0.65  # comes first, on a rugged problem with equalities
_CENTRAL = 0.4  # of a large model's fresh starts, which are drawn around the middle
_DIVING = 0.5  # of the evaluations, where integers are relaxable
_DIVE_STEP = 0.2  # the first of a dive near the best point, in units
_LEAST_FRESH_STEP = 0.2  # and from a fresh point, up to ten times that. With one length, they agree falsely at jumps
_REFINE_AFTER = 300  # evaluations for each variable without a gain


@helper
def _wants_refinement(lane: Lane) -> bool:
    run, refinement = lane.run, lane.refinement
    if refinement.is_under_way or lane.best.keys.fun == inf or is_beaten(lane) or not needs_refining(lane):
        return False
    has_waited = run.spent - greater(run.spent_at_gain, refinement.spent_at_end) > _REFINE_AFTER * (lane.plan.size + 2)
    is_last_chance = is_exhausted(lane.archive, lane.plan, lane.run.spent) or is_ending(lane)
    can_share_calls = lane.plan.overlaps and lane.archive.counts.hits >= FEW_HITS and not refinement.count
    is_due = refinement.repeats_due > 0 or has_waited or can_share_calls
    return is_due or is_last_chance or remoteness(lane.space, lane.best) > RUN_OFF


@helper
def _have_fresh_starts_had_their_turn(lane: Lane) -> bool:
    archive = lane.archive
    is_best_rarely_hit = archive.counts.hits < FEW_HITS and not is_unanimous(archive, lane.plan.is_sparse)
    are_optima_countless = is_rugged(archive) and archive.counts.searches >= MOST_SEARCHES
    return are_optima_countless or (has_leftovers(lane.plan) and is_best_rarely_hit)


@helper
def _choose_origin(lane: Lane) -> int:
    plan, violation = lane.plan, lane.best.keys.violation
    if lane.run.has_given_start:
        return Origin.GIVEN.value
    is_a_mere_guess = plan.is_sparse and lane.archive.counts.ended > 0 and violation > 0
    if is_beaten(lane) and not has_other_leader(lane) and not is_a_mere_guess:
        return Origin.BEST.value
    if _wants_refinement(lane):
        return Origin.REFINE.value
    if plan.is_sparse:
        is_fresh = is_unanimous(lane.archive, True) or violation == inf or uniform(lane.space) < _FRESH_IF_SPARSE
        return Origin.FRESH.value if is_fresh else Origin.HOP.value
    has_multipliers = lane.solution.keys.fun < inf
    if plan.may_trade and has_multipliers and is_rugged(lane.archive) and uniform(lane.space) < _TRADING:
        return Origin.TRADE.value
    draw = uniform(lane.space) - (_FRESH_IF_TRIED if _have_fresh_starts_had_their_turn(lane) else _FRESH)
    if draw < 0 or violation == inf:
        return Origin.FRESH.value
    return Origin.LEADER.value if draw < _FROM_LEADER else Origin.HOP.value


@helper
def _should_dive(lane: Lane, origin: int) -> bool:
    is_polish = origin == Origin.BEST or origin == Origin.REFINE or (origin == Origin.GIVEN and not lane.plan.is_sparse)
    has_effort_left = lane.run.spent_diving <= _DIVING * lane.run.spent
    return has_effort_left and not is_polish and count_of(lane.space, Kind.RELAXABLE) > 0


@helper
def begin_search(lane: Lane) -> None:
    """Ask for its start, or move there if its values are known."""
    search, space, solver, origin = lane.search, lane.space, lane.solver, _choose_origin(lane)
    search.origin, search.starts, search.is_polishing = origin, search.starts - 1, False
    search.value, search.start_fun, search.tolerance = inf, lane.best.keys.fun, lane.run.tolerance
    lane.run.has_given_start = False
    reset_descent(lane.descent, origin == Origin.FRESH)
    reset_dive(lane.dive, space, _should_dive(lane, origin))
    assign(solver.options, lane.ordinary)
    goes_small = origin != Origin.REFINE and uniform(space) < 0.5  # it follows a wide variable to its smallest size
    for i in range(lane.plan.size):
        solver.widths[i], solver.fitted_units[i] = space.most[i] - space.least[i], 0.0
        solver.floors[i] = LEAST_UNIT * (lesser(1.0, space.scale[i]) if goes_small and space.scale[i] else 1.0)
    if origin == Origin.REFINE:
        begin_refinement(lane)
    elif origin == Origin.BEST:
        move_to_point(solver, lane.best)
        plan_solve(solver, NEAR_STEP, False)
    elif origin == Origin.TRADE:
        move_to_point(solver, lane.best)
        begin_survey(lane.survey, space, lane.plan.budget)
    else:
        _begin_from_new_point(lane, origin)


@helper
def _begin_from_new_point(lane: Lane, origin: int) -> None:
    first_step = _ask_start(lane, origin)
    if lane.plan.is_sparse:
        lane.solver.options.penalty_start = 0.0 if origin == Origin.GIVEN else draw_penalty_start(lane.space)
        first_step = 1.0 if origin == Origin.GIVEN or uniform(lane.space) < 0.5 else NEAR_STEP
    plan_solve(lane.solver, first_step, False)


@helper
def _ask_start(lane: Lane, origin: int) -> float:
    """Returns the length to give the first step from it."""
    space, first_step = lane.space, NEAR_STEP
    base = lane.best.x if origin == Origin.HOP else lane.given if origin == Origin.GIVEN else lane.leader
    point = ask(lane.solver, base)
    if origin == Origin.FRESH:
        draw_fresh(space, lane.best, point)
        first_step = _LEAST_FRESH_STEP * 10 ** uniform(space)
        if lane.plan.is_sparse and uniform(space) < _CENTRAL:
            pull_to_middle(space, point)
    elif origin == Origin.HOP and lane.dive.progress.is_diving:
        fix_some_integers(lane.dive, space, point)
        first_step = _DIVE_STEP
    elif origin == Origin.HOP:
        draw_fresh(space, lane.best, lane.drawn)
        if lane.plan.is_sparse:
            hop_widely(space, point, lane.drawn)
        else:
            first_step = hop(space, lane.solver, point, lane.drawn)
    for i in range(lane.plan.size):
        point[i] = placed(space, i, point[i])
    return first_step


@helper
def end_search(lane: Lane) -> None:
    search, run, counts = lane.search, lane.run, lane.archive.counts
    counts.ended += 1
    counts.has_optimum |= search.value < inf
    is_solved = search.is_precise and lane.solver.report.violation == 0
    if not lane.dive.progress.is_diving:
        if leads(lane) or (search.origin == Origin.BEST and not has_other_leader(lane)):
            _settle(lane)
        if search.has_converged:
            list_optimum(lane.archive, lane.space, lane.solver, is_solved, search.origin != Origin.REFINE)
    is_independent = search.origin == Origin.FRESH or (search.origin == Origin.GIVEN and lane.plan.is_sparse)
    if is_independent and search.value < inf:
        count_fresh_search(lane.archive, search.value, search.tolerance, run.settled, lane.best.keys.fun)


@helper
def _settle(lane: Lane) -> None:
    """A search has ended at the best point."""
    search, run, keys = lane.search, lane.run, lane.best.keys
    if is_beaten(lane):
        lane.archive.counts.hits = 0
        run.spent_at_gain = run.spent if search.has_converged else run.spent_at_gain
    run.settled, run.settled_violation = keys.fun, keys.violation
    if lane.solver.report.violation <= keys.violation:  # or else its slopes may be those of a point far away
        run.tolerance = search.tolerance if search.tolerance < inf else 0.0
