"""Sequential quadratic programming, one iteration at a time, in several lanes of each run.

Steps are measured in widths of the box, and each constraint in its own slope. An equality is the two sides of its
band. Every side is moved a little inwards, so that a point which meets it is feasible however it is rounded.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...search import Search, Steps
from ...tensors import INF
from .algebra import back_substitute, factorise, times
from .qp import Program, solve_qp

_PRICE = 1e5
_BACKTRACKS = 3
_ON_BOUND = 1e-7


class Lanes(NamedTuple):
    """Local searches, each tensor (lanes, runs, k).

    `x` and `outputs` (f, g, h) are where each stands. `hessian` is the flattened BFGS matrix, `step` the last move,
    `slope` the Lagrangian's gradient before it, with `multipliers`, and `penalties` weigh the sides in the merit
    function. `radius` bounds the next step; `reach` is the length to give it while the matrix is `unformed`.
    """

    x: Tensor
    outputs: Tensor
    violation: Tensor
    hessian: Tensor
    step: Tensor
    slope: Tensor
    multipliers: Tensor
    penalties: Tensor
    radius: Tensor
    reach: Tensor
    updates: Tensor
    age: Tensor
    setbacks: Tensor

    @classmethod
    def at(cls, x: Tensor, outputs: Tensor, violation: Tensor, reach: Tensor, inequalities: int) -> "Lanes":
        """New searches from evaluated points."""
        sides = 2 * (outputs.shape[-1] - 1) - inequalities
        zeros = [x.new_zeros(*x.shape[:2], count) for count in (x.shape[-1] ** 2, sides, 1)]
        matrix, per_side, number = zeros
        still = torch.zeros_like(x)
        return cls(
            x,
            outputs,
            violation,
            matrix,
            still,
            still,
            per_side,
            per_side,
            number + 1,
            reach,
            number - 1,
            number,
            number,
        )


class Outlook(NamedTuple):
    """What an iteration found, each (lanes, runs, 1).

    `promise` is the fall in merit that its model predicted, `slope` the change of f across the box to first order,
    and `length` the size of the full step. `restoring` marks lanes whose linearised constraints could not all be met.
    """

    promise: Tensor
    slope: Tensor
    length: Tensor
    restoring: Tensor


class _Frame(NamedTuple):
    """The box as (runs, n), in the lanes' dtype. `width` is zero for a variable that local search leaves alone."""

    lower: Tensor
    upper: Tensor
    width: Tensor


def _sides(values: Tensor, inequalities: int, axis: int) -> Tensor:
    """g, h and -h, from f, g and h along `axis`."""
    count = values.shape[axis] - 1
    return torch.cat(
        [values.narrow(axis, 1, count), -values.narrow(axis, 1 + inequalities, count - inequalities)], axis
    )


