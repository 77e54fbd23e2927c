"""What the fresh evaluations at an answer show."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .state import SURELY
from .tallies import Array, Tallies

CONFIDENCE = 0.95
# Student's bound is too low for the mean of rare events. The exact one, for a Poisson count, is higher by at most
# about so many events; and where none was seen, it is three events.
_EXTRA_EVENTS, _UNSEEN_EVENTS = 2.1, 3.0
_QUIET = 1e-6  # a spread, as a share of an output's jump, that is rounding and no event


class Scatter(NamedTuple):
    """Of single evaluations of m outputs at one design, each (m,).

    The `skews` are as in `Tallies`. A `jump` is the range of the noise where it was last seen, which need not be here.
    """

    variances: Array
    skews: Array
    jumps: Array

    def errors(self, count: float) -> Array:
        """(m,), the standard errors of means of so many."""
        return np.sqrt(self.variances / count)

    def allowances(self, count: float) -> Array:
        """(2, m): how far the true means may lie above means of so many, and how far below, each with `CONFIDENCE`."""
        events = _EXTRA_EVENTS * np.stack([self.skews, -self.skews]).clip(0)
        events = np.where(np.sqrt(self.variances) <= _QUIET * self.jumps, _UNSEEN_EVENTS * self.jumps, events)
        allowances: Array = stdtrit(max(count - 1, 1), CONFIDENCE) * self.errors(count) + events / count
        return allowances


class Confirmed(NamedTuple):
    """The `means` of f, g and h and their standard `errors`, each (m,).

    `excesses` (m - 1,) are by how much the confidence bound of each constraint breaks it, or zero.
    """

    means: Array
    errors: Array
    excesses: Array

    def reaches(self, target: float) -> bool:
        return not self.excesses.any() and bool(self.means[0] + SURELY * self.errors[0] <= target)


def confirm(fresh: Tallies, expected: Scatter, inequalities: int, tolerance: float) -> Confirmed | None:
    """From the `fresh` tallies of one design. None if they are too few to show a spread.

    A sample that has missed a rare event has too low a mean, and too low a spread to show it. So the scatter that the
    search `expected` may widen the bounds, though it never narrows them.
    """
    if (count := float(fresh.counts[0])) < 2:
        return None
    means, variances, skews = fresh.means[0], fresh.squares[0] / (count - 1), fresh.skews[0]
    own = Scatter(variances, skews, expected.jumps)
    pooled = Scatter((variances + expected.variances) / 2, (skews + expected.skews) / 2, expected.jumps)
    above, below = np.maximum(own.allowances(count), pooled.allowances(count))
    ends, split = np.stack([means + above, below - means]), 1 + inequalities
    excess = np.concatenate([ends[0, 1:split], ends[:, split:].max(0) - tolerance])
    return Confirmed(means, np.maximum(own.errors(count), pooled.errors(count)), excess.clip(0))
