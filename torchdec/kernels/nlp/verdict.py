"""The solver's point as a case for `kernels.judge`, and the units that the judge's measurements suggest."""

from math import inf, sqrt

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import fill
from ..judge import ALL_NOISE, Case, conclude, rounding_in, weigh
from .contract import LocalSolver

_MOST_CONFLICT = 1e-4  # of a row's scale, by which it may give way to rows that contradict it within its tolerance
_STEPS_IN_A_UNIT = 10.0  # of Newton's
_LEAST_UNIT = 1e-5  # of a variable's value, so that differences keep some digits
_MOST_GROWTH = 1e10


@helper
def case_of(solver: LocalSolver) -> Case:
    nlp = solver.nlp
    return Case(
        nlp.size,
        nlp.outputs,
        nlp.inequalities,
        nlp.eps,
        solver.options.unseen_share if solver.state.has_exact_slopes else ALL_NOISE,
        solver.x,
        solver.lower,
        solver.upper,
        solver.outputs,
        solver.resolution,
        solver.unit,
        solver.limits,
        solver.jacobian,
        None,
        solver.curvatures,
        solver.multipliers,
        solver.gradient,
        solver.terms,
        solver.bound_multipliers,
        solver.reaches,
    )


@helper
def first_opinion(solver: LocalSolver, believes_hessian: bool) -> float:
    """The KKT residual without measuring anything. With the solver's own curvatures it is no more than a guess."""
    n, case = solver.nlp.size, case_of(solver)
    for j in range(solver.nlp.outputs - 1):
        stated = -solver.rooms[j] if j < solver.nlp.inequalities else solver.nlp.band
        solver.limits[j] = clip(solver.high[j], stated, stated + _MOST_CONFLICT * solver.scales[j])
    for i in range(n):
        solver.curvatures[i] = solver.hessian[i * n + i] if believes_hessian else 0.0
    weigh(case)
    residual = conclude(case)
    return inf if solver.report.is_restoring else residual


@helper
def fit_units(solver: LocalSolver) -> None:
    """Across its fitted unit each variable changes the Lagrangian by as much as the others do."""
    n, change = solver.nlp.size, rounding_in(case_of(solver)).noise / solver.resolution[0]
    for i in range(n):
        if solver.curvatures[i] > 0 and not solver.bound_multipliers[i]:
            step = lesser(abs(solver.gradient[i]) / solver.curvatures[i], solver.upper[i] - solver.lower[i])
            change = greater(change, solver.curvatures[i] * (_STEPS_IN_A_UNIT * step) ** 2)
    for i in range(n):
        unit = lesser(sqrt(change / solver.curvatures[i]), change / solver.terms[i])
        unit = lesser(unit, _MOST_GROWTH * solver.unit[i]) if 0 < unit < inf else solver.unit[i]
        solver.fitted_units[i] = greater(unit, _LEAST_UNIT * abs(solver.x[i]))


@helper
def adopt_measurements(solver: LocalSolver) -> None:
    """Straight after a verdict: take its units and its curvatures, for a solve that keeps its Hessian."""
    n, solver.report.hessian_updates = solver.nlp.size, 1
    fill(solver.hessian, 0.0, n * n)
    for i in range(n):
        solver.hessian[i * n + i] = solver.curvatures[i]
        if solver.fitted_units[i] > 0:
            unit = greater(solver.fitted_units[i], _LEAST_UNIT * abs(solver.x[i]))  # it may have moved downhill
            solver.widths[i] = solver.floors[i] = lesser(unit, solver.upper[i] - solver.lower[i])
