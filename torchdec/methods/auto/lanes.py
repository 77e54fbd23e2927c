"""The state of the local searches, several to a run, and the BFGS matrices that they learn."""

from typing import NamedTuple

import torch
from torch import Tensor

from .algebra import times

_EARLY_UPDATES = 4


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


def curvature(lanes: Lanes, gradient: Tensor, slope: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
    """The BFGS matrices (lanes, runs, n, n) after the last step, with Powell's damping; and their update counts."""
    step, size = lanes.step, lanes.x.shape[-1]
    hessian = lanes.hessian.unflatten(-1, (size, size))
    change = (gradient - lanes.slope) * inside
    pushed = times(hessian, step)
    assumed, measured = (step * pushed).sum(-1, keepdim=True), (step * change).sum(-1, keepdim=True)
    # BFGS soon mends a curvature that is too low but is slow to mend one too high, so scale the whole matrix.
    ratio = measured / assumed
    factor = torch.where(lanes.updates == 0, ratio.clamp(0.1, 1e6).sqrt(), ratio.clamp(0.3, 1))
    factor = torch.where((lanes.updates < _EARLY_UPDATES) | (ratio < 0.5), factor, 1)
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
