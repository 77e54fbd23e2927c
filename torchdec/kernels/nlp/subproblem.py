"""The quadratic programs of an iteration: one for the step, and projections back onto the constraints.

Variables are measured in units, and f and each constraint in their own slopes.
"""

from math import sqrt

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, fill, largest, row
from ..tape.opcodes import UNDEFINED
from .bfgs import lagrangian_gradient, stiffen
from .contract import Derivatives, LocalSolver, excess
from .qp import QpStatus, constraint_value, solve_qp
from .scaling import scale_of

_EXACT_ACCURACY = 1e-13
_SLIGHT_CONFLICT = 1e-3  # of a row's scale. In small units, a tolerance may admit anything
# Of a row's scale: the error of a refined step. A row at exact zeros has no margin, so this can put it in conflict.
_QP_ROUNDING = 1e-26
_IN_CONFLICT = 0.01  # of the elastic penalty, as a multiplier


@helper
def pose_variables(solver: LocalSolver, point: Vector, radius: float, least_room: float) -> None:
    """Those that are at least `least_room` from their bounds at the point, for a step of at most `radius`."""
    qp, size = solver.qp, 0
    for i in range(solver.nlp.size):
        below, above = (solver.lower[i] - point[i]) / solver.unit[i], (solver.upper[i] - point[i]) / solver.unit[i]
        if solver.unit[i] > 0 and lesser(-below, above) >= least_room:
            qp.origins[size], qp.tolerances[size] = i, 2 * solver.options.inset
            qp.lower[size], qp.upper[size] = greater(below, -radius), lesser(above, radius)
            size += 1
    qp.size.variables, qp.size.rows, qp.size.penalty = size, 0, solver.tuning.elastic_penalty
    is_exact = solver.options.derivatives == Derivatives.EXACT and solver.nlp.eps < 1e-10
    qp.size.accuracy = _EXACT_ACCURACY if is_exact else lesser(sqrt(solver.nlp.eps), 1e-6)


@helper
def pose_row(solver: LocalSolver, constraint: int, low: float, high: float, tolerance: float) -> bool:
    """Require a constraint to change by `low` to `high`. False if no variable changes it at all."""
    qp, size, scale = solver.qp, solver.qp.size.variables, scale_of(solver, constraint)
    slopes, normal = row(solver.jacobian, 1 + constraint, solver.nlp.size), row(qp.rows, qp.size.rows, size)
    least = most = 0.0
    for place in range(size):
        i = int(qp.origins[place])
        normal[place] = slopes[i] * solver.unit[i] / scale
        least += lesser(normal[place] * qp.lower[place], normal[place] * qp.upper[place])
        most += greater(normal[place] * qp.lower[place], normal[place] * qp.upper[place])
    if least < most and (least < low / scale or most > high / scale):  # or else no step can break it
        place = size + qp.size.rows
        qp.lower[place], qp.upper[place] = clip(low / scale, -1e300, 1e6), greater(-1e6, high / scale)
        qp.origins[place], qp.tolerances[place] = constraint, tolerance / scale
        qp.size.rows += 1
    return least < most


@helper
def project(solver: LocalSolver) -> bool:
    """Find the shortest step that meets the posed rows."""
    qp, size = solver.qp, solver.qp.size.variables
    fill(qp.gradient, 0.0, size)
    fill(qp.hessian, 0.0, size * size)
    for place in range(size):
        qp.hessian[place * size + place] = 1.0
    return solve_qp(qp) != QpStatus.FAILED.value and largest(qp.step, size) > 0


@helper
def _pose_constraints(solver: LocalSolver) -> None:
    solver.qp.size.rows = 0
    for j in range(solver.nlp.outputs - 1):
        value = solver.outputs[1 + j]
        if not pose_row(solver, j, solver.low[j] - value, solver.high[j] - value, solver.margins[j]):
            solver.report.is_restoring |= excess(solver, solver.outputs, j) > solver.tuning.on_bound


@helper
def _pose_objective(solver: LocalSolver) -> float:
    """Returns the scale of f, which must also cover what it costs, in curvature, to get back to the constraints."""
    qp, n, size, distance = solver.qp, solver.nlp.size, solver.qp.size.variables, 0.0
    for place in range(size, size + qp.size.rows):
        distance += clip(greater(qp.lower[place], -qp.upper[place]), 0.0, 1.0)
    scale = solver.report.slope + solver.report.curvature * clip(distance, solver.tuning.on_bound, 1.0)
    for place in range(size):
        i = int(qp.origins[place])
        entries, scaled, weight = row(solver.hessian, i, n), row(qp.hessian, place, size), solver.unit[i] / scale
        qp.gradient[place] = solver.jacobian[i] * weight
        for other in range(size):
            j = int(qp.origins[other])
            scaled[other] = entries[j] * solver.unit[j] * weight
        scaled[place] += solver.tuning.least_curvature
    return scale


