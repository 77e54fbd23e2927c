"""One SQP iteration: a line search on an l1 merit function, with a second-order correction; and repairs."""

from math import inf

from ..branchless import clip, greater, lesser
from ..jit import helper
from ..vectors import Vector, copy, dot, fill, largest, row
from .basics import ask, excess, placed, stand_at, stand_at_answer
from .model import ON_BOUND, choose_direction, learn_curvature, linearise, pose_row, predict
from .qp import solve_least_squares
from .state import Lane, Origin, Phase, Program

_FULL_STEP, _CORRECTED = range(2)  # the first attempts; the later ones backtrack
_BACKTRACKS, _MOST_CORRECTIONS = 3, 5
_ENOUGH_DECREASE = 1e-4  # Armijo's share of the promise
_RADIUS_GROWTH = 4.0
REPAIRS = 3


@helper
def _merit(lane: Lane, outputs: Vector) -> float:
    """f counts from where the lane stands, so that its offset costs no digits."""
    merit = 0.0 if lane.search.is_restoring else outputs[0] - lane.outputs[0]
    for side in range(lane.plan.sides):
        merit += lane.penalties[side] * greater(0.0, excess(lane, outputs, side) + lane.margins[side])
    return merit


@helper
def _mended(lane: Lane, side: int) -> float:
    """How much of a side's excess the step is predicted to remove."""
    now = greater(0.0, excess(lane, lane.outputs, side) + lane.margins[side])
    return now - greater(0.0, lane.predicted[side])


@helper
def _promise(lane: Lane) -> float:
    promise = 0.0
    for side in range(lane.plan.sides):
        promise += lane.penalties[side] * _mended(lane, side)
    for i in range(0 if lane.search.is_restoring else lane.plan.size):
        promise -= lane.jacobian[i] * lane.unit[i] * lane.direction[i]
    return promise


@helper
def _pay_for_pinned_moves(lane: Lane) -> None:
    """A side that pins variables has no multiplier, so raise the penalties until the step is a descent in merit."""
    n, is_pinned, mended, curvature = lane.plan.size, False, 0.0, 0.0
    for i in range(n):
        is_pinned = is_pinned or (lane.below[i] == lane.above[i] and lane.direction[i] != 0)
        lane.bend[i] = lane.direction[i] * lane.unit[i]
    for i in range(n if is_pinned else 0):
        curvature += lane.bend[i] * dot(row(lane.hessian, i, n), lane.bend, n)
    for side in range(lane.plan.sides if is_pinned else 0):
        mended += greater(0.0, _mended(lane, side)) / lane.norms[side]
    if mended > 0:
        rise = 2 * greater(0.0, curvature + lane.search.slope * mended - _promise(lane)) / mended
        for side in range(lane.plan.sides):
            lane.penalties[side] += rise / lane.norms[side] if _mended(lane, side) > 0 else 0.0


@helper
def take_step(lane: Lane, qp: Program) -> None:
    search = lane.search
    linearise(lane)
    learn_curvature(lane, qp)
    choose_direction(lane, qp)
    for side in range(lane.plan.sides):
        lane.predicted[side] = predict(lane, side)
    if not search.is_restoring:
        _pay_for_pinned_moves(lane)
    search.start_merit, search.promise, search.share = _merit(lane, lane.outputs), greater(0.0, _promise(lane)), 1.0
    search.first_promise = search.first_promise if search.age else search.promise
    fill(lane.bend, 0.0, lane.plan.size)
    _ask_trial(lane, _FULL_STEP)


@helper
def _ask_trial(lane: Lane, attempt: int) -> None:
    asked, share = ask(lane, lane.x), lane.search.share
    for i in range(lane.plan.size):
        move = share * (lane.direction[i] + share * lane.bend[i])
        if move != 0:
            reached = lane.lower[i] if move == lane.below[i] else lane.upper[i] if move == lane.above[i] else inf
            asked[i] = placed(lane, i, reached if reached < inf else lane.x[i] + move * lane.unit[i])
    lane.search.phase, lane.search.attempt = Phase.READ_TRIAL, attempt


