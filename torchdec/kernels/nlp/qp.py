"""Dense, strictly convex quadratic programs whose rows may contradict each other.

    minimise d'Hd / 2 + g'd + penalty * sum(distance of each row's A d from its range)   subject to bounds on d

It is the dual active-set method of Goldfarb and Idnani (1983). The penalty is an upper limit on a row's multiplier: a
row that reaches it leaves the active set, and stays broken. Constraints are numbered bounds first, then rows.
"""

from enum import IntEnum, auto
from math import inf, sqrt
from typing import NamedTuple

from ..compiler.branchless import clip, greater
from ..compiler.jit import helper, inlined
from ..compiler.vectors import Vector, add_multiple, copy, dot, fill, largest, row
from ..compiler.views import Struct, ViewType

_ROUNDING = 2.0**-48
_DEPENDENT = 1e-26  # the share of a normal's square that is outside the span of the active ones
_EQUALITIES_FIRST = 1e6  # they will be active in any case
_STEPS_PER_CONSTRAINT, _MOST_REFINEMENTS = 8, 4


class QpStatus(IntEnum):
    SOLVED = 0
    INCONSISTENT = auto()  # solved, but with rows broken
    FAILED = auto()  # H is not positive definite, or the steps did not end


class QpSize(Struct):
    variables: int
    rows: int
    active: int
    penalty: float
    accuracy: float  # of the rows. One that is broken by this share of the step counts as met


class Qp(NamedTuple):
    size: QpSize
    hessian: Vector
    gradient: Vector
    rows: Vector
    lower: Vector  # of each constraint
    upper: Vector
    tolerances: Vector  # a constraint is left alone until it is broken by more than this
    origins: Vector  # for the caller: what each constraint stands for
    step: Vector
    multipliers: Vector  # positive at an upper limit
    sides: Vector  # 1 or -1 for a constraint that is active at its upper or lower limit, and else 0
    active: Vector  # the active constraints, in the order of the columns of `triangle`
    basis: Vector  # J' with J'HJ = I, whose first rows span the active normals N: J'N = [R; 0]
    triangle: Vector  # R, by columns
    projection: Vector
    primal_move: Vector
    dual_move: Vector


QP = ViewType(Qp, {"scratch": "size"})


def qp_lengths(variables: int, rows: int) -> dict[str, int]:
    return dict.fromkeys(Qp._fields, variables) | {
        **dict.fromkeys(("hessian", "basis", "triangle"), variables * variables),
        **dict.fromkeys(("lower", "upper", "tolerances", "origins", "multipliers", "sides"), variables + rows),
        "rows": rows * variables,
    }


@helper
def solve_qp(qp: Qp) -> int:
    """Fill in `step`, `multipliers` and `sides`. Returns a `QpStatus`."""
    n, count = qp.size.variables, qp.size.variables + qp.size.rows
    fill(qp.step, 0.0, n)
    fill(qp.multipliers, 0.0, count)
    fill(qp.sides, 0.0, count)
    qp.size.active = refinements = 0
    if not _factorise(qp):
        return QpStatus.FAILED.value
    _refine(qp)
    longest = 0.0  # a step on the way may be huge, and leaves its rounding errors behind
    for _ in range(_STEPS_PER_CONSTRAINT * (count + 2)):
        length = largest(qp.step, n)
        longest = greater(longest, length)
        chosen = _most_violated(qp, qp.size.accuracy * length + _ROUNDING * longest)
        if chosen >= 0:
            if not _enforce(qp, chosen):
                break
        elif longest > 16 * length and refinements < _MOST_REFINEMENTS:
            _refine(qp)
            longest, refinements = 0.0, refinements + 1
        elif dot(qp.step, qp.step, n) < inf:
            is_broken = False
            for constraint in range(n, count):
                is_broken |= abs(qp.multipliers[constraint]) >= qp.size.penalty
            return QpStatus.INCONSISTENT.value if is_broken else QpStatus.SOLVED.value
    return QpStatus.FAILED.value


