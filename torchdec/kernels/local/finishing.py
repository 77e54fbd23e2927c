"""Earning "converged": a last, exacting search from the best point, which must find nothing to gain.

Its stages are SQP with the curvature that was learnt there, SQP afresh with each step measured against its variable's
own value, and probes along each axis at lengths from a hundredth of a unit down. Where f seems to
fall without limit, at a pole or towards a missing bound, a few more points test whether it levels off.
"""

from math import floor, inf, sqrt

from ..branchless import greater, lesser
from ..jit import helper
from ..vectors import copy, fill
from .basics import (
    LOCAL_SCALE,
    ORDINARY_FLOOR,
    ask,
    begin_polish,
    best_outputs,
    best_x,
    kind_of,
    placed,
    set_units,
    stand_at,
)
from .state import PROBE_LEVELS, Kind, Lane, Phase

_WITH_KNOWN_CURVATURE, _AFRESH = range(2)
_REACH = 1e-3
_PROBE_SHRINK = 0.01  # from one level to the next
# A gain is plain if it is more than these shares of f and of the run's tolerance.
_PLAIN_SHARE, _PLAIN_TOLERANCES = 1e-13, 1e-7
_MOST_OF_BUDGET = 0.7
_MORE_TRIES = 4  # each with another length of differences
# A logarithm falls as much over each hundredfold stretch as over the one before. Anything bounded falls less and less.
_STEADY_FALL = 0.8
_OUTWARD_SHRINK = 1e-4
_TREND_LEVELS = 3
# How far out a variable with no bound has gone, in units of its centre: if the search is still held back by something
# other than f there, and in any case.
_FAR_OUT, _RUN_OFF = 1e9, 1e25


@helper
def is_finished(lane: Lane) -> bool:
    fun = lane.best[0]
    plain = (_PLAIN_SHARE + 16 * lane.resolution[0]) * abs(fun) + _PLAIN_TOLERANCES * lane.run.tolerance
    return fun < inf and fun >= lane.run.finished - plain


@helper
def _remoteness_of(lane: Lane, i: int) -> float:
    """How far the best point lies towards a missing bound. At what stands for that bound it is infinite."""
    x = best_x(lane)[i]
    if not (lane.open_above[i] if x > lane.centre[i] else lane.open_below[i]):
        return 0.0
    is_at_end = x > lane.most[i] - 0.01 * abs(lane.most[i]) if x > lane.centre[i] else x < 0.99 * lane.least[i]
    return inf if is_at_end else abs(x - lane.centre[i]) / greater(1.0, abs(lane.centre[i]))


@helper
def _remoteness(lane: Lane) -> float:
    farthest = 0.0
    for i in range(lane.plan.size if lane.best[0] < inf else 0):
        farthest = greater(farthest, _remoteness_of(lane, i))
    return farthest


@helper
def has_run_off(lane: Lane) -> bool:
    return _remoteness(lane) > _RUN_OFF


@helper
def begin_finishing(lane: Lane) -> None:
    search, n = lane.search, lane.plan.size
    lane.run.is_finishing, search.stage, search.anchor_violation = 1, _WITH_KNOWN_CURVATURE, 0.0
    lane.anchor_outputs[0] = lane.best[0]
    stand_at(lane, best_x(lane), best_outputs(lane), lane.best[1])
    copy(lane.hessian, lane.best_hessian, n * n)
    search.updates = 1
    begin_polish(lane, _REACH, True)


@helper
def next_stage(lane: Lane) -> None:
    search = lane.search
    stand_at(lane, best_x(lane), best_outputs(lane), lane.best[1])
    search.stage += 1
    if search.stage == _AFRESH:
        for i in range(lane.plan.size):
            is_off_bounds = lane.x[i] != 0 and lane.lower[i] < lane.x[i] < lane.upper[i]
            lane.floor[i] = lesser(ORDINARY_FLOOR, LOCAL_SCALE * abs(lane.x[i])) if is_off_bounds else ORDINARY_FLOOR
        begin_polish(lane, _REACH, False)
        return
    is_held_back = search.first_promise > 0.1 * _REACH * abs(lane.outputs[0])
    search.nodes = _remoteness(lane) > (_FAR_OUT if is_held_back else _RUN_OFF)  # it is running off
    fill(lane.floor, ORDINARY_FLOOR, lane.plan.size)
    set_units(lane)
    _ask_probes(lane, 0)