@helper
def _widen_ranges(solver: LocalSolver) -> bool:
    """Constraints may conflict only through their margins, or by less than the equalities' tolerance.

    If so, give up the margins of those in conflict, and return True.
    """
    qp, nlp, size, widest = solver.qp, solver.nlp, solver.qp.size.variables, 0.0
    for place in range(size, size + qp.size.rows):
        j, value = int(qp.origins[place]), constraint_value(qp, place, qp.step)
        broken = greater(value - qp.upper[place], qp.lower[place] - value) * scale_of(solver, j)
        allowed = 4 * solver.margins[j] + 1e-9 * solver.scales[j] + 2 * solver.rooms[j]
        tolerated = lesser(4 * nlp.tolerance, _SLIGHT_CONFLICT * solver.scales[j])
        if broken > greater(allowed, 0.0 if j < nlp.inequalities or nlp.band else tolerated):
            return False
        widest = greater(widest, broken)
    for place in range(size, size + qp.size.rows):
        j = int(qp.origins[place])
        solver.margins[j] = greater(solver.margins[j], _QP_ROUNDING * solver.scales[j])
        if abs(qp.multipliers[place]) > _IN_CONFLICT * qp.size.penalty:
            reached = solver.outputs[1 + j] + constraint_value(qp, place, qp.step) * scale_of(solver, j)
            if j < nlp.inequalities:
                solver.high[j] = greater(-solver.rooms[j], reached)
            else:
                solver.high[j] = greater(
                    greater(nlp.band, abs(reached) * (nlp.band > 0)), lesser(2 * widest, 0.9 * nlp.tolerance)
                )
                solver.low[j] = -solver.high[j]
    return True


@helper
def _may_be_at_cusp(solver: LocalSolver) -> bool:
    """Whether a strict search stands at a nearly feasible point of a model whose rows have rooms."""
    is_strict = solver.options.kkt_tolerance > 0
    return is_strict and solver.report.is_nearly_feasible and largest(solver.rooms, solver.nlp.inequalities) > 0


@helper
def _solve_for_step(solver: LocalSolver) -> tuple[int, float]:
    """Returns a `QpStatus`, and the scale of f."""
    solver.report.is_restoring = solver.outputs[0] == UNDEFINED
    pose_variables(solver, solver.x, solver.state.radius, 0.0)
    _pose_constraints(solver)
    scale = _pose_objective(solver)
    status = solve_qp(solver.qp)
    if status == QpStatus.INCONSISTENT.value and _may_be_at_cusp(solver):
        # At a cusp the multipliers grow without limit, and giving way by a row's room would move x far.
        solver.qp.size.penalty = solver.tuning.cusp_penalty
        status = solve_qp(solver.qp)
        if status != QpStatus.SOLVED.value:
            solver.qp.size.penalty = solver.tuning.elastic_penalty
            status = solve_qp(solver.qp)
    if status == QpStatus.INCONSISTENT.value and _widen_ranges(solver):
        _pose_constraints(solver)
        status = solve_qp(solver.qp)
    return status, scale


@helper
def find_direction(solver: LocalSolver) -> bool:
    """Solve for `direction` and the multipliers, and set the penalties to suit. False if that fails."""
    qp, n, report = solver.qp, solver.nlp.size, solver.report
    status, scale = _solve_for_step(solver)
    if status == QpStatus.INCONSISTENT.value and solver.state.radius < 1:
        # The trust region may be all that keeps the constraints out of reach. Restoring within it would crawl, so let
        # curvature hold back the part of the step that f asks for, and leave the part for the constraints whole.
        stiffen(solver, solver.tuning.stiffening * report.slope / solver.state.radius)
        solver.state.radius = 1.0
        status, scale = _solve_for_step(solver)
    if status == QpStatus.FAILED.value:
        return False
    report.is_restoring |= status == QpStatus.INCONSISTENT.value
    snap = lesser(solver.tuning.snap, 1e-14 + 10 * solver.options.inset)
    fill(solver.direction, 0.0, n)
    for place in range(qp.size.variables):
        i = int(qp.origins[place])
        step, below, above = qp.step[place], solver.below[i], solver.above[i]
        is_low, is_high = step - below < snap or (qp.sides[place] < 0 and qp.lower[place] == below), above - step < snap
        is_at_upper = qp.sides[place] > 0 and qp.upper[place] == above
        solver.direction[i] = below if is_low else above if is_high or is_at_upper else step
    solver.state.step_length = largest(solver.direction, n)
    _read_multipliers(solver, scale)
    lagrangian_gradient(solver, solver.lagrangian_gradient)
    return True


@helper
def _read_multipliers(solver: LocalSolver, scale: float) -> None:
    qp, tuning, is_restoring = solver.qp, solver.tuning, solver.report.is_restoring
    fill(solver.multipliers, 0.0, solver.nlp.outputs - 1)
    solver.report.margins_cost = 0.0
    if not is_restoring:
        for place in range(qp.size.variables, qp.size.variables + qp.size.rows):
            j = int(qp.origins[place])
            solver.multipliers[j] = qp.multipliers[place] * scale / scale_of(solver, j)
            solver.report.margins_cost += abs(solver.multipliers[j]) * solver.margins[j]
    for j in range(solver.nlp.outputs - 1):
        needed = tuning.penalty_factor * abs(solver.multipliers[j]) + tuning.least_penalty * scale / scale_of(solver, j)
        lasting = greater(needed, 0.3 * (solver.penalties[j] + needed))
        solver.penalties[j] = 1 / scale_of(solver, j) if is_restoring else lasting
