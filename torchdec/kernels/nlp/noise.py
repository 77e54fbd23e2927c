"""Measuring how many digits the outputs really have, after Moré and Wild, "Estimating computational noise" (2011).

A few points along a short line are fitted by a parabola, and what is left over is noise. If the outputs hardly change
along the line, it is made longer.
"""

from math import inf, sqrt

import numpy as np

from ..branchless import clip, greater, lesser
from ..jit import helper
from ..opcodes import UNDEFINED
from ..vectors import fill
from .contract import NOISE_POINTS, Solver, ask
from .scaling import magnitude, placed

# Unevenly spaced, or the rounding of a straight line could itself be straight.
_PLACES = np.array([0, 0.173, 0.389, 0.557, 0.811, 1])
_FIT = np.ascontiguousarray(np.linalg.pinv(np.vander(_PLACES, 3, increasing=True)))


@helper
def ask_noise(solver: Solver) -> None:
    fill(solver.trial_outputs, 0.0, solver.nlp.outputs)  # the resolution of each output, once it is known
    _ask_along_line(solver, solver.tuning.first_line * (1.0 if solver.nlp.eps < 1e-10 else solver.tuning.line_growth))


@helper
def _ask_along_line(solver: Solver, length: float) -> None:
    solver.state.line_length = length
    for point in range(NOISE_POINTS):
        asked = ask(solver, solver.x)
        for i in range(solver.nlp.size):
            reach, here = length * magnitude(solver, i) * (1 - 0.3 * (i % 3)), solver.x[i]
            reach = reach if solver.upper[i] - here >= lesser(reach, here - solver.lower[i]) else -reach
            asked[i] = placed(solver, i, here + _PLACES[1 + point] * reach)


@helper
def read_noise(solver: Solver) -> bool:
    """Whether `resolution` is now known. If not, more has been asked for."""
    tuning, length, is_settled = solver.tuning, solver.state.line_length, True
    for output in range(solver.nlp.outputs):
        if solver.trial_outputs[output] == 0:
            solver.trial_outputs[output] = _resolution(solver, output, length)
            is_settled = is_settled and solver.trial_outputs[output] > 0
    if not is_settled:
        _ask_along_line(solver, lesser(length * tuning.line_growth, tuning.longest_line))
    for output in range(solver.nlp.outputs if is_settled else 0):
        solver.resolution[output] = clip(solver.trial_outputs[output], solver.nlp.eps, tuning.coarsest_resolution)
    return is_settled


@helper
def _resolution(solver: Solver, output: int, length: float) -> float:
    """The output's noise over its size, or zero if the line is too short to tell."""
    m, here, eps = solver.nlp.outputs, solver.outputs[output], solver.nlp.eps
    level = slope = curve = span = 0.0
    repeats = 0
    for point in range(NOISE_POINTS):
        change = solver.told[point * m + output] - here
        if not abs(change) < UNDEFINED / 2 or here == UNDEFINED:
            return eps
        level, slope = level + _FIT[0, 1 + point] * change, slope + _FIT[1, 1 + point] * change
        curve, span = curve + _FIT[2, 1 + point] * change, greater(span, abs(change))
        repeats += solver.told[point * m + output] == (solver.told[(point - 1) * m + output] if point else here)
    solver.report.variation = greater(solver.report.variation, 0.0 if output else span)
    squares = level * level
    for point in range(NOISE_POINTS):
        place = _PLACES[1 + point]
        left_over = solver.told[point * m + output] - here - (level + place * (slope + place * curve))
        squares += left_over * left_over
    noise = sqrt(squares / (NOISE_POINTS - 2))
    signal = solver.tuning.clear_signal * noise
    if (repeats or span < signal) and length < solver.tuning.longest_line:
        return 0.0
    if repeats:  # a constant or a staircase, which is no noise
        return eps
    bending = abs(curve) / (length * length) if abs(curve) > signal else 0.0
    return clip(noise / (abs(here) + abs(slope) / length + bending), eps, inf)
