"""The scales of variables and outputs at the solver's point, which make it independent of the user's units."""

from math import inf

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper, inlined
from ..compiler.vectors import row
from ..judge import size_of, zero_of
from .contract import LocalSolver, representable, unit_at

LEAST_MAGNITUDE = 0.01  # in units
_BOUND_SLOPE_SHARE = 1e-3  # a slope at a bound can be all but infinite, and should not set the scale of the rest
_ROUNDINGS = 4.0


@helper
def set_units(solver: LocalSolver) -> int:
    """Returns how many variables can move."""
    count = 0
    for i in range(solver.nlp.size):
        is_free = solver.lower[i] < solver.upper[i]
        solver.unit[i] = unit = unit_at(solver.widths[i], solver.x[i], solver.floors[i]) if is_free else 0.0
        solver.below[i] = (solver.lower[i] - solver.x[i]) / unit if is_free else 0.0
        solver.above[i] = (solver.upper[i] - solver.x[i]) / unit if is_free else 0.0
        count += is_free
    return count


@helper
def magnitude(solver: LocalSolver, variable: int) -> float:
    """The size of a variable's value, unless that is near zero."""
    return clip(abs(solver.x[variable]), LEAST_MAGNITUDE * solver.unit[variable], solver.unit[variable])


@helper
def placed(solver: LocalSolver, variable: int, value: float) -> float:
    return representable(solver.nlp.eps, value, solver.lower[variable], solver.upper[variable])


@helper
def is_inside(solver: LocalSolver, variable: int) -> bool:
    return lesser(-solver.below[variable], solver.above[variable]) > solver.tuning.on_bound


@inlined
def scale_of(solver: LocalSolver, constraint: int) -> float:
    return solver.scales[constraint] if solver.scales[constraint] > 0 else 1.0


@helper
def _slope_and_rounding(solver: LocalSolver, output: int) -> tuple[float, float]:
    slopes, inside, anywhere, rounding = row(solver.jacobian, output, solver.nlp.size), 0.0, 0.0, 0.0
    for i in range(solver.nlp.size):
        if slopes[i] != 0 and solver.unit[i] > 0:
            size = abs(slopes[i]) * solver.unit[i]
            inside, anywhere = greater(inside, size if is_inside(solver, i) else 0.0), greater(anywhere, size)
            x, width = solver.x[i], solver.upper[i] - solver.lower[i]
            blur = greater(solver.nlp.eps * abs(x), solver.resolution[output] * size_of(x, width))
            rounding += abs(slopes[i]) * greater(_ROUNDINGS * blur, zero_of(width) / _ROUNDINGS * (x != 0))
            if not output:
                solver.report.variation = greater(solver.report.variation, abs(slopes[i]) * magnitude(solver, i))
    return greater(inside, _BOUND_SLOPE_SHARE * anywhere), rounding


@helper
def set_scales(solver: LocalSolver) -> None:
    """Each constraint's range is narrowed, so that rounding cannot make a point in it infeasible."""
    nlp, report = solver.nlp, solver.report
    report.slope, rounding = _slope_and_rounding(solver, 0)
    report.noise = _ROUNDINGS * solver.resolution[0] * abs(solver.outputs[0])
    report.noise += rounding if solver.resolution[0] > 64 * nlp.eps else 0.0
    for j in range(nlp.outputs - 1):
        solver.scales[j], rounding = _slope_and_rounding(solver, 1 + j)
        margin = rounding + solver.options.inset * solver.scales[j]
        if j < nlp.inequalities:
            solver.margins[j], solver.low[j], solver.high[j] = margin, -inf, -margin - solver.rooms[j]
        else:
            solver.margins[j] = lesser(margin if nlp.band else rounding, nlp.tolerance / 2)
            solver.high[j] = greater(0.0, nlp.band - solver.margins[j])
            solver.low[j] = -solver.high[j]
