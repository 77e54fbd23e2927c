"""Newton's step in a valley that has been measured. A long one counts against the point only if it leads lower."""

from math import hypot, inf, sqrt

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, add_multiple, copy, dot, fill, row
from ..judge import length_of, zero_of
from .contract import LocalSolver, move_to
from .curvature import VISIBLE, lagrangian_change
from .valley import DEPENDENT, ask_along, curvature_of, direction_of, noise_in, scale_direction
from .verdict import case_of

_OVER_TOLERANCE, _LONG_STEP = 100.0, 1e-2  # a step is long beyond the lesser of these, as a share of x
_OVER_ZERO = 1e3  # a move that is shorter than so many times the judge's zero is none
_TRIALS, _TRIAL_SHRINK = 5, 0.25  # a request is sure to have room for NOISE_POINTS, and no more
_LEAST_AGREEMENT = 0.1  # of the fall that was found with the one predicted


@helper
def ask_descent(solver: LocalSolver) -> None:
    """It asks for nothing if the step is short, or could gain nothing that would show."""
    noise = noise_in(solver)
    _plan_descent(solver, noise)
    if solver.state.descent_gain > VISIBLE * noise and _is_long(solver, _relative_descent(solver)):
        for trial in range(_TRIALS):
            ask_along(solver, solver.descent, _TRIAL_SHRINK**trial, solver.descent, 0.0)


@helper
def _plan_descent(solver: LocalSolver, noise: float) -> None:
    """Newton's step, in the directions whose slopes show. It goes on along each bound or slack row that it meets."""
    n, count, slopes, step = solver.nlp.size, solver.state.direction_count, solver.reduced_gradient, solver.newton_step
    for index in range(count):  # to a curvature of 1
        curvature = greater(curvature_of(solver, index), VISIBLE * noise)
        factor = 1 / sqrt(curvature) if curvature > 0 else 0.0
        slopes[index] *= factor * (abs(slopes[index]) > VISIBLE * noise)
        scale_direction(solver, index, factor)
    solver.state.descent_gain = 0.0
    fill(solver.descent, 0.0, n)
    for left in range(count, 0, -1):
        fill(step, 0.0, n)
        for index in range(left):
            add_multiple(step, -slopes[index], direction_of(solver, index), n)
        share, obstacle = _first_obstacle(solver, step)
        add_multiple(solver.descent, share, step, n)
        solver.state.descent_gain += dot(slopes, slopes, left) * share * (1 - 0.5 * share)
        if share == 1:
            return
        for index in range(left):
            slopes[index] *= 1 - share
        for index in range(left - 1):
            _rotate(solver, index, left - 1, obstacle)


@helper
def _change_of(solver: LocalSolver, obstacle: int, move: Vector) -> float:
    """Obstacles are numbered variables first, then inequalities. What is only rounding is no change."""
    n, change, terms = solver.nlp.size, 0.0, 0.0
    if obstacle < n:
        return move[obstacle]
    for i in range(n):
        term = solver.jacobian[(1 + obstacle - n) * n + i] * move[i]
        change, terms = change + term, terms + abs(term)
    return change * (abs(change) > DEPENDENT * terms)


@helper
def _first_obstacle(solver: LocalSolver, step: Vector) -> tuple[float, int]:
    """The share of a step that can be added to the `descent`, and what stops it there."""
    n, share, first = solver.nlp.size, 1.0, -1
    for obstacle in range(n + solver.nlp.inequalities):
        change = _change_of(solver, obstacle, step)
        if obstacle < n:
            room = (solver.upper[obstacle] if change > 0 else solver.lower[obstacle]) - solver.x[obstacle]
        else:
            room = solver.limits[obstacle - n] - solver.outputs[1 + obstacle - n] if change > 0 else -inf
        room -= _change_of(solver, obstacle, solver.descent)
        if change != 0 and room / change < share:
            share, first = greater(0.0, room / change), obstacle
    return share, first


@helper
def _rotate(solver: LocalSolver, index: int, last: int, obstacle: int) -> None:
    """Two directions, by Givens's method, so that only the last changes the obstacle. They stay conjugate."""
    one, other, slopes = direction_of(solver, index), direction_of(solver, last), solver.reduced_gradient
    by_one, by_other = _change_of(solver, obstacle, one), _change_of(solver, obstacle, other)
    if by_one != 0:
        sine, cosine = by_one / hypot(by_one, by_other), by_other / hypot(by_one, by_other)
        for i in range(solver.nlp.size):
            one[i], other[i] = (cosine * one[i] - sine * other[i]) * (i != obstacle), sine * one[i] + cosine * other[i]
        slope, last_slope = slopes[index], slopes[last]
        slopes[index], slopes[last] = cosine * slope - sine * last_slope, sine * slope + cosine * last_slope


@helper
def _relative_descent(solver: LocalSolver) -> float:
    """Its length over that of x, in which each variable counts by its part in it."""
    case, step, size = case_of(solver), 0.0, 0.0
    for i in range(solver.nlp.size):
        if solver.axis_lengths[i] > 0:
            moved = greater(0.0, abs(solver.descent[i]) - _OVER_ZERO * zero_of(solver.upper[i] - solver.lower[i]))
            weight = moved / solver.axis_lengths[i] ** 2
            step, size = step + weight * moved, size + weight * length_of(case, i, solver.curvatures[i])
    return step / size if step > 0 else 0.0


@helper
def _is_long(solver: LocalSolver, relative_length: float) -> bool:
    return relative_length > lesser(_OVER_TOLERANCE * solver.options.kkt_tolerance, _LONG_STEP)


@helper
def read_descent(solver: LocalSolver) -> float:
    """The KKT residual that it proves, or zero. The lower point is kept as the `trial`."""
    n, m, state, terms = solver.nlp.size, solver.nlp.outputs, solver.state, 0.0
    for i in range(n):
        terms += solver.terms[i] * abs(solver.descent[i]) if solver.descent[i] != 0 else 0.0
    for trial in range(_TRIALS):
        share, outputs = _TRIAL_SHRINK**trial, row(solver.asked_outputs, trial, m)
        noise = noise_in(solver) + VISIBLE * solver.resolution[0] * share * terms
        needed = greater(VISIBLE * noise, _LEAST_AGREEMENT * state.descent_gain * share)
        length = share * _relative_descent(solver)
        if lagrangian_change(solver, trial) < -needed and _is_long(solver, length):
            copy(solver.trial, row(solver.asked, trial, n), n)
            copy(solver.trial_outputs, outputs, m)
            state.trial_violation, state.has_lower_point = solver.violations[trial], True
            return length
    return 0.0


@helper
def move_downhill(solver: LocalSolver) -> None:
    """Straight after a verdict: go to the lower point that it found, if any."""
    if solver.state.has_lower_point:
        move_to(solver, solver.trial, solver.trial_outputs, solver.state.trial_violation)
