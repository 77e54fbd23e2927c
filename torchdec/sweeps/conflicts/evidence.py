"""The points seen so far. Each is a witness that every subset of the requirements that it meets can be met."""

import functools
import math
import operator

import numpy as np

from .demands import Demands, Subset, sizes_in


class Evidence:
    """Points `x` (k, n) with their `outputs` (k, 1 + K + L) and `excesses` (k, R). Those that failed are only counted.

    `scales` (R,) are typical sizes of the excesses, which make the search the same in any units.
    """

    def __init__(self, demands: Demands, size: int, sample: np.ndarray) -> None:
        """`sample` are the outputs (k, 1 + K + L) at random points."""
        self.demands, self.failures, count = demands, 0, len(demands.names)
        self.scales = sizes_in(demands.excesses(sample), 0.5, default=1)
        self.x, self.outputs, self.excesses = np.empty((0, size)), sample[:0], np.empty((0, count))
        self._is_met = np.empty((0, count), bool)
        self._meeting = [0] * count  # its columns as bits, which are quick to intersect

    def __len__(self) -> int:
        return len(self.x)

    def add(self, x: np.ndarray, outputs: np.ndarray, forgiven: np.ndarray | float = 0) -> None:
        """As in a solve, a point has failed if f is not finite there. Rows may have a `forgiven` excess (K + L,)."""
        has_values = np.isfinite(outputs[:, 0])
        x, outputs = x[has_values], outputs[has_values]
        old = self.x, self.outputs, self.excesses, self._is_met
        new = x, outputs, self.demands.excesses(outputs), self.demands.excesses(outputs, forgiven) <= 0
        joined = [np.vstack(pair) for pair in zip(old, new, strict=True)]
        meeting = [int.from_bytes(np.packbits(column).tobytes(), "little") for column in joined[-1].T]
        self._meeting, (self.x, self.outputs, self.excesses, self._is_met) = meeting, joined  # at once, for Ctrl-C
        self.failures += int((~has_values).sum())

    def meets(self, subset: Subset) -> bool:
        """Whether one point meets them all."""
        return bool(functools.reduce(operator.and_, (self._meeting[each] for each in subset), -1 if len(self) else 0))

    def nearest(self, lowered: Subset, held: Subset = frozenset()) -> int:
        """The point whose worst excess among the `lowered` is least, of those that meet the `held`. One must."""
        places = np.flatnonzero(self._is_met[:, sorted(held)].all(1))
        return int(places[self.worst(places, lowered).argmin()])

    def scaled_at_nearest(self, subset: Subset) -> dict[int, float]:
        """Each member's excess, in `scales`, at the point that comes nearest to meeting them all."""
        excesses = self.excesses[self.nearest(subset)] / self.scales
        return {each: float(excesses[each]) for each in sorted(subset)}

    def worst(self, places: np.ndarray, subset: Subset) -> np.ndarray:
        """(k,): the largest excess among the `subset` at the points at `places` (k,), in `scales`."""
        members = sorted(subset)
        return np.asarray((self.excesses[places][:, members] / self.scales[members]).max(1, initial=-math.inf))
