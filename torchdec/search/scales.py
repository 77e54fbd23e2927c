"""How much each inequality changes near a run's answer, for `active` where there are no derivatives to judge by.

It costs no evaluation: the change is measured against a few points of the first population.
"""

import math

import torch
from torch import Tensor

from ..support.tensors import take
from .box import Box
from .values import Values, best_first

_REFERENCES = 5
_FAR = 1e3  # sizes
_LEAST_SIZE = 1e-3  # of a variable that is near zero, as a share of its range, or of 1 if that is less


def reference_points(points: Tensor, values: Values, inequalities: int) -> Tensor:
    """The best few of the first points (n, runs, N) with their inequalities, as (n + K, runs, R)."""
    best = best_first(values.keys)[:, :_REFERENCES]
    return take(torch.cat([points, values.outputs[1 : 1 + inequalities]]), best)


def inequality_scales(x: Tensor, inequalities: Tensor, references: Tensor | None, box: Box) -> Tensor:
    """About how much each g (K, runs, 1) changes if x (n, runs, 1) moves by its size. It is zero where unknown."""
    if references is None or not len(inequalities):
        return torch.zeros_like(inequalities)
    points, values = references.cpu().split([len(x), len(inequalities)])
    width = box.width.cpu()
    sizes = x.abs().minimum(width).maximum(_LEAST_SIZE * width.clamp_max(1))
    distances = ((points - x).abs() / sizes).nan_to_num(0).amax(0)
    # A change is never extrapolated, and one from far away may owe most of itself to g's curvature.
    changes = (values - inequalities).abs() / distances.clamp_min(1) / (distances / _FAR).clamp_min(1)
    typical: Tensor = changes.where(changes.isfinite() & (distances > 0), math.nan).nanmedian(-1, keepdim=True).values
    return typical.nan_to_num(0)
