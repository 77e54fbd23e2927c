"""Small things that every part of the local search does."""

import numpy as np

from ..branchless import clip, greater, lesser
from ..jit import helper, inlined
from ..vectors import Vector, copy, part, row
from .state import Kind, Lane, Phase

UNDEFINED = float(np.finfo(np.float32).max)
"""An f this large is missing; see `problem.one_point`."""
ORDINARY_FLOOR = 100.0
"""A variable's unit is its range, but for a wide range `LOCAL_SCALE` times its value and no less than this."""
LOCAL_SCALE = 10.0
_SMALL_BUDGET = 100  # evaluations for each variable, with which DE can do next to nothing


@helper
def uniform(lane: Lane) -> float:
    """The run's next random number on (0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = np.uint64(lane.run.random) + np.uint64(0x9E3779B97F4A7C15)
    lane.run.random = np.int64(word)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def is_budget_small(lane: Lane) -> bool:
    return lane.plan.is_limited != 0 and lane.plan.budget <= _SMALL_BUDGET * (lane.plan.size + 2)


@inlined
def kind_of(lane: Lane, variable: int) -> int:
    return int(lane.kinds[variable])


@inlined
def best_x(lane: Lane) -> Vector:
    return part(lane.best, 2, 2 + lane.plan.size)


@inlined
def best_outputs(lane: Lane) -> Vector:
    return part(lane.best, 2 + lane.plan.size, 2 + lane.plan.size + lane.plan.outputs)


@helper
def scale_at(lane: Lane, variable: int, value: float, floor: float) -> float:
    return lesser(lane.most[variable] - lane.least[variable], greater(LOCAL_SCALE * abs(value), floor))


@helper
def set_units(lane: Lane) -> int:
    """From where the lane stands. Returns how many variables can move."""
    count = 0
    for i in range(lane.plan.size):
        is_real = kind_of(lane, i) == Kind.REAL or (kind_of(lane, i) == Kind.RELAXABLE and lane.search.is_relaxed != 0)
        lane.unit[i] = scale_at(lane, i, lane.x[i], lane.floor[i]) if is_real and lane.lower[i] < lane.upper[i] else 0.0
        count += lane.unit[i] > 0
    return count


@helper
def placed(lane: Lane, variable: int, value: float) -> float:
    """The nearest value that is inside the lane's bounds and that the solve's dtype holds."""
    value = clip(value, lane.lower[variable], lane.upper[variable])
    return value if lane.plan.eps < 1e-10 else float(np.float32(value))


@helper
def ask(lane: Lane, point: Vector) -> Vector:
    """Ask for the values at one more point. Returns the copy, which may still be changed."""
    asked = row(lane.asked, lane.search.asked, lane.plan.size)
    copy(asked, point, lane.plan.size)
    lane.search.asked += 1
    return asked


@helper
def stand_at(lane: Lane, x: Vector, outputs: Vector, violation: float) -> None:
    copy(lane.x, x, lane.plan.size)
    copy(lane.outputs, outputs, lane.plan.outputs)
    lane.search.violation = violation


@helper
def stand_at_answer(lane: Lane, index: int) -> None:
    stand_at(
        lane, row(lane.asked, index, lane.plan.size), row(lane.told, index, lane.plan.outputs), lane.violations[index]
    )


@helper
def drop_anchor(lane: Lane) -> None:
    copy(lane.anchor, lane.x, lane.plan.size)
    copy(lane.anchor_outputs, lane.outputs, lane.plan.outputs)
    lane.search.anchor_violation, lane.search.has_anchor = lane.search.violation, 1


@helper
def begin_polish(lane: Lane, reach: float, keeps_hessian: bool) -> None:
    """Get ready for SQP from the best of the points that the lane has asked for, or else from where it stands."""
    search = lane.search
    search.phase, search.attempt = Phase.ARRIVE, search.asked
    search.age = search.setbacks = search.idle = search.softenings = 0
    search.has_converged = search.is_precise = search.is_restoring = 0
    search.radius, search.reach = 1.0, reach
    search.updates = 1 if keeps_hessian and search.updates > 0 else -1
    for i in range(lane.plan.size):
        lane.last_step[i] = 0.0
    for side in range(lane.plan.sides):
        lane.multipliers[side] = lane.penalties[side] = 0.0


@inlined
def is_better(fun: float, violation: float, rival: float, rival_violation: float, by: float) -> bool:
    return violation < rival_violation * (1 - 1e-6) or (violation == 0 and rival_violation == 0 and fun < rival - by)


@helper
def stand_at_best_answer(lane: Lane, count: int) -> None:
    """Or stay, if none of the first `count` is better."""
    for answer in range(count):
        fun = lane.told[answer * lane.plan.outputs]
        if is_better(fun, lane.violations[answer], lane.outputs[0], lane.search.violation, 0.0):
            stand_at_answer(lane, answer)


@helper
def leads(lane: Lane) -> bool:
    """Whether the lane stands at a point as good as its run's best."""
    return lane.outputs[0] <= best_outputs(lane)[0] + lane.search.tolerance and lane.search.violation <= lane.best[1]


@inlined
def output_of(lane: Lane, side: int) -> tuple[int, float]:
    """The output that a side is of, and its sign."""
    constraints = lane.plan.outputs - 1
    return (1 + side, 1.0) if side < constraints else (1 + side - constraints + lane.plan.inequalities, -1.0)


@helper
def excess(lane: Lane, outputs: Vector, side: int) -> float:
    """By how much these outputs pass a side."""
    output, sign = output_of(lane, side)
    return sign * outputs[output] - (lane.plan.tolerance if side >= lane.plan.inequalities else 0.0)
