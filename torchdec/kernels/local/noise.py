"""Measuring how many digits the outputs really have, after Moré and Wild, "Estimating computational noise" (2011).

A few points along a short line are fitted by a parabola, and what is left over is noise. If the outputs hardly change
along the line, it is made longer.
"""

from math import inf, sqrt

import numpy as np

from ..branchless import clip, greater, lesser
from ..jit import helper
from ..vectors import fill
from .basics import UNDEFINED, ask, placed
from .state import NOISE_POINTS, Lane, Phase

# Unevenly spaced, or the rounding of a straight line could itself be straight.
_PLACES = np.array([0, 0.173, 0.389, 0.557, 0.811, 1])
_FIT = np.ascontiguousarray(np.linalg.pinv(np.vander(_PLACES, 3, increasing=True)))
# The first must cross many steps of a float32 term. Within one, a smooth term beside it makes the sum look exact.
_FIRST_LENGTH, _LONGEST, _GROWTH = 1e-5, 0.05, 100.0
_CLEAR_SIGNAL = 30  # times the noise
_COARSEST = 1e-3  # resolution that is believed


@helper
def base_step(lane: Lane, variable: int) -> float:
    """The length that differences are a small share of: the value itself, unless that is near zero."""
    return clip(abs(lane.x[variable]), 0.01 * lane.unit[variable], lane.unit[variable])


@helper
def measure_noise(lane: Lane) -> None:
    lane.run.noise_level = 1
    fill(lane.trial_outputs, 0.0, lane.plan.outputs)  # the resolution of each output, once it is known
    _ask_along_line(lane, _FIRST_LENGTH * (1.0 if lane.plan.eps < 1e-10 else _GROWTH))


@helper
def _ask_along_line(lane: Lane, length: float) -> None:
    lane.search.share, lane.search.phase = length, Phase.READ_NOISE
    for point in range(NOISE_POINTS):
        asked = ask(lane, lane.x)
        for i in range(lane.plan.size):
            reach = length * base_step(lane, i) * (1 - 0.3 * (i % 3))
            reach = reach if lane.upper[i] - lane.x[i] >= lesser(reach, lane.x[i] - lane.lower[i]) else -reach
            asked[i] = placed(lane, i, lane.x[i] + _PLACES[1 + point] * reach)


@helper
def read_noise(lane: Lane) -> None:
    length, is_settled = lane.search.share, True
    for output in range(lane.plan.outputs):
        if lane.trial_outputs[output] == 0:
            lane.trial_outputs[output] = _resolution(lane, output, length)
            is_settled = is_settled and lane.trial_outputs[output] > 0
    if not is_settled:
        _ask_along_line(lane, lesser(length * _GROWTH, _LONGEST))
        return
    for output in range(lane.plan.outputs):
        lane.resolution[output] = clip(lane.trial_outputs[output], lane.plan.eps, _COARSEST)
    lane.run.noise_level, lane.search.phase = 2, Phase.ASK_SLOPES


@helper
def _resolution(lane: Lane, output: int, length: float) -> float:
    """The output's noise over its size, or zero if the line is too short to tell."""
    m, here = lane.plan.outputs, lane.outputs[output]
    level = slope = curve = span = 0.0
    repeats = 0
    for point in range(NOISE_POINTS):
        change = lane.told[point * m + output] - here
        if not abs(change) < UNDEFINED / 2 or here == UNDEFINED:
            return lane.plan.eps
        level, slope = level + _FIT[0, 1 + point] * change, slope + _FIT[1, 1 + point] * change
        curve, span = curve + _FIT[2, 1 + point] * change, greater(span, abs(change))
        repeats += lane.told[point * m + output] == (lane.told[(point - 1) * m + output] if point else here)
    squares = level * level
    for point in range(NOISE_POINTS):
        place = _PLACES[1 + point]
        left_over = lane.told[point * m + output] - here - (level + place * (slope + place * curve))
        squares += left_over * left_over
    noise = sqrt(squares / (NOISE_POINTS - 2))
    if repeats or span < _CLEAR_SIGNAL * noise:
        if length < _LONGEST:
            return 0.0
        if repeats:  # a constant or a staircase, which is no noise
            return lane.plan.eps
    bending = abs(curve) / (length * length) if abs(curve) > _CLEAR_SIGNAL * noise else 0.0
    return clip(noise / (abs(here) + abs(slope) / length + bending), lane.plan.eps, inf)
