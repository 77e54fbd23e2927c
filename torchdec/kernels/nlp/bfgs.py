"""The Hessian of the Lagrangian, by BFGS with Powell's damping. It is kept in the units of x itself."""

from math import inf, sqrt

from ..compiler.branchless import clip, greater
from ..compiler.jit import helper
from ..compiler.vectors import Vector, add_multiple, copy, dot, fill, row
from .contract import LocalSolver
from .scaling import is_inside

_DEFINITE = 1e-13  # of the largest curvature, added so that rounding cannot make the matrix indefinite


@helper
def lagrangian_gradient(solver: LocalSolver, gradient: Vector) -> None:
    n = solver.nlp.size
    copy(gradient, solver.jacobian, n)
    for j in range(solver.nlp.outputs - 1):
        if solver.multipliers[j] != 0:
            add_multiple(gradient, solver.multipliers[j], row(solver.jacobian, 1 + j, n), n)


@helper
def update_hessian(solver: LocalSolver) -> None:
    """For the last step. A variable that has no curvature yet gets one that makes a step of `first_step`."""
    n, report, change, predicted = solver.nlp.size, solver.report, solver.gradient_change, solver.predicted_change
    if report.hessian_updates < 0:
        fill(solver.hessian, 0.0, n * n)
    else:
        lagrangian_gradient(solver, change)
        for i in range(n):
            change[i] = change[i] - solver.lagrangian_gradient[i] if is_inside(solver, i) else 0.0
            predicted[i] = dot(row(solver.hessian, i, n), solver.last_step, n)
        _update(solver, change, predicted)
    report.hessian_updates += 1
    fill(solver.last_step, 0.0, n)
    stiffest, total, free = 0.0, 0.0, 0
    for i in range(n):
        stiffest = greater(stiffest, solver.hessian[i * n + i] * solver.unit[i] * solver.unit[i])
    first = (report.slope if report.slope > 0 else 1.0) / solver.state.first_step
    for i in range(n):
        square = solver.unit[i] * solver.unit[i]
        if square > 0:
            solver.hessian[i * n + i] += (_DEFINITE * stiffest if solver.hessian[i * n + i] > 0 else first) / square
            total, free = total + solver.hessian[i * n + i] * square, free + 1
    report.curvature = total / free


@helper
def stiffen(solver: LocalSolver, curvature: float) -> None:
    """Add this much across a unit, in every direction."""
    for i in range(solver.nlp.size):
        solver.hessian[i * (solver.nlp.size + 1)] += curvature / solver.unit[i] ** 2 if solver.unit[i] else 0.0
    solver.report.curvature += curvature


@helper
def _update(solver: LocalSolver, change: Vector, predicted: Vector) -> None:
    """`change` is that of the Lagrangian's gradient over the last step, and `predicted` what the Hessian made of it."""
    n, tuning, updates = solver.nlp.size, solver.tuning, solver.report.hessian_updates
    assumed, measured = dot(solver.last_step, predicted, n), dot(solver.last_step, change, n)
    if not (assumed > 0 and assumed + dot(change, change, n) < inf):
        return
    # BFGS soon mends a curvature that is too low but is slow to mend one too high, so scale the whole matrix.
    ratio, factor = measured / assumed, 1.0
    if updates < tuning.early_updates or ratio < 0.5:
        factor = sqrt(clip(ratio, 0.1, 1e6)) if updates == 0 else clip(ratio, tuning.least_scaling, 1.0)
    factor = tuning.concave_scaling if measured <= 0 and solver.report.violation == 0 else factor
    assumed *= factor
    trust = (1 - tuning.damping) * assumed / (assumed - measured) if measured < tuning.damping * assumed else 1.0
    gained, lost = 1 / sqrt(trust * measured + (1 - trust) * assumed), factor / sqrt(assumed)
    for i in range(n):
        change[i] = (trust * change[i] + (1 - trust) * factor * predicted[i]) * gained
        predicted[i] *= lost
    for i in range(n):
        entries = row(solver.hessian, i, n)
        for j in range(n):
            entries[j] = factor * entries[j] + change[i] * change[j] - predicted[i] * predicted[j]
