"""Measuring a valley that runs askew to the axes, as it does when a line is fitted to dates.

In a narrow valley every axis climbs a wall, so each variable alone seems to be at its best. So the Lagrangian is also
measured on the directions that keep the binding constraints. They are made conjugate, and those that then show little
curvature are lengthened and measured again. `descent.py` then follows that model.
"""

from math import inf, sqrt

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, add_multiple, copy, dot, fill, row
from .contract import MOST_DIRECTIONS, LocalSolver, ask
from .curvature import VISIBLE, lagrangian_change, longest_probe, measured_rounding, shortest_probe
from .scaling import placed
from .verdict import case_of

_MOST_BY_DIFFERENCES = 12  # directions. They cost half their square in evaluations, which a black box pays much for
_GUESSED_LENGTH = 1e-3  # of a unit, at most, where no curvature has been measured
DEPENDENT = 1e-9  # the share of a row's slope that the rows before it leave
_ROOM_SHARE = 0.45  # so that the sum of two directions stays in the box
_LEAST_SOFT_SHARE = 1e-3
_CLEAR = 1e4  # a curvature, over the noise
_MOST_GROWTH, _WORTHWHILE_GROWTH, _FAR_TOO_LONG = 1e3, 3.0, 0.03  # factors of a direction, from one pass to the next
_MOST_PASSES = 4


@helper
def direction_of(solver: LocalSolver, index: int) -> Vector:
    return row(solver.directions, index, solver.nlp.size)


@helper
def noise_in(solver: LocalSolver) -> float:
    rounding = measured_rounding(solver, case_of(solver))
    return rounding.noise + rounding.unseen_gain


@helper
def _aimed_bend(solver: LocalSolver, noise: float) -> float:
    """It leaves a curvature half of the digits that f has."""
    return noise / sqrt(solver.resolution[0])


@helper
def _soft_share(solver: LocalSolver) -> float:
    """If conjugation leaves a direction less of its curvature than this, the rest may be all error."""
    return greater(_LEAST_SOFT_SHARE, solver.resolution[0] ** 0.25)


@helper
def ask_valley(solver: LocalSolver) -> None:
    """It asks for nothing where the axes have said all, or the directions are too many."""
    state, n = solver.state, solver.nlp.size
    _take_free_axes(solver)
    axes = state.direction_count
    for j in range(solver.nlp.outputs - 1):
        if solver.multipliers[j] != 0 or j >= solver.nlp.inequalities:
            _keep_row(solver, row(solver.jacobian, 1 + j, n))
    most = MOST_DIRECTIONS if state.has_exact_slopes else _MOST_BY_DIFFERENCES
    if axes > 1 and 0 < state.direction_count <= most:
        for index in range(state.direction_count):
            scale_direction(solver, index, _within_box(solver, index, 1.0))
        state.attempt = state.answered = 0
        _ask_probes(solver)


@helper
def _take_free_axes(solver: LocalSolver) -> None:
    n, aimed, count = solver.nlp.size, _aimed_bend(solver, noise_in(solver)), 0
    for i in range(n):
        solver.axis_lengths[i] = 0.0
        if solver.unit[i] > 0 and not solver.bound_multipliers[i]:
            guessed = lesser(sqrt(aimed / solver.hessian[i * n + i]), _GUESSED_LENGTH * solver.unit[i])
            length = sqrt(aimed / solver.curvatures[i]) if solver.curvatures[i] > 0 else guessed
            length = length if length > shortest_probe(solver, i) else shortest_probe(solver, i)
            fill(direction_of(solver, count), 0.0, n)
            solver.axis_lengths[i] = direction_of(solver, count)[i] = lesser(length, longest_probe(solver, i))
            count += 1
    solver.state.direction_count = count


@helper
def _keep_row(solver: LocalSolver, slopes: Vector) -> None:
    """Give up the direction that changes this row most, to cancel the change that the others make."""
    n, count, pivot, steepest, scale = solver.nlp.size, solver.state.direction_count, 0, 0.0, 0.0
    for i in range(n):
        scale = greater(scale, abs(slopes[i]) * solver.axis_lengths[i])
    for index in range(count):
        change = dot(slopes, direction_of(solver, index), n)
        if abs(change) > abs(steepest):
            pivot, steepest = index, change
    if abs(steepest) > DEPENDENT * scale:
        for index in range(count):
            if index != pivot:
                factor = -dot(slopes, direction_of(solver, index), n) / steepest
                add_multiple(direction_of(solver, index), factor, direction_of(solver, pivot), n)
        copy(direction_of(solver, pivot), direction_of(solver, count - 1), n)
        solver.state.direction_count = count - 1


@helper
def _room(solver: LocalSolver, move: Vector, sign: float) -> float:
    """How many times the move fits in the box, forwards or backwards."""
    room = inf
    for i in range(solver.nlp.size):
        if move[i] != 0:
            bound = solver.upper[i] if sign * move[i] > 0 else solver.lower[i]
            room = lesser(room, abs((bound - solver.x[i]) / move[i]))
    return room


@helper
def _within_box(solver: LocalSolver, index: int, wanted: float) -> float:
    """That factor for a direction, as far as the box allows, with the sign of the side that has more room."""
    ahead, behind = _room(solver, direction_of(solver, index), 1.0), _room(solver, direction_of(solver, index), -1.0)
    factor = lesser(wanted, _ROOM_SHARE * greater(ahead, behind))
    return factor if ahead >= behind else -factor


