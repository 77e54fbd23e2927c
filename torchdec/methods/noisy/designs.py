"""The designs that a run has evaluated, each with the tallies of its repeats."""

from typing import NamedTuple

import numpy as np

from .tallies import Array, Tallies

_DOUBT = 2.0  # standard errors


class RepeatedDesigns(NamedTuple):
    """Distinct searched `points` (k, n), in the order in which they were first evaluated."""

    points: Array
    tallies: Tallies

    @classmethod
    def none(cls, size: int, outputs: int) -> "RepeatedDesigns":
        return cls(np.empty((0, size)), Tallies.of_calls(np.empty((0, outputs))))

    def with_calls(self, points: Array, outputs: Array, inequalities: int = 0) -> "RepeatedDesigns":
        """And with evaluations at points (k, n), which gave outputs (k, m)."""
        points = np.vstack([self.points, points + 0.0])
        is_new = np.append(True, (points[1:] != points[:-1]).any(1))  # repeats stand together, and sorting is slow
        _, firsts, groups = np.unique(points[is_new], axis=0, return_index=True, return_inverse=True)
        groups = firsts.argsort().argsort()[groups.ravel()][is_new.cumsum() - 1]
        tallies = self.tallies.joined(Tallies.of_calls(outputs, inequalities)).merged(groups, len(firsts))
        return RepeatedDesigns(points[is_new][np.sort(firsts)], tallies)

    def at(self, places: Array) -> "RepeatedDesigns":
        return RepeatedDesigns(self.points[places], self.tallies.at(places))

    def most_promising(self, inequalities: int, tolerance: float) -> int | None:
        """The best by its own means, each taken to be a little worse. None if all that have values violate alike."""
        tallies, split = self.tallies, 1 + inequalities
        if not (has_values := tallies.have_values).any():
            return None
        errors = np.sqrt(tallies.squares.sum(0) / max(tallies.freedoms.sum(), 1) / tallies.counts.clip(1)[:, None])
        values = np.hstack([tallies.means[:, :split], np.abs(tallies.means[:, split:]) - tolerance]) + _DOUBT * errors
        sizes = np.abs(tallies.means[has_values]).mean(0)
        excess = np.where(has_values, (values / np.where(sizes > 0, sizes, 1))[:, 1:].clip(0).sum(1), np.inf)
        is_alike = (tallies.means[has_values, 1:] == tallies.means[has_values, 1:][0]).all() and excess.min() > 0
        return None if is_alike else int(np.lexsort([values[:, 0], excess])[0])

    def jumps(self, nearest_first: Array) -> Array:
        """(m,), the range of each output's noise at the nearest design that has shown any.

        A constraint that has only ever had one value on each side of zero may be an event that no repeat has shown.
        """
        tallies = self.tallies.at(nearest_first[self.tallies.counts[nearest_first] > 0])
        means, ranges = tallies.means, tallies.ranges
        seen = ranges[(ranges > 0).argmax(0), np.arange(ranges.shape[1])]
        has_two_values = ((means == means.min(0)) | (means == means.max(0))).all(0) & (means.min(0) < 0)
        has_two_values &= means.max(0) > 0
        has_two_values[0] = False
        jumps: Array = np.where((seen == 0) & has_two_values, np.ptp(means, axis=0), seen)
        return jumps
