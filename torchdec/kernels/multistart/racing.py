"""Racing: running one solve in a lane, and ending it early once it can no longer matter.

A run has several lanes, each with a solver that pauses before every iteration. At a pause its last iteration is
reviewed, and it goes on once the other lanes have had their turn. Only a solve that may beat the run's best point needs
its last digits. So one that is nearly feasible is ended early for either of two reasons: it is plainly closing in on
the best point, which it thereby *confirms*; or it is *hopeless*, since what it predicts to gain is tiny beside how far
behind it is. A solve that ends, early or not, offers its point and its multipliers as the run's answer. The last,
strict search from the best point is never ended early.
"""

from enum import IntEnum, auto
from math import inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import largest
from ..nlp.contract import Command, Derivatives, Need, has_finished, move_to_answer, move_to_best_answer, send
from ..space import Kind, distance, is_kind, unit_of
from .answer import offer_iterate, offer_solution
from .archive import NEAR, SEARCHES, is_rugged, known_optimum
from .derivatives import assign_measurements, do_differences_suffice, is_too_steep, pool_findings
from .effort import iteration_cost
from .lane import Lane, Origin, is_beaten, leads
from .verdict import offer_verdict

# Two values of f are the same within these shares of its slope and its curvature across a unit, and of its noise.
_SLOPE_SHARE, _CURVATURE_SHARE, _NOISES = 1e-7, 1e-11, 4
# To go on, a solve must predict a gain of these shares of that tolerance, and of how far behind it is.
_TOLERANCE_SHARE, _HOPELESS = 0.2, 2e-4
_HASTY = 0.01  # the second, where solves are many
_NEIGHBOUR_ITERATIONS = 3  # until then, the curvature in a neighbour's solve is another point's
_RELAXED_GAP, _FIRST_RELAXED_GAP = 0.1, 0.01  # of its f: the most that a relaxation is taken to be ahead
# A solve confirms the best point within this share of its last step, and this distance in units, if its f is within
# this share of what it predicted to gain.
_CONFIRMING_STEP, _CONFIRMING_DISTANCE, _CONFIRMING_GAIN = 0.2, 0.01, 0.1
_PROMISING_ITERATIONS, _OTHER_ITERATIONS = (200, 10), (40, 2)  # of a solve, and more for each variable
_SPARSE_ITERATIONS = 400  # at first. A hard model gets more as it goes on


class SolveStatus(IntEnum):
    RUNNING = 0
    WAITING = auto()  # for its next turn
    ENDED = auto()


@helper
def begin_solve(lane: Lane) -> None:
    """From the best of the points that the lane has asked for, or else from where it stands."""
    search, solver, dive, is_relaxed = lane.search, lane.solver, lane.dive, lane.dive.progress.is_relaxed
    if solver.report.answers:
        move_to_answer(solver, 0)
        move_to_best_answer(solver)
    for i in range(lane.plan.size):
        is_free = is_kind(lane.space, i, Kind.REAL) or (is_relaxed and is_kind(lane.space, i, Kind.RELAXABLE))
        solver.lower[i], solver.upper[i] = (dive.lower[i], dive.upper[i]) if is_free else (solver.x[i], solver.x[i])
    search.is_checking = assign_measurements(lane.findings, solver)
    solver.options.repairs, solver.report.variation = not is_relaxed, lane.run.spread
    search.reviewed, search.has_converged, search.is_precise = 0, False, False
    send(solver, Command.START.value)


@helper
def continue_solve(lane: Lane) -> int:
    """Returns its `SolveStatus`."""
    search, solver, report = lane.search, lane.solver, lane.solver.report
    is_done = report.request == Need.DONE
    if report.request != Need.PAUSE and not is_done:
        send(solver, Command.CONTINUE.value)
        return SolveStatus.RUNNING.value
    search.is_checking = pool_findings(lane.findings, solver, search.is_checking)
    if report.iterations > search.reviewed or (is_done and not report.iterations):
        search.reviewed = report.iterations
        _review(lane)
        offer_iterate(lane)
        if not is_done and _is_last_chance_to_repair(lane):
            send(solver, Command.REPAIR.value)
            return SolveStatus.RUNNING.value
    if is_done or search.has_converged:
        _offer_end(lane)
        return SolveStatus.ENDED.value
    _choose_derivatives(lane)
    is_held = lane.plan.holds_autograd and solver.options.derivatives != Derivatives.DIFFERENCES
    if is_held or not search.has_turn or lane.findings.known.is_measuring_noise:
        return SolveStatus.WAITING.value
    search.has_turn, solver.options.max_iterations = False, _most_iterations(lane)
    send(solver, Command.CONTINUE.value)
    return SolveStatus.RUNNING.value


