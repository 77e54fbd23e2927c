"""The problem as the models have it: what it predicts, and where its optimum is."""

import numpy as np
from scipy.optimize import minimize

from .archive import PointArchive
from .model import PLAIN, OutputModel
from .space import Array

MOST_PENALTY = 100.0
_FAILURE_MERIT, _FAILURE_LEVEL = 1e3, 1e-6  # added where the model of failures, which is -1 or 1, is above that level
_FAILURE_NEIGHBOURS = 4  # for each column
_DIFFERENCE_STEP = 1e-5  # for the slopes of cheap inequalities; float32 resolves it
_ON_BOUND = 1e-12  # a distance that SLSQP's rounding accounts for
CLEARANCE = 1e-7  # by which a step aims inside an inequality at least. It is SLSQP's tolerance


class ProblemEstimate:
    """Models of the `count` points at `places` that are nearest to `centre` (d,).

    A *side* is a value that must not be above zero: one for an inequality, and two for an equality. A point's *merit*
    is its f plus `penalty` times its worst side, all on the model's scale.
    """

    def __init__(
        self, archive: PointArchive, places: Array, centre: Array, count: int, judged: int, penalty: float
    ) -> None:
        self.archive, self.statement, self.penalty = archive, archive.statement, penalty
        offsets, output_count = self.statement.space.offsets, archive.outputs.shape[1]
        places = places[np.argsort(archive.distances_from(centre)[places], kind="stable")]
        fitted = places[archive.has_values[places]][:count]
        self.model = OutputModel(archive.points[fitted], archive.outputs[fitted], centre, offsets, judged)

        near = places[~archive.is_on_bad_bound[places]][: max(judged, _FAILURE_NEIGHBOURS * (len(centre) + 1))]
        has_failed, self._failures = np.where(archive.has_values[near], -1.0, 1.0), None
        if has_failed.max() > 0:
            labelled = np.column_stack([np.zeros(len(near)), has_failed])
            self._failures = OutputModel(archive.points[near], labelled, centre, offsets, judged, (PLAIN,))

        equalities = np.arange(1 + self.statement.inequalities, output_count)
        modelled = np.setdiff1d(np.arange(1, output_count), self.statement.cheap_rows)
        self._rows = np.concatenate([modelled, equalities])
        self._signs = np.repeat([1.0, -1.0], [len(modelled), len(equalities)])
        self._is_equality = self._rows > self.statement.inequalities
        tolerance = self.statement.equality_tolerance * self.statement.may_spend_tolerance
        ends = self.model.scaled(np.outer([tolerance, -tolerance], np.isin(np.arange(output_count), equalities)))
        self._bands = np.abs(ends[(self._signs < 0).astype(int), self._rows])
        self.aim_inside(np.full(output_count, CLEARANCE))
        self._cheap_scales: Array | None = None

    def aim_inside(self, margins: Array) -> None:
        """Tighten the sides of each output by its margin (m,). An equality's two sides never cross."""
        own = margins[self._rows]
        self._shifts = np.where(self._is_equality, np.minimum(own, self._bands), own) - self._bands

    def worst_sides(self, scaled: Array, has_margins: bool = False) -> Array:
        """(...) of values (..., m) on the model's scale, or zero if none is above that."""
        sides = self._signs * scaled[..., self._rows] + (self._shifts if has_margins else -self._bands)
        worst: Array = sides.max(-1, initial=0)
        return worst

    def merits(self, scaled: Array, has_margins: bool = False) -> Array:
        """The same for the merits. That of a point that failed is infinite."""
        merits = scaled[..., 0] + self.penalty * self.worst_sides(scaled, has_margins)
        return np.where(np.isfinite(scaled).all(-1), merits, np.inf)

    def merits_at(self, places: Array | int | slice = slice(None)) -> Array:
        """The true merits of points of the archive."""
        return self.merits(self.model.scaled(self.archive.outputs[places]))

    def predicted_merits(self, points: Array) -> Array:
        """(k,) of points (k, d), with the margins, and much higher where the function is expected to fail."""
        merits = self.merits(self.model.values(points), has_margins=True)
        return merits + (
            _FAILURE_MERIT * (self._failures.values(points)[:, 1] > _FAILURE_LEVEL) if self._failures else 0
        )

    def _expansion(self, point: Array) -> tuple[Array, Array]:
        """f and then every side (1 + S,), with their slopes (1 + S, d)."""
        values, slopes = self.model.expansion(point)
        sides = self._signs * values[self._rows] + self._shifts, self._signs[:, None] * slopes[self._rows]
        parts = [(values[:1], slopes[:1]), sides]
        if self._failures:
            values, slopes = self._failures.expansion(point)
            parts.append((values[1:], slopes[1:]))
        if self.statement.cheap:
            parts.append(self._cheap_expansion(point))
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def _cheap_expansion(self, point: Array) -> tuple[Array, Array]:
        """By differences from the nearest allowed point, since the function may know no others."""
        base = self.statement.space.snap(point[None])[0]
        values, slopes = self.statement.cheap_expansion(base, _DIFFERENCE_STEP)
        if self._cheap_scales is None:
            norms = np.linalg.norm(slopes, axis=1)
            self._cheap_scales = np.where(norms > 0, norms, 1)
        sides = (values + slopes @ (point - base)) / self._cheap_scales + 2 * CLEARANCE
        return np.nan_to_num(sides, nan=1, posinf=1, neginf=-1), slopes / self._cheap_scales[:, None]

    def optimum(
        self, start: Array, lower: Array, upper: Array, iterations: int, is_nearest: bool = False
    ) -> tuple[Array, float]:
        """A local optimum (d,) within bounds (d,), at any real values, and the sum of its multipliers.

        If it `is_nearest`, the distance from the start takes the place of f.
        SLSQP also has a slack for the worst side, so that there is an answer where the models allow none.
        """
        lower, upper = (side.clip(self.archive.lower, self.archive.upper) for side in (lower, upper))
        free, start = np.flatnonzero(upper > lower), start.clip(lower, upper)
        if not len(free):
            return start, 0.0
        width, latest = (upper - lower).max(), dict[bytes, tuple[Array, Array]]()

        def point_at(step: Array) -> Array:
            point = start.copy()
            point[free] += width * step[:-1]
            return point.clip(lower, upper)

        def at(step: Array) -> tuple[Array, Array]:
            if step.tobytes() not in latest:
                values, slopes = self._expansion(point_at(step))
                if is_nearest:
                    values[0], slopes[0, free] = width * step[:-1] @ step[:-1] / 2, step[:-1]
                latest.clear()
                latest[step.tobytes()] = values / width, slopes[:, free]
            return latest[step.tobytes()]

        first = at(np.zeros(len(free) + 1))[0]
        sides = {
            "type": "ineq",
            "fun": lambda step: step[-1] - at(step)[0][1:],
            "jac": lambda step: np.column_stack([-at(step)[1][1:], np.ones(len(first) - 1)]),
        }
        found = minimize(
            lambda step: at(step)[0][0] - first[0] + MOST_PENALTY * step[-1],
            np.append(np.zeros(len(free)), first[1:].max(initial=0)),
            jac=lambda step: np.append(at(step)[1][0], MOST_PENALTY),
            method="SLSQP",
            bounds=np.vstack([np.column_stack([lower - start, upper - start])[free] / width, [0, np.inf]]),
            constraints=sides if len(first) > 1 else (),
            options={"maxiter": iterations, "ftol": CLEARANCE},
        )
        is_sound = np.isfinite(found.x).all() and np.isfinite(found.multipliers).all()
        if not is_sound:
            return start, 0.0
        point = point_at(found.x)
        return np.where(np.minimum(point, 1 - point) < _ON_BOUND, point.round(), point), self._total(found.multipliers)

    def _total(self, multipliers: Array) -> float:
        """Of those of all sides. An equality's two pull against each other, so only their difference counts."""
        net = np.bincount(self._rows, self._signs * multipliers[: len(self._rows)])
        return float(np.abs(net).sum() + multipliers[len(self._rows) :].sum())
