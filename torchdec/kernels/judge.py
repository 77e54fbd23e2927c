"""The one judge of a point: what binds, what the multipliers are, and how far it is from being stationary.

A solver proposes a point with multipliers. The judge holds each KKT condition against that condition's own terms, so
its verdict does not change with the units of a variable, of a row or of f. It uses none of the solver's scaling.

- A variable is stationary if the slopes of f and of the priced rows cancel in it. Where f alone decides there is
  nothing to cancel, so the slope is held against the *measured* curvature: Newton's step must be short.
- A row that has a multiplier, and a bound that holds a variable, must have been reached.

Lengths are relative to a variable's *size*, the lesser of its magnitude and its range. Neither alone will do, since a
range may be far wider than the answer, and a variable may have a large offset.
"""

from math import inf, sqrt
from typing import NamedTuple

from numba import types
from numba.extending import overload

from .compiler.branchless import clip, greater, lesser
from .compiler.jit import Array, helper, inlined
from .compiler.vectors import Vector

_ROUNDINGS, _LEAST_ROUNDING = 4.0, 2e-14  # of a value. The second leaves float64 room for long sums
_ROW_ROUNDINGS = 4.0  # times as many, since solvers aim a few inside a row
# An answer of exactly zero has no size. Under this share of its range a variable counts as zero; or of 1 if that is
# less, since a huge range mostly stands for none. That 1 is the only unit here, and can only make a verdict stricter.
_ZERO = 4e-15
_OFFSET_SHARE = 1e-4  # of its size is all that a variable is trusted to span, unless f's curvature shows more
_MOST_UNSEEN = 1e-3  # of its range. If rounding hides more of a variable than this, there is no telling
_MULTIPLIER_SHARE = 0.1  # multipliers may be huge and cancel, which must not make any point look stationary
# A row may hide large terms that cancel. A search that can go no further is forgiven this share of the length over
# which the Lagrangian's curvature overtakes its terms.
_HIDDEN_ROUNDING = 1e-8
_NEAR = 1e-5  # a residual at which a row counts as reached
_NEAR_IN_LENGTHS = 1e-6  # or a step
_MOST_SWEEPS = 20

ALL_NOISE = 1.0
"""The `Case.unseen_share` of a search that goes by values: by differences, or by keeping the lowest f."""


class Case(NamedTuple):
    """A point in n variables, with m outputs: f, K inequalities and the equalities."""

    size: int
    outputs: int
    inequalities: int
    eps: float  # of the dtype in which the outputs are computed
    unseen_share: float  # of the noise in f, as a gain that no search could be asked for
    x: Vector
    lower: Vector  # equal bounds hold a variable
    upper: Vector
    values: Vector  # (m,)
    resolution: Vector  # (m,), of each output relative to its terms
    spans: Vector  # (n,), the most of each variable's size that counted in those terms when that was measured
    limits: Vector  # (m - 1,), the most that each g or |h| should be
    jacobian: Vector  # row after row
    pattern: "Pattern | None"  # if that is sparse
    curvatures: Vector  # (n,), the Lagrangian's along each axis as measured, or zero
    multipliers: Vector  # (m - 1,), as proposed. A wrong sign is made zero
    # Results.
    gradient: Vector  # (n,), of the Lagrangian
    terms: Vector  # (n,), the size of what is summed in it
    bound_multipliers: Vector  # (n,)
    reaches: Vector  # (m - 1,): a row binds if it has a multiplier, or is this near to its limit


class Rounding(NamedTuple):
    """What rounding does to the Lagrangian, in f's units."""

    noise: float  # in its value
    unseen_gain: float  # what a Newton step must promise for the slope to be more than an error
    trifle: float  # the noise without that of f's offset


class Pattern(NamedTuple):
    """Where each row of a sparse Jacobian starts (m + 1,), and each entry's column."""

    starts: Array
    columns: Array


def _row_start(pattern: Pattern | None, output: int, size: int) -> int:
    return output * size if pattern is None else pattern.starts[output]


def _column(pattern: Pattern | None, place: int, first: int) -> int:
    return place - first if pattern is None else pattern.columns[place]


@overload(_row_start, jit_options={"forceinline": True})
def _typed_row_start(pattern, output, size):  # type: ignore[no-untyped-def]  # Numba wants the lambdas' signature
    if pattern == types.none:
        return lambda pattern, output, size: output * size
    return lambda pattern, output, size: pattern.starts[output]


@overload(_column, jit_options={"forceinline": True})
def _typed_column(pattern, place, first):  # type: ignore[no-untyped-def]
    if pattern == types.none:
        return lambda pattern, place, first: place - first
    return lambda pattern, place, first: pattern.columns[place]


@inlined
def size_of(x: float, width: float) -> float:
    return lesser(abs(x), width)


@inlined
def zero_of(width: float) -> float:
    return _ZERO * lesser(width, 1.0)


