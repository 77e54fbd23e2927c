"""Earning "converged": a last, strict search from the best point, which must find nothing to gain.

Its stages are a solve, another with each step measured against its variable's own value, the judge's verdict, and
`probes`. After a verdict against the point, it solves again in the units that the judge's measurements suggest.
"""

from math import inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.views import assign
from ..judge import zero_of
from ..nlp.contract import KKT_TOLERANCE, UNIT_OVER_VALUE, Command, Termination, plan_solve, send
from ..nlp.descent import move_downhill
from ..nlp.verdict import adopt_measurements
from ..space import LEAST_UNIT
from .lane import Lane
from .point import move_to_point
from .probes import FAR_OUT, ask_probes, remoteness
from .starts import NEAR_STEP
from .verdict import accepted_residual, offer_verdict, resolvable, stands_for, vouches_for

RUN_OFF = 1e25  # the remoteness at which a search is running off in any case
_UNIT_OVER_ZERO = 1e5  # or else a first step would not cross the margin of a row
# A gain counts if it is more than these shares of f, of f's noise and of the run's tolerance, together.
_GAIN_SHARE, _GAIN_NOISES, _GAIN_TOLERANCES = 1e-13, 16, 1e-7
_UNFINISHED_GAIN = 1e-3  # of its slope, that a solve which did not finish is taken to have in reach
_HELD_BACK_GAIN = 0.1  # of f across a unit. With more in reach, it is not f that has stopped the solve
_MOST_SOLVES = 4
_REPEATS = 4  # after a later refinement that gained. The first is expected to gain, and gets one
_CENTRAL_POWERS = (0.4, 0.32, 0.48, 0.26)  # in turn: the best length of differences depends on the function
_MOST_REPEATING = 0.7  # of the budget. Small gains go on for ever on a noisy function, and must not starve the rest


@helper
def is_refined(lane: Lane) -> bool:
    fun, refined = lane.best.keys.fun, lane.refinement.fun
    has_verdict = vouches_for(lane.verdict, lane.space, lane.best)
    if lane.plan.is_sparse:  # a solve that leads is judged at once, and then needs no second opinion
        return fun < inf and (has_verdict or fun >= refined - lane.run.tolerance)
    noise = _GAIN_NOISES * lane.findings.resolution[0]
    least_gain = (_GAIN_SHARE + noise) * abs(fun) + _GAIN_TOLERANCES * lane.run.tolerance
    least_gain += lane.verdict.claim.within if has_verdict else 0.0
    return fun < inf and fun >= refined - least_gain


@helper
def needs_refining(lane: Lane) -> bool:
    return lane.refinement.repeats_due > 0 or not is_refined(lane)


@helper
def has_priority(lane: Lane) -> bool:
    """While refinements keep gaining they get all the effort, and no other search starts beside them."""
    return lane.refinement.repeats_due > 0 and not lane.plan.overlaps


@helper
def begin_refinement(lane: Lane) -> None:
    lane.refinement.is_under_way, lane.refinement.solves = True, 0
    assign(lane.solver.options, lane.strict)
    lane.solver.options.central_power = _CENTRAL_POWERS[lane.refinement.count % len(_CENTRAL_POWERS)]
    move_to_point(lane.solver, lane.best)


@helper
def solve_in_own_units(lane: Lane) -> None:
    solver, space = lane.solver, lane.space
    move_to_point(solver, lane.best)
    for i in range(lane.plan.size):
        is_off_bounds = solver.x[i] != 0 and space.least[i] < solver.x[i] < space.most[i]
        unit = greater(UNIT_OVER_VALUE * abs(solver.x[i]), _UNIT_OVER_ZERO * zero_of(space.most[i] - space.least[i]))
        solver.floors[i] = lesser(LEAST_UNIT, unit if is_off_bounds else inf)
    solver.options.kkt_tolerance = resolvable(solver, KKT_TOLERANCE)
    plan_solve(solver, lane.strict.first_step, False)


@helper
def note_running_off(lane: Lane) -> None:
    """After the solve in its own units."""
    report = lane.solver.report
    in_reach = greater(report.first_reduction, 0.0 if lane.search.is_precise else _UNFINISHED_GAIN * report.slope)
    is_held_back = in_reach > _HELD_BACK_GAIN * lane.strict.first_step * abs(lane.best.keys.fun)
    lane.probes.progress.is_running_off = remoteness(lane.space, lane.best) > (FAR_OUT if is_held_back else RUN_OFF)


@helper
def ask_verdict(lane: Lane) -> None:
    solver = lane.solver
    if not stands_for(solver, lane.space, lane.best):
        move_to_point(solver, lane.best)
        solver.report.termination = Termination.NONE
    solver.options.kkt_tolerance = resolvable(solver, KKT_TOLERANCE)
    send(solver, Command.JUDGE.value)


@helper
def read_verdict(lane: Lane) -> bool:
    """Returns whether another solve might mend what the judge has found."""
    solver, state = lane.solver, lane.solver.state
    offer_verdict(lane.verdict, lane.space, solver, lane.best, True)
    is_accepted = solver.report.kkt_residual <= accepted_residual(solver, KKT_TOLERANCE)
    lane.probes.progress.is_running_off &= not is_accepted or remoteness(lane.space, lane.best) == inf
    is_at_kink = not (state.is_smooth or state.is_obstructed or state.has_lower_point)
    return not (is_accepted or is_at_kink) and lane.refinement.solves < _MOST_SOLVES


@helper
def solve_in_measured_units(lane: Lane) -> None:
    solver = lane.solver
    solver.options.stops_at_kkt_point = True
    move_to_point(solver, lane.best)
    move_downhill(solver)
    adopt_measurements(solver)
    plan_solve(solver, NEAR_STEP, True)


@helper
def begin_probes(lane: Lane) -> None:
    """Once the point has been judged."""
    lane.verdict.claim.is_refuted, lane.probes.progress.level = lane.solver.report.is_refuted, 0
    move_to_point(lane.solver, lane.best)
    ask_probes(lane.probes, lane.space, lane.solver, lane.best)


@helper
def end_refinement(lane: Lane, fun: float) -> None:
    """It has covered a best point with that f."""
    search, refinement = lane.search, lane.refinement
    refinement.fun, refinement.spent_at_end, refinement.is_under_way = fun, lane.run.spent, False
    repeats = greater(0, refinement.repeats_due - 1) if is_refined(lane) else _REPEATS if refinement.count else 1
    refinement.repeats_due = repeats if lane.run.spent < _MOST_REPEATING * lane.plan.budget else 0
    refinement.count += 1
    search.tolerance, search.has_converged, search.is_precise = lane.run.tolerance, True, True
