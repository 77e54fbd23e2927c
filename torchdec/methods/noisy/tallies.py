"""The moments of repeated evaluations, which can be merged without the evaluations themselves."""

from typing import Any, NamedTuple

import numpy as np

from ...kernels.tape.opcodes import UNDEFINED

Array = np.ndarray[Any, Any]

_INFINITELY_MET = -1.0  # stands for an inequality of minus infinity, which has no moments


class Tallies(NamedTuple):
    """Of k designs. `counts` (k,) are the calls that gave values, and `failures` (k,) the others.

    `means`, and the sums of the `squares` and `cubes` of the deviations from them, are (k, m). All are zero where the
    count is.
    """

    counts: Array
    failures: Array
    means: Array
    squares: Array
    cubes: Array

    @classmethod
    def of_calls(cls, outputs: Array, inequalities: int = 0) -> "Tallies":
        """A design for each of the outputs (k, m). Those after the first are so many `inequalities`."""
        is_inequality = np.isin(np.arange(outputs.shape[1]), 1 + np.arange(inequalities))
        outputs = np.where(is_inequality & (outputs == -np.inf), _INFINITELY_MET, outputs)
        has_values = np.isfinite(outputs).all(1) & (outputs[:, 0] != UNDEFINED)
        means, zeros = np.where(has_values[:, None], outputs, 0.0), np.zeros(outputs.shape)
        return cls(has_values.astype(float), (~has_values).astype(float), means, zeros, zeros)

    @classmethod
    def of_table(cls, table: Array) -> "Tallies":
        return cls(table[:, 0], table[:, 1], *np.split(table[:, 2:], 3, axis=1))

    @property
    def table(self) -> Array:
        """(k, 2 + 3 m), all the fields side by side."""
        return np.column_stack(self)

    def at(self, places: Array | slice) -> "Tallies":
        return Tallies(*(field[places] for field in self))

    def of_output(self, column: int) -> "Tallies":
        """With fields of shape (k, 1)."""
        return Tallies(self.counts, self.failures, *(field[:, column : column + 1] for field in self[2:]))

    def joined(self, later: "Tallies") -> "Tallies":
        return Tallies(*(np.concatenate(parts) for parts in zip(self, later, strict=True)))

    def merged(self, groups: Array, count: int) -> "Tallies":
        """`count` designs, each of all the rows that `groups` (k,) gives to it (Pébay, 2008)."""

        def total(values: Array) -> Array:
            return np.stack([np.bincount(groups, column, count) for column in values.T], 1)

        counts, failures = total(np.column_stack([self.counts, self.failures])).T
        # Deviations from one of the group's own values keep an output without noise exact.
        origins, weights = np.zeros((count, self.means.shape[1])), self.counts[:, None]
        origins[groups[self.counts > 0]] = self.means[self.counts > 0]
        means = origins + total(weights * (self.means - origins[groups])) / np.maximum(counts, 1)[:, None]
        shifts = (self.means - means[groups]) * (weights > 0)
        squares = total(self.squares + weights * shifts**2)
        cubes = total(self.cubes + shifts * (3 * self.squares + weights * shifts**2))
        return Tallies(counts, failures, means, squares, cubes)

    @property
    def freedoms(self) -> Array:
        """(k,), the degrees of freedom of the `squares`."""
        freedoms: Array = np.maximum(self.counts - 1, 0)
        return freedoms

    @property
    def skews(self) -> Array:
        """(k, m), the third central moments over the second. For a rare event, that is its size."""
        skews: Array = np.divide(self.cubes, self.squares, out=np.zeros(self.cubes.shape), where=self.squares > 0)
        return skews

    @property
    def ranges(self) -> Array:
        """(k, m), of a variable with two values that has these moments."""
        ranges: Array = np.sqrt(self.skews**2 + 4 * self.squares / self.counts.clip(1)[:, None])
        return ranges

    @property
    def have_values(self) -> Array:
        """bool (k,): the designs at which most calls gave values."""
        return np.asarray(self.counts > self.failures)
