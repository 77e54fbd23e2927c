"""Earning "converged": a last, exacting search from the best point, which must find nothing to gain.

Its stages are SQP with the curvature that was learnt there, SQP afresh with each step measured against its variable's
own value, and probes along each axis at lengths from a hundredth of a unit down. Those also show a pole.
"""

from math import inf

from ..branchless import greater, lesser
from ..jit import helper
from .basics import LOCAL_SCALE, ORDINARY_FLOOR, ask, begin_polish, best_outputs, best_x, placed, set_units, stand_at
from .state import PROBE_LEVELS, Lane, Phase
from .vectors import copy, fill

_WITH_KNOWN_CURVATURE, _AFRESH = range(2)
_REACH = 1e-3
_PROBE_SHRINK = 0.01  # from one level to the next
# A gain is plain if it is more than these shares of f and of the run's tolerance.
_PLAIN_SHARE, _PLAIN_TOLERANCES = 1e-13, 1e-7
_MOST_OF_BUDGET = 0.7
_MORE_TRIES = 4  # each with another length of differences
_POLE_RATIO = 0.8  # at a pole, f falls about as much from one level to the next as from the one before
# How far out a variable with no bound has gone, in units of its centre: if the search is still held back by something
# other than f there, and in any case.
_FAR_OUT, _RUN_OFF = 1e9, 1e25


@helper
def is_finished(lane: Lane) -> bool:
    fun = lane.best[0]
    plain = (_PLAIN_SHARE + 16 * lane.resolution[0]) * abs(fun) + _PLAIN_TOLERANCES * lane.run.tolerance
    return fun < inf and fun >= lane.run.finished - plain


@helper
def _remoteness(lane: Lane) -> float:
    """How far the best point lies towards a missing bound. At what stands for that bound it is infinite."""
    x, farthest = best_x(lane), 0.0
    for i in range(lane.plan.size if lane.best[0] < inf else 0):
        if lane.open_above[i] if x[i] > lane.centre[i] else lane.open_below[i]:
            is_at_end = (
                x[i] > lane.most[i] - 0.01 * abs(lane.most[i]) if x[i] > lane.centre[i] else x[i] < 0.99 * lane.least[i]
            )
            farthest = greater(
                farthest, inf if is_at_end else abs(x[i] - lane.centre[i]) / greater(1.0, abs(lane.centre[i]))
            )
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
    lane.run.seems_unbounded |= is_held_back and _remoteness(lane) > _FAR_OUT
    fill(lane.floor, ORDINARY_FLOOR, lane.plan.size)
    set_units(lane)
    _ask_probes(lane, 0)


@helper
def _ask_probes(lane: Lane, level: int) -> None:
    length = _PROBE_SHRINK ** (1.0 + level)
    for probe in range(2 * lane.plan.size):
        i = probe // 2
        moved = placed(lane, i, lane.x[i] + (length if probe % 2 else -length) * lane.unit[i])
        if moved != lane.x[i]:
            ask(lane, lane.x)[i] = moved
    lane.search.phase, lane.search.attempt, lane.search.tried = Phase.READ_PROBES, level, lane.search.asked


@helper
def read_probes(lane: Lane) -> None:
    search, run, highest = lane.search, lane.run, -inf
    for probe in range(search.tried):
        highest = greater(highest, lane.told[probe * lane.plan.outputs] if lane.violations[probe] < inf else -inf)
    lane.scores[search.attempt] = highest
    if search.attempt + 1 < PROBE_LEVELS:
        _ask_probes(lane, search.attempt + 1)
        return
    run.seems_unbounded |= _is_at_pole(lane)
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
def _is_at_pole(lane: Lane) -> bool:
    for level in range(PROBE_LEVELS - 4, PROBE_LEVELS - 2):
        fall, next_fall = lane.scores[level] - lane.scores[level + 1], lane.scores[level + 1] - lane.scores[level + 2]
        if not (1e3 * lane.resolution[0] * abs(lane.scores[level]) < fall and _POLE_RATIO * fall <= next_fall < inf):
            return False
    return True
