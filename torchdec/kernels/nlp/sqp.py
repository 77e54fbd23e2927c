"""Sequential quadratic programming (Nocedal and Wright, 2006, chapter 18). An iteration is

    Jacobian -> BFGS update -> elastic QP in a trust region -> KKT guess -> line search -> termination tests

A verdict takes a Jacobian and a QP for the multipliers in the same way, and then measures curvatures for the judge:
along the axes, and then in any valley between them. All is cut into phases where it has to wait for values.
"""

from math import inf

from ..compiler.branchless import clip, greater
from ..compiler.jit import helper, linked
from ..compiler.vectors import fill
from ..judge import conclude, drop_residues
from .bfgs import update_hessian
from .contract import Command, LocalSolver, Need, SqpPhase, Termination, move_to
from .curvature import begin_probes, read_probes
from .derivatives import ask_derivatives, read_derivatives
from .descent import ask_descent, read_descent
from .landing import ask_landing, is_outside_by_rounding
from .line_search import ask_repair, begin_line_search, read_repair, read_trial
from .noise import ask_noise, read_noise
from .scaling import set_scales, set_units
from .start import start
from .subproblem import find_direction
from .termination import is_nearly_feasible, termination_after_step
from .valley import ask_valley, read_valley
from .verdict import case_of, first_opinion, fit_units

_LEAST_RADIUS = 1e-14


@linked
def sqp(solver: LocalSolver, command: int) -> None:
    """Go on until the next request."""
    state, report = solver.state, solver.report
    report.asked = 0
    if command == Command.START:
        if start(solver, report.violation == inf) and solver.options.measures_noise:
            state.phase = SqpPhase.NOISE
            ask_noise(solver)
    elif command == Command.JUDGE:
        _begin_verdict(solver)
    elif command == Command.REPAIR:
        _repair(solver, SqpPhase.REPAIR, 0)
    elif state.phase == SqpPhase.NOISE:
        if read_noise(solver):
            _pause(solver)
    elif state.phase == SqpPhase.NEXT_ITERATION:
        set_units(solver)
        state.phase = SqpPhase.DERIVATIVES
        ask_derivatives(solver)
    elif state.phase == SqpPhase.TRIAL:
        is_accepted = read_trial(solver)
        if not report.asked:
            _end_iteration(solver, is_accepted)
    elif state.phase == SqpPhase.PROBES:
        if read_probes(solver):
            _conclude_axes(solver)
    elif state.phase == SqpPhase.VALLEY:
        if read_valley(solver):
            state.phase = SqpPhase.DESCENT
            ask_descent(solver)
    elif state.phase == SqpPhase.DESCENT:
        report.kkt_residual = greater(report.kkt_residual, read_descent(solver))
    elif state.phase == SqpPhase.REPAIR or state.phase == SqpPhase.LAST_REPAIR:
        read_repair(solver)
        _repair(solver, state.phase, state.attempt + 1)
    wants_derivatives = state.phase == SqpPhase.DERIVATIVES or state.phase == SqpPhase.LAST_DERIVATIVES
    if wants_derivatives and not report.asked and read_derivatives(solver):
        set_scales(solver)
        update_hessian(solver)
        has_direction = find_direction(solver)
        if state.phase == SqpPhase.DERIVATIVES:
            _take_step(solver, has_direction)
        else:
            _measure(solver)
    if (state.phase == SqpPhase.VALLEY or state.phase == SqpPhase.DESCENT) and not report.asked:
        _end_verdict(solver)


@helper
def _pause(solver: LocalSolver) -> None:
    solver.state.phase, solver.report.request = SqpPhase.NEXT_ITERATION, Need.PAUSE


@helper
def _take_step(solver: LocalSolver, has_direction: bool) -> None:
    state, report, options = solver.state, solver.report, solver.options
    state.phase = SqpPhase.TRIAL
    if not has_direction:  # a setback, after which the Hessian starts afresh
        state.step_size, state.step_length, report.hessian_updates = 1.0, state.radius, -1
        report.predicted_reduction = report.kkt_residual = inf
        _end_iteration(solver, False)
        return
    report.kkt_residual = first_opinion(solver, options.stops_at_kkt_point)
    may_stop = options.stops_at_kkt_point and report.iterations >= options.least_iterations
    if may_stop and report.kkt_residual < options.kkt_tolerance and report.violation == 0:
        report.request, report.termination, report.is_nearly_feasible = Need.DONE, Termination.KKT_POINT, True
        report.iterations += 1
        return
    begin_line_search(solver)
    report.first_reduction = report.first_reduction if report.iterations else report.predicted_reduction