@helper
def _factorise(qp: Qp) -> bool:
    """Make `basis` the inverse of H's Cholesky factor."""
    n = qp.size.variables
    copy(qp.triangle, qp.hessian, n * n)
    fill(qp.basis, 0.0, n * n)
    for k in range(n):
        pivots, inverse = row(qp.triangle, k, n), row(qp.basis, k, n)
        if not 0 < pivots[k] < inf:
            return False
        inverse[k] = 1.0
        for i in range(k + 1, n):
            if pivots[i] != 0:
                add_multiple(row(qp.triangle, i, n), -pivots[i] / pivots[k], pivots, n)
                add_multiple(row(qp.basis, i, n), -pivots[i] / pivots[k], inverse, k + 1)
        scale = 1 / sqrt(pivots[k])
        for j in range(k + 1):
            inverse[j] *= scale
    return True


@inlined
def constraint_value(qp: Qp, constraint: int, vector: Vector) -> float:
    n = qp.size.variables
    return vector[constraint] if constraint < n else dot(row(qp.rows, constraint - n, n), vector, n)


@helper
def _most_violated(qp: Qp, slack: float) -> int:
    """Or -1. A row that carries the whole penalty is violated if it is no longer broken."""
    chosen, worst = -1, 0.0
    for constraint in range(qp.size.variables + qp.size.rows):
        if not qp.sides[constraint]:
            value, multiplier = constraint_value(qp, constraint, qp.step), qp.multipliers[constraint]
            over, under = value - qp.upper[constraint], qp.lower[constraint] - value
            gap = greater(over, under) if multiplier == 0 else -over if multiplier > 0 else -under
            gap -= qp.tolerances[constraint] + slack
            gap *= _EQUALITIES_FIRST if qp.lower[constraint] == qp.upper[constraint] else 1.0
            if gap > worst:
                chosen, worst = constraint, gap
    return chosen


@helper
def _multiplier_limit(qp: Qp, constraint: int, direction: float) -> float:
    """How far an active constraint's multiplier may go in a direction."""
    if direction * qp.sides[constraint] < 0 and qp.lower[constraint] < qp.upper[constraint]:
        return 0.0
    limit = inf if constraint < qp.size.variables else qp.size.penalty
    return limit if direction > 0 else -limit


@helper
def _enforce(qp: Qp, chosen: int) -> bool:
    """Change a constraint's multiplier until it is met or reaches a limit, dropping those that get in the way."""
    value, multiplier = constraint_value(qp, chosen, qp.step), qp.multipliers[chosen]
    qp.sides[chosen] = 1.0 if multiplier > 0 or (multiplier == 0 and value > qp.upper[chosen]) else -1.0
    target = qp.upper[chosen] if qp.sides[chosen] > 0 else qp.lower[chosen]
    sign = 1.0 if value > target else -1.0
    while True:
        curvature, count = _find_moves(qp, chosen), qp.size.active
        length = greater(0.0, sign * (constraint_value(qp, chosen, qp.step) - target)) / curvature if curvature else inf
        blocking, reached = -1, 0.0
        for place in range(count + 1):
            constraint, rate = (int(qp.active[place]), -sign * qp.dual_move[place]) if place < count else (chosen, sign)
            limit = _multiplier_limit(qp, constraint, rate)
            if rate != 0 and (limit - qp.multipliers[constraint]) / rate < length:
                length, blocking, reached = greater(0.0, (limit - qp.multipliers[constraint]) / rate), place, limit
        if not length < inf:
            return False
        add_multiple(qp.step, -sign * length if curvature else 0.0, qp.primal_move, qp.size.variables)
        qp.multipliers[chosen] += sign * length
        for place in range(count):
            qp.multipliers[int(qp.active[place])] -= sign * length * qp.dual_move[place]
        if blocking < 0:
            _add(qp, chosen, curvature)
            return True
        leaving = int(qp.active[blocking]) if blocking < count else chosen
        qp.multipliers[leaving], qp.sides[leaving] = reached, 0.0
        if leaving == chosen:
            return True
        _drop(qp, blocking)


