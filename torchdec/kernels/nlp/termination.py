"""The KKT residual, and the tests that end a search."""

from math import inf, sqrt

from ..branchless import greater, lesser
from ..jit import helper
from ..vectors import row
from .contract import Solver, Termination, excess
from .scaling import LEAST_MAGNITUDE, is_inside, magnitude, scale_of

_SHORTEST_STEP = 1e-15
_ROUNDING_STEP = 4e-14  # in units; at a vertex, shorter ones can go round and round among neighbouring floats
_MULTIPLIER_TERMS_SHARE = 1e-3  # multipliers may be huge and cancel, which must not make any point look stationary
_UNRESOLVED_SHARE = 1e-7  # of f's variation: the most of a gradient that is put down to f's rounding


@helper
def kkt_residual(solver: Solver) -> float:
    """The worst of stationarity, feasibility and complementarity, each relative to its own terms.

    Near an unconstrained minimum there are no terms, so the gradient is held against 1, or f's variation if less.
    """
    n, report, steepest, steepest_scaled, residual = solver.nlp.size, solver.report, 0.0, 0.0, 0.0
    for i in range(n):
        slope = abs(solver.jacobian[i]) * magnitude(solver, i)
        report.variation = greater(report.variation, slope)
        if is_inside(solver, i):
            steepest, steepest_scaled = greater(steepest, abs(solver.jacobian[i])), greater(steepest_scaled, slope)
        solver.trial[i] = 0.0
    for j in range(solver.nlp.outputs - 1):
        multiplier, value, slopes = solver.multipliers[j], solver.outputs[1 + j], row(solver.jacobian, 1 + j, n)
        over, under = value - solver.high[j], solver.low[j] - value
        gap = greater(over, under) if multiplier == 0 else abs(over if multiplier > 0 else under)
        if solver.scales[j] > 0:
            residual = greater(residual, (gap - 2 * solver.margins[j]) / (LEAST_MAGNITUDE * solver.scales[j]))
        for i in range(n if multiplier != 0 else 0):
            solver.trial[i] += abs(multiplier * slopes[i])
    for i in range(n):
        if solver.unit[i] > 0:
            gradient, size = solver.lagrangian_gradient[i], magnitude(solver, i)
            unresolved = sqrt(report.noise * solver.hessian[i * n + i])
            unresolved = lesser(unresolved, _UNRESOLVED_SHARE * report.variation / size)
            terms = lesser(steepest, steepest_scaled / size) + _MULTIPLIER_TERMS_SHARE * solver.trial[i]
            stationarity = (abs(gradient) - unresolved) / (terms + lesser(1.0, report.variation / size))
            room = solver.x[i] - solver.lower[i] if gradient > 0 else solver.upper[i] - solver.x[i]
            residual = greater(residual, lesser(stationarity, 1e3 * room / size))
    return inf if report.is_restoring else residual


@helper
def is_nearly_feasible(solver: Solver) -> bool:
    for j in range(solver.nlp.outputs - 1):
        if excess(solver, solver.outputs, j) > solver.tuning.nearly_feasible * scale_of(solver, j):
            return False
    return not solver.report.is_restoring


@helper
def _has_no_decrease(solver: Solver) -> bool:
    """A curvature that is too high hides what a flat valley has left to give, so it may first be lowered."""
    state, report, options, tuning = solver.state, solver.report, solver.options, solver.tuning
    worth = options.least_reduction * report.slope + options.least_noises * report.noise
    is_idle = state.idle >= tuning.idle_iterations
    if report.predicted_reduction > worth and state.step_length >= options.least_step and not is_idle:
        return False
    if state.softenings == options.softenings or report.hessian_updates < 1:
        return True
    state.softenings, state.idle = state.softenings + 1, 0
    for place in range(solver.nlp.size**2):
        solver.hessian[place] *= tuning.softening
    return False


@helper
def termination_after_step(solver: Solver) -> int:
    state, report, tuning = solver.state, solver.report, solver.tuning
    is_idle = report.predicted_reduction <= tuning.idle_noises * report.noise or state.step_length < _ROUNDING_STEP
    state.idle = state.idle + 1 if is_idle else 0
    if report.is_nearly_feasible and _has_no_decrease(solver):
        return Termination.NO_DECREASE.value
    is_trapped = report.predicted_reduction < tuning.least_restoration * state.merit and state.step_length < 0.9
    if report.is_restoring and is_trapped:
        return Termination.INFEASIBLE.value
    if state.setbacks >= solver.options.max_setbacks or state.step_length < _SHORTEST_STEP:
        return Termination.STALLED.value
    is_old = report.iterations >= solver.options.max_iterations
    return Termination.ITERATION_LIMIT.value if is_old else Termination.NONE.value
