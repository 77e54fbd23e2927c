"""What any local solver does at `Command.START`."""

from math import inf

from ..compiler.jit import helper
from ..compiler.vectors import fill
from .contract import LocalSolver, Need, SqpPhase, Termination
from .scaling import set_units


@helper
def start(solver: LocalSolver, is_stuck: bool) -> bool:
    """Pause before the first iteration, unless it `is_stuck` or no variable can move. Returns whether it goes on."""
    state, report, options = solver.state, solver.report, solver.options
    state.phase, state.radius, state.first_step = SqpPhase.NEXT_ITERATION, 1.0, options.first_step
    state.setbacks = state.idle = state.softenings = report.iterations = report.termination = 0
    report.hessian_updates = 1 if options.keeps_hessian and report.hessian_updates > 0 else -1
    report.is_restoring = report.is_nearly_feasible = report.is_refuted = False
    report.kkt_residual = inf
    report.slope = report.curvature = report.margins_cost = report.predicted_reduction = 0.0
    report.noise = solver.nlp.eps * abs(solver.outputs[0])
    fill(solver.last_step, 0.0, solver.nlp.size)
    fill(solver.bound_multipliers, 0.0, solver.nlp.size)
    for j in range(solver.nlp.outputs - 1):
        solver.multipliers[j] = solver.penalties[j] = solver.scales[j] = solver.reaches[j] = 0.0
    if set_units(solver) and not is_stuck:
        report.request = Need.PAUSE
        return True
    report.request, report.kkt_residual = Need.DONE, inf if report.violation else 0.0
    report.termination = Termination.INFEASIBLE if report.violation else Termination.KKT_POINT
    return False
