"""The box that the methods search, in the coordinates that they search."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..problem.bounds import refuse_bounds
from ..problem.problem import Problem
from ..support.tensors import INF
from .rng import WORD, Draws

_FAR = {torch.float64: 1e40, torch.float32: 1e18}
"""What stands for a missing bound. Its square is still finite."""
_WIDE = 1e5
"""A range is wide if it is this many times its smallest magnitude, which for a range that holds zero is taken as 1."""
MODEST_REACH = 30.0
"""How far a search first looks past a variable's centre where it has no bound, in units of max(1, |centre|)."""


class AsinhScale(NamedTuple):
    """Spreads a search over all magnitudes of the wide variables: x = centre + scale sinh(u).

    The `scale` is zero for the others. The tensors are shaped as the box's; the last two mark the missing bounds.
    """

    centre: Tensor
    scale: Tensor
    open_below: Tensor
    open_above: Tensor

    def bend(self, points: Tensor) -> Tensor:
        return torch.where(self.scale > 0, ((points - self.centre) / self.scale).asinh(), points)

    def unbend(self, points: Tensor) -> Tensor:
        return torch.where(self.scale > 0, self.centre + self.scale * points.sinh(), points)


class Box(NamedTuple):
    """Each tensor is (n, runs, 1), or (n, 1, 1) if all runs share it. The last two are None unless they are needed.

    An integer variable is searched as a real one, half a unit past its ends so that each value has an equal share,
    and is rounded when it is evaluated.
    """

    lower: Tensor
    upper: Tensor
    middle: Tensor
    width: Tensor
    integer: Tensor | None
    asinh_scale: AsinhScale | None

    @classmethod
    def build(
        cls, problem: Problem, bounds: Tensor, dtype: torch.dtype, device: torch.device, start: Tensor | None = None
    ) -> "Box":
        """From searched `bounds` (n, 2) or (runs, n, 2). A `start` (runs, n) centres the variables that lack one."""
        is_integer, is_open = ~problem.is_real, bounds.isinf()
        closed = _closed(problem, bounds, is_integer, dtype)
        if start is not None and is_open.any():
            closed, is_open = closed.expand(len(start), -1, -1), is_open.expand(len(start), -1, -1)
        lower, upper = _searched_range(closed, is_integer, dtype)

        def placed(side: Tensor) -> Tensor:
            return side.reshape(-1, side.shape[-1]).T.unsqueeze(-1).contiguous().to(device)

        centre, scale = _centre_and_scale(closed, is_open.any(-1), start)
        scale[..., list(problem.variables.logs)] = 0
        parts = centre.to(dtype), scale.to(dtype), *is_open.unbind(-1)
        asinh_scale = AsinhScale(*map(placed, parts)) if scale.any() else None
        integer = placed(is_integer.expand(lower.shape)) if is_integer.any() else None
        width = upper - lower
        return cls(placed(lower), placed(upper), placed(lower + width / 2), placed(width), integer, asinh_scale)

    @property
    def size(self) -> int:
        return self.lower.shape[0]

    def clip(self, points: Tensor) -> Tensor:
        return points.clamp(self.lower, self.upper)

    def snap(self, points: Tensor) -> Tensor:
        """The points (n, runs, P) as they are evaluated, with integers whole."""
        # Adding zero turns -0.0 into 0.0.
        return points if self.integer is None else torch.where(self.integer, points.round() + 0.0, points)

    def sample(self, draws: Draws) -> Tensor:
        """Uniform points (n, runs, members), from n rows of `draws`."""
        return self.clip(draws.signed(self.size) * (self.width / WORD) + self.middle)

    def sample_widely(self, draws: Draws, widening: float) -> Tensor:
        """The same, but over all magnitudes of a wide variable, to `widening` times a modest reach if it is open."""
        if (asinh_scale := self.asinh_scale) is None:
            return self.sample(draws)
        low, high = self.sampled_range(widening)
        return self.clip(asinh_scale.unbend(low + draws.uniform(self.size) * (high - low)))

    def sampled_range(self, widening: float) -> tuple[Tensor, Tensor]:
        """The sides between which `sample_widely` draws, with the wide variables bent."""
        if (asinh_scale := self.asinh_scale) is None:
            return self.lower, self.upper
        reach = widening * MODEST_REACH * asinh_scale.centre.abs().clamp_min(1)
        low = asinh_scale.bend(torch.where(asinh_scale.open_below, asinh_scale.centre - reach, self.lower))
        high = asinh_scale.bend(torch.where(asinh_scale.open_above, asinh_scale.centre + reach, self.upper))
        return low, high


def _closed(problem: Problem, bounds: Tensor, is_integer: Tensor, dtype: torch.dtype) -> Tensor:
    """The bounds with a number for each that is missing, after checking that `dtype` can hold them."""
    name, limits = str(dtype).removeprefix("torch."), torch.finfo(dtype)
    largest, largest_whole = bounds.nan_to_num(0, 0, 0).abs().amax(-1), 0.25 / limits.eps
    # A mutant reaches several widths past the box before it is repaired.
    for bad, purpose in (
        (largest > limits.max / 16, ""),
        (is_integer & (largest > largest_whole), "whole numbers in "),
    ):
        refuse_bounds(bad, bounds, problem.variables, f"are too large for {purpose}{name}; rescale it, or use None")
    far = torch.where(is_integer, largest_whole, (largest * 1e10).clamp(_FAR[dtype], limits.max / 16))
    far[..., list(problem.variables.logs)] = far.new_tensor(_FAR[dtype]).log()
    return torch.where(bounds.isinf(), far.maximum(largest).unsqueeze(-1) * bounds.sign(), bounds)


def _searched_range(bounds: Tensor, is_integer: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    low, high = bounds.unbind(-1)
    margin = 0.5 * (low.ceil() < high.floor())
    low = torch.where(is_integer, low.ceil() - margin, low)
    high = torch.where(is_integer, high.floor() + margin, high)
    # Round inwards: 0.7 in float32 is below 0.7, and k + 0.5 may round to k + 1.
    lower, upper, halves = low.to(dtype), high.to(dtype), is_integer & (low < high)
    inner_lower = torch.where((lower < low) | halves, lower.nextafter(lower.new_tensor(INF)), lower)
    inner_upper = torch.where((upper > high) | halves, upper.nextafter(upper.new_tensor(-INF)), upper)
    room = inner_lower <= inner_upper
    return torch.where(room, inner_lower, lower), torch.where(room, inner_upper, lower)


def are_wide(widths: Tensor, smallest_magnitudes: Tensor | float) -> Tensor:
    return widths > _WIDE * smallest_magnitudes


def _centre_and_scale(bounds: Tensor, is_open: Tensor, start: Tensor | None) -> tuple[Tensor, Tensor]:
    """A wide variable is searched outwards from the value nearest to zero, or from its start if it lacks a bound."""
    low, high = bounds.unbind(-1)
    centre = torch.zeros_like(low).clamp(low, high)
    if start is not None and is_open.any():
        centre = torch.where(is_open, start, centre)
    # No smaller than this, or the ratio of a bound to the scale could overflow in float32.
    scale = torch.where(centre == 0, 1, centre.abs()).clamp_min(1e-18)
    return centre, scale * (is_open | are_wide(high - low, scale))
