"""When a polish begins, and when it has converged, is stuck, or can no longer matter."""

from math import inf

from ..branchless import greater, lesser
from ..jit import helper
from ..vectors import largest
from .basics import best_x, excess, is_budget_small, leads, set_units, stand_at_answer, stand_at_best_answer
from .findings import NEAR, distance, is_beaten, is_rugged, known_optimum
from .noise import measure_noise
from .scouting import is_scouting, stand_at_best_scout
from .state import Lane, Origin, Phase, Program
from .step import REPAIRS, repair

# Two values of f are the same within these shares of its slope and of its curvature across a unit.
_SLOPE_SHARE, _CURVATURE_SHARE = 1e-7, 1e-11
_PRECISE_SHARE, _PRECISE_STEP, _SHORTEST_STEP = 1e-11, 1e-10, 1e-15
_HOPELESS_SHARE = 2e-4  # of how far behind a search is, which it would have to promise to go on
_HASTY_SHARE = 0.01  # the same where searches are many or evaluations few
_NEIGHBOUR_ITERATIONS = 3
_NEARLY_FEASIBLE = 1e-3  # in units, outside any side
_TRAPPED_SHARE = 1e-3  # of its violation, which a restoring search has to promise
_SETBACKS, _SETBACKS_FINISHING = 3, 8
_IDLE_PROMISE, _MOST_IDLE = 4, 3  # in noises and in iterations; beyond them finishing only wanders among roundings
_SOFTENINGS, _SOFTER = 2, 0.01
_COARSE = 1e4  # rounding errors


@helper
def arrive(lane: Lane) -> None:
    """At the start of a polish."""
    search = lane.search
    if search.attempt > 1 and is_scouting(lane):
        stand_at_best_scout(lane)
    elif search.attempt:
        stand_at_answer(lane, 0)
        stand_at_best_answer(lane, search.attempt)
    if search.violation == inf:
        search.phase = Phase.POLISHED
    elif not set_units(lane):
        search.phase = Phase.POLISHED
        search.has_converged = search.is_precise = search.violation == 0
        search.tolerance = 4 * lane.plan.eps * abs(lane.outputs[0])
    elif _needs_measuring(lane):
        measure_noise(lane)
    else:
        search.phase = Phase.ASK_SLOPES


@helper
def _needs_measuring(lane: Lane) -> bool:
    """Once in a run; and coarse outputs again at the best point.

    Fine ones are left, or a kink there would seem noise.
    """
    is_coarse = largest(lane.resolution, lane.plan.outputs) > _COARSE * lane.plan.eps
    is_first_stage = lane.search.origin == Origin.FINISH and lane.search.stage == 0
    return not lane.plan.is_recorded and (lane.run.noise_level == 0 or (is_coarse and is_first_stage))


@helper
def _is_precise(lane: Lane) -> bool:
    search = lane.search
    if search.origin == Origin.FINISH:
        return search.promise <= 0.1 * search.noise or search.length < _SHORTEST_STEP or search.idle >= _MOST_IDLE
    return search.promise <= _PRECISE_SHARE * search.slope + search.noise or search.length < _PRECISE_STEP


@helper
def _soften(lane: Lane) -> bool:
    """A curvature that is too high hides what a flat valley has left to give, so finishing lowers it a few times."""
    if lane.search.origin != Origin.FINISH or lane.search.softenings == _SOFTENINGS or lane.search.updates < 1:
        return False
    lane.search.softenings, lane.search.idle = lane.search.softenings + 1, 0
    for place in range(lane.plan.size**2):
        lane.hessian[place] *= _SOFTER
    return True


@helper
def _is_hopeless(lane: Lane) -> bool:
    """Only a search that may beat the best needs the last digits, and one at an optimum not yet listed."""
    search = lane.search
    if search.updates <= 0 or search.origin == Origin.FINISH or search.is_listing:
        return False
    if search.is_relaxed:
        return _relaxation_is_settled(lane)
    if search.has_anchor and not search.is_diving:
        return _cannot_beat_anchor(lane)
    behind, share = lane.outputs[0] - lane.run.polished, _HASTY_SHARE if is_budget_small(lane) else _HOPELESS_SHARE
    if behind <= -search.tolerance or search.promise >= 0.2 * search.tolerance + share * greater(0.0, behind):
        return False
    may_be_listed = search.origin == Origin.FRESH and not (lane.plan.moves or is_budget_small(lane) or is_rugged(lane))
    return not may_be_listed or known_optimum(lane, NEAR) >= 0


