"""A solver for small convex quadratic programs whose constraints may contradict each other.

    minimise d'Bd / 2 + g'd + price * sum(t)   subject to   A d + c <= t,   t >= 0,   lower <= d <= upper

It is Mehrotra's predictor-corrector method (Nocedal and Wright, 2006, section 16.6). The elastic variables t give
every program a solution, and the normal equations stay positive definite whatever the rank of A.
"""

from math import inf

from ..branchless import clip, greater, lesser
from ..jit import helper, inlined
from ..vectors import Vector, add_multiple, copy, dot, fill, largest, part, row
from .state import Program

_EPS = 2.0**-52
_ROUNDING_SHIFT = 1 + 16 * _EPS  # multiplies a diagonal, so that rounding errors cannot make a matrix indefinite
_TO_THE_BOUNDARY = 0.998  # the share of the way that a step may go


@helper
def solve_program(
    qp: Program, size: int, count: int, price: float, accuracy: float, floor: float, iterations: int
) -> None:
    """For `size` variables and `count` rows, scaled to about 1. The answer is in `step`, `duals` and `slacks`.

    It stops when the duality gap is `accuracy` of the decrease, plus `floor`, which takes about seven iterations.
    """
    pairs, unresolved = 2 * (count + size), 1.0  # the share of the first residuals that is left
    _start(qp, size, count, price)
    for _ in range(iterations):
        if not _factorise_normal_equations(qp, size, count):
            return
        gap = dot(qp.slacks, qp.duals, pairs)
        for pair in range(pairs):
            qp.wanted[pair] = -qp.duals[pair]
        length = _newton_step(qp, size, count, 1.0)
        reachable = clip(1 - length + length * length * dot(qp.slack_changes, qp.dual_changes, pairs) / gap, 0.0, 1.0)
        centre = reachable * reachable * reachable * gap / pairs
        # After a short predictor its second-order term is a poor guide, and can make the iterates cycle.
        for pair in range(pairs):
            second_order = length * qp.slack_changes[pair] * qp.dual_changes[pair]
            qp.wanted[pair] = (centre - second_order) * qp.per_slack[pair] - qp.duals[pair]
        length = _newton_step(qp, size, count, _TO_THE_BOUNDARY)
        if not dot(qp.slack_changes, qp.slack_changes, pairs) < inf:
            return
        add_multiple(qp.step, length, qp.move, size)
        add_multiple(qp.slacks, length, qp.slack_changes, pairs)
        add_multiple(qp.duals, length, qp.dual_changes, pairs)
        unresolved *= 1 - length
        decrease = 0.0
        for i in range(size):
            decrease += (abs(qp.gradient[i]) + abs(qp.curved[i])) * abs(qp.step[i])
        is_resolved = unresolved < accuracy * largest(qp.step, size) + floor
        if is_resolved and dot(qp.slacks, qp.duals, pairs) < accuracy * decrease + floor:
            return


@helper
def _start(qp: Program, size: int, count: int, price: float) -> None:
    """A point near d = 0 at which every pair has the same product."""
    product = inf
    for i in range(size):
        width = qp.upper[i] - qp.lower[i]
        qp.step[i] = clip(0.0, qp.lower[i] + 0.1 * width, qp.upper[i] - 0.1 * width)
        qp.slacks[2 * count + i], qp.slacks[2 * count + size + i] = qp.step[i] - qp.lower[i], qp.upper[i] - qp.step[i]
        product = lesser(product, 0.3 * width)
    for r in range(count):
        qp.slacks[r] = greater(product, abs(dot(row(qp.rows, r, size), qp.step, size) + qp.offsets[r]))
        qp.slacks[count + r] = product / (price - product / qp.slacks[r])
    for pair in range(2 * (count + size)):
        qp.duals[pair] = product / qp.slacks[pair]


@helper
def _factorise_normal_equations(qp: Program, size: int, count: int) -> bool:
    """B + A' diag(weights) A + the bounds' share; and the residuals that both Newton steps need."""
    slacks, duals, per_slack, per_dual, ratios = qp.slacks, qp.duals, qp.per_slack, qp.per_dual, qp.ratios
    for pair in range(2 * (count + size)):
        per_slack[pair], per_dual[pair] = 1 / slacks[pair], 1 / duals[pair]
        ratios[pair] = duals[pair] * per_slack[pair]
    copy(qp.factors, qp.hessian, size * size)
    for i in range(size):
        qp.factors[i * size + i] += ratios[2 * count + i] + ratios[2 * count + size + i]
        qp.curved[i] = dot(row(qp.hessian, i, size), qp.step, size)
    for r in range(count):
        normal = row(qp.rows, r, size)
        qp.weights[r] = ratios[r] * ratios[count + r] / (ratios[r] + ratios[count + r])
        qp.overshoot[r] = dot(normal, qp.step, size) + qp.offsets[r] + slacks[r] - slacks[count + r]
        _add_outer_product(qp.factors, qp.weights[r], normal, size)
    return _factorise(qp.factors, size)


