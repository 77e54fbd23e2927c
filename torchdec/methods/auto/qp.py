"""A batched solver for small convex quadratic programs whose constraints may contradict each other.

    minimise d'Bd / 2 + g'd + price * sum(t)   subject to   A d + c <= t,   t >= 0,   lower <= d <= upper

It is Mehrotra's predictor-corrector method (Nocedal and Wright, 2006, section 16.6). The elastic variables t give
every program a solution, and the normal equations stay positive definite whatever the rank of A. Unlike an active-set
method, it takes about as many iterations for one program as for the next, which is what a batch needs.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ...support.tensors import can_read, map_tensors
from .algebra import BatchFirst, BatchLast

_FEW_VARIABLES = 4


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


class _Terms(NamedTuple):
    """A program in the layout that suits its size."""

    algebra: BatchFirst | BatchLast
    gradient: Tensor
    offsets: Tensor


class _Iterate(NamedTuple):
    """`slacks` and `duals` pair up, for the rows, t, the lower bounds and the upper bounds in turn."""

    step: Tensor
    slacks: Tensor
    duals: Tensor
    unresolved: Tensor  # the share of the first residuals that is left


def solve_qp(program: Program, price: float, accuracy: float, iterations: int = 16) -> Answer:
    """Solve each program until its duality gap is `accuracy` of its decrease, which takes about seven iterations."""
    count, size = program.rows.shape[1:]
    few = size <= _FEW_VARIABLES and count > 0
    hessian, gradient, rows, offsets, lower, upper = (
        part.movedim(0, -1).contiguous() if few else part for part in program
    )
    terms = _Terms((BatchLast if few else BatchFirst)(hessian, rows), gradient, offsets)
    entries, batch = terms.algebra.axes
    point = final = _first_iterate(terms, lower, upper, price)
    places = torch.arange(len(program.gradient), device=gradient.device)
    active = torch.ones_like(point.unresolved, dtype=torch.bool)
    for iteration in range(iterations):
        moved, finished = _advance(terms, point, accuracy)
        active &= moved.step.abs().amax(entries, keepdim=True) < torch.inf
        if not (can_read(active) and active.all()):
            moved = _Iterate(*(torch.where(active, new, old) for new, old in zip(moved, point, strict=True)))
        point = moved
        active &= ~finished
        left = int(active.sum()) if iteration + 1 < iterations else 0
        if not left or (can_read(active) and 4 * left <= 3 * len(places)):
            final = _Iterate(*(whole.index_copy(batch, places, part) for whole, part in zip(final, point, strict=True)))
            if not left:
                break
            kept = active.view(-1).nonzero()[:, 0]
            select = partial(torch.index_select, dim=batch, index=kept)
            terms, point, active, places = (
                map_tensors(select, terms),
                map_tensors(select, point),
                select(active),
                places[kept],
            )
    step, slacks, duals = (part.movedim(batch, 0) for part in final[:3])
    return Answer(step.contiguous(), duals[:, :count].contiguous(), slacks[:, :count].contiguous())


def _first_iterate(terms: _Terms, lower: Tensor, upper: Tensor, price: float) -> _Iterate:
    """A point near d = 0 at which every pair has the same product."""
    entries, width = terms.algebra.axes[0], upper - lower
    step = torch.zeros_like(width).clamp(lower + 0.1 * width, upper - 0.1 * width)
    product = 0.3 * width.amin(entries, keepdim=True)
    slack = (terms.algebra.rows_times(step) + terms.offsets).abs().maximum(product)
    slacks = torch.cat([slack, product / (price - product / slack), step - lower, upper - step], entries)
    return _Iterate(step, slacks, product / slacks, torch.ones_like(product))


def _advance(terms: _Terms, point: _Iterate, accuracy: float) -> tuple[_Iterate, Tensor]:
    (algebra, gradient, offsets), (step, slacks, duals, unresolved) = terms, point
    entries = algebra.axes[0]
    parts = [offsets.shape[entries]] * 2 + [step.shape[entries]] * 2
    slack, elastic, _, _ = slacks.split_with_sizes(parts, entries)
    row_duals, _, lower_duals, upper_duals = duals.split_with_sizes(parts, entries)
    ratio = duals / slacks
    row_ratio, elastic_ratio, lower_ratio, upper_ratio = ratio.split_with_sizes(parts, entries)
    weights = (row_ratio * elastic_ratio).div_(row_ratio + elastic_ratio)
    factors = algebra.factors(weights, lower_ratio + upper_ratio)
    curved = algebra.hessian_times(step)
    descent = lower_duals - upper_duals - curved - gradient
    overshoot = algebra.rows_times(step) + offsets + slack - elastic

    def direction(wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The Newton step that changes each pair's product by `wanted` times its slack."""
        for_row, for_elastic, for_lower, for_upper = wanted.split_with_sizes(parts, entries)
        pull = (for_row / row_ratio - for_elastic / elastic_ratio + overshoot) * weights
        move = algebra.solve(factors, descent + for_lower - for_upper - algebra.columns_times(row_duals + pull))
        rise = torch.addcmul(pull, weights, algebra.rows_times(move))
        changes = [(for_row - rise) / row_ratio, (for_elastic + rise) / elastic_ratio, move, -move]
        slack_changes = torch.cat(changes, entries)
        return move, slack_changes, torch.addcmul(wanted, ratio, slack_changes, value=-1)

    def longest(slack_changes: Tensor, dual_changes: Tensor, share: float) -> Tensor:
        steepest = (slack_changes / slacks).minimum(dual_changes / duals).amin(entries, keepdim=True)
        return -share / steepest.clamp_max_(-share)

    gap = algebra.total(slacks * duals)
    _, slack_changes, dual_changes = direction(-duals)
    length, products = longest(slack_changes, dual_changes, 1.0), slack_changes * dual_changes
    reachable = ((1 - length) + length**2 * algebra.total(products) / gap).clamp_(0, 1)
    centre = reachable**3 * gap / sum(parts)
    # After a short predictor its second-order term is a poor guide, and can make the iterates cycle.
    move, slack_changes, dual_changes = direction(torch.addcmul(centre, products, length, value=-1) / slacks - duals)
    length = longest(slack_changes, dual_changes, 0.998)

    step = torch.addcmul(step, move, length)
    slacks, duals = torch.addcmul(slacks, slack_changes, length), torch.addcmul(duals, dual_changes, length)
    unresolved = unresolved * (1 - length)
    floor, sizes = 100 * torch.finfo(step.dtype).eps, step.abs()
    decrease = algebra.total((gradient.abs() + curved.abs()) * sizes)
    small_gap = algebra.total(slacks * duals) < accuracy * decrease + floor
    resolved = unresolved < accuracy * sizes.amax(entries, keepdim=True) + floor
    return _Iterate(step, slacks, duals, unresolved), small_gap & resolved
