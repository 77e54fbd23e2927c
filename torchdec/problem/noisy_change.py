"""Telling a change in a noisy function from its noise, with no assumption about how that is distributed.

If nothing has changed, a stored call and r new ones at its point are alike. So the stored value is the *odd one out*,
further from the new ones than they are from each other, with a chance of at most 1 / (r + 1). A change is one output in
which call after call is the odd one out. A function that repeats itself for a seed has new values that agree, so any
difference shows. This holds for single calls that were not chosen by their values, and so not for a best point's.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ..support import schema
from ..support.text import number, plain, vector

FEWEST_CALLS = 4
"""Stored ones, without which no change can be told."""
_ODDS = 1e5  # against refusing an unchanged function
_FEWEST_REPEATS, _MOST_REPEATS = 2, 30
_TRIES = 3  # for each repeat, of a function that fails at random
_MISSING = 1e300  # stands for a value that is not finite, and is far from any other


class KeptCall(TypedDict):
    """As a checkpoint or a result holds it. Of its f, g and h, None is a value that was not finite."""

    run: int
    x: list[float]
    seed: int | None
    values: list[float | None]


KEPT_CALL_SCHEMA = {"run": int, "x": [float], "seed": (int, type(None)), "values": [schema.MAYBE_NUMBER]}


class StoredCall(NamedTuple):
    """The `values` (m,) at `x` (n,), and a way to have them `again`. That is None for a call that fails."""

    x: np.ndarray
    values: np.ndarray
    again: Callable[[], np.ndarray | None]


class NoisyComparison(NamedTuple):
    """For outputs with these `names`, whose rounding errors are about `eps`.

    If the function `has_failed` before, a new failure says nothing.
    """

    names: Sequence[str]
    eps: float
    has_failed: bool
    fewest_repeats: int = _FEWEST_REPEATS

    def change(self, calls: Sequence[StoredCall]) -> str | None:
        """A solve's first calls cover the box, and its last are near its answer. So it looks from both ends."""
        if len(calls) < FEWEST_CALLS:
            return None
        stored = np.abs(_comparable(np.array([call.values for call in calls])))
        sizes = np.median(np.where(stored == _MISSING, 0, stored), axis=0)
        return self._change_from_first(calls, sizes) or self._change_from_first(calls[::-1], sizes)

    def _change_from_first(self, calls: Sequence[StoredCall], sizes: np.ndarray) -> str | None:
        """It goes on only while some output has been the odd one out in each call in which it differed at all."""
        odds = _ODDS * len(self.names)
        needed = min(len(calls), math.ceil(math.log(odds, _FEWEST_REPEATS + 1)))
        repeats = min(max(math.ceil(odds ** (1 / needed)) - 1, self.fewest_repeats), _MOST_REPEATS)
        counts, suspects = np.zeros(len(self.names), int), np.ones(len(self.names), bool)
        for call in calls[: _TRIES * needed]:
            then = _comparable(call.values)
            rounding = np.maximum(np.abs(then), sizes) * math.pow(self.eps, 0.75)
            new: list[np.ndarray] = []
            for _ in range(_TRIES * repeats):
                if (values := call.again()) is None and self.has_failed:
                    continue
                new.append(_comparable(then * math.nan if values is None else values))
                gaps = np.abs(np.array(new) - then)
                is_odd = gaps.min(0) > np.ptp(new, axis=0) + rounding
                suspects &= is_odd | ((counts > 0) & (gaps.max(0) <= rounding))
                if not suspects.any():
                    return None
                if len(new) == repeats:
                    counts += is_odd
                    break
            for place in (suspects & (counts >= needed)).nonzero()[0].tolist():
                before, now = (_shown(each[place]) for each in (then, new[0]))
                return (
                    f"the problem's functions changed by more than their noise: at x = {vector(call.x.tolist(), 6)}, "
                    f"{plain(self.names[place])} was {before} and is now {now}, and {needed - 1} other calls differ too"
                )
        return None


def _comparable(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _MISSING, values, _MISSING)


def _shown(value: float) -> str:
    return "not finite" if value == _MISSING else number(value, 12)
