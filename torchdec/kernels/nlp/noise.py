"""Measuring how many digits the outputs really have, after Moré and Wild, "Estimating computational noise" (2011).

A few points along a short line are fitted by a parabola, and what is left over is noise. If the outputs hardly change
along the line, it is made longer. If much is left over, a shorter line shows whether that was only their bend.
"""

from math import sqrt

import numpy as np

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import fill
from ..tape.opcodes import UNDEFINED
from .contract import NOISE_POINTS, LocalSolver, ask
from .scaling import magnitude, placed

# Unevenly spaced, or the rounding of a straight line could itself be straight.
_PLACES = np.array([0, 0.173, 0.389, 0.557, 0.811, 1])
_FIT = np.ascontiguousarray(np.linalg.pinv(np.vander(_PLACES, 3, increasing=True)))
_PLACE_ROUNDINGS = 2.0
_FIRST, _SHORTER, _LONGER = range(3)  # the attempts, by their lines


@helper
def ask_noise(solver: LocalSolver) -> None:
    fill(solver.measured_resolution, 0.0, solver.nlp.outputs)
    solver.state.attempt = _FIRST
    _ask_along_line(solver, solver.tuning.first_line * (1.0 if solver.nlp.eps < 1e-10 else solver.tuning.line_growth))


@helper
def _ask_along_line(solver: LocalSolver, length: float) -> None:
    solver.state.line_length = length
    for point in range(NOISE_POINTS):
        asked = ask(solver, solver.x)
        for i in range(solver.nlp.size):
            reach, here = length * magnitude(solver, i) * (1 - 0.3 * (i % 3)), solver.x[i]
            reach = reach if solver.upper[i] - here >= lesser(reach, here - solver.lower[i]) else -reach
            asked[i] = placed(solver, i, here + _PLACES[1 + point] * reach)


@helper
def read_noise(solver: LocalSolver) -> bool:
    """Whether `resolution` is now known. If not, more has been asked for."""
    tuning, state, length = solver.tuning, solver.state, solver.state.line_length
    if state.attempt == _SHORTER and not _was_bend(solver):
        state.attempt, length = _LONGER, length * tuning.line_shrink
    elif _take_in_line(solver) and state.attempt != _LONGER:
        state.attempt = _SHORTER
        _ask_along_line(solver, length / tuning.line_shrink)
        return False
    for output in range(solver.nlp.outputs):
        if solver.measured_resolution[output] == 0:
            state.attempt = _LONGER
            _ask_along_line(solver, lesser(length * tuning.line_growth, tuning.longest_line))
            return False
    for output in range(solver.nlp.outputs):
        solver.resolution[output] = clip(solver.measured_resolution[output], solver.nlp.eps, tuning.coarsest_resolution)
    return True


@helper
def _take_in_line(solver: LocalSolver) -> bool:
    """An output that the line is too short for stays unknown. Returns whether any noise may only be a bend."""
    tuning, is_suspect = solver.tuning, False
    for output in range(solver.nlp.outputs):
        if solver.measured_resolution[output] == 0 or solver.state.attempt == _SHORTER:
            noise, resolution, is_clear = _fit(solver, output)
            is_staircase = _has_repeats(solver, output)  # or a constant. Neither is noise
            is_known = (is_clear and not is_staircase) or solver.state.line_length >= tuning.longest_line
            has_grown = solver.state.attempt == _LONGER and 0 < tuning.bend_fall * solver.left_over[output] < noise
            if has_grown and not is_clear:  # noise would not have, and a longer line would only bend more
                solver.measured_resolution[output] = solver.nlp.eps
                continue
            solver.measured_resolution[output] = (solver.nlp.eps if is_staircase else resolution) * is_known
            solver.left_over[output] = noise * ((_is_coarse(solver, resolution) or not is_clear) and not is_staircase)
            is_suspect |= solver.left_over[output] > 0
    return is_suspect


@helper
def _is_coarse(solver: LocalSolver, resolution: float) -> bool:
    return resolution > solver.tuning.fine_roundings * solver.nlp.eps


@helper
def _was_bend(solver: LocalSolver) -> bool:
    """Whether the shorter line leaves far less over. If it leaves nothing, it lay within one step of a coarse term."""
    for output in range(solver.nlp.outputs):
        noise, resolution, _ = _fit(solver, output)
        before, tuning = solver.left_over[output], solver.tuning
        is_within_step = noise * tuning.step_fall < before and not _is_coarse(solver, resolution)
        if noise * tuning.bend_fall < before and not (is_within_step or _has_repeats(solver, output)):
            return True
    return False


@helper
def _has_repeats(solver: LocalSolver, output: int) -> bool:
    m, before = solver.nlp.outputs, solver.outputs[output]
    for point in range(NOISE_POINTS):
        if solver.asked_outputs[point * m + output] == before:
            return True
        before = solver.asked_outputs[point * m + output]
    return False


@helper
def _rounding_of_places(solver: LocalSolver) -> float:
    """A variable with a large offset cannot stand just where it should on the line, which looks like noise."""
    coarsest = 1.0
    for i in range(solver.nlp.size):
        if solver.unit[i] > 0:
            coarsest = greater(coarsest, abs(solver.x[i]) / magnitude(solver, i))
    return _PLACE_ROUNDINGS * solver.nlp.eps * coarsest


@helper
def _fit(solver: LocalSolver, output: int) -> tuple[float, float, bool]:
    """What a parabola leaves over of an output; that over its size; and whether it changes by clearly more."""
    m, here, eps, length = solver.nlp.outputs, solver.outputs[output], solver.nlp.eps, solver.state.line_length
    level = slope = curve = span = 0.0
    for point in range(NOISE_POINTS):
        change = solver.asked_outputs[point * m + output] - here
        if not abs(change) < UNDEFINED / 2 or here == UNDEFINED:
            return 0.0, eps, True
        level, slope = level + _FIT[0, 1 + point] * change, slope + _FIT[1, 1 + point] * change
        curve, span = curve + _FIT[2, 1 + point] * change, greater(span, abs(change))
    solver.report.variation = greater(solver.report.variation, 0.0 if output else span)
    squares = level * level
    for point in range(NOISE_POINTS):
        place = _PLACES[1 + point]
        left_over = solver.asked_outputs[point * m + output] - here - (level + place * (slope + place * curve))
        squares += left_over * left_over
    noise = sqrt(squares / (NOISE_POINTS - 2))
    signal = solver.tuning.clear_signal * noise
    bending = abs(curve) / (length * length) if abs(curve) > signal else 0.0
    resolution = noise / (abs(here) + abs(slope) / length + bending)
    return noise, resolution if resolution > _rounding_of_places(solver) else eps, span >= signal