@helper
def _review(lane: Lane) -> None:
    search, solver, report, spread = lane.search, lane.solver, lane.solver.report, lane.run.spread
    if report.violation == inf:
        return
    has_crossed_jump = solver.options.derivatives == Derivatives.DIFFERENCES and is_too_steep(solver, spread)
    slope, curvature = spread if has_crossed_jump else report.slope, lesser(report.curvature, spread)
    search.tolerance = _SLOPE_SHARE * slope + _CURVATURE_SHARE * curvature + _NOISES * report.noise
    search.is_precise = has_finished(solver)
    may_end_early = report.is_nearly_feasible and not search.is_precise and search.origin != Origin.REFINE
    confirms = may_end_early and _confirms_best(lane)
    search.has_converged = search.is_precise or confirms or (may_end_early and _is_hopeless(lane))
    search.value = lane.best.keys.fun if confirms else solver.outputs[0]


@helper
def _confirms_best(lane: Lane) -> bool:
    solver, last_step = lane.solver, 0.0
    if lane.best.keys.violation > 0 or is_beaten(lane) or lane.dive.progress.is_diving:
        return False
    for i in range(lane.plan.size):
        last_step = greater(last_step, abs(solver.last_step[i]) / unit_of(lane.space, i, solver.x[i]))
    is_near = distance(lane.space, solver.x, lane.best.x) < lesser(_CONFIRMING_STEP * last_step, _CONFIRMING_DISTANCE)
    return is_near and abs(solver.outputs[0] - lane.run.settled) < _CONFIRMING_GAIN * solver.report.predicted_reduction


@helper
def _is_hopeless(lane: Lane) -> bool:
    search, report, fun, best = lane.search, lane.solver.report, lane.solver.outputs[0], lane.best.keys.fun
    knows_curvature = report.hessian_updates > 0  # or else its prediction is a guess
    if search.is_polishing or not knows_curvature:
        return False
    if (
        lane.dive.progress.is_relaxed
    ):  # it must be good enough to compare with the best point, and to show its fractions
        gap = lesser(abs(fun - best), _RELAXED_GAP * abs(fun) + greater(0.0, fun - best))
        gap = gap if best < inf else _FIRST_RELAXED_GAP * abs(fun)
        return report.predicted_reduction < search.tolerance + _HASTY * gap
    if lane.descent.progress.has_incumbent:  # a neighbour only has to beat that
        behind, is_feasible = fun - lane.descent.outputs[0], lane.descent.progress.violation == 0
        is_slow = report.predicted_reduction < search.tolerance + _HASTY * behind
        return is_feasible and report.iterations >= _NEIGHBOUR_ITERATIONS and behind > -search.tolerance and is_slow
    behind = fun - lane.run.settled
    may_gain = report.predicted_reduction >= _TOLERANCE_SHARE * search.tolerance + _HOPELESS * greater(0.0, behind)
    return not (behind <= -search.tolerance or may_gain or _nears_unlisted_optimum(lane))


@helper
def _nears_unlisted_optimum(lane: Lane) -> bool:
    """The table of optima takes only precise ones, and is worth that while they are few."""
    are_few = not (lane.plan.integer_entry or is_rugged(lane.archive))
    is_fresh = lane.search.origin == Origin.FRESH
    return is_fresh and are_few and known_optimum(lane.archive, lane.space, lane.solver.x, NEAR) < 0


@helper
def _is_last_chance_to_repair(lane: Lane) -> bool:
    """The point would be the best if it were feasible, and the budget may not stretch to another iteration first."""
    plan, report = lane.plan, lane.solver.report
    is_just_outside = report.violation > 0 and not (report.is_restoring or lane.dive.progress.is_relaxed)
    needed = plan.lanes * (iteration_cost(plan) + lane.solver.tuning.repairs) + plan.population
    is_last = plan.is_limited and plan.budget - lane.run.evaluations < needed
    return is_just_outside and is_last and lane.search.value < lane.best.keys.fun


@helper
def _offer_end(lane: Lane) -> None:
    if lane.dive.progress.is_relaxed:
        return
    offer_solution(lane)
    was_judged = lane.plan.delegates and (lane.plan.is_sparse or lane.search.origin == Origin.REFINE)
    # A search's own slopes stand in until the first refinement, unless a wide range leaves their lengths in doubt.
    may_go_unmeasured = not lane.refinement.count and largest(lane.space.scale, lane.plan.size) == 0
    if was_judged or may_go_unmeasured:
        offer_verdict(lane.verdict, lane.space, lane.solver, lane.best, was_judged)


@helper
def _choose_derivatives(lane: Lane) -> None:
    """Where autograd is slow, searches explore with differences."""
    search, plan = lane.search, lane.plan
    if plan.is_autograd_slow and not search.is_checking and lane.findings.known.derivatives != Derivatives.DIFFERENCES:
        suffice = search.origin != Origin.REFINE and do_differences_suffice(lane.space, lane.solver, lane.run.spread)
        lane.solver.options.derivatives = Derivatives.DIFFERENCES if suffice else Derivatives.EXACT


@helper
def _most_iterations(lane: Lane) -> int:
    counts = lane.archive.counts
    if lane.plan.is_sparse:
        return int(_SPARSE_ITERATIONS * (1 + counts.ended / SEARCHES))
    is_promising = (leads(lane) and not lane.dive.progress.is_relaxed) or not counts.has_optimum
    least, per_variable = _PROMISING_ITERATIONS if is_promising else _OTHER_ITERATIONS
    return least + per_variable * lane.plan.size
