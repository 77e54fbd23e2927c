"""A batched solver for small convex quadratic programs whose constraints may contradict each other.

    minimise d'Bd / 2 + g'd + price * sum(t)   subject to   A d + c <= t,   t >= 0,   lower <= d <= upper

It is Mehrotra's predictor-corrector method (Nocedal and Wright, 2006, section 16.6). The elastic variables t give
every program a solution, and the normal equations stay positive definite whatever the rank of A. Unlike an active-set
method, it takes about as many iterations for one program as for the next, which is what a batch needs.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...tensors import can_read

_MOST_ITERATIONS = 40


class Program(NamedTuple):
    """B (batch, n, n), g (batch, n), A (batch, m, n), c (batch, m) and the bounds (batch, n), scaled to about 1."""

    hessian: Tensor
    gradient: Tensor
    rows: Tensor
    offsets: Tensor
    lower: Tensor
    upper: Tensor


class Answer(NamedTuple):
    """d (batch, n); and for each row (batch, m) its multiplier, and the slack t - A d - c."""

    step: Tensor
    multipliers: Tensor
    slack: Tensor


class _Iterate(NamedTuple):
    """`slacks` and `duals` pair up, for the rows, t, the lower bounds and the upper bounds in turn."""

    step: Tensor
    slacks: Tensor
    duals: Tensor
    unresolved: Tensor  # the share of the first residuals that is left


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """(..., m, n) by (..., n). Torch's batched product is slower than this on tiny matrices."""
    if matrices.shape[-1] * matrices.shape[-2] < 400:
        return (matrices * vectors.unsqueeze(-2)).sum(-1)
    return (vectors.unsqueeze(-2) @ matrices.mT).squeeze(-2)


def factorise(matrices: Tensor) -> Tensor:
    """Cholesky factors. It overwrites the diagonal, with a shift that covers rounding errors."""
    matrices.diagonal(dim1=-2, dim2=-1).mul_(1 + 16 * torch.finfo(matrices.dtype).eps)
    factors: Tensor = torch.linalg.cholesky_ex(matrices.mT)[0]
    return factors


def back_substitute(factors: Tensor, vectors: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factors, vectors.unsqueeze(-1), upper=False)
    solved: Tensor = torch.linalg.solve_triangular(factors.mT, half, upper=True)
    return solved.squeeze(-1)


@torch.inference_mode()
def solve_qp(program: Program, price: float, accuracy: float) -> Answer:
    """Solve each program until its duality gap is `accuracy` of its decrease. None depends on the others."""
    count = program.offsets.shape[-1]
    point = final = _first_iterate(program, price)
    places = torch.arange(len(point.step), device=point.step.device)
    active = torch.ones_like(point.unresolved, dtype=torch.bool)
    for _ in range(_MOST_ITERATIONS):
        moved, finished = _advance(program, point, accuracy)
        active = active & moved.step.sum(-1, keepdim=True).isfinite()
        point = _Iterate(*(torch.where(active, new, old) for new, old in zip(moved, point, strict=True)))
        active = active & ~finished
        left = int(active.sum())
        if not left:
            break
        if can_read(active) and 4 * left <= 3 * len(active):
            final = _Iterate(*(whole.index_copy(0, places, part) for whole, part in zip(final, point, strict=True)))
            kept = active[:, 0].nonzero()[:, 0]
            program, point = Program(*(part[kept] for part in program)), _Iterate(*(part[kept] for part in point))
            places, active = places[kept], active[kept]
    final = _Iterate(*(whole.index_copy(0, places, part) for whole, part in zip(final, point, strict=True)))
    return Answer(final.step, final.duals[:, :count], final.slacks[:, :count])


def _first_iterate(program: Program, price: float) -> _Iterate:
    """A point near d = 0 at which every pair has the same product."""
    width = program.upper - program.lower
    step = torch.zeros_like(width).clamp(program.lower + 0.1 * width, program.upper - 0.1 * width)
    reach = width.amin(-1, keepdim=True)
    excess = times(program.rows, step) + program.offsets
    slack = excess.abs().maximum(0.3 * reach)
    product = 0.3 * reach
    duals = product / slack
    slacks = torch.cat([slack, product / (price - duals), step - program.lower, program.upper - step], -1)
    return _Iterate(step, slacks, product / slacks, torch.ones_like(reach))


def _advance(program: Program, point: _Iterate, accuracy: float) -> tuple[_Iterate, Tensor]:
    hessian, gradient, rows, offsets, _, _ = program
    step, slacks, duals, unresolved = point
    count, size = rows.shape[-2:]
    parts, columns = [count, count, size, size], rows.mT
    slack, elastic, _, _ = slacks.split_with_sizes(parts, -1)
    row_duals, _, lower_duals, upper_duals = duals.split_with_sizes(parts, -1)
    ratio = duals / slacks
    row_ratio, elastic_ratio, lower_ratio, upper_ratio = ratio.split_with_sizes(parts, -1)
    weights = (row_ratio * elastic_ratio).div_(row_ratio + elastic_ratio)

    normal = torch.baddbmm(hessian, columns, rows * weights.unsqueeze(-1))
    normal.diagonal(dim1=-2, dim2=-1).add_(lower_ratio + upper_ratio)
    factors = factorise(normal)
    curved = times(hessian, step)
    descent = lower_duals - upper_duals - curved - gradient
    overshoot = times(rows, step) + offsets + slack - elastic

    def direction(wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The Newton step that changes each pair's product by `wanted` times its slack."""
        for_row, for_elastic, for_lower, for_upper = wanted.split_with_sizes(parts, -1)
        pull = (for_row / row_ratio - for_elastic / elastic_ratio + overshoot) * weights
        move = back_substitute(factors, descent + for_lower - for_upper - times(columns, row_duals + pull))
        rise = torch.addcmul(pull, weights, times(rows, move))
        changes = [(for_row - rise) / row_ratio, (for_elastic + rise) / elastic_ratio, move, -move]
        slack_changes = torch.cat(changes, -1)
        return move, slack_changes, torch.addcmul(wanted, ratio, slack_changes, value=-1)

    def longest(slack_changes: Tensor, dual_changes: Tensor, share: float) -> Tensor:
        steepest = (slack_changes / slacks).minimum(dual_changes / duals).amin(-1, keepdim=True)
        return -share / steepest.clamp_max_(-share)

    gap = (slacks * duals).sum(-1, keepdim=True)
    _, slack_changes, dual_changes = direction(-duals)
    length, products = longest(slack_changes, dual_changes, 1.0), slack_changes * dual_changes
    reachable = ((1 - length) + length**2 * products.sum(-1, keepdim=True) / gap).clamp_(0, 1)
    centre = reachable**3 * gap / slacks.shape[-1]
    # After a short predictor its second-order term is a poor guide, and can make the iterates cycle.
    move, slack_changes, dual_changes = direction(torch.addcmul(centre, products, length, value=-1) / slacks - duals)
    length = longest(slack_changes, dual_changes, 0.998)

    step = torch.addcmul(step, move, length)
    slacks, duals = torch.addcmul(slacks, slack_changes, length), torch.addcmul(duals, dual_changes, length)
    unresolved = unresolved * (1 - length)
    floor = 100 * torch.finfo(step.dtype).eps
    decrease = ((gradient.abs() + curved.abs()) * step.abs()).sum(-1, keepdim=True)
    small_gap = (slacks * duals).sum(-1, keepdim=True) < accuracy * decrease + floor
    resolved = unresolved < accuracy * step.abs().amax(-1, keepdim=True) + floor
    return _Iterate(step, slacks, duals, unresolved), small_gap & resolved
