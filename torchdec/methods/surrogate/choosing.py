"""Choosing points that may be evaluated: at allowed values, within the cheap inequalities, and not yet taken."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist

from .archive import PointArchive
from .estimate import ProblemEstimate
from .space import Array, UnitBox

SAME_POINT = 1e-9  # the distance within which a point tells nothing new
_ITERATIONS, _ITERATIONS_AFTER_ROUNDING = 20, 10
_ROUNDINGS, _RANDOM_ROUNDINGS_SOLVED, _LABELS_SOLVED = 30, 2, 2
_LATTICE_ROUNDS, _LATTICE_POINTS, _LATTICE_MOVES = 3, 300, 6  # the last is how many variables a point changes
_LATTICE_REACH = 0.3, 1.2  # the range of a move's standard deviation, in gaps between values
# The shares of a step that are left after each retreat.
_RETREATS = (1 - 1e-5, 1 - 1e-3, 0.97, 0.85, *(0.6**power for power in range(1, 9)))
_PROJECTED, _PROJECTION_STEPS = 5, 6
_PROJECTION_DIFFERENCE = 1e-8  # short, so as not to cross a kink in the middle of a thin region
_RANDOM_POINTS, _RANDOM_TRIES = 200, 5
_MOST_LISTED = 20_000  # designs


def can_list_designs(space: UnitBox) -> bool:
    return space.design_count <= _MOST_LISTED


class Chooser:
    """For one generation of one run. The points of the archive are taken, and so are those `chosen` since."""

    def __init__(self, archive: PointArchive, rng: np.random.Generator) -> None:
        self.archive, self.statement, self.space, self.rng = archive, archive.statement, archive.statement.space, rng
        self._taken = archive.points

    @property
    def chosen(self) -> Array:
        return self._taken[len(self.archive) :]

    def take(self, point: Array) -> int:
        """Returns the place that the point (d,) will have in the archive."""
        self._taken = np.vstack([self._taken, point])
        return len(self._taken) - 1

    def gaps(self, points: Array) -> Array:
        """(k,), from each point (k, d) to the nearest that is taken. A failure on a bad bound bars only itself."""
        distances, excused = cdist(points, self._taken), np.flatnonzero(self.archive.is_on_bad_bound)
        distances[:, excused] = np.where(distances[:, excused] > SAME_POINT, np.inf, 0)
        gaps: Array = distances.min(1)
        return gaps

    def allowed(self, points: Array, anchor: Array) -> Array:
        """Points (k, d) at allowed values.

        One that breaks a cheap inequality retreats towards the `anchor` (d,). The first few try the nearest edge
        before that, since in a thin region a retreat would have to go all the way.
        """
        allowed = self.space.snap(points.clip(self.archive.lower, self.archive.upper))
        broken = np.flatnonzero(~self.statement.admits(allowed))
        if len(broken) and self.space.is_real.any():
            allowed[broken[:_PROJECTED]] = [self._projected(point) for point in allowed[broken[:_PROJECTED]]]
            broken = broken[~self.statement.admits(allowed[broken])]
        for share in _RETREATS if len(broken) else ():
            allowed[broken] = self.space.snap(anchor + share * (points[broken] - anchor))
            broken = broken[~self.statement.admits(allowed[broken])]
        allowed[broken] = anchor
        return allowed

    def _projected(self, point: Array) -> Array:
        """By Newton's steps in the reals, on the cheap inequalities that it breaks or has broken."""
        is_held = np.zeros(len(self.statement.cheap_rows), bool)
        for _ in range(_PROJECTION_STEPS):
            values, slopes = self.statement.cheap_expansion(point, _PROJECTION_DIFFERENCE)
            if (values <= 0).all() or not np.isfinite(values).all():
                break
            is_held |= values > 0
            slopes = slopes[is_held] * self.space.is_real
            excess = values[is_held] + SAME_POINT * np.linalg.norm(slopes, axis=1)
            moved = point - np.linalg.lstsq(slopes, excess, rcond=None)[0]
            point = self.space.snap(moved.clip(self.archive.lower, self.archive.upper)[None])[0]
        return point

    def random_points(self, count: int) -> Array:
        return self.space.at_shares(self.rng.random((count, self.space.variable_count)))

    def farthest(self, points: Array) -> Array | None:
        """The point (d,) among these that is farthest from those taken, unless they all are."""
        gaps = self.gaps(points)
        return points[gaps.argmax()] if gaps.max(initial=0) > SAME_POINT else None

    def anywhere(self) -> Array | None:
        """A new point (d,) far from the others, if one can be found."""
        for _ in range(_RANDOM_TRIES):
            anchor = self.archive.points[self.rng.integers(len(self.archive))]
            if (point := self.farthest(self.allowed(self.random_points(_RANDOM_POINTS), anchor))) is not None:
                return point
        if not can_list_designs(self.space):
            return None
        values = map(np.arange, self.space.lower, self.space.upper + 0.5)
        designs = self.space.to_unit(np.array(list(itertools.product(*values))))
        return self.farthest(designs[self.statement.admits(designs)])

    def best(self, estimate: ProblemEstimate, points: Array, apart: float) -> Array:
        """The point (d,) of the best predicted merit among those more than `apart` from the taken, if any is."""
        if len(points) == 1:
            return points[0]  # type: ignore[no-any-return]
        point: Array = points[np.lexsort([estimate.predicted_merits(points), self.gaps(points) <= apart])[0]]
        return point

    def optimum(self, estimate: ProblemEstimate, start: Array, reach: Array, apart: float) -> tuple[Array, float]:
        """The best allowed point (d,) that the models have within `reach` (d,) of an allowed `start`.

        With it comes the sum of the multipliers. Integers and catalogues move freely, and are then rounded.
        """
        space, reach = self.space, reach * self.space.is_ordered

        def solve(point: Array, moving: Array, iterations: int) -> tuple[Array, float]:
            lower, upper = (np.where(moving, side, point) for side in (start - reach, start + reach))
            return estimate.optimum(point, lower, upper, iterations)

        point, multipliers = solve(start, space.is_ordered, _ITERATIONS)
        if len(others := space.relabelled(point)):
            others = others[np.argsort(estimate.predicted_merits(others), kind="stable")[:_LABELS_SOLVED]]
            solved = [solve(other, space.is_ordered, _ITERATIONS_AFTER_ROUNDING)[0] for other in others]
            point = self.best(estimate, np.array([point, *solved]), apart * (not space.is_stepped.any()))
        if not space.is_stepped.any():
            points = point[None]
        elif space.is_real.any():
            roundings = self._roundings(estimate, point)
            points = np.array([solve(each, space.is_real, _ITERATIONS_AFTER_ROUNDING)[0] for each in roundings])
        else:
            points = self._on_lattice(estimate, point, start, apart)[None]
        return self.best(estimate, self.allowed(points, start), apart), multipliers

    def _roundings(self, estimate: ProblemEstimate, point: Array) -> Array:
        """The best and some others, since the reals may yet make up for a bad one."""
        moves = np.vstack([np.zeros(len(point)), self.rng.uniform(-1, 1, (_ROUNDINGS, len(point)))])
        points = np.unique(self.space.snap(point + self.space.gaps_at(point) * moves), axis=0)
        order = np.argsort(estimate.predicted_merits(points), kind="stable")
        return points[[order[0], *self.rng.permutation(order[1:])[:_RANDOM_ROUNDINGS_SOLVED]]]

    def _on_lattice(self, estimate: ProblemEstimate, point: Array, anchor: Array, apart: float) -> Array:
        gaps, shape = self.space.gaps_at(point), (_LATTICE_POINTS, len(point))
        for _ in range(_LATTICE_ROUNDS):
            moves = self.rng.normal(size=shape) * self.rng.uniform(*_LATTICE_REACH, (_LATTICE_POINTS, 1))
            moves *= self.rng.random(shape) < _LATTICE_MOVES / len(point)
            moves[0] = 0
            points = self.space.snap(point + gaps * moves)
            point = self.best(estimate, np.vstack([points[self.statement.admits(points)], anchor]), apart)
        return point