@inlined
def rounding_of(x: float, width: float, eps: float) -> float:
    """The distance within which two values of a variable are the same."""
    return greater(_ROUNDINGS * eps, _LEAST_ROUNDING) * abs(x) + zero_of(width)


@inlined
def _width(case: Case, i: int) -> float:
    return case.upper[i] - case.lower[i]


@helper
def _is_supported(case: Case, output: int, least_share: float) -> bool:
    """Whether a row's term is more than that share of the largest in `terms` so far, in some variable."""
    first, is_supported = _row_start(case.pattern, output, case.size), False
    for place in range(first, _row_start(case.pattern, output + 1, case.size)):
        i, term = _column(case.pattern, place, first), abs(case.multipliers[output - 1] * case.jacobian[place])
        is_supported |= _width(case, i) > 0 and case.terms[i] > 0 and term >= least_share * case.terms[i]
    return is_supported


@helper
def _spread(case: Case, output: int, weight: float) -> bool:
    """Raise `terms` to that output's. Returns whether one was zero."""
    first, has_spread = _row_start(case.pattern, output, case.size), False
    for place in range(first, _row_start(case.pattern, output + 1, case.size)):
        i, term = _column(case.pattern, place, first), abs(weight * case.jacobian[place])
        if term < inf:
            has_spread |= case.terms[i] == 0 < term
            case.terms[i] = greater(case.terms[i], term)
    return has_spread


@helper
def drop_residues(case: Case, tolerance: float) -> None:
    """Zero each multiplier that answers no slope of f's, either directly or through a chain of other rows.

    It is a solver's rounding error, and a variable that has no other term could never cancel it.
    """
    for i in range(case.size):
        case.terms[i] = 0.0
    least_share, has_spread, sweeps = _MULTIPLIER_SHARE * tolerance, _spread(case, 0, 1.0), 0
    while has_spread and sweeps < _MOST_SWEEPS:
        has_spread, sweeps = False, sweeps + 1
        for turn in range(1, case.outputs):
            output = turn if sweeps % 2 else case.outputs - turn  # a chain may run either way
            if case.multipliers[output - 1] != 0 and _is_supported(case, output, least_share):
                has_spread |= _spread(case, output, case.multipliers[output - 1])
    for output in range(1, case.outputs):
        if not (has_spread or _is_supported(case, output, least_share)):
            case.multipliers[output - 1] = 0.0


@helper
def weigh(case: Case) -> None:
    """Fill in the `gradient` and its `terms`."""
    for i in range(case.size):
        case.gradient[i] = case.terms[i] = 0.0
    for output in range(case.outputs):
        if 0 < output <= case.inequalities:
            case.multipliers[output - 1] = greater(0.0, case.multipliers[output - 1])
        weight, share = (case.multipliers[output - 1], _MULTIPLIER_SHARE) if output else (1.0, 1.0)
        if weight != 0:
            first = _row_start(case.pattern, output, case.size)
            for place in range(first, _row_start(case.pattern, output + 1, case.size)):
                i, term = _column(case.pattern, place, first), weight * case.jacobian[place]
                case.gradient[i] += term
                case.terms[i] += share * abs(term)


@helper
def rounding_in(case: Case) -> Rounding:
    coarsest, of_values, of_sizes, of_rounded_x = case.resolution[0], 0.0, 0.0, 0.0
    for j in range(case.outputs - 1):
        coarsest = greater(coarsest, case.resolution[1 + j] if case.multipliers[j] != 0 else 0.0)
    for i in range(case.size):
        if _width(case, i) > 0 and case.terms[i] < inf:
            of_values += case.terms[i] * abs(case.x[i])
            of_sizes += case.terms[i] * lesser(size_of(case.x[i], _width(case, i)), case.spans[i])
            of_rounded_x += case.curvatures[i] * rounding_of(case.x[i], _width(case, i), case.eps) ** 2
    share = _ROUNDINGS * coarsest
    roundings = case.resolution[0] * abs(case.values[0]) + case.eps * (of_values - of_sizes)
    noise = _ROUNDINGS * roundings + share * of_sizes
    unseen_gain = noise * greater(case.unseen_share, greater(share, _LEAST_ROUNDING) ** 2 / share)
    return Rounding(noise, unseen_gain + of_rounded_x, share * of_sizes)


@helper
def length_of(case: Case, i: int, curvature: float) -> float:
    """What a step in a variable is relative to: its size, but no more than would change f by all of its value."""
    size = size_of(case.x[i], _width(case, i))
    return clip(sqrt(abs(case.values[0]) / curvature) if curvature > 0 else 0.0, _OFFSET_SHARE * size, size)


@helper
def _room_downhill(case: Case, i: int) -> float:
    return case.x[i] - case.lower[i] if case.gradient[i] > 0 else case.upper[i] - case.x[i]


