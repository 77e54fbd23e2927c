"""Measuring the Lagrangian's curvature along each axis, for the judge. BFGS may be wrong by any factor.

Each variable is probed at the shortest length at which a curvature shows above rounding, and then at a longer one. If
the two agree, it is smooth there. At a kink or a jump the shorter length shows far more, which proves nothing about
where the minimum is. Where the slopes are only differences, the probes lie on both sides and replace them.
"""

from math import inf, sqrt

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import row
from ..judge import Case, Rounding, binds, length_of, rounding_in, rounding_of, variable_residual
from ..tape.opcodes import UNDEFINED
from .contract import LocalSolver, ask, excess
from .scaling import LEAST_MAGNITUDE, placed
from .verdict import case_of

VISIBLE, _CLEAR = 16.0, 200.0  # times the noise: a bend that is believed, and one that is aimed at
_OVER_ACCURACY = 30.0  # a probe is so much longer than the step that it is to vouch for, or a kink could do that
_LEAST_POWER = 0.6  # of eps, as the shortest probe's share of a variable's value
_OVER_ZERO = 1e3  # and the same for one that is zero
_LONGEST = 0.4  # of a range, which fits on one side of any point
_NEXT_LENGTH, _BLIND_GROWTH = 8.0, 100.0
_AGREEMENT = 2.0  # between two curvatures
_MOST_DOUBT = 1e-3  # in a slope by differences, as a share of it or of its terms
_MOST_ROUNDS = 9


@helper
def begin_probes(solver: LocalSolver) -> None:
    case, n = case_of(solver), solver.nlp.size
    rounding = measured_rounding(solver, case)
    solver.state.attempt = 0
    for i in range(n):
        length = _fitting_length(solver, case, i, solver.hessian[i * n + i], rounding)
        if not solver.state.has_exact_slopes:  # a slope that has terms to cancel may show sooner than a curvature
            enough = VISIBLE * rounding.noise / (solver.options.kkt_tolerance * case.terms[i])
            length = greater(lesser(length, enough), shortest_probe(solver, i))
        solver.probe_lengths[i] = length if solver.unit[i] > 0 else 0.0
        solver.curvatures[i] = solver.bent_at[i] = solver.too_short[i] = 0.0
    _ask_probes(solver)


@helper
def measured_rounding(solver: LocalSolver, case: Case) -> Rounding:
    """The judge's is relative to x. Measured noise is there at x = 0 too, and probes must stand clear of it."""
    noise, unseen_gain, trifle = rounding_in(case)
    for output in range(solver.nlp.outputs):
        if solver.resolution[output] > solver.tuning.fine_roundings * solver.nlp.eps:
            scale = abs(solver.multipliers[output - 1]) * solver.scales[output - 1] if output else solver.report.slope
            noise += solver.resolution[output] * LEAST_MAGNITUDE * scale
    return Rounding(noise, unseen_gain, trifle)


@helper
def shortest_probe(solver: LocalSolver, i: int) -> float:
    eps = solver.nlp.eps
    return eps**_LEAST_POWER * abs(solver.x[i]) + _OVER_ZERO * rounding_of(0.0, solver.upper[i] - solver.lower[i], eps)


@helper
def _fitting_length(solver: LocalSolver, case: Case, i: int, curvature: float, rounding: Rounding) -> float:
    vouched_for = solver.options.kkt_tolerance * length_of(case, i, curvature)
    length = greater(_OVER_ACCURACY * vouched_for, sqrt(2 * _CLEAR * rounding.noise / curvature))
    return greater(length, shortest_probe(solver, i))


@helper
def _ask_probes(solver: LocalSolver) -> None:
    for i in range(solver.nlp.size):
        here = solver.x[i]
        length = solver.probe_lengths[i] = lesser(solver.probe_lengths[i], longest_probe(solver, i))
        fits_below, fits_above = here - length >= solver.lower[i], here + length <= solver.upper[i]
        first = -length if fits_below and (solver.gradient[i] > 0 or not fits_above) else length
        second = 0.0 if solver.state.has_exact_slopes else -first if fits_below and fits_above else 0.5 * first
        for turn in range(2):
            moved = placed(solver, i, here + (second if turn else first))
            solver.offsets[2 * i + turn] = moved - here
            if moved != here:
                ask(solver, solver.x)[i] = moved


@helper
def longest_probe(solver: LocalSolver, i: int) -> float:
    return _LONGEST * (solver.upper[i] - solver.lower[i])


@helper
def lagrangian_change(solver: LocalSolver, answer: int) -> float:
    """Of the Lagrangian, or infinity where the point has no value."""
    outputs = row(solver.asked_outputs, answer, solver.nlp.outputs)
    if not solver.violations[answer] < inf or outputs[0] == UNDEFINED:
        return inf
    change = outputs[0] - solver.outputs[0]
    for j in range(solver.nlp.outputs - 1):
        if solver.multipliers[j] != 0:
            change += solver.multipliers[j] * (outputs[1 + j] - solver.outputs[1 + j])
    return change