@helper
def _relaxation_is_settled(lane: Lane) -> bool:
    """Well enough to compare it with the best point, and to see which of its integers are fractions."""
    fun, best = lane.outputs[0], lane.best[0]
    gap = lesser(abs(fun - best), 0.1 * abs(fun) + greater(0.0, fun - best)) if best < inf else 0.01 * abs(fun)
    return lane.search.promise < lane.search.tolerance + _HASTY_SHARE * gap


@helper
def _cannot_beat_anchor(lane: Lane) -> bool:
    search = lane.search
    if search.anchor_violation > 0 or search.age < _NEIGHBOUR_ITERATIONS:  # until then its curvature is another point's
        return False
    behind = lane.outputs[0] - lane.anchor_outputs[0]
    return behind > -search.tolerance and search.promise < search.tolerance + _HASTY_SHARE * behind


@helper
def _confirms_best(lane: Lane) -> bool:
    """A search that is plainly closing in on the best point can stop: it has confirmed it."""
    search, last_step = lane.search, 0.0
    if lane.best[1] > 0 or is_beaten(lane) or search.origin == Origin.FINISH or search.is_diving:
        return False
    for i in range(lane.plan.size):
        last_step = greater(last_step, abs(lane.last_step[i]) / lane.unit[i])
    is_near = distance(lane, lane.x, best_x(lane)) < lesser(0.2 * last_step, 0.01)
    return is_near and abs(lane.outputs[0] - lane.run.polished) < 0.1 * search.promise


@helper
def _is_nearly_feasible(lane: Lane) -> bool:
    for side in range(lane.plan.sides):
        if excess(lane, lane.outputs, side) > _NEARLY_FEASIBLE * lane.norms[side]:
            return False
    return True


@helper
def _is_stuck(lane: Lane) -> bool:
    search, size = lane.search, lane.plan.size
    is_trapped = search.is_restoring != 0 and search.promise < _TRAPPED_SHARE and search.length < 0.9
    has_failed = search.setbacks >= (_SETBACKS_FINISHING if search.origin == Origin.FINISH else _SETBACKS)
    is_old = search.age >= (200 + 10 * size if leads(lane) and not search.is_relaxed else 40 + 2 * size)
    return is_trapped or has_failed or is_old or search.length < _SHORTEST_STEP


@helper
def _is_last_iteration(lane: Lane) -> bool:
    """Whether the budget might not stretch to another iteration and a repair after it."""
    plan = lane.plan
    return (
        plan.is_limited != 0
        and plan.budget - lane.run.evaluations < plan.lanes * (plan.size + 3 + REPAIRS) + plan.population
    )


@helper
def review(lane: Lane, qp: Program) -> None:
    """After each iteration."""
    search = lane.search
    curvature = lesser(search.stiffness, lane.run.spread)
    search.tolerance = _SLOPE_SHARE * search.slope + _CURVATURE_SHARE * curvature + 4 * search.noise
    search.value = lane.outputs[0]
    search.idle = search.idle + 1 if search.promise <= _IDLE_PROMISE * search.noise else 0
    if not search.is_restoring and _is_nearly_feasible(lane):
        search.is_precise = _is_precise(lane) and not _soften(lane)
        confirms = not search.is_precise and _confirms_best(lane)
        search.has_converged = search.is_precise != 0 or confirms or _is_hopeless(lane)
        search.value = lane.best[0] if confirms else search.value
    search.is_over = search.has_converged != 0 or _is_stuck(lane)
    search.phase = Phase.POLISHED if search.is_over else Phase.ASK_SLOPES
    is_worth_repair = search.is_precise != 0 or search.value < lane.best[0]
    is_just_outside = search.violation > 0 and not search.is_relaxed and not search.is_restoring
    if is_just_outside and is_worth_repair and (search.is_over or _is_last_iteration(lane)):
        repair(lane, qp, 0)
