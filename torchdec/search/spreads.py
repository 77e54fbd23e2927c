"""When two values of an output at one point are clearly different, in any units and with any offset."""

from typing import Any

import numpy as np

from ..kernels.tape.opcodes import UNDEFINED

Array = np.ndarray[Any, Any]

_MOST_POINTS = 64
_APART = 1e-3  # of a variable's range or size. A stencil's points are closer, and show nothing of the spread
_SHARE_OF_RANGE = 1e-2  # the least spread, for an output that is flat at most points
_CLEAR_SHARE = 1e-5  # of the spread, below which no difference counts
_MATERIAL_SHARE = 1e-2  # of the spread, above which none is put down to a float32 inside the function
_SINGLE_ROUNDING = 16 * float(np.finfo(np.float32).eps)  # of a value itself
_JITTER = 2e-8  # of a value itself, as an iterative solver leaves it


def first_apart(points: Array, widths: Array) -> Array:
    """The places of the first points (n, k) that lie well apart from the one before, in a box of `widths` (n,)."""
    steps = np.abs(np.diff(points, prepend=np.inf))
    are_apart = (steps > _APART * np.minimum(widths[:, None], 1 + np.abs(points))).any(0)
    return np.flatnonzero(are_apart)[:_MOST_POINTS]


def spread_of(values: Array) -> float:
    """The interquartile range of values (k,). One that recurs is left out, since it may be a huge penalty."""
    values, counts = np.unique(values[np.abs(values) < UNDEFINED], return_counts=True)
    if (counts == 1).sum() > 1:
        values = values[counts == 1]
    if len(values) < 2:
        return 0.0
    return float(max(np.ptp(np.quantile(values, [0.25, 0.75])), _SHARE_OF_RANGE * np.ptp(values)))


def differ_clearly(pairs: Array, spread: float) -> Array:
    """bool (j,), for pairs (2, j) of an output's values. If float32 can hold both, it has surely rounded them."""
    with np.errstate(all="ignore"):
        gaps, sizes = np.ptp(pairs, axis=0), np.abs(pairs).max(0)
        are_single = (pairs.astype(np.float32) == pairs).all(0)
    rounding = np.minimum(_SINGLE_ROUNDING * sizes, np.where(are_single, np.inf, _MATERIAL_SHARE * spread))
    are_clear: Array = (sizes < UNDEFINED) & (gaps > np.maximum(rounding, _JITTER * sizes).clip(_CLEAR_SHARE * spread))
    return are_clear
