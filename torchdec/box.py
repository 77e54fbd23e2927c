"""Bounds: checking a user's, and the box that the methods search."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .errors import ProblemError
from .rng import WORD, Draws
from .tensors import INF, clip


def as_tensor(value: Any, what: str) -> Tensor:
    """A CPU copy of a user's numbers, without the float32 rounding that torch gives to lists."""
    if isinstance(value, Tensor):
        return value.detach().cpu().clone()
    try:
        array = np.array(value)
        return torch.from_numpy(array.astype(float) if array.dtype == object else array)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{what} must be a regular array of numbers ({error})") from None


def _refuse(bad: Tensor, bounds: Tensor, reason: str) -> None:
    if bad.any():
        where = tuple(bad.nonzero()[0].tolist())
        run = f" of run {where[0]}" if len(where) == 2 else ""
        lower, upper = bounds[where].tolist()
        raise ProblemError(f"the bounds ({lower:g}, {upper:g}) of variable {where[-1]} (x[{where[-1]}]){run} {reason}")


def read_bounds(bounds: Any) -> Tensor:
    """The user's bounds as float64 (n, 2) or (runs, n, 2)."""
    table = as_tensor(bounds, "bounds").double()
    if table.ndim not in (2, 3) or table.shape[-1] != 2 or not table.numel():
        raise ProblemError(
            "bounds must be one (lower, upper) pair for each variable, of shape (n, 2) or (runs, n, 2), "
            f"not {tuple(table.shape)}"
        )
    _refuse(~table.isfinite().all(-1), table, "must be finite: a global search needs a box")
    _refuse(table[..., 0] > table[..., 1], table, "have the lower above the upper; swap them")
    return table


def read_integrality(integrality: Any, bounds: Tensor) -> Tensor:
    """Which variables are integers, as bool (n,)."""
    size = bounds.shape[-2]
    flags = as_tensor(False if integrality is None else integrality, "integrality")
    if flags.shape not in ((), (size,)) or not ((flags == 0) | (flags == 1)).all():
        raise ProblemError(f"integrality must be True or False for each of the {size} variables")
    flags = flags.bool().expand(size).clone()
    _refuse(flags & (bounds[..., 0].ceil() > bounds[..., 1].floor()), bounds, "hold no integer; widen them")
    return flags


def read_start(x0: Any, bounds: Tensor, integrality: Tensor, runs: int) -> Tensor:
    """The user's starting points as float64 (runs, n)."""
    start, size = as_tensor(x0, "x0"), bounds.shape[-2]
    if start.ndim == 0 and size == 1:
        start = start[None]
    if start.shape not in ((size,), (runs, size)):
        raise ProblemError(f"x0 must have shape ({size},) or ({runs}, {size}), not {tuple(start.shape)}")
    start = (start if start.is_floating_point() else start.double()).expand(runs, size)
    bounds = bounds.expand(runs, size, 2)
    # Compare at the precision of x0, so that a float32 copy of a bound counts as on it.
    lower, upper = bounds.to(start.dtype).unbind(-1)
    faults = {
        "is outside its bounds": ~((start >= lower) & (start <= upper)),
        "must be a whole number in": integrality & (start != start.round()),
    }
    for reason, bad in faults.items():
        if bad.any():
            run, index = bad.nonzero()[0].tolist()
            where = f" of run {run}" if run else ""
            low, high = bounds[run, index].tolist()
            raise ProblemError(f"x0[{index}] = {start[run, index]:.9g}{where} {reason} ({low:g}, {high:g})")
    return start.double()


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
        _refuse(largest > limits.max / 16, bounds, f"are too large for {name}; rescale the variable")
        too_coarse = integrality & (largest > 0.25 / limits.eps)
        _refuse(too_coarse, bounds, f"are too large for whole numbers in {name}; rescale the variable")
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