@helper
def _probed_change(solver: LocalSolver, answer: int) -> float:
    """It also notes a row that has no multiplier, but stands in the way."""
    outputs, change = row(solver.asked_outputs, answer, solver.nlp.outputs), lagrangian_change(solver, answer)
    for j in range(solver.nlp.outputs - 1):
        if change < inf and solver.multipliers[j] == 0 and excess(solver, outputs, j) > -solver.rooms[j]:
            solver.state.is_obstructed |= binds(solver.outputs[1 + j], solver.limits[j], solver.reaches[j], 0.0)
    return change


@helper
def read_probes(solver: LocalSolver) -> bool:
    """Whether `curvatures` is complete. If not, more has been asked for."""
    case, answer = case_of(solver), 0
    rounding = measured_rounding(solver, case)
    solver.state.attempt += 1
    for i in range(solver.nlp.size):
        first, second = solver.offsets[2 * i], solver.offsets[2 * i + 1]
        one, other = answer, answer + (first != 0)
        answer = other + (second != 0)
        if first == 0 or not (solver.state.has_exact_slopes or 0 != second != first):
            solver.probe_lengths[i] = 0.0
            continue
        change = _probed_change(solver, one)
        slope, curvature = case.gradient[i], 2 * (change / first - case.gradient[i]) / first
        if not solver.state.has_exact_slopes:
            curvature = 2 * (change / first - _probed_change(solver, other) / second) / (first - second)
            slope = change / first - 0.5 * curvature * first
        _take_in(solver, case, i, slope, abs(curvature), rounding)
    _ask_probes(solver)
    return not solver.report.asked


@helper
def _take_in(solver: LocalSolver, case: Case, i: int, slope: float, curvature: float, rounding: Rounding) -> None:
    """What one length has shown of a variable. It sets the next length, or zero if there is no need of one."""
    state, length = solver.state, solver.probe_lengths[i]
    noise = rounding.noise + VISIBLE * solver.resolution[0] * abs(slope) * length
    bend = 0.5 * curvature * length * length
    if not curvature < inf:
        next_length = _after_no_value(solver, i)
    elif bend <= VISIBLE * noise:
        surprise = abs(slope - case.gradient[i])
        solver.bent_at[i], solver.too_short[i] = 0.0, length
        _replace_slope(solver, i, slope)
        doubt = 0.0 if solver.state.has_exact_slopes else noise / length
        is_settled = variable_residual(case, i, rounding, doubt) <= solver.options.kkt_tolerance
        # It may be a bound's multiplier, so it also has to be right.
        is_settled &= greater(doubt, surprise) <= _MOST_DOUBT * greater(abs(slope), case.terms[i])
        next_length = 0.0 if is_settled or length == longest_probe(solver, i) else _BLIND_GROWTH * length
    else:
        next_length = _after_bend(solver, i, slope, curvature, _fitting_length(solver, case, i, curvature, rounding))
    state.has_fallen |= abs(slope) * length - bend > VISIBLE * noise and not case.bound_multipliers[i]
    solver.probe_lengths[i] = next_length if state.attempt < _MOST_ROUNDS else 0.0


@helper
def _replace_slope(solver: LocalSolver, i: int, slope: float) -> None:
    """What the old one had left uncancelled is no term of the new."""
    solver.terms[i] = greater(0.0, solver.terms[i] - abs(solver.gradient[i])) + abs(slope)
    solver.gradient[i] = slope


@helper
def _after_no_value(solver: LocalSolver, i: int) -> float:
    """The point is at the edge of where the functions have values, unless the probe was far too long."""
    shorter = solver.probe_lengths[i] / _BLIND_GROWTH**2
    may_shorten = not solver.too_short[i] and shorter > shortest_probe(solver, i)
    solver.state.is_smooth &= may_shorten
    return shorter if may_shorten else 0.0


@helper
def _after_bend(solver: LocalSolver, i: int, slope: float, curvature: float, fitting: float) -> float:
    """A curvature counts once a longer probe has shown no less than half as much."""
    length, earlier_length, earlier = solver.probe_lengths[i], solver.bent_at[i], solver.bends[i]
    solver.bent_at[i], solver.bends[i] = length, curvature
    if earlier_length and earlier_length < length:
        if earlier <= _AGREEMENT * curvature:
            solver.curvatures[i] = lesser(earlier, curvature)
            return 0.0
        solver.state.is_smooth = False
    _replace_slope(solver, i, slope)
    is_short_enough = solver.too_short[i] or length <= _NEXT_LENGTH * fitting
    if earlier_length > length and is_short_enough and curvature <= _AGREEMENT * earlier:
        solver.curvatures[i] = lesser(earlier, curvature)
        return 0.0
    if not is_short_enough:
        return greater(fitting, length / _BLIND_GROWTH**2)
    if _AGREEMENT**2 * length > longest_probe(solver, i):  # no room for a longer one, so try a shorter, once
        is_first = not earlier_length
        return length / _AGREEMENT**2 if is_first else 0.0
    solver.too_short[i] = length
    return _NEXT_LENGTH * length
