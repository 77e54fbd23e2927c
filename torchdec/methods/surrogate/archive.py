"""Every point that a run has evaluated or was told of."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...problem.cheap import are_admissible
from ...support.tensors import first_of_each
from .space import Array, UnitBox
from .state import design_size

_CELL, _INSET = 1e-3, 1e-6  # in the unit box
# An equality is met closely within this share of its size at the first points. Each further share costs so many of f's.
_CLOSE, _CHARGE = 1e-4, 10.0


class Statement(NamedTuple):
    """What a run knows of its problem, apart from values.

    `cheap` gives the cheap inequalities (k, Kc) at searched points (k, n). They are the `cheap_rows` of the outputs.
    """

    space: UnitBox
    inequalities: int
    equality_tolerance: float
    may_spend_tolerance: bool
    cheap: Callable[[Array], Array] | None = None
    cheap_rows: tuple[int, ...] = ()

    def admits(self, points: Array) -> Array:
        """Whether each point (k, d) may be evaluated."""
        if self.cheap is None or not len(points):
            return np.ones(len(points), bool)
        return are_admissible(self.cheap(self.space.to_searched(points)))

    def cheap_expansion(self, point: Array, difference: float) -> tuple[Array, Array]:
        """The cheap inequalities (Kc,) at an allowed point (d,), and their slopes (Kc, d) to other allowed ones."""
        space = self.space
        assert self.cheap
        probes = space.snap(point + np.vstack([np.zeros(space.size), space.inward_steps(point, difference)]))
        values, lengths = self.cheap(space.to_searched(probes)), (probes[1:] - point).diagonal()
        return values[0], np.nan_to_num((values[1:] - values[0]).T / lengths, posinf=0, neginf=0)


class Entries(NamedTuple):
    """A row for each of k points: the point as searched (k, n), and its outputs (k, m).

    `is_start` says whether a local search began there. `last_radius` is that with which one ended there, or infinity.
    """

    points: Array
    outputs: Array
    is_start: Array
    last_radius: Array

    @classmethod
    def of(cls, points: Array, outputs: Array) -> "Entries":
        return cls(points, outputs, np.zeros(len(points), bool), np.full(len(points), np.inf))

    def joined(self, later: "Entries") -> "Entries":
        return Entries(*(np.concatenate(parts) for parts in zip(self, later, strict=True)))

    def at(self, places: Array) -> "Entries":
        return Entries(*(field[places] for field in self))

    def distinct(self) -> "Entries":
        """With only the first of those at the same point."""
        return self.at(first_of_each(self.points))


class PointArchive:
    """The entries, with their `points` (k, d) in the unit box. `best` is the place of the best, feasible or not.

    A function may be undefined on a bound alone, as a logarithm is at zero. So `lower` and `upper` (d,) lie a little
    inside each bound on which it has only failed, and `is_on_bad_bound` (k,) marks those failures.
    """

    def __init__(self, statement: Statement, entries: Entries) -> None:
        self.statement, self.entries, self.outputs = statement, entries, entries.outputs
        self.points = statement.space.to_unit(entries.points)
        self.has_values: Array = np.asarray(np.isfinite(self.outputs).all(1))
        inequalities, equalities = np.split(self.outputs[:, 1:], [statement.inequalities], axis=1)
        excess = np.hstack([inequalities, np.abs(equalities) - statement.equality_tolerance])
        self.violations = np.where(self.has_values, excess.clip(0).sum(1), np.inf)
        self.best_first = np.lexsort([np.where(self.has_values, self._costs(equalities), np.inf), self.violations])
        self.best = int(self.best_first[0])
        self.has_feasible = bool(self.violations[self.best] == 0)
        on_bounds = np.stack([self.points == 0, self.points == 1], 1) & statement.space.is_real
        is_bad = on_bounds[~self.has_values].any(0) & ~on_bounds[self.has_values].any(0)
        self.lower, self.upper = _INSET * is_bad[0], 1 - _INSET * is_bad[1]
        self.is_on_bad_bound: Array = np.asarray((on_bounds & is_bad).any((1, 2)))

    def _costs(self, equalities: Array) -> Array:
        """f (k,), with a charge for using a tolerance that the user did not give, if it is wide for the size of h."""
        fun, first = self.outputs[:, 0], np.flatnonzero(self.has_values)[: design_size(self.points.shape[1])]
        if self.statement.may_spend_tolerance or not (equalities.size and len(first)):
            return fun
        sizes, spread = np.abs(equalities[first]).mean(0), np.abs(fun[first] - np.median(fun[first])).mean()
        misses = (np.abs(equalities) / np.where(sizes > 0, sizes, np.inf) - _CLOSE).clip(0)
        costs: Array = fun + _CHARGE * (spread or 1) * misses.sum(1)
        return costs

    def __len__(self) -> int:
        return len(self.points)

    def distances_from(self, point: Array) -> Array:
        distances: Array = cdist(point[None], self.points)[0]
        return distances

    def apart(self) -> Array:
        """The places of the best point in each cell of a fine grid. Finite differences would crowd out all else."""
        cells = np.rint(self.points[self.best_first] / _CELL)
        return np.sort(self.best_first[first_of_each(cells)])

    def thinned(self, count: int) -> Array:
        """The places of the best point and of others, each the farthest from those before it."""
        if len(self) <= count:
            return np.arange(len(self))
        kept, gaps, squares = [self.best], np.full(len(self), np.inf), (self.points**2).sum(1)
        while len(kept) < count:
            gaps = np.minimum(gaps, squares + squares[kept[-1]] - 2 * (self.points @ self.points[kept[-1]]))
            gaps[kept[-1]] = -np.inf
            kept.append(int(gaps.argmax()))
        return np.array(kept)
