"""Running one solve in a lane, and ending it early once it can no longer matter."""

from math import inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import copy, largest
from ..nlp.contract import Command, Derivatives, Need, Termination, move_to_answer, send
from .answer import offer_verdict
from .archive import is_beaten, is_rugged, known_optimum
from .lane import (
    FEASIBLE_FUN,
    VIOLATION,
    Kind,
    Lane,
    Origin,
    Phase,
    is_budget_small,
    kind_of,
    leads,
    move_to_best_answer,
    unit_of,
    x_of,
)
from .scouting import is_scouting, move_to_best_scout
from .solution import distance, offer_iterate, offer_solution


@helper
def begin_solve(lane: Lane) -> None:
    search, run, solver, options = lane.search, lane.run, lane.solver, lane.solver.options
    if search.told > 1 and is_scouting(lane):
        move_to_best_scout(lane)
    elif search.told:
        move_to_answer(solver, 0)
        move_to_best_answer(lane)
    for i in range(lane.plan.size):
        is_free = kind_of(lane, i) == Kind.REAL or (kind_of(lane, i) == Kind.RELAXABLE and search.is_relaxed)
        solver.lower[i], solver.upper[i] = (lane.lower[i], lane.upper[i]) if is_free else (solver.x[i], solver.x[i])
    options.measures_noise = not (run.knows_noise or run.is_measuring_noise or lane.plan.is_recorded)
    run.is_measuring_noise |= options.measures_noise
    search.is_checking = run.derivatives == Derivatives.UNCHECKED and not run.checks
    run.checks += search.is_checking
    options.derivatives = Derivatives.UNCHECKED if search.is_checking else Derivatives.EXACT
    options.repairs, solver.report.variation = not search.is_relaxed, run.spread
    search.phase, search.judged, search.has_converged, search.is_precise = Phase.SOLVE, 0, False, False
    send(solver, Command.START.value)


@helper
def _pool_findings(lane: Lane) -> None:
    """What one solver learns of the noise and of autograd serves the whole run."""
    search, run, solver, options = lane.search, lane.run, lane.solver, lane.solver.options
    is_done = solver.report.request == Need.DONE
    if options.measures_noise:
        run.knows_noise, run.is_measuring_noise, options.measures_noise = run.knows_noise or not is_done, False, False
        copy(lane.resolution, solver.resolution, 0 if is_done else lane.plan.outputs)
    copy(solver.resolution, lane.resolution, lane.plan.outputs)
    if search.is_checking and (is_done or options.derivatives != Derivatives.UNCHECKED):
        search.is_checking = False
        run.checks -= options.derivatives == Derivatives.UNCHECKED
        run.derivatives = options.derivatives
    if run.derivatives == Derivatives.DIFFERENCES:
        options.derivatives = Derivatives.DIFFERENCES


@helper
def _is_too_steep(lane: Lane) -> bool:
    """As a difference across a jump is. A tolerance taken from that slope would make all optima seem the same."""
    return 0 < lane.tuning.steepest * lane.run.spread < lane.solver.report.slope


@helper
def _do_differences_suffice(lane: Lane) -> bool:
    """They do for finding an optimum, if the outputs have all their digits. Refinement then finishes it exactly."""
    solver, tuning = lane.solver, lane.tuning
    if lane.search.origin == Origin.REFINE or is_budget_small(lane):
        return False
    for i in range(lane.plan.size):
        if lane.least[i] == lane.most[i]:  # only autograd has the multiplier of its bound
            return False
    is_fine = largest(lane.resolution, lane.plan.outputs) <= tuning.fine_roundings * solver.nlp.eps
    return is_fine and not _is_too_steep(lane) and abs(solver.outputs[0]) <= tuning.greatest_offset * lane.run.spread


