"""The tests that end a search."""

from ..compiler.jit import helper
from .contract import LocalSolver, Termination, excess
from .scaling import scale_of

_SHORTEST_STEP = 1e-15
_ROUNDING_STEP = 4e-14  # in units; at a vertex, shorter ones can go round and round among neighbouring floats


@helper
def is_nearly_feasible(solver: LocalSolver) -> bool:
    for j in range(solver.nlp.outputs - 1):
        if excess(solver, solver.outputs, j) > solver.tuning.nearly_feasible * scale_of(solver, j):
            return False
    return not solver.report.is_restoring


@helper
def _has_no_decrease(solver: LocalSolver) -> bool:
    """A curvature that is too high hides what a flat valley has left to give, so it may first be lowered."""
    state, report, options, tuning = solver.state, solver.report, solver.options, solver.tuning
    worth = options.least_reduction * report.slope + options.least_noises * report.noise
    follows_slopes = options.stops_at_kkt_point and state.has_exact_slopes
    is_idle = state.idle >= (tuning.patient_iterations if follows_slopes else tuning.idle_iterations)
    is_worthwhile = follows_slopes or report.predicted_reduction > worth
    if is_worthwhile and state.step_length >= options.least_step and not is_idle:
        return False
    if state.softenings == options.softenings or report.hessian_updates < 1 or follows_slopes:
        return True
    state.softenings, state.idle = state.softenings + 1, 0
    for place in range(solver.nlp.size**2):
        solver.hessian[place] *= tuning.softening
    return False


@helper
def termination_after_step(solver: LocalSolver) -> int:
    state, report, tuning = solver.state, solver.report, solver.tuning
    noise = report.noise + report.margins_cost
    is_idle = report.predicted_reduction <= tuning.idle_noises * noise or state.step_length < _ROUNDING_STEP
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
