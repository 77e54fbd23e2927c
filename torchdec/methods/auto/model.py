"""The local model of a problem at each lane's point.

Steps are measured in widths of the box, and each constraint in its own slope. An equality is the two sides of its
band. Every side is moved a little inwards, so that a point which meets it is feasible however it is rounded.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...search.box import Box
from .algebra import times

ON_BOUND = 1e-7


def sides_of(values: Tensor, inequalities: int, axis: int) -> Tensor:
    """g, h and -h, from f, g and h along `axis`."""
    count = values.shape[axis] - 1
    equalities = values.narrow(axis, 1 + inequalities, count - inequalities)
    return torch.cat([values.narrow(axis, 1, count), -equalities], axis)


class Model(NamedTuple):
    """For m sides. Every tensor but the box's starts with the axes (lanes, runs).

    Attributes:
        lower, upper, width: the box, (runs, n). The width is zero for a variable that local search leaves alone.
        below, above: the steps to the bounds, (..., n).
        gradient, slope: f's gradient (..., n) and its size (..., 1).
        normals, norms: the sides' gradients (..., m, n) and their sizes (..., m).
        margin, shift: how far inwards each side is moved, and that less the equality tolerance, (..., m).
    """

    inequalities: int
    lower: Tensor
    upper: Tensor
    width: Tensor
    below: Tensor
    above: Tensor
    gradient: Tensor
    slope: Tensor
    normals: Tensor
    norms: Tensor
    margin: Tensor
    shift: Tensor

    @classmethod
    def at(cls, x: Tensor, jacobian: Tensor, box: Box, inequalities: int, tolerance: float) -> "Model":
        """At x (lanes, runs, n), from the Jacobians (lanes, runs, 1 + K + L, n)."""
        lower, upper, width = (side[..., 0].T.to(x.dtype) for side in (box.lower, box.upper, box.real_width))
        below, above = torch.where(width > 0, (lower - x) / width, -1), torch.where(width > 0, (upper - x) / width, 1)
        scaled = jacobian * width.unsqueeze(-2)
        # A slope at a bound can be all but infinite, and should not set the scale of the rest.
        sizes = scaled.abs()
        sizes = (sizes * _inside(below, above).unsqueeze(-2)).amax(-1).maximum(1e-3 * sizes.amax(-1))
        rounding = 4 * torch.finfo(box.lower.dtype).eps * times(jacobian.abs(), x.abs())
        norms, margin = (sides_of(each, inequalities, -1).abs() for each in (sizes, rounding + 1e-12 * sizes))
        band = margin[..., inequalities:].clamp_max(tolerance / 2) - tolerance
        shift, normals = torch.cat([margin[..., :inequalities], band], -1), sides_of(scaled, inequalities, -2)
        objective = scaled[..., 0, :], sizes[..., :1]
        return cls(
            inequalities,
            lower,
            upper,
            width,
            below,
            above,
            *objective,
            normals,
            torch.where(norms > 0, norms, 1),
            margin,
            shift,
        )

    @property
    def inside(self) -> Tensor:
        """The variables (..., n) that are on neither bound."""
        return _inside(self.below, self.above)

    def excess(self, outputs: Tensor) -> Tensor:
        """By how much f, g and h (..., 1 + K + L) pass each side, (..., m)."""
        return sides_of(outputs, self.inequalities, -1) + self.shift

    def opposite(self, per_side: Tensor) -> Tensor:
        """For each side (..., m), the entry of the other side of its band, or zero for an inequality."""
        own, bands = per_side[..., : self.inequalities], per_side[..., self.inequalities :]
        return torch.cat([torch.zeros_like(own), bands.roll(bands.shape[-1] // 2, -1)], -1)

    def lagrangian_gradient(self, multipliers: Tensor) -> Tensor:
        return self.gradient + times(self.normals.mT, multipliers)


def _inside(below: Tensor, above: Tensor) -> Tensor:
    return (below < -ON_BOUND) & (above > ON_BOUND)