@helper
def _find_moves(qp: Qp, constraint: int) -> float:
    """How the step and the active multipliers fall as this multiplier rises. Returns how fast its own value does."""
    n, curvature = qp.size.variables, 0.0
    fill(qp.primal_move, 0.0, n)
    for k in range(n):
        qp.projection[k] = share = constraint_value(qp, constraint, row(qp.basis, k, n))
        if k >= qp.size.active and share != 0:
            add_multiple(qp.primal_move, share, row(qp.basis, k, n), n)
            curvature += share * share
    _back_substitute(qp)
    return curvature if curvature > _DEPENDENT * dot(qp.projection, qp.projection, n) else 0.0


@helper
def _back_substitute(qp: Qp) -> None:
    """Solve R dual_move = projection."""
    copy(qp.dual_move, qp.projection, qp.size.active)
    for k in range(qp.size.active - 1, -1, -1):
        column = row(qp.triangle, k, qp.size.variables)
        qp.dual_move[k] /= column[k]
        add_multiple(qp.dual_move, -qp.dual_move[k], column, k)


@helper
def _add(qp: Qp, constraint: int, curvature: float) -> None:
    """A Householder reflection of the free part of the basis puts the new normal into its first row."""
    n, count = qp.size.variables, qp.size.active
    length = sqrt(curvature) if qp.projection[count] >= 0 else -sqrt(curvature)
    add_multiple(qp.primal_move, length, row(qp.basis, count, n), n)
    qp.projection[count] += length
    for k in range(count, n):
        if qp.projection[k] != 0:
            add_multiple(row(qp.basis, k, n), -qp.projection[k] / (length * qp.projection[count]), qp.primal_move, n)
    qp.projection[count] = -length
    copy(row(qp.triangle, count, n), qp.projection, count + 1)
    qp.active[count], qp.size.active = constraint, count + 1


@helper
def _drop(qp: Qp, place: int) -> None:
    """Givens rotations make R triangular again without that column."""
    n = qp.size.variables
    qp.size.active -= 1
    for k in range(place, qp.size.active):
        qp.active[k] = qp.active[k + 1]
        copy(row(qp.triangle, k, n), row(qp.triangle, k + 1, n), k + 2)
    for k in range(place, qp.size.active):
        a, b = qp.triangle[k * n + k], qp.triangle[k * n + k + 1]
        cosine, sine = a / sqrt(a * a + b * b), b / sqrt(a * a + b * b)
        for later in range(k, qp.size.active):
            column = row(qp.triangle, later, n)
            upper, lower = column[k], column[k + 1]
            column[k], column[k + 1] = cosine * upper + sine * lower, cosine * lower - sine * upper
        one, other = row(qp.basis, k, n), row(qp.basis, k + 1, n)
        for j in range(n):
            one[j], other[j] = cosine * one[j] + sine * other[j], cosine * other[j] - sine * one[j]


@helper
def _refine(qp: Qp) -> None:
    """A Newton step for the KKT conditions of the active set: first stationarity, then the constraints."""
    n, count, residual = qp.size.variables, qp.size.active, qp.primal_move
    for i in range(n):
        residual[i] = qp.gradient[i] + dot(row(qp.hessian, i, n), qp.step, n) + qp.multipliers[i]
    for index in range(qp.size.rows):
        if qp.multipliers[n + index] != 0:
            add_multiple(residual, qp.multipliers[n + index], row(qp.rows, index, n), n)
    for k in range(n):
        qp.projection[k] = dot(row(qp.basis, k, n), residual, n)
        if k >= count:
            add_multiple(qp.step, -qp.projection[k], row(qp.basis, k, n), n)
    for k in range(count):
        constraint, column = int(qp.active[k]), row(qp.triangle, k, n)
        target = qp.upper[constraint] if qp.sides[constraint] > 0 else qp.lower[constraint]
        shortfall = target - constraint_value(qp, constraint, qp.step)
        qp.dual_move[k] = (shortfall - dot(column, qp.dual_move, k)) / column[k]
    for k in range(count):
        add_multiple(qp.step, qp.dual_move[k], row(qp.basis, k, n), n)
        qp.projection[k] += qp.dual_move[k]
    _back_substitute(qp)
    for k in range(count):
        constraint = int(qp.active[k])
        least, most = _multiplier_limit(qp, constraint, -1.0), _multiplier_limit(qp, constraint, 1.0)
        qp.multipliers[constraint] = clip(qp.multipliers[constraint] - qp.dual_move[k], least, most)
