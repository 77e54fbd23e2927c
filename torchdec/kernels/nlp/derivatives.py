"""The Jacobian of f, g and h: exact where the caller has one that can be trusted, and else by differences."""

from math import inf, sqrt

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, fill, largest, row
from ..judge import rounding_of
from ..tape.opcodes import UNDEFINED
from .contract import Derivatives, LocalSolver, Need, ask
from .scaling import magnitude, placed

_EXACT, _DIFFERENCES, _OTHER_SIDE = range(3)  # the attempts
_LEAST_ROUNDINGS = 64  # in a difference


@helper
def ask_derivatives(solver: LocalSolver) -> None:
    if solver.options.derivatives == Derivatives.DIFFERENCES:
        _ask_differences(solver)
        return
    asked = ask(solver, solver.x)
    for i in range(solver.nlp.size):
        inset = solver.tuning.derivative_inset * solver.unit[i]
        if solver.options.kkt_tolerance:  # the verdict is on x itself
            inset = lesser(inset, rounding_of(solver.x[i], solver.upper[i] - solver.lower[i], solver.nlp.eps))
        asked[i] = placed(solver, i, clip(solver.x[i], solver.lower[i] + inset, solver.upper[i] - inset))
    solver.report.request, solver.state.attempt = Need.JACOBIAN, _EXACT


@helper
def read_derivatives(solver: LocalSolver) -> bool:
    """Whether the Jacobian is complete. If not, more has been asked for."""
    options, n, entries = solver.options, solver.nlp.size, solver.nlp.outputs * solver.nlp.size
    solver.state.has_exact_slopes = solver.state.attempt == _EXACT
    if solver.state.attempt != _EXACT:
        _read_differences(solver)
        if not solver.report.asked and options.derivatives == Derivatives.UNCHECKED:
            _check(solver)
        return not solver.report.asked
    is_finite = True
    for place in range(entries):
        if not abs(solver.jacobian[place]) < inf:
            solver.jacobian[place], is_finite = 0.0, is_finite and solver.unit[place % n] == 0
    if options.derivatives == Derivatives.EXACT and is_finite:
        return True
    if options.derivatives == Derivatives.UNCHECKED:
        options.derivatives = Derivatives.UNCHECKED if is_finite else Derivatives.DIFFERENCES
        copy(solver.unchecked, solver.jacobian, entries)
    _ask_differences(solver)
    return False


@helper
def _ask_differences(solver: LocalSolver) -> None:
    """The step balances the error of the formula against the noise."""
    nlp, power = solver.nlp, solver.options.central_power
    resolution = largest(solver.resolution, nlp.outputs)
    share = resolution**power if power else sqrt(resolution) * (1.0 if resolution < 4 * nlp.eps else 2.0)
    fill(solver.jacobian, 0.0, nlp.outputs * nlp.size)
    for i in range(nlp.size):
        fitted = lesser(share * solver.fitted_units[i], solver.tuning.longest_difference * solver.unit[i])
        step = greater(greater(share * magnitude(solver, i), fitted), _LEAST_ROUNDINGS * nlp.eps * abs(solver.x[i]))
        room_below, room_above = solver.x[i] - solver.lower[i], solver.upper[i] - solver.x[i]
        first = step if room_above >= step or room_above >= room_below else -step
        second = -first if room_below >= step and room_above >= step else 0.5 * first
        _ask_offsets(solver, i, first, second if power else 0.0)
    solver.state.attempt = _DIFFERENCES


@helper
def _ask_offsets(solver: LocalSolver, variable: int, first: float, second: float) -> None:
    for turn in range(2):
        wanted, here = second if turn else first, solver.x[variable]
        moved = placed(solver, variable, here + wanted) if wanted else here
        solver.offsets[2 * variable + turn] = moved - here
        if moved != here:
            ask(solver, solver.x)[variable] = moved


@helper
def _is_usable(solver: LocalSolver, answer: int) -> bool:
    is_missing = solver.asked_outputs[answer * solver.nlp.outputs] == UNDEFINED and solver.outputs[0] != UNDEFINED
    return solver.violations[answer] < inf and not is_missing


@helper
def _read_differences(solver: LocalSolver) -> None:
    """A variable whose point had no value is tried once more, on the other side."""
    n, m, answer = solver.nlp.size, solver.nlp.outputs, 0
    for i in range(n):
        first, second = solver.offsets[2 * i], solver.offsets[2 * i + 1]
        one, other = answer, answer + (first != 0)
        answer = other + (second != 0)
        has_one, has_other = first != 0 and _is_usable(solver, one), second != 0 and _is_usable(solver, other)
        if has_one or has_other:
            for output in range(m):
                by_one = (solver.asked_outputs[one * m + output] - solver.outputs[output]) / first if has_one else 0.0
                by_other = (
                    (solver.asked_outputs[other * m + output] - solver.outputs[output]) / second if has_other else 0.0
                )
                slope = by_one + by_other
                if has_one and has_other and first != second:
                    slope = (second * by_one - first * by_other) / (second - first)
                solver.jacobian[output * n + i] = slope if abs(slope) < inf else 0.0
        is_settled = has_one or has_other or solver.state.attempt == _OTHER_SIDE
        _ask_offsets(solver, i, 0.0 if is_settled else -first, 0.0)
    solver.state.attempt = _OTHER_SIDE
    if solver.outputs[0] == UNDEFINED:
        fill(solver.jacobian, 0.0, n)


@helper
def _check(solver: LocalSolver) -> None:
    """Autograd is silently wrong if a part of a function is detached."""
    n = solver.nlp.size
    for output in range(solver.nlp.outputs):
        if _differ(solver, output, row(solver.unchecked, output, n), row(solver.jacobian, output, n)):
            solver.options.derivatives = Derivatives.DIFFERENCES
            return
    solver.options.derivatives, solver.state.has_exact_slopes = Derivatives.EXACT, True
    copy(solver.jacobian, solver.unchecked, solver.nlp.outputs * n)


@helper
def _differ(solver: LocalSolver, output: int, exact: Vector, estimate: Vector) -> bool:
    error = slope = estimated = 0.0
    noise = _LEAST_ROUNDINGS * sqrt(solver.resolution[output]) * abs(solver.outputs[output])
    for i in range(solver.nlp.size):
        unit = solver.unit[i]
        if unit > 0:
            error = greater(error, (abs(exact[i] - estimate[i]) - noise / magnitude(solver, i)) * unit)
            slope, estimated = greater(slope, abs(exact[i]) * unit), greater(estimated, abs(estimate[i]) * unit)
    is_noise = 0 < solver.tuning.noisy_difference * slope <= estimated
    return error > solver.tuning.disagreement * estimated and not is_noise