def iterate(lanes: Lanes, jacobian: Tensor, search: Search, rows: Tensor) -> Steps[tuple[Lanes, Outlook]]:
    """One iteration for the runs at `rows`, from the Jacobians (lanes, runs, 1 + K + L, n). At most 5 evaluations."""
    box, dtype, count = search.box_of(rows), lanes.x.dtype, search.inequalities
    width = box.width if box.integer is None else box.width * ~box.integer
    frame = _Frame(*(side[..., 0].T.to(dtype) for side in (box.lower, box.upper, width)))
    eps, free = torch.finfo(box.lower.dtype).eps, frame.width > 0
    below = torch.where(free, (frame.lower - lanes.x) / frame.width, -1)
    above = torch.where(free, (frame.upper - lanes.x) / frame.width, 1)
    inside = (below < -_ON_BOUND) & (above > _ON_BOUND)

    # A slope at a bound can be all but infinite, and should not set the scale of the rest.
    scaled = jacobian * frame.width.unsqueeze(-2)
    sizes = scaled.abs()
    norms = (sizes * inside.unsqueeze(-2)).amax(-1).maximum(1e-3 * sizes.amax(-1))
    gradient, slope, normals = scaled[..., 0, :], norms[..., :1], _sides(scaled, count, -2)
    rounding = 4 * eps * times(jacobian.abs(), lanes.x.abs())
    norms, rounding = (_sides(each, count, -1).abs() for each in (norms, rounding))
    band = torch.zeros_like(norms[0, 0]).index_fill_(0, torch.arange(count, norms.shape[-1], device=norms.device), 1)
    margin = rounding + 1e-12 * norms
    shift = torch.where(band > 0, margin.clamp_max(0.5 * search.equality_tolerance) - search.equality_tolerance, margin)
    norms = torch.where(norms > 0, norms, 1)
    excess = _sides(lanes.outputs, count, -1) + shift

    hessian, updates = _curvature(lanes, gradient + times(normals.mT, lanes.multipliers), slope, inside)
    distance = (excess / norms).clamp(0, 1).sum(-1, keepdim=True)
    stiffness = hessian.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True)
    unit = slope + stiffness * distance.clamp(1e-7, 1)
    units = normals / norms.unsqueeze(-1)
    program = Program(
        hessian / unit.unsqueeze(-1),
        gradient / unit,
        units,
        (excess / norms).clamp(-1e6, 1e6),
        below.maximum(-lanes.radius),
        above.minimum(lanes.radius),
    )
    answer = solve_qp(Program(*(part.flatten(0, 1) for part in program)), _PRICE, 1e-4, 16)
    step, prices, slack = (part.unflatten(0, lanes.x.shape[:2]) for part in answer)
    step = torch.where(step - below < 1e-11, below, torch.where(above - step < 1e-11, above, step)) * free
    length = step.abs().amax(-1, keepdim=True)
    restoring = (prices > 0.5 * _PRICE).any(-1, keepdim=True)
    active = (prices > slack) & (prices < 0.5 * _PRICE)

    # The two sides of a narrow band push against each other, and only the difference is the multiplier.
    against = prices[..., count:].roll((prices.shape[-1] - count) // 2, -1)
    prices = torch.cat([prices[..., :count], (prices[..., count:] - against).clamp_min(0)], -1)
    both = torch.cat(
        [prices[..., :count], prices[..., count:] + prices[..., count:].roll((prices.shape[-1] - count) // 2, -1)], -1
    )
    active &= prices > 0
    multipliers = torch.where(restoring, 0, prices * unit / norms)
    needed = (1.5 * both + 1e-3) * unit / norms
    penalties = torch.where(restoring, 0, needed.maximum(0.3 * (lanes.penalties + needed)))
    weights, counts_f = torch.where(restoring, 1 / norms, penalties), ~restoring

    def merit(outputs: Tensor) -> Tensor:
        breach = (weights * (_sides(outputs, count, -1) + shift).clamp_min(0)).sum(-1, keepdim=True)
        return (breach + (outputs[..., :1] - lanes.outputs[..., :1]) * counts_f).nan_to_num(INF, INF, INF)

    linear = excess + times(normals, step)
    start = merit(lanes.outputs)
    promise = (
        start
        - (weights * linear.clamp_min(0)).sum(-1, keepdim=True)
        - (gradient * step).sum(-1, keepdim=True) * counts_f
    )
    noise = 4 * eps * lanes.outputs[..., :1].abs() * counts_f

    def evaluate(move: Tensor, among: Tensor | None) -> Steps[tuple[Tensor, Tensor, Tensor]]:
        """x, the outputs and the violation after `move`, for the runs `among` (runs,); NaN for the others."""
        x = (
            torch.addcmul(lanes.x, move.nan_to_num(0, 0, 0), frame.width)
            .clamp(frame.lower, frame.upper)
            .to(box.lower.dtype)
        )
        chosen = torch.arange(len(rows), device=rows.device) if among is None else among.nonzero()[:, 0]
        values = yield from search.evaluate(x[:, chosen].permute(2, 1, 0).contiguous(), rows[chosen])
        found = torch.cat([values.outputs, values.violation[None]]).permute(2, 1, 0).to(dtype)
        found = found.new_full((*x.shape[:2], found.shape[-1]), torch.nan).index_copy_(1, chosen, found)
        return x.to(dtype), found[..., :-1], found[..., -1:]

    best = yield from evaluate(step, None)
    lowest, share = merit(best[1]), torch.ones_like(length)
    bend = torch.zeros_like(step)
    reached = _sides(best[1], count, -1) + shift
    bends = ((reached - linear).abs() * active > 0.5 * margin).any(-1, keepdim=True) & (best[2] < INF)
    if bends.any():
        stuck = (step <= below + _ON_BOUND) | (step >= above - _ON_BOUND)
        bend = _correction(
            units * ~stuck.unsqueeze(-2) * active.unsqueeze(-1), (reached / norms * active).nan_to_num(0, 0, 0)
        )
        bend = torch.where(bends & (bend.abs().amax(-1, keepdim=True) < length), bend, 0)
        trial = yield from evaluate(step + bend, bends.any(0)[:, 0])
        value = merit(trial[1])
        best = tuple(torch.where(value < lowest, new, old) for new, old in zip(trial, best, strict=True))
        lowest = lowest.minimum(value)
    promise = promise.clamp_min(0)
    accepted = lowest <= start - 1e-4 * promise + noise
    for _ in range(_BACKTRACKS):
        pending = ~accepted & (promise > noise)
        if not pending.any():
            break
        parabola = 0.5 * promise * share / (lowest - start + promise * share)
        share = torch.where(
            pending, share * torch.where(lowest < INF, parabola.nan_to_num(0.1).clamp(0.1, 0.5), 0.4), share
        )
        trial = yield from evaluate(share * step + share**2 * bend, pending.any(0)[:, 0])
        best = tuple(torch.where(pending, new, old) for new, old in zip(trial, best, strict=True))
        lowest = torch.where(pending, merit(trial[1]), lowest)
        accepted |= pending & (lowest <= start - 1e-4 * share * promise + noise)

    x, outputs, violation = (torch.where(accepted, new, old) for new, old in zip(best, lanes[:3], strict=True))
    taken = torch.where(free & ~restoring, (x - lanes.x) / frame.width, 0)
    radius = torch.where(share < 1, share * length * torch.where(accepted, 4, 0.25), lanes.radius * 4).clamp(
        1e-14, 1
    )
    moved = Lanes(
        x,
        outputs,
        violation,
        hessian.flatten(-2),
        taken,
        gradient + times(normals.mT, multipliers),
        multipliers,
        penalties,
        radius,
        torch.where(accepted, lanes.reach, radius),
        torch.where(accepted & ~restoring, updates, -1),
        lanes.age + 1,
        lanes.setbacks + ~accepted,
    )
    return moved, Outlook(promise / torch.where(restoring, start, 1), slope, length, restoring)


def _correction(rows: Tensor, residuals: Tensor) -> Tensor:
    """The shortest move that cancels the `residuals` of the active `rows`: the second-order correction."""
    gram = rows @ rows.mT if rows.shape[-2] <= rows.shape[-1] else rows.mT @ rows
    gram.diagonal(dim1=-2, dim2=-1).add_(1e3 * torch.finfo(rows.dtype).eps)
    if rows.shape[-2] <= rows.shape[-1]:
        return -times(rows.mT, back_substitute(factorise(gram), residuals))
    return -back_substitute(factorise(gram), times(rows.mT, residuals))


def _curvature(lanes: Lanes, gradient: Tensor, slope: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
    """The BFGS matrices (lanes, runs, n, n) after the last step, with Powell's damping; and their update counts."""
    step, size = lanes.step, lanes.x.shape[-1]
    hessian = lanes.hessian.unflatten(-1, (size, size))
    change = (gradient - lanes.slope) * inside
    pushed = times(hessian, step)
    assumed, measured = (step * pushed).sum(-1, keepdim=True), (step * change).sum(-1, keepdim=True)
    # BFGS soon mends a curvature that is too low but is slow to mend one too high, so scale the whole matrix.
    ratio = measured / assumed
    factor = torch.where(lanes.updates == 0, ratio.clamp(0.1, 1e6), ratio.clamp(0.3, 1))
    factor = torch.where((lanes.updates < 4) | (ratio < 0.2), factor, 1)
    pushed, assumed = pushed * factor, assumed * factor
    trust = torch.where(measured < 0.2 * assumed, 0.8 * assumed / (assumed - measured), 1)
    change = torch.lerp(pushed, change, trust)
    gained, lost = change / (step * change).sum(-1, keepdim=True).sqrt(), pushed / assumed.sqrt()
    usable = (gained.sum(-1, keepdim=True) + lost.sum(-1, keepdim=True)).isfinite()
    unformed = lanes.updates < 0
    gained, lost = (torch.where(usable & ~unformed, each, 0) for each in (gained, lost))
    hessian = hessian * torch.where(unformed, 0, torch.where(usable, factor, 1)).unsqueeze(-1)
    hessian.nan_to_num_(0, 0, 0).addcmul_(gained.unsqueeze(-1), gained.unsqueeze(-2))
    hessian.addcmul_(lost.unsqueeze(-1), lost.unsqueeze(-2), value=-1)
    diagonal = hessian.diagonal(dim1=-2, dim2=-1)
    first = torch.where(slope > 0, slope, 1) / lanes.reach
    diagonal.add_(torch.where(unformed, first, 1e-13 * diagonal.amax(-1, keepdim=True)))
    return hessian, lanes.updates + 1