@helper
def _second_share(solver: LocalSolver, index: int) -> float:
    """Of a direction, at which it has its second probe."""
    return -1.0 if _room(solver, direction_of(solver, index), -1.0) >= 1 else 0.5


@helper
def ask_along(solver: LocalSolver, one: Vector, share: float, other: Vector, other_share: float) -> None:
    point = ask(solver, solver.x)
    for i in range(solver.nlp.size):
        if one[i] != 0 or other[i] != 0:
            point[i] = placed(solver, i, solver.x[i] + (share * one[i] + other_share * other[i]))


@helper
def _probes_before(index: int) -> int:
    """Each direction has two of its own, and one with each direction before it."""
    return index * (index + 3) // 2


@helper
def _ask_probes(solver: LocalSolver) -> None:
    """As many as fit in a request."""
    first = solver.state.answered
    for index in range(solver.state.direction_count):
        for turn in range(index + 2):
            if first <= _probes_before(index) + turn < first + 2 * solver.nlp.size:
                share, other = _second_share(solver, index) if turn == 1 else 1.0, greater(turn - 2, 0)
                ask_along(solver, direction_of(solver, index), share, direction_of(solver, other), 1.0 * (turn > 1))


@helper
def read_valley(solver: LocalSolver) -> bool:
    """Whether the model is complete. If not, more has been asked for."""
    state, total = solver.state, _probes_before(solver.state.direction_count)
    for answer in range(lesser(total - state.answered, 2 * solver.nlp.size)):
        solver.probed_changes[state.answered] = lagrangian_change(solver, answer)
        state.answered += 1
    if state.answered < total:
        _ask_probes(solver)
        return False
    noise = noise_in(solver)
    _fit_quadratic(solver)
    _conjugate(solver, noise)
    state.attempt, state.answered = state.attempt + 1, 0
    if state.attempt < _MOST_PASSES and _is_in_doubt(solver, noise):
        for index in range(state.direction_count):
            scale_direction(solver, index, _within_box(solver, index, _suiting_factor(solver, index, noise)))
        _ask_probes(solver)
        return False
    return True


@helper
def _fit_quadratic(solver: LocalSolver) -> None:
    """A direction that has met a point with no value is given up."""
    count, changes, hessian = solver.state.direction_count, solver.probed_changes, solver.reduced_hessian
    for index in range(count):
        first, share = _probes_before(index), _second_share(solver, index)
        curvature = 2 * (changes[first] - changes[first + 1] / share) / (1 - share)
        is_known = abs(curvature) < inf
        solver.reduced_gradient[index] = changes[first] - 0.5 * curvature if is_known else 0.0
        solver.own_curvatures[index] = hessian[index * count + index] = curvature if is_known else 0.0
        for other in range(index):
            mixed = changes[first + 2 + other] - changes[first] - changes[_probes_before(other)]
            hessian[index * count + other] = hessian[other * count + index] = mixed if abs(mixed) < inf else 0.0
        if not is_known:
            fill(direction_of(solver, index), 0.0, solver.nlp.size)


@helper
def _conjugate(solver: LocalSolver, noise: float) -> None:
    """By symmetric elimination, with the pivots that are sure."""
    count, hessian = solver.state.direction_count, solver.reduced_hessian
    for pivot in range(count):
        pivot_row = row(hessian, pivot, count)
        if pivot_row[pivot] <= greater(VISIBLE * noise, _soft_share(solver) * solver.own_curvatures[pivot]):
            continue
        for index in range(count):
            if index != pivot:
                factor = -hessian[index * count + pivot] / pivot_row[pivot]
                add_multiple(row(hessian, index, count), factor, pivot_row, count)
                add_multiple(direction_of(solver, index), factor, direction_of(solver, pivot), solver.nlp.size)
                solver.reduced_gradient[index] += factor * solver.reduced_gradient[pivot]
        for index in range(count):
            pivot_row[index] *= index == pivot


@helper
def curvature_of(solver: LocalSolver, index: int) -> float:
    return abs(solver.reduced_hessian[index * (solver.state.direction_count + 1)])


@helper
def scale_direction(solver: LocalSolver, index: int, factor: float) -> None:
    direction = direction_of(solver, index)
    for i in range(solver.nlp.size):
        direction[i] *= factor


@helper
def _suiting_factor(solver: LocalSolver, index: int, noise: float) -> float:
    """That would give a direction a length at which its curvature is clear. A longer one shows higher terms too."""
    curvature, aimed = curvature_of(solver, index), _aimed_bend(solver, noise)
    wanted = sqrt(clip(curvature, lesser(_CLEAR * noise, aimed), aimed) / curvature)
    return clip(wanted, 1 / _MOST_GROWTH, _MOST_GROWTH) if curvature > 0 else _MOST_GROWTH


@helper
def _is_in_doubt(solver: LocalSolver, noise: float) -> bool:
    """Whether another pass could show more."""
    for index in range(solver.state.direction_count):
        curvature, own = curvature_of(solver, index), abs(solver.own_curvatures[index])
        factor = _suiting_factor(solver, index, noise)
        may_grow = abs(_within_box(solver, index, factor)) > _WORTHWHILE_GROWTH
        has_cancelled = VISIBLE * noise < own and curvature < _soft_share(solver) * own
        if has_cancelled or (curvature <= VISIBLE * noise and may_grow) or factor < _FAR_TOO_LONG:
            return True
    return False