@helper
def _ask_probes(lane: Lane, level: int) -> None:
    """The levels past `PROBE_LEVELS` follow a trend: from far off towards the best point, in steps of equal ratio."""
    remaining = PROBE_LEVELS + _TREND_LEVELS - 1.0 - level
    if level >= PROBE_LEVELS and lane.search.nodes:
        point = ask(lane, lane.x)
        for i in range(lane.plan.size):
            if _remoteness_of(lane, i) > sqrt(_FAR_OUT):
                moved = lane.centre[i] + (lane.x[i] - lane.centre[i]) * _OUTWARD_SHRINK**remaining
                point[i] = placed(lane, i, moved if kind_of(lane, i) == Kind.REAL else float(floor(moved)))
    for probe in range(0 if lane.search.asked else 2 * lane.plan.size):
        i = probe // 2
        length = _PROBE_SHRINK ** (1.0 + lesser(level, PROBE_LEVELS - 1)) * lane.unit[i]
        if level >= PROBE_LEVELS:  # a pole at zero is nearer than x is large, and a value on a bound is no pole
            is_inside = lane.lower[i] < lane.x[i] < lane.upper[i]
            length = lesser(length, abs(lane.x[i])) * _PROBE_SHRINK**-remaining * is_inside
        moved = placed(lane, i, lane.x[i] + (length if probe % 2 else -length))
        if moved != lane.x[i]:
            ask(lane, lane.x)[i] = moved
    lane.search.phase, lane.search.attempt, lane.search.tried = Phase.READ_PROBES, level, lane.search.asked


@helper
def read_probes(lane: Lane) -> None:
    search, run, highest = lane.search, lane.run, -inf
    for probe in range(search.tried):
        highest = greater(highest, lane.told[probe * lane.plan.outputs] if lane.violations[probe] < inf else -inf)
    lane.scores[search.attempt] = highest
    levels = search.attempt + 1
    is_suspect = levels == PROBE_LEVELS and (search.nodes != 0 or _is_at_pole(lane))
    if is_suspect or (levels != PROBE_LEVELS and levels < PROBE_LEVELS + _TREND_LEVELS):
        _ask_probes(lane, levels)
        return
    run.seems_unbounded |= levels > PROBE_LEVELS and _falls_steadily(lane, PROBE_LEVELS)
    run.finished, run.spent_at_finish, run.is_finishing = lane.anchor_outputs[0], run.spent, 0
    # Small gains that go on for ever, as they do on a noisy function, must not starve the rest of the search.
    keeps_gaining = run.finishes > 0 and not is_finished(lane)
    run.finishing_pays = (
        _MORE_TRIES if keeps_gaining else run.finishing_pays - 1 if run.finishing_pays else not is_finished(lane)
    )
    run.finishing_pays *= run.spent < _MOST_OF_BUDGET * lane.plan.budget
    run.finishes += 1
    search.tolerance, search.has_converged, search.is_precise, search.updates = run.tolerance, 1, 1, -1
    search.phase = Phase.END


@helper
def _falls_steadily(lane: Lane, level: int) -> bool:
    fall, next_fall = lane.scores[level] - lane.scores[level + 1], lane.scores[level + 1] - lane.scores[level + 2]
    return 1e3 * lane.resolution[0] * abs(lane.scores[level]) < fall and _STEADY_FALL * fall <= next_fall < inf


@helper
def _is_at_pole(lane: Lane) -> bool:
    return _falls_steadily(lane, PROBE_LEVELS - 4) and _falls_steadily(lane, PROBE_LEVELS - 3)