@inlined
def _over_ratio(qp: Program, pair: int, value: float) -> float:
    return value * (qp.slacks[pair] * qp.per_dual[pair])


@helper
def _newton_step(qp: Program, size: int, count: int, share: float) -> float:
    """The step that changes each pair's product by `wanted` times its slack. Returns how much of it can be taken."""
    duals, wanted, move, changes = qp.duals, qp.wanted, qp.move, qp.slack_changes
    lowers, uppers = 2 * count, 2 * count + size
    for i in range(size):
        from_bounds = duals[lowers + i] + wanted[lowers + i] - duals[uppers + i] - wanted[uppers + i]
        move[i] = from_bounds - qp.curved[i] - qp.gradient[i]
    for r in range(count):
        shortfall = _over_ratio(qp, r, wanted[r]) - _over_ratio(qp, count + r, wanted[count + r])
        qp.pull[r] = (shortfall + qp.overshoot[r]) * qp.weights[r]
        add_multiple(move, -(duals[r] + qp.pull[r]), row(qp.rows, r, size), size)
    _back_substitute(qp.factors, move, size)
    for r in range(count):
        rise = qp.pull[r] + qp.weights[r] * dot(row(qp.rows, r, size), move, size)
        changes[r] = _over_ratio(qp, r, wanted[r] - rise)
        changes[count + r] = _over_ratio(qp, count + r, wanted[count + r] + rise)
    for i in range(size):
        changes[lowers + i], changes[uppers + i] = move[i], -move[i]
    return _complete_step(qp, uppers + size, share)


@helper
def _complete_step(qp: Program, pairs: int, share: float) -> float:
    """Fill in the duals' changes. Returns the `share` of the length at which a slack or a dual is zero, at most 1."""
    wanted, ratios, per_slack, per_dual = qp.wanted, qp.ratios, qp.per_slack, qp.per_dual
    slack_changes, dual_changes, steepest = qp.slack_changes, qp.dual_changes, -share
    for pair in range(pairs):
        dual_changes[pair] = change = wanted[pair] - ratios[pair] * slack_changes[pair]
        steepest = lesser(steepest, lesser(slack_changes[pair] * per_slack[pair], change * per_dual[pair]))
    return -share / steepest


@helper
def _add_outer_product(matrix: Vector, weight: float, vector: Vector, size: int) -> None:
    """To the upper triangle. Most constraints name few variables, so zeros are passed over."""
    for i in range(size):
        if vector[i] != 0:
            add_multiple(
                part(matrix, i * size + i, (i + 1) * size), weight * vector[i], part(vector, i, size), size - i
            )


@helper
def _factorise(matrix: Vector, size: int) -> bool:
    """Gaussian elimination on the upper triangle, which leaves D L' with 1 / D on the diagonal.

    False if the matrix is not positive definite.
    """
    for i in range(size):
        matrix[i * size + i] *= _ROUNDING_SHIFT
    for k in range(size):
        pivots = row(matrix, k, size)
        if not pivots[k] > 0:
            return False
        pivots[k] = 1 / pivots[k]
        for i in range(k + 1, size):
            if pivots[i] != 0:
                add_multiple(
                    part(matrix, i * size + i, (i + 1) * size), -pivots[i] * pivots[k], part(pivots, i, size), size - i
                )
    return True


@helper
def _back_substitute(factors: Vector, vector: Vector, size: int) -> None:
    for k in range(size):
        rest = part(factors, k * size + k + 1, (k + 1) * size)
        add_multiple(part(vector, k + 1, size), -vector[k] * factors[k * size + k], rest, size - k - 1)
    for k in range(size - 1, -1, -1):
        rest = part(factors, k * size + k + 1, (k + 1) * size)
        vector[k] = (vector[k] - dot(rest, part(vector, k + 1, size), size - k - 1)) * factors[k * size + k]


@helper
def solve_least_squares(qp: Program, size: int, count: int) -> None:
    """Put the shortest d with `rows` d = `offsets` into `step`, whatever their rank, by the smaller Gram matrix."""
    is_wide = count <= size
    order = count if is_wide else size
    fill(qp.factors, 0.0, order * order)
    fill(qp.step, 0.0, size)
    for r in range(count):
        normal = row(qp.rows, r, size)
        if is_wide:
            for other in range(r, count):
                qp.factors[r * order + other] = dot(normal, row(qp.rows, other, size), size)
        else:
            _add_outer_product(qp.factors, 1.0, normal, size)
            add_multiple(qp.step, qp.offsets[r], normal, size)
    for i in range(order):
        qp.factors[i * order + i] += 1e3 * _EPS
    if not _factorise(qp.factors, order):
        fill(qp.step, 0.0, size)
        return
    _back_substitute(qp.factors, qp.offsets if is_wide else qp.step, order)
    for r in range(count if is_wide else 0):
        add_multiple(qp.step, qp.offsets[r], row(qp.rows, r, size), size)