@helper
def continue_solve(lane: Lane) -> bool:
    """False if the lane has to wait."""
    search, solver, report, n = lane.search, lane.solver, lane.solver.report, lane.plan.size
    if report.request != Need.PAUSE and report.request != Need.DONE:
        send(solver, Command.CONTINUE.value)
        return True
    _pool_findings(lane)
    is_done = report.request == Need.DONE
    if report.iterations > search.judged or (is_done and not report.iterations):
        search.judged = report.iterations
        _review(lane)
        offer_iterate(lane)
        is_worth_repair = report.violation > 0 and search.value < lane.best[FEASIBLE_FUN] and not search.is_relaxed
        if not is_done and is_worth_repair and not report.is_restoring and _is_last(lane):
            send(solver, Command.REPAIR.value)
            return True
    if is_done or search.has_converged:
        search.phase = Phase.SOLVED
        if not search.is_relaxed:
            offer_solution(lane)
            offer_verdict(lane, solver.nlp.delegates and (lane.plan.is_sparse or search.origin == Origin.REFINE))
        return True
    if lane.plan.is_autograd_slow and not search.is_checking and lane.run.derivatives != Derivatives.DIFFERENCES:
        solver.options.derivatives = Derivatives.DIFFERENCES if _do_differences_suffice(lane) else Derivatives.EXACT
    if not search.has_turn or lane.run.is_measuring_noise:
        return False
    is_promising = (leads(lane) and not search.is_relaxed) or not lane.run.has_optimum
    search.has_turn, solver.options.max_iterations = False, 200 + 10 * n if is_promising else 40 + 2 * n
    if lane.plan.is_sparse:  # few starts are worth many iterations, but a hard model gets more as it goes on
        patience = 1 + lane.run.ended / lane.tuning.searches
        solver.options.max_iterations = int(lane.tuning.sparse_iterations * patience)
    send(solver, Command.CONTINUE.value)
    return True


@helper
def _review(lane: Lane) -> None:
    """After each iteration."""
    search, report, tuning = lane.search, lane.solver.report, lane.tuning
    if report.violation == inf:
        return
    curvature = lesser(report.curvature, lane.run.spread)
    is_differenced = lane.solver.options.derivatives == Derivatives.DIFFERENCES
    slope = lane.run.spread if is_differenced and _is_too_steep(lane) else report.slope
    search.tolerance = tuning.slope_share * slope + tuning.curvature_share * curvature + 4 * report.noise
    search.is_precise = report.termination == Termination.KKT_POINT or report.termination == Termination.NO_DECREASE
    is_racing = report.is_nearly_feasible and not search.is_precise and search.origin != Origin.REFINE
    confirms = is_racing and _confirms_best(lane)
    search.has_converged = search.is_precise or confirms or (is_racing and _is_hopeless(lane))
    search.value = lane.best[FEASIBLE_FUN] if confirms else lane.solver.outputs[0]


@helper
def _is_hopeless(lane: Lane) -> bool:
    """Only a search that may beat the best needs the last digits, and one at an optimum not yet listed."""
    search, tuning, report, fun = lane.search, lane.tuning, lane.solver.report, lane.solver.outputs[0]
    if report.hessian_updates <= 0 or search.is_listing:
        return False
    if search.is_relaxed:  # it must be good enough to compare with the best point, and to show its fractions
        best = lane.best[FEASIBLE_FUN]
        gap = lesser(abs(fun - best), 0.1 * abs(fun) + greater(0.0, fun - best)) if best < inf else 0.01 * abs(fun)
        return report.predicted_reduction < search.tolerance + tuning.hasty * gap
    behind, share = fun - lane.run.settled, tuning.hasty if is_budget_small(lane) else tuning.hopeless
    if behind <= -search.tolerance or report.predicted_reduction >= 0.2 * search.tolerance + share * greater(
        0.0, behind
    ):
        return False
    may_be_listed = search.origin == Origin.FRESH and not (lane.plan.moves or is_budget_small(lane) or is_rugged(lane))
    return not may_be_listed or known_optimum(lane, tuning.near) >= 0


@helper
def _confirms_best(lane: Lane) -> bool:
    """A search that is plainly closing in on the best point can stop: it has confirmed it."""
    solver, last_step = lane.solver, 0.0
    if lane.best[VIOLATION] > 0 or is_beaten(lane) or lane.search.is_diving:
        return False
    for i in range(lane.plan.size):
        last_step = greater(last_step, abs(solver.last_step[i]) / unit_of(lane, i, solver.x[i]))
    is_near = distance(lane, solver.x, x_of(lane, lane.best)) < lesser(0.2 * last_step, 0.01)
    return is_near and abs(solver.outputs[0] - lane.run.settled) < 0.1 * solver.report.predicted_reduction


@helper
def _is_last(lane: Lane) -> bool:
    """Whether the budget might not stretch to another iteration and a repair after it."""
    plan, cost = lane.plan, lane.plan.size + 3 + lane.solver.tuning.repairs
    return plan.is_limited and plan.budget - lane.run.evaluations < plan.lanes * cost + plan.population
