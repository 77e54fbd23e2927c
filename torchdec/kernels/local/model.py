"""The quadratic model of a problem at a lane's point, and the step that it advises.

Each side is measured in its own slope, and is moved a little inwards, so that a point which meets it is feasible
however it is rounded.
"""

from math import inf, sqrt

from ..branchless import clip, greater, lesser
from ..jit import helper
from ..vectors import Vector, add_multiple, dot, fill, largest, row
from .basics import UNDEFINED, excess, output_of
from .qp import solve_program
from .state import Lane, Origin, Program

ON_BOUND = 1e-7  # in units
_SNAP = 1e-11  # an interior point never quite reaches a bound, so a step this near to one goes all the way
_INSET = 1e-12  # of a side's slope across a unit, besides its rounding error. Finishing does without
_FORCING_ROOM = 2e-9  # a side that leaves its variables no more than this holds them on their bounds
_PRICE = 1e5  # of breaking a side, in units in which f and each side have a slope of 1
_EARLY_UPDATES = 4  # in which the BFGS matrix is still being scaled
_CONCAVE_FACTOR = 0.1  # where f curves downwards, long steps are right
_DAMPING = 0.2  # Powell's: the least share of the assumed curvature that an update leaves


@helper
def _is_inside(lane: Lane, variable: int) -> bool:
    return lane.below[variable] < -ON_BOUND and lane.above[variable] > ON_BOUND


@helper
def _size_and_rounding(lane: Lane, output: int) -> tuple[float, float]:
    """An output's change across a unit, and its rounding error."""
    slopes, inside, anywhere, terms = row(lane.jacobian, output, lane.plan.size), 0.0, 0.0, 0.0
    for i in range(lane.plan.size):
        size = abs(slopes[i]) * lane.unit[i]
        inside, anywhere = greater(inside, size if _is_inside(lane, i) else 0.0), greater(anywhere, size)
        terms += abs(slopes[i] * lane.x[i])
    # A slope at a bound can be all but infinite, and should not set the scale of the rest.
    return greater(inside, 1e-3 * anywhere), 4 * lane.resolution[output] * terms


@helper
def linearise(lane: Lane) -> None:
    """The steps to the bounds, and the size and the margin of each side."""
    search = lane.search
    for i in range(lane.plan.size):
        lane.below[i] = (lane.lower[i] - lane.x[i]) / lane.unit[i] if lane.unit[i] > 0 else 0.0
        lane.above[i] = (lane.upper[i] - lane.x[i]) / lane.unit[i] if lane.unit[i] > 0 else 0.0
    search.slope, rounding = _size_and_rounding(lane, 0)
    search.noise = 4 * lane.resolution[0] * abs(lane.outputs[0])
    search.noise += rounding if lane.resolution[0] > 64 * lane.plan.eps else 0.0
    for side in range(lane.plan.sides):
        size, rounding = _size_and_rounding(lane, output_of(lane, side)[0])
        margin = rounding + (0.0 if search.origin == Origin.FINISH else _INSET * size)
        lane.margins[side] = margin if side < lane.plan.inequalities else lesser(margin, lane.plan.tolerance / 2)
        lane.norms[side] = size if size > 0 else 1.0


@helper
def _lagrangian_gradient(lane: Lane, gradient: Vector) -> None:
    n = lane.plan.size
    for i in range(n):
        gradient[i] = lane.jacobian[i]
    for side in range(lane.plan.sides):
        if lane.multipliers[side] != 0:
            output, sign = output_of(lane, side)
            add_multiple(gradient, sign * lane.multipliers[side], row(lane.jacobian, output, n), n)


@helper
def learn_curvature(lane: Lane, qp: Program) -> None:
    """The BFGS update for the last step, with Powell's damping. It borrows two vectors from the program."""
    n, search, change, pushed = lane.plan.size, lane.search, qp.move, qp.curved
    if search.updates < 0:
        fill(lane.hessian, 0.0, n * n)
    else:
        _lagrangian_gradient(lane, change)
        for i in range(n):
            change[i] = change[i] - lane.last_gradient[i] if _is_inside(lane, i) else 0.0
            pushed[i] = dot(row(lane.hessian, i, n), lane.last_step, n)
        _update(lane, change, pushed)
    search.updates += 1
    fill(lane.last_step, 0.0, n)
    stiffest, free = 0.0, 0
    for i in range(n):
        stiffest = greater(stiffest, lane.hessian[i * n + i] * lane.unit[i] * lane.unit[i])
    search.stiffness = 0.0
    for i in range(n):
        if lane.unit[i] > 0:
            first = (search.slope if search.slope > 0 else 1.0) / search.reach
            added = 1e-13 * stiffest if lane.hessian[i * n + i] > 0 else first
            lane.hessian[i * n + i] += added / (lane.unit[i] * lane.unit[i])
            search.stiffness += lane.hessian[i * n + i] * lane.unit[i] * lane.unit[i]
            free += 1
    search.stiffness /= free


