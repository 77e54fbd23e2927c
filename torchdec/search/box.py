"""The box that the methods search."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..problem.bounds import refuse_bounds
from ..problem.variables import Variables
from ..support.tensors import INF, clip
from .rng import WORD, Draws


class Box(NamedTuple):
    """The searched box. Each tensor is (n, runs, 1), or (n, 1, 1) if all runs share it.

    An integer variable is searched as a real one, half a unit past its ends so that each value has an equal share,
    and is rounded when it is evaluated.
    """

    lower: Tensor
    upper: Tensor
    middle: Tensor
    width: Tensor
    integer: Tensor | None

    @classmethod
    def build(cls, bounds: Tensor, integrality: Tensor, dtype: torch.dtype, device: torch.device) -> "Box":
        name, limits = str(dtype).removeprefix("torch."), torch.finfo(dtype)
        largest = bounds.abs().amax(-1)
        # A mutant reaches several widths past the box before it is repaired.
        refuse_bounds(
            largest > limits.max / 16,
            bounds,
            Variables(len(integrality)),
            f"are too large for {name}; rescale the variable",
        )
        too_coarse = integrality & (largest > 0.25 / limits.eps)
        refuse_bounds(
            too_coarse,
            bounds,
            Variables(len(integrality)),
            f"are too large for whole numbers in {name}; rescale the variable",
        )
        low, high = bounds.unbind(-1)
        margin = torch.where(low.ceil() < high.floor(), 0.5, 0.0)
        low = torch.where(integrality, low.ceil() - margin, low)
        high = torch.where(integrality, high.floor() + margin, high)
        # Round inwards: 0.7 in float32 is below 0.7, and k + 0.5 may round to k + 1.
        lower, upper, halves = low.to(dtype), high.to(dtype), integrality & (low < high)
        inner_lower = torch.where((lower < low) | halves, lower.nextafter(lower.new_tensor(INF)), lower)
        inner_upper = torch.where((upper > high) | halves, upper.nextafter(upper.new_tensor(-INF)), upper)
        room = inner_lower <= inner_upper
        lower, upper = (
            torch.atleast_2d(side).T.unsqueeze(-1).contiguous().to(device)
            for side in (torch.where(room, inner_lower, lower), torch.where(room, inner_upper, lower))
        )
        integer = integrality.view(-1, 1, 1).expand(lower.shape).to(device).clone() if integrality.any() else None
        return cls(lower, upper, lower + (upper - lower) / 2, upper - lower, integer)

    @property
    def size(self) -> int:
        return self.lower.shape[0]

    @property
    def real_width(self) -> Tensor:
        """The width, but zero for integers."""
        return self.width if self.integer is None else self.width * ~self.integer

    def clip(self, points: Tensor) -> Tensor:
        return clip(points, self.lower, self.upper)

    def snap(self, points: Tensor) -> Tensor:
        """The points (n, runs, P) as they are evaluated, with integers whole."""
        # Adding zero turns -0.0 into 0.0.
        return points if self.integer is None else torch.where(self.integer, points.round() + 0.0, points)

    def sample(self, draws: Draws) -> Tensor:
        """Uniform points (n, runs, members), from n rows of `draws`."""
        points = draws.signed(self.size).mul_(self.width / WORD).add_(self.middle)
        return points.clamp_min_(self.lower).clamp_max_(self.upper)
