"""The unit box in which models are fitted and searched."""

import math
from typing import Any

import numpy as np

from ...problem.variables import Variables

Array = np.ndarray[Any, Any]

_LOGARITHMIC_CATALOGUE = 10.0  # the ratio of its ends, beyond which its values are placed by their logarithms
_LABEL_GAP = 0.5  # in each of the two columns in which two labels differ
_LEAST_OFFSET = 0.01  # of a range that begins at zero, which has no logarithm
_MOST_OFFSET = 20.0  # beyond which a logarithm is as good as straight


class UnitBox:
    """A run's free variables as d columns from 0 to 1. Reals, integers and catalogues come first, with a column each.

    A label has a column for each of its options, so that no two options are nearer than any others. `owners` (d,)
    number the free variable of each column. `offsets` (d,) say how far zero lies below a column, and are infinite
    unless its logarithm may be a better input to a model.
    """

    def __init__(self, lower: Array, upper: Array, variables: Variables) -> None:
        """From the searched bounds (n,), in the dtype in which points are evaluated."""
        self._dtype, lower, upper = lower.dtype, lower.astype(float), upper.astype(float)
        is_whole = np.isin(np.arange(len(lower)), [*variables.integers, *variables.catalogues])
        self.lower, self.upper = np.where(is_whole, np.ceil(lower), lower), np.where(is_whole, np.floor(upper), upper)
        widths, free = self.upper - self.lower, np.flatnonzero(self.lower < self.upper).tolist()
        self.variable_count = len(free)
        self.design_count = math.prod(int(widths[each]) + 1 for each in free) if is_whole[free].all() else math.inf
        self._ordered = np.array([each for each in free if each not in variables.labels], int)
        self._widths, self.size = widths[self._ordered], len(self._ordered)
        self._levels, self._labels, owners = dict[int, Array](), dict[int, slice](), list(range(self.size))
        offsets = self.lower[self._ordered] / self._widths
        for column, place in enumerate(self._ordered.tolist()):
            if place in variables.logs:
                offsets[column] = np.inf
            elif place in variables.catalogues:
                values = variables.catalogues[place][int(self.lower[place]) : int(self.upper[place]) + 1]
                self._levels[column], offsets[column] = _placed(np.array(values, float))
        for place in (each for each in free if each in variables.labels):
            self._labels[place] = slice(self.size, self.size + int(widths[place]) + 1)
            self.size = self._labels[place].stop
            owners += [len(self._ordered) + len(self._labels) - 1] * (self.size - len(owners))
        self.owners, padding = np.array(owners, int), (0, self.size - len(self._ordered))
        self.is_real, self.is_stepped = (np.pad(each[self._ordered], padding) for each in (~is_whole, is_whole))
        self.is_ordered = self.is_real | self.is_stepped
        offsets = np.where(offsets == 0, _LEAST_OFFSET, offsets)
        offsets[(offsets < 0) | (offsets > _MOST_OFFSET)] = np.inf
        self.offsets = np.pad(offsets, padding, constant_values=np.inf)

    def to_unit(self, points: Array) -> Array:
        """(k, d) from searched points (k, n) whose integers are whole."""
        unit, steps = np.zeros((len(points), self.size)), points - self.lower
        unit[:, : len(self._ordered)] = steps[:, self._ordered] / self._widths
        for column, levels in self._levels.items():
            unit[:, column] = levels[steps[:, self._ordered[column]].astype(int)]
        for place, columns in self._labels.items():
            unit[np.arange(len(points)), columns.start + steps[:, place].astype(int)] = _LABEL_GAP
        return unit

    def to_searched(self, unit: Array) -> Array:
        """The nearest points (k, n) that can be evaluated, to those in the unit box (k, d)."""
        ordered = unit[:, : len(self._ordered)].clip(0, 1)
        steps = ordered * self._widths
        steps = np.where(self.is_stepped[: len(self._ordered)], steps.round(), steps)
        for column, levels in self._levels.items():
            steps[:, column] = np.searchsorted((levels[1:] + levels[:-1]) / 2, ordered[:, column])
        points = np.tile(self.lower, (len(unit), 1))
        points[:, self._ordered] = np.where(ordered < 1, points[:, self._ordered] + steps, self.upper[self._ordered])
        for place, columns in self._labels.items():
            points[:, place] += unit[:, columns].argmax(1)
        rounded: Array = points.clip(self.lower, self.upper).astype(self._dtype).astype(float)
        return rounded + 0.0  # which turns -0.0 into 0.0

    def snap(self, unit: Array) -> Array:
        """Points (k, d), moved into the box and to allowed values."""
        is_exact = self.is_real.all() and self._dtype == np.float64
        return unit.clip(0, 1) if is_exact else self.to_unit(self.to_searched(unit))

    def at_shares(self, shares: Array) -> Array:
        """Points (k, d) from a number in [0, 1) for each free variable. Each allowed value has an equal share."""
        unit, count = shares[:, self.owners], len(self._ordered)
        steps = np.floor(unit[:, :count] * (self._widths + 1)).clip(max=self._widths)
        unit[:, :count] = np.where(self.is_stepped[:count], steps / self._widths, unit[:, :count])
        for column, levels in self._levels.items():
            unit[:, column] = levels[steps[:, column].astype(int)]
        for columns in self._labels.values():
            options = columns.stop - columns.start
            unit[:, columns] = (unit[:, columns] * options).astype(int).clip(max=options - 1) == np.arange(options)
        return self.snap(unit)

    def gaps_at(self, point: Array) -> Array:
        """(d,), the longer way from a point (d,) to a neighbouring value of each integer or catalogue; else 0."""
        gaps = np.zeros(self.size)
        gaps[self.is_stepped] = 1 / self._widths[self.is_stepped[: len(self._ordered)]]
        for column, levels in self._levels.items():
            at = int(np.abs(levels - point[column]).argmin())
            gaps[column] = np.diff(levels[max(at - 1, 0) : at + 2]).max()
        return gaps

    def inward_steps(self, point: Array, least: float) -> Array:
        """(d, d), along each column towards the middle, by `least` or to the next value. A label does not move."""
        return np.diag(np.maximum(self.gaps_at(point), least) * np.where(point < 0.5, 1, -1) * self.is_ordered)

    def relabelled(self, point: Array) -> Array:
        """All the points (k, d) that differ from this one in one label."""
        others = []
        for columns in self._labels.values():
            for column in np.flatnonzero(point[columns] == 0):
                others.append(point.copy())
                others[-1][columns] = _LABEL_GAP * (np.arange(columns.stop - columns.start) == column)
        return np.array(others).reshape(-1, self.size)


def _placed(values: Array) -> tuple[Array, float]:
    """A catalogue's rising values from 0 to 1, and their offset."""
    is_logarithmic = 0 < _LOGARITHMIC_CATALOGUE * values[0] < values[-1]
    placed = np.log(values) if is_logarithmic else values
    return (placed - placed[0]) / np.ptp(placed), np.inf if is_logarithmic else values[0] / np.ptp(values)
