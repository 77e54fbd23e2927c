"""Jacobians of f, g and h: from the tape, from autograd where it works, and else from differences."""

from math import inf, sqrt

from ..branchless import clip, greater
from ..jit import helper
from ..vectors import Vector, copy, fill, largest, row
from .basics import UNDEFINED, ask, kind_of, placed, set_units
from .noise import base_step
from .state import Kind, Lane, Origin, Phase, Slopes

_INSET = 1e-10  # exact slopes are taken this far off the bounds, where powers and logarithms have none
_VOTES = 3  # searches that compare autograd with differences; it is silently wrong if part of a function is detached
_CENTRAL_POWERS = (0.4, 0.32, 0.48, 0.26)  # of the resolution, in turn: the best length depends on the function
_DISAGREEMENT = 0.05
_NOISY = 1e3  # a difference this many times a real slope comes from noise, and is the worse of the two


@helper
def ask_slopes(lane: Lane) -> None:
    set_units(lane)
    lane.search.is_checking = 0
    if lane.run.slopes == Slopes.DIFFERENCES or not lane.plan.can_differentiate:
        _ask_differences(lane)
        return
    asked = ask(lane, lane.x)
    for i in range(lane.plan.size):
        if lane.unit[i] > 0:
            inset = _INSET * lane.unit[i]
            asked[i] = placed(lane, i, clip(lane.x[i], lane.least[i] + inset, lane.most[i] - inset))
    lane.search.wants_jacobian, lane.search.phase = 1, Phase.READ_EXACT_SLOPES


@helper
def read_exact_slopes(lane: Lane) -> None:
    n, run, total = lane.plan.size, lane.run, 0.0
    for output in range(lane.plan.outputs):
        slopes = row(lane.jacobian, output, n)
        for i in range(n):
            slopes[i] = slopes[i] if lane.unit[i] > 0 else 0.0
            total += abs(slopes[i])
    lane.search.phase = Phase.TAKE_STEP
    if not total < inf:
        run.slopes = run.slopes if lane.plan.is_recorded else Slopes.DIFFERENCES.value
        _ask_differences(lane)
    elif (
        run.slopes == Slopes.UNTESTED
        and not lane.plan.is_recorded
        and run.votes < _VOTES
        and run.votes < lane.plan.lanes
    ):
        run.votes += 1
        lane.search.is_checking = 1
        copy(lane.exact, lane.jacobian, lane.plan.outputs * n)
        _ask_differences(lane)


@helper
def _ask_differences(lane: Lane) -> None:
    """Forward, or on both sides when finishing. The step balances the error of the formula against the noise."""
    resolution, is_central = largest(lane.resolution, lane.plan.outputs), lane.search.origin == Origin.FINISH
    share = (
        resolution ** _CENTRAL_POWERS[lane.run.finishes % len(_CENTRAL_POWERS)]
        if is_central
        else sqrt(resolution) * (1.0 if resolution < 4 * lane.plan.eps else 2.0)
    )
    fill(lane.jacobian, 0.0, lane.plan.outputs * lane.plan.size)
    for i in range(lane.plan.size):
        step = greater(share * base_step(lane, i), 64 * lane.plan.eps * abs(lane.x[i])) if lane.unit[i] > 0 else 0.0
        room_below, room_above = lane.x[i] - lane.lower[i], lane.upper[i] - lane.x[i]
        first = step if room_above >= step or room_above >= room_below else -step
        second = -first if room_below >= step and room_above >= step else 0.5 * first
        _ask_offsets(lane, i, first, second if is_central else 0.0)
    lane.search.phase, lane.search.attempt = Phase.READ_DIFFERENCES, 0


@helper
def _ask_offsets(lane: Lane, variable: int, first: float, second: float) -> None:
    for turn in range(2):
        wanted = second if turn else first
        moved = placed(lane, variable, lane.x[variable] + wanted) if wanted else lane.x[variable]
        lane.offsets[2 * variable + turn] = moved - lane.x[variable]
        if moved != lane.x[variable]:
            ask(lane, lane.x)[variable] = moved


@helper
def _is_usable(lane: Lane, answer: int) -> bool:
    is_missing = lane.told[answer * lane.plan.outputs] == UNDEFINED and lane.outputs[0] != UNDEFINED
    return lane.violations[answer] < inf and not is_missing


@helper
def read_differences(lane: Lane) -> None:
    """A variable whose point had no value is tried once more, on the other side."""
    n, m, answer = lane.plan.size, lane.plan.outputs, 0
    for i in range(n):
        first, second = lane.offsets[2 * i], lane.offsets[2 * i + 1]
        one, other = answer, answer + (first != 0)
        answer = other + (second != 0)
        has_one, has_other = first != 0 and _is_usable(lane, one), second != 0 and _is_usable(lane, other)
        for output in range(m if has_one or has_other else 0):
            by_one = (lane.told[one * m + output] - lane.outputs[output]) / first if has_one else 0.0
            by_other = (lane.told[other * m + output] - lane.outputs[output]) / second if has_other else 0.0
            slope = by_one + by_other
            if has_one and has_other and first != second:
                slope = (second * by_one - first * by_other) / (second - first)
            lane.jacobian[output * n + i] = slope if abs(slope) < inf else 0.0
        _ask_offsets(lane, i, 0.0 if has_one or has_other or lane.search.attempt else -first, 0.0)
    lane.search.attempt += 1
    if not lane.search.asked:
        lane.search.phase = Phase.TAKE_STEP
        if lane.outputs[0] == UNDEFINED:
            fill(lane.jacobian, 0.0, n)
        if lane.search.is_checking:
            _vote(lane)


@helper
def _vote(lane: Lane) -> None:
    """The run gives up autograd if most of the searches that check it find some row far from the estimate."""
    n, run, is_wrong = lane.plan.size, lane.run, False
    for output in range(lane.plan.outputs):
        is_wrong = is_wrong or _differ(lane, output, row(lane.exact, output, n), row(lane.jacobian, output, n))
    run.dissent += is_wrong
    if 2 * run.dissent > run.votes:
        run.slopes = Slopes.DIFFERENCES
    if not is_wrong:
        copy(lane.jacobian, lane.exact, lane.plan.outputs * n)


@helper
def _differ(lane: Lane, output: int, exact: Vector, estimate: Vector) -> bool:
    error = slope = estimated = 0.0
    noise = 64 * sqrt(lane.resolution[output]) * abs(lane.outputs[output])
    for i in range(lane.plan.size):
        if lane.unit[i] > 0 and kind_of(lane, i) == Kind.REAL:
            error = greater(error, (abs(exact[i] - estimate[i]) - noise / base_step(lane, i)) * lane.unit[i])
            slope, estimated = (
                greater(slope, abs(exact[i]) * lane.unit[i]),
                greater(estimated, abs(estimate[i]) * lane.unit[i]),
            )
    return error > _DISAGREEMENT * estimated and (slope == 0 or estimated < _NOISY * slope)