@helper
def _update(lane: Lane, change: Vector, pushed: Vector) -> None:
    n, updates = lane.plan.size, lane.search.updates
    assumed, measured = dot(lane.last_step, pushed, n), dot(lane.last_step, change, n)
    if not (assumed > 0 and assumed + dot(change, change, n) < inf):
        return
    # BFGS soon mends a curvature that is too low but is slow to mend one too high, so scale the whole matrix.
    ratio, factor = measured / assumed, 1.0
    if updates < _EARLY_UPDATES or ratio < 0.5:
        factor = sqrt(clip(ratio, 0.1, 1e6)) if updates == 0 else clip(ratio, 0.3, 1.0)
    factor = _CONCAVE_FACTOR if measured <= 0 and lane.search.violation == 0 else factor
    assumed *= factor
    trust = (1 - _DAMPING) * assumed / (assumed - measured) if measured < _DAMPING * assumed else 1.0
    gained, lost = 1 / sqrt(trust * measured + (1 - trust) * assumed), factor / sqrt(assumed)
    for i in range(n):
        change[i] = (trust * change[i] + (1 - trust) * factor * pushed[i]) * gained
        pushed[i] *= lost
    for i in range(n):
        entries = row(lane.hessian, i, n)
        for j in range(n):
            entries[j] = factor * entries[j] + change[i] * change[j] - pushed[i] * pushed[j]


@helper
def _pin_forced_variables(lane: Lane) -> None:
    """An inequality like w <= 0 beside the bound w >= 0 has no inside to aim at, so its variables go to bounds."""
    n = lane.plan.size
    for side in range(lane.plan.inequalities):
        slopes, room, steepest = row(lane.jacobian, 1 + side, n), 0.0, 0.0
        for i in range(n):
            room -= slopes[i] * lane.unit[i] * (lane.below[i] if slopes[i] > 0 else lane.above[i])
            steepest = greater(steepest, abs(slopes[i]) * lesser(lane.unit[i], 1.0))
        least = lane.outputs[1 + side] - room
        # Differences are too coarse to tell exactly, so they get a share of the way as well.
        slack = lane.margins[side] + 1e-6 * room
        if -slack - (0.0 if lane.search.origin == Origin.FINISH else _FORCING_ROOM * steepest) <= least <= slack:
            lane.margins[side] = 0.0
            for i in range(n):
                if slopes[i] != 0:
                    lane.below[i] = lane.above[i] = lane.below[i] if slopes[i] > 0 else lane.above[i]


@helper
def _pose_variables(lane: Lane, qp: Program) -> int:
    radius, size = lane.search.radius, 0
    for i in range(lane.plan.size):
        lane.direction[i] = lane.below[i] if lane.below[i] == lane.above[i] else 0.0
        if lane.below[i] < lane.above[i]:
            qp.variables[size] = i
            qp.lower[size], qp.upper[size] = greater(lane.below[i], -radius), lesser(lane.above[i], radius)
            size += 1
    return size


@helper
def predict(lane: Lane, side: int) -> float:
    """By how much the lane's direction would pass a side, with its margin, if the side were linear."""
    output, sign = output_of(lane, side)
    slopes, change = row(lane.jacobian, output, lane.plan.size), 0.0
    for i in range(lane.plan.size):
        change += slopes[i] * lane.unit[i] * lane.direction[i]
    return excess(lane, lane.outputs, side) + lane.margins[side] + sign * change


@helper
def pose_row(lane: Lane, qp: Program, side: int, count: int, size: int) -> Vector:
    """Make a side the program's next row."""
    output, sign = output_of(lane, side)
    slopes, normal = row(lane.jacobian, output, lane.plan.size), row(qp.rows, count, size)
    for place in range(size):
        i = int(qp.variables[place])
        normal[place] = sign * slopes[i] * lane.unit[i] / lane.norms[side]
    qp.sides[count] = side
    return normal