@helper
def read_trial(lane: Lane, qp: Program) -> None:
    search = lane.search
    merit = _merit(lane, lane.told) if lane.violations[0] < inf else inf
    if search.attempt != _CORRECTED or merit < search.trial_merit:
        search.trial_merit, search.trial_violation = merit, lane.violations[0]
        copy(lane.trial, lane.asked, lane.plan.size)
        copy(lane.trial_outputs, lane.told, lane.plan.outputs)
    noise, fall = 0.0 if search.is_restoring else search.noise, search.share * search.promise
    is_accepted = search.trial_merit <= search.start_merit - _ENOUGH_DECREASE * fall + noise
    search.corrections = search.corrections + 1 if search.attempt == _CORRECTED else 0
    # Along a sharply curved side one correction is not enough, and finishing can afford more while they help.
    needs_another = search.origin == Origin.FINISH and not is_accepted and merit == search.trial_merit
    may_correct = search.attempt == _FULL_STEP or (
        search.attempt == _CORRECTED and needs_another and search.corrections < _MOST_CORRECTIONS
    )
    if may_correct and merit < inf and _correct(lane, qp):
        _ask_trial(lane, _CORRECTED)
        return
    backtracks = search.attempt - _CORRECTED if search.attempt > _CORRECTED else 0
    if is_accepted or search.promise <= noise or backtracks == _BACKTRACKS:
        _end_iteration(lane, is_accepted)
        return
    parabola = 0.5 * fall / (search.trial_merit - search.start_merit + fall)
    search.share *= clip(parabola, 0.1, 0.5) if search.trial_merit < inf else 0.4
    _ask_trial(lane, _CORRECTED + backtracks + 1)


@helper
def _end_iteration(lane: Lane, is_accepted: bool) -> None:
    search = lane.search
    if is_accepted:
        for i in range(0 if search.is_restoring else lane.plan.size):
            lane.last_step[i] = lane.trial[i] - lane.x[i]
        stand_at(lane, lane.trial, lane.trial_outputs, search.trial_violation)
    tried = search.share * search.length if search.share < 1 or not is_accepted else search.radius
    search.radius = clip(tried * (_RADIUS_GROWTH if is_accepted else 1 / _RADIUS_GROWTH), 1e-14, 1.0)
    if search.is_restoring:
        search.promise /= search.start_merit
        fill(lane.penalties, 0.0, lane.plan.sides)
    # When finishing, the curvature is dear and the radius is the likelier fault, so it survives every other setback.
    is_forgiven = search.origin == Origin.FINISH and search.setbacks % 2 == 0
    if search.is_restoring or not (is_accepted or is_forgiven):
        search.updates = -1
    if not is_accepted:
        search.reach = search.radius
        search.setbacks += 1
    search.age += 1
    search.phase = Phase.REVIEW


@helper
def _movable(lane: Lane, qp: Program, x: Vector) -> int:
    """Put the variables that are on no bound at x into the program. Returns how many there are."""
    size = 0
    for i in range(lane.plan.size):
        if (
            lane.below[i] < lane.above[i]
            and lesser(x[i] - lane.lower[i], lane.upper[i] - x[i]) > ON_BOUND * lane.unit[i]
        ):
            qp.variables[size] = i
            size += 1
    return size


@helper
def _correct(lane: Lane, qp: Program) -> bool:
    """Find the shortest move back to the active sides, if they have curved away under the full step."""
    size, count, is_curved = _movable(lane, qp, lane.trial), 0, False
    for side in range(lane.plan.sides):
        if lane.active[side]:
            reached = excess(lane, lane.trial_outputs, side) + lane.margins[side]
            is_curved = is_curved or abs(reached - lane.predicted[side]) > lane.margins[side] / 2
            pose_row(lane, qp, side, count, size)
            qp.offsets[count] = -reached / lane.norms[side]
            count += 1
    if not is_curved:
        return False
    solve_least_squares(qp, size, count)
    if not 0 < largest(qp.step, size) < lane.search.length:
        return False
    for place in range(size):
        lane.bend[int(qp.variables[place])] += qp.step[place]
    return True


@helper
def repair(lane: Lane, qp: Program, attempt: int) -> None:
    """Step past the sides that the lane is just outside, by more at each attempt, and keep to the other active ones."""
    size, count, overshoot = _movable(lane, qp, lane.x), 0, 0.25 * 4**attempt
    for side in range(lane.plan.sides):
        outside = excess(lane, lane.outputs, side)
        if outside > 0 or lane.active[side]:
            depth = overshoot * (greater(outside, 0.0) + 4 * lane.margins[side])
            depth = depth if side < lane.plan.inequalities else lesser(depth, lane.plan.tolerance)
            pose_row(lane, qp, side, count, size)
            qp.offsets[count] = -greater(0.0, outside + depth) / lane.norms[side]
            count += 1
    solve_least_squares(qp, size, count)
    asked = ask(lane, lane.x)
    for place in range(size):
        i = int(qp.variables[place])
        asked[i] = placed(lane, i, lane.x[i] + clip(qp.step[place], -1.0, 1.0) * lane.unit[i])
    lane.search.phase, lane.search.attempt = Phase.READ_REPAIR, attempt


@helper
def read_repair(lane: Lane, qp: Program) -> None:
    search = lane.search
    if lane.violations[0] < search.violation:
        for i in range(lane.plan.size):
            lane.last_step[i] += lane.asked[i] - lane.x[i]
        stand_at_answer(lane, 0)
    if search.violation > 0 and search.attempt + 1 < REPAIRS:
        repair(lane, qp, search.attempt + 1)
    else:
        search.phase = Phase.POLISHED if search.is_over else Phase.ASK_SLOPES