@helper
def _end_iteration(solver: LocalSolver, is_accepted: bool) -> None:
    state, report, growth = solver.state, solver.report, solver.tuning.radius_growth
    if is_accepted:
        if not report.is_restoring:
            for i in range(solver.nlp.size):
                solver.last_step[i] = solver.trial[i] - solver.x[i]
        move_to(solver, solver.trial, solver.trial_outputs, state.trial_violation)
    tried = state.step_size * state.step_length if state.step_size < 1 or not is_accepted else state.radius
    state.radius = clip(tried * growth if is_accepted else tried / growth, _LEAST_RADIUS, 1.0)
    is_forgiven = solver.options.forgives_setbacks and state.setbacks % 2 == 0
    report.is_nearly_feasible = is_nearly_feasible(solver)
    is_too_stiff = report.curvature > solver.tuning.runaway_curvature * report.slope > 0
    has_run_away = is_too_stiff and not report.is_nearly_feasible
    if report.is_restoring or has_run_away or not (is_accepted or is_forgiven):
        report.hessian_updates = -1
    if report.is_restoring:
        fill(solver.penalties, 0.0, solver.nlp.outputs - 1)
    if not is_accepted:
        state.first_step, state.setbacks = state.radius, state.setbacks + 1
    report.iterations += 1
    report.termination = termination_after_step(solver)
    if not report.termination:
        _pause(solver)
    elif solver.options.repairs and report.is_nearly_feasible:
        _repair(solver, SqpPhase.LAST_REPAIR, 0)
    else:
        state.phase, report.request = SqpPhase.LAST_REPAIR, Need.DONE


@helper
def _begin_verdict(solver: LocalSolver) -> None:
    solver.state.has_lower_point = False
    if not set_units(solver) or solver.report.violation == inf:  # what `start` found stands
        solver.report.request = Need.DONE
    elif solver.report.termination == Termination.KKT_POINT:  # it has not moved since its last Jacobian
        _measure(solver)
    else:
        solver.state.phase, solver.state.radius = SqpPhase.LAST_DERIVATIVES, 1.0
        ask_derivatives(solver)


@helper
def _measure(solver: LocalSolver) -> None:
    """Exact slopes that cancel need no curvature."""
    state, report = solver.state, solver.report
    state.phase, state.is_smooth, state.is_obstructed, state.has_fallen = SqpPhase.PROBES, True, False, False
    drop_residues(case_of(solver), solver.options.kkt_tolerance)
    report.kkt_residual, report.predicted_reduction = first_opinion(solver, False), 0.0
    if not (report.kkt_residual < solver.options.kkt_tolerance and state.has_exact_slopes):
        begin_probes(solver)
    if not report.asked:
        _conclude_axes(solver)


@helper
def _conclude_axes(solver: LocalSolver) -> None:
    """A point that has little against it so far may yet lie in a valley."""
    state, report, residual = solver.state, solver.report, conclude(case_of(solver))
    state.phase, report.kkt_residual = SqpPhase.VALLEY, inf if report.is_restoring else residual
    if report.kkt_residual <= solver.tuning.gross_residual:
        ask_valley(solver)


@helper
def _end_verdict(solver: LocalSolver) -> None:
    state, report = solver.state, solver.report
    state.phase, report.request = SqpPhase.JUDGED, Need.DONE
    is_gross = report.kkt_residual > solver.tuning.gross_residual
    has_way_down = state.has_fallen and state.is_smooth and not state.is_obstructed
    report.is_refuted = state.has_lower_point or (is_gross and has_way_down)
    fit_units(solver)


@helper
def _repair(solver: LocalSolver, phase: int, first_attempt: int) -> None:
    """Ask for the next attempt, if one is needed and left."""
    solver.state.phase, repairs = phase, solver.tuning.repairs
    may_land = solver.options.kkt_tolerance > 0 and is_outside_by_rounding(solver)
    attempts = repairs + solver.tuning.landings if may_land else repairs
    for attempt in range(first_attempt, attempts):
        if solver.report.violation == 0:
            break
        solver.state.attempt = attempt
        if attempt < repairs:
            ask_repair(solver, attempt)
        else:
            ask_landing(solver, attempt - repairs)
        if solver.report.asked:
            return
    if phase == SqpPhase.LAST_REPAIR:
        solver.report.request = Need.DONE
    else:
        _pause(solver)
