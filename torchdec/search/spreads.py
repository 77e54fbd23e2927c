"""When two values of an output at one point are clearly different, in any units and with any offset."""

import math
from typing import Any

import numpy as np

from ..kernels.tape.opcodes import UNDEFINED

Array = np.ndarray[Any, Any]

_MOST_POINTS = 64
_APART = 1e-3  # of a variable's range or size. A stencil's points are closer, and show nothing of the spread
_SHARE_OF_RANGE = 1e-2  # the least spread, for an output that is flat at most points
_CLEAR_SHARE, _MATERIAL_SHARE = 1e-5, 1e-2  # of the spread: nothing below the first counts, and float32 not above
_SINGLE_ROUNDING = 16 * float(np.finfo(np.float32).eps)  # of a value itself
_JITTER = 2e-8  # of a value itself, as an iterative solver leaves it


class Spreads:
    """Of the outputs over the first points that lie well apart, in a box of these `widths` (n,)."""

    def __init__(self, widths: Array) -> None:
        self._widths, self._last = widths, np.full((1, len(widths)), math.inf)
        self._values: list[Array] = []

    @property
    def are_known(self) -> bool:
        return len(self._values) > 1

    def add(self, points: Array, values: Array) -> None:
        """Searched points (k, n), with their outputs (k, m)."""
        if (room := _MOST_POINTS - len(self._values)) > 0:
            steps = np.abs(np.diff(points, axis=0, prepend=self._last))
            places = (steps > _APART * np.minimum(self._widths, 1 + np.abs(points))).any(1).nonzero()[0][:room]
            self._values += list(values[places].astype(float))
            self._last = points[places[-1:]] if len(places) else self._last

    def differ_clearly(self, output: int, first: float, second: float) -> bool:
        """A float32 inside the function may have rounded them, and is sure to have if it can hold both."""
        gap, size, spread = abs(first - second), max(abs(first), abs(second)), self._spread(output)
        with np.errstate(over="ignore"):
            are_single = all(float(np.float32(each)) == each for each in (first, second))
        rounding = min(_SINGLE_ROUNDING * size, math.inf if are_single else _MATERIAL_SHARE * spread)
        return size < UNDEFINED and gap > max(_CLEAR_SHARE * spread, rounding, _JITTER * size)

    def _spread(self, output: int) -> float:
        """The interquartile range. A value that recurs is left out, since it may be a huge penalty."""
        values, counts = np.unique([each[output] for each in self._values], return_counts=True)
        is_plain = np.abs(values) < UNDEFINED
        values = values[is_plain & (counts == 1)] if (is_plain & (counts == 1)).sum() > 1 else values[is_plain]
        if len(values) < 2:
            return 0.0
        return float(max(np.ptp(np.quantile(values, [0.25, 0.75])), _SHARE_OF_RANGE * np.ptp(values)))
