"""Jacobians of f, g and h: from autograd where it works, and else from differences. Each costs n evaluations."""

import torch
from torch import Tensor

from ...search.box import Box
from ...search.search import Search, Steps

UNTESTED, AUTOGRAD, DIFFERENCES = range(3)
_LEAST_COPIES = 6  # these cost next to nothing, and a small problem then sees as many points as it is charged


def jacobians(search: Search, rows: Tensor, x: Tensor, outputs: Tensor, mode: Tensor) -> Steps[tuple[Tensor, Tensor]]:
    """The Jacobians (lanes, runs, 1 + K + L, n) at x (lanes, runs, n) for the runs at `rows`, and their new `mode`.

    `outputs` (lanes, runs, 1 + K + L) are the values at x. `mode` (runs, 1) says how each run differentiates. An
    untested run does it both ways once, since autograd gives a wrong answer in silence if part of a function is
    detached.
    """
    if not search.can_differentiate:
        mode = torch.full_like(mode, DIFFERENCES)
    result = x.new_zeros(*outputs.shape, x.shape[-1])
    traced = (mode[:, 0] != DIFFERENCES).nonzero()[:, 0]
    if len(traced):
        result[:, traced] = _by_autograd(search, rows[traced], x[:, traced], outputs.shape[-1])
    broken = (~result.sum((2, 3)).isfinite() & outputs.sum(-1).isfinite()).any(0).unsqueeze(-1)
    differenced = (mode[:, 0] != AUTOGRAD).nonzero()[:, 0]
    if len(differenced):
        box = search.box_of(rows[differenced])
        estimate, noise = yield from _by_differences(
            search, rows[differenced], x[:, differenced], outputs[:, differenced]
        )
        broken[differenced] |= _disagree(result[:, differenced], estimate, noise, box)
        replaced = (broken | (mode == DIFFERENCES))[differenced, :, None]
        result[:, differenced] = torch.where(replaced, estimate, result[:, differenced])
    return result.nan_to_num_(0, 0, 0), torch.where(broken | (mode == DIFFERENCES), DIFFERENCES, AUTOGRAD)


def _by_autograd(search: Search, rows: Tensor, x: Tensor, count: int) -> Tensor:
    """Each point goes in several times, and one backward pass gives a row for each copy. NaN if autograd fails."""
    lanes, runs, size = x.shape
    box, points = search.box_of(rows), x.permute(2, 1, 0)
    # Just off the bounds, where powers and logarithms have no slope.
    inset = 1e-10 * box.real_width
    points = box.clip(points.clamp(box.lower + inset, box.upper - inset)).to(box.lower.dtype)
    repeats = min(size, max(count, _LEAST_COPIES))
    try:
        with torch.inference_mode(False), torch.enable_grad():
            copies = points.repeat_interleave(repeats, -1).requires_grad_()
            outputs = search.trace(copies, rows, cost=lanes * size).view(count, runs, lanes, repeats)
            blocks = []
            for first in range(0, count, repeats):
                chosen = outputs[first : first + repeats].diagonal(dim1=0, dim2=3)
                (slopes,) = torch.autograd.grad(chosen.sum(), copies, retain_graph=True)
                blocks.append(slopes.view(size, runs, lanes, repeats)[..., : chosen.shape[-1]])
    except Exception:  # an error that has nothing to do with gradients comes again from the differences
        return x.new_full((lanes, runs, count, size), torch.nan)
    return torch.cat(blocks, -1).permute(2, 1, 3, 0).to(x.dtype)


def _by_differences(search: Search, rows: Tensor, x: Tensor, outputs: Tensor) -> Steps[tuple[Tensor, Tensor]]:
    """Forward differences and their rounding error. An integer's slope is not needed, so it tries a neighbour."""
    lanes, runs, size = x.shape
    box = search.box_of(rows)
    points, eps = x.permute(2, 1, 0).to(box.lower.dtype), torch.finfo(box.lower.dtype).eps
    step = (eps**0.5 * points.abs().clamp(0.01 * box.width, box.width)).maximum(64 * eps * points.abs())
    if box.integer is not None:
        step = torch.where(box.integer, 1.0 if search.generation % 2 else -1.0, step)
    moved = box.clip(torch.where(points + step > box.upper, points - step, points + step))
    identity = torch.eye(size, dtype=torch.bool, device=x.device).view(size, 1, 1, size)
    probes = torch.where(identity, moved.unsqueeze(-1), points.unsqueeze(-1))
    values = yield from search.evaluate(probes.flatten(2), rows)
    change = values.outputs.view(-1, runs, lanes, size).permute(2, 1, 0, 3).to(x.dtype) - outputs.unsqueeze(-1)
    taken = (moved - points).permute(2, 1, 0).unsqueeze(-2).to(x.dtype)
    return change / taken, (64 * eps * outputs.unsqueeze(-1) / taken).abs()


def _disagree(traced: Tensor, estimate: Tensor, noise: Tensor, box: Box) -> Tensor:
    """The runs (runs, 1) in most of whose lanes some row from autograd is far from the estimate."""
    width = box.real_width.permute(1, 2, 0)
    error = (((traced - estimate).abs() - noise) * width).nan_to_num(0, 0, 0).amax(-1)
    slope, estimated = ((each * width).nan_to_num(0, 0, 0).abs().amax(-1) for each in (traced, estimate))
    # An estimate that dwarfs a real slope comes from a noisy function, and is the worse of the two.
    wrong = (error > 0.05 * estimated) & ((slope == 0) | (estimated < 1e3 * slope))
    return (wrong.any(-1).float().mean(0) > 0.5).unsqueeze(-1)