@helper
def _relative(excess: float, scale: float) -> float:
    return 0.0 if excess <= 0 else excess / scale if excess < inf else inf


@helper
def _imbalance(case: Case, i: int, rounding: Rounding, doubt: float) -> float:
    slope, curvature, width = abs(case.gradient[i]) + doubt, case.curvatures[i], _width(case, i)
    if slope * width <= rounding.trifle:  # the variable makes no difference
        return 0.0
    unseen = lesser(sqrt(rounding.unseen_gain / curvature), _MOST_UNSEEN * width) if curvature > 0 else 0.0
    return _relative(slope - curvature * unseen, case.terms[i] + curvature * length_of(case, i, curvature))


@helper
def _gap_to_bound(case: Case, i: int, rounding: Rounding) -> float:
    """A value near a bound of zero is not on it, since f may have a pole there.

    But rows may keep a search from closing a gap that is a trifle both in length and in what it would gain.
    """
    x, width, room, slope = case.x[i], _width(case, i), _room_downhill(case, i), abs(case.gradient[i])
    is_trifle = slope * room <= rounding.trifle and room <= _HIDDEN_ROUNDING * lesser(width, 1.0)
    is_in_priced_row = case.terms[i] != slope
    if is_trifle and is_in_priced_row and case.unseen_share == ALL_NOISE and _imbalance(case, i, rounding, 0.0) > _NEAR:
        return 0.0
    return _relative(room - rounding_of(x, 0.0, case.eps), _OFFSET_SHARE * size_of(x, width))


@helper
def variable_residual(case: Case, i: int, rounding: Rounding, doubt: float) -> float:
    """For a slope that may differ from the `gradient` by the `doubt`."""
    residual = _imbalance(case, i, rounding, doubt) if _width(case, i) > 0 else 0.0
    return lesser(residual, _gap_to_bound(case, i, rounding)) if abs(case.gradient[i]) > doubt else residual


@helper
def _row_residual(case: Case, j: int, unseen_gain: float) -> float:
    """It also sets its reach."""
    share = _ROW_ROUNDINGS * _ROUNDINGS * case.resolution[1 + j]
    rounding, hidden, trifle, of_sizes, of_lengths = share * abs(case.limits[j]), 0.0, 0.0, 0.0, 0.0
    first = _row_start(case.pattern, 1 + j, case.size)
    for place in range(first, _row_start(case.pattern, 2 + j, case.size)):
        i, slope = _column(case.pattern, place, first), abs(case.jacobian[place])
        if 0 < slope < inf and _width(case, i) > 0:
            x, width = case.x[i], _width(case, i)
            blur = _ROW_ROUNDINGS * rounding_of(x, width * (x != 0), case.eps)  # an exact zero has none
            rounding += slope * greater(share * size_of(x, width), blur)
            of_sizes += slope * _OFFSET_SHARE * size_of(x, width)
            of_lengths += slope * length_of(case, i, case.curvatures[i])
            trifle += slope * _HIDDEN_ROUNDING * lesser(width, 1.0)
            if case.unseen_share == ALL_NOISE and case.curvatures[i] > 0:
                hidden += slope * _HIDDEN_ROUNDING * lesser(width, case.terms[i] / case.curvatures[i])
    value, multiplier = case.values[1 + j], case.multipliers[j]
    over, under = value - case.limits[j], -inf if j < case.inequalities else -case.limits[j] - value
    case.reaches[j] = rounding + _NEAR * of_sizes + _NEAR_IN_LENGTHS * of_lengths
    if multiplier == 0 and of_sizes == 0:  # nothing here can change it, so feasibility alone is its judge
        return 0.0
    gap = greater(over, under) if multiplier == 0 else abs(over if multiplier > 0 else under)
    unseen = lesser(unseen_gain / abs(multiplier), trifle) if multiplier != 0 else 0.0  # f would not show it closed
    return _relative(gap - rounding - hidden - unseen, of_sizes)


@inlined
def binds(value: float, limit: float, reach: float, multiplier: float) -> bool:
    """Of an inequality. Its multiplier may be NaN."""
    return multiplier > 0 or value >= limit - reach


@helper
def conclude(case: Case) -> float:
    """After `weigh`: fill in the rest, and return the KKT residual, which is the worst of all rows and variables."""
    rounding, residual = rounding_in(case), 0.0
    for j in range(case.outputs - 1):
        residual = greater(residual, _row_residual(case, j, rounding.noise * (case.unseen_share == ALL_NOISE)))
    for i in range(case.size):
        residual = greater(residual, variable_residual(case, i, rounding, 0.0))
        is_held = _gap_to_bound(case, i, rounding) <= lesser(_imbalance(case, i, rounding, 0.0), 1.0)
        case.bound_multipliers[i] = case.gradient[i] if is_held else 0.0
    return residual