@helper
def _pose_sides(lane: Lane, qp: Program, size: int) -> int:
    """Those that a step within the bounds could break. One that is broken whatever the step makes the lane restore."""
    count = 0
    for side in range(lane.plan.sides):
        normal, offset, highest = pose_row(lane, qp, side, count, size), predict(lane, side) / lane.norms[side], 0.0
        for place in range(size):
            highest += normal[place] * (qp.upper[place] if normal[place] > 0 else qp.lower[place])
        if largest(normal, size) == 0:
            lane.search.is_restoring |= offset > ON_BOUND and excess(lane, lane.outputs, side) > 0
        elif offset + highest > 0:
            qp.offsets[count] = clip(offset, -1e6, 1e6)
            count += 1
    return count


@helper
def _pose_objective(lane: Lane, qp: Program, size: int, count: int) -> float:
    """Returns the unit of f, which must also cover what it costs, in curvature, to get back to the sides."""
    n, distance = lane.plan.size, 0.0
    for r in range(count):
        distance += clip(qp.offsets[r], 0.0, 1.0)
    unit = lane.search.slope + lane.search.stiffness * clip(distance, 1e-7, 1.0)
    for place in range(size):
        i = int(qp.variables[place])
        entries, pushed = row(lane.hessian, i, n), 0.0
        for j in range(n):
            pushed += entries[j] * lane.direction[j] * lane.unit[j]
        qp.gradient[place] = (lane.jacobian[i] + pushed) * lane.unit[i] / unit
        for other in range(size):
            j = int(qp.variables[other])
            qp.hessian[place * size + other] = entries[j] * lane.unit[i] * lane.unit[j] / unit
    return unit


@helper
def choose_direction(lane: Lane, qp: Program) -> None:
    """Solve the model for the lane's `direction`, with the multipliers and the penalties that go with it."""
    search = lane.search
    search.is_restoring = lane.outputs[0] == UNDEFINED
    _pin_forced_variables(lane)
    size = _pose_variables(lane, qp)
    count = _pose_sides(lane, qp, size)
    unit = _pose_objective(lane, qp, size, count)
    is_finishing = search.origin == Origin.FINISH
    accuracy, floor, iterations = (1e-6, 1e-18, 40) if is_finishing else (1e-4, 2e-14, 20)
    if size:
        solve_program(qp, size, count, _PRICE, accuracy, floor, iterations)
    snap = _SNAP * (1e-3 if is_finishing else 1.0)
    for place in range(size):
        i, step = int(qp.variables[place]), qp.step[place]
        lane.direction[i] = (
            lane.below[i] if step - lane.below[i] < snap else lane.above[i] if lane.above[i] - step < snap else step
        )
    search.length = largest(lane.direction, lane.plan.size)
    _read_prices(lane, qp, count, unit)
    _lagrangian_gradient(lane, lane.last_gradient)


@helper
def _read_prices(lane: Lane, qp: Program, count: int, unit: float) -> None:
    plan, prices = lane.plan, lane.predicted
    fill(prices, 0.0, plan.sides)
    fill(lane.active, 0.0, plan.sides)
    for r in range(count):
        side, is_broken = int(qp.sides[r]), qp.duals[r] > _PRICE / 2
        prices[side], lane.active[side] = qp.duals[r], qp.duals[r] > qp.slacks[r] and not is_broken
        lane.search.is_restoring |= is_broken
    equalities = plan.sides - (plan.outputs - 1)
    for side in range(plan.sides):
        # The two sides of a narrow band push against each other, and only the difference is the multiplier.
        opposite = side + equalities if side < plan.outputs - 1 else side - equalities
        net = prices[side] - (prices[opposite] if side >= plan.inequalities else 0.0)
        needed = (1.5 * abs(net) + 1e-3) * unit / lane.norms[side]
        lane.active[side] *= net > 0
        if lane.search.is_restoring:
            lane.multipliers[side], lane.penalties[side] = 0.0, 1 / lane.norms[side]
        else:
            lane.multipliers[side] = greater(0.0, net) * unit / lane.norms[side]
            lane.penalties[side] = greater(needed, 0.3 * (lane.penalties[side] + needed))
