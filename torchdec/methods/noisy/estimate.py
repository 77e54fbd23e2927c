"""The problem as the regression has it near a run's centre, with each constraint tightened by what is uncertain."""

import numpy as np

from ..surrogate.archive import Statement
from .confidence import Scatter
from .designs import RepeatedDesigns
from .ellipsoid import Ellipsoid
from .smoothing import Smoother
from .tallies import Array, Tallies

_SAFETY = 2.0  # standard errors by which the search aims further inside, so that the fresh evaluations likely pass
_CAUTION_FOR_TARGET = 1.6  # times the margins. A run looks in every generation, so its first success is a lucky one
_AIM = 1.08  # times the margins, for a step, so that a small change of the models does not rule its point out
_REACH = 2.5  # of the designs that are fitted, in multiples of a draw's typical distance
_FEWEST, _FEWEST_PER_COLUMN = 12, 6
_MOST, _MOST_PER_COLUMN = 100, 8
MANY_COLUMNS = 40  # beyond which the work of a generation must not grow with them
_NEIGHBOURS = 0.3  # the share of the fitted designs whose skew counts as that of the nearest
_CLEARANCE = 1e-6  # the least margin, as a share of an output's spread
_LEVEL_WITHIN = 2.0  # standard errors, of the estimates of an output that has no slope to be seen
_OPPOSED = -0.9  # the correlation of two inequalities that are the sides of one band
_ROOM_IN_BAND = 0.2  # standard errors that are left open on each side of a band's middle
_CHANCE = 3.0  # standard errors of the noise's variance, by which a model's errors may exceed it
_MOSTLY_MISFIT = 0.1  # a model's last error joins the margin if the noise is less than this share of it


def most_fitted(columns: int) -> int:
    return _MOST + _MOST_PER_COLUMN * min(columns, MANY_COLUMNS)


class MeanEstimate:
    """Models of the designs near a region, for an answer that is to be confirmed by `fresh` evaluations.

    A *side* is a value that must not be above zero: one for an inequality, two for an equality, and one for the share
    of failed calls if any design nearby has failed. Each is measured in spreads of its output.

    Attributes:
        places: (k,), of the fitted designs, nearest first. `points` (k, d) are those in the unit box.
        margins: (2, m), by which each output should stay below a limit, and above one.
    """

    def __init__(self, statement: Statement, designs: RepeatedDesigns, region: Ellipsoid, fresh: float) -> None:
        self.statement, self.whitening, self.origin, self._fresh = statement, region.whitening, region.centre, fresh
        points, size = statement.space.to_unit(designs.points), len(region.centre)
        inputs, has_values = self.inputs(points), designs.tallies.have_values
        distances = np.linalg.norm(inputs, axis=1)
        order = distances.argsort(kind="stable")
        count = max((distances[has_values] <= _REACH).sum(), _FEWEST + _FEWEST_PER_COLUMN * size)
        self.places = order[has_values[order]][: min(count, most_fitted(size))]
        self.points, self._tallies = points[self.places], designs.tallies.at(self.places)
        self.model, self._jumps = Smoother(inputs[self.places], self._tallies), designs.jumps(order)

        near = order[distances[order] <= max(distances[self.places[-1]], _REACH)][: most_fitted(size)]
        labels = Tallies.of_calls(np.where(has_values[near, None], -1.0, 1.0))
        self._failures = None if has_values[near].all() else Smoother(inputs[near], labels)

        outputs = len(self.model.scales)
        equalities = np.arange(1 + statement.inequalities, outputs)
        self._rows = np.concatenate([np.arange(1, outputs), equalities])
        self._signs = np.repeat([1.0, -1.0], [outputs - 1, len(equalities)])
        self._is_equality = self._rows > statement.inequalities
        self._scatter = self.scatter_at(0)  # at the design nearest to the centre
        self._waived = self._unattainable()
        misses = self.model.misses[0] * (self.model.errors[0] < _MOSTLY_MISFIT * self.model.misses[0])
        margins = _AIM * self._margins(self.model.errors[0], fresh)
        self.margins = (margins - self._waived).clip(0) + misses + _CLEARANCE * self.model.scales

    def _unattainable(self) -> Array:
        """(2, m), the part of each inequality's margin that even the safest design lacks, or has only by chance.

        To insist on it would let the noise in the constraints choose the answer, whatever its f.
        """
        model, rows = self.model, np.s_[1 : 1 + self.statement.inequalities]
        means, errors, scales = model.means[:, rows], model.errors[:, rows], model.scales[rows]
        needed = self._margins(0 * model.errors[0], self._fresh)[0, rows]  # if the models were exact
        is_noisy, waived = needed > _CLEARANCE * scales, np.zeros((2, len(model.scales)))
        if is_noisy.any() and len(means) > 1:
            worst = ((means + needed) / scales)[:, is_noisy].max(1)
            safest = np.lexsort([worst, (means[:, ~is_noisy] > 0).any(1)])[0]
            typical = np.median(errors, 0)
            is_level = (np.ptp(means, axis=0) < _LEVEL_WITHIN * typical) & (typical < needed)
            lacking = (means + errors + self._margins(model.errors, self._fresh)[:, 0, rows])[safest]
            waived[0, rows] = lacking.clip(0) * is_noisy * (is_level | (worst[safest] > 0))
            noisy = 1 + np.flatnonzero(is_noisy)
            for one, other in noisy[np.argwhere(np.atleast_2d(np.corrcoef(model.means[:, noisy].T)) < _OPPOSED)]:
                waived[0, one] = self._lacking_in_band(one, other)
        return waived

    def _lacking_in_band(self, one: int, other: int) -> float:
        """The part of one output's margin that has no room, if the two are the sides of one band."""
        model, pair = self.model, [one, other]
        margins = _AIM * self._margins(model.errors[0], self._fresh)[0, pair]
        spreads = model.means[:, pair].std(0)
        overlap = ((model.means[0, pair] + margins + _ROOM_IN_BAND * model.errors[0, pair]) / spreads).sum()
        return float(max(overlap, 0) / 2 * spreads[0])

    def inputs(self, points: Array) -> Array:
        """The models' (P, d), from points in the unit box."""
        inputs: Array = (points - self.origin) @ self.whitening
        return inputs

    def scatter_at(self, design: int) -> Scatter:
        """At one of the fitted designs. Its skews are those of the designs around it."""
        distances = np.linalg.norm(self.inputs(self.points) - self.inputs(self.points[design]), axis=1)
        around = self._tallies.at(distances.argsort(kind="stable")[: 1 + int(_NEIGHBOURS * len(distances))])
        cubes, squares = around.cubes.sum(0), around.squares.sum(0)
        skews = np.divide(cubes, squares, out=np.zeros(len(squares)), where=squares > 0)
        return Scatter(self.model.variances[design], skews, self._jumps)

    def _margins(self, errors: Array, fresh: float) -> Array:
        """(..., 2, m), for estimates with these standard errors (..., m)."""
        doubts = _SAFETY * np.hypot(errors, self._scatter.errors(fresh))
        margins: Array = self._scatter.allowances(fresh) + doubts[..., None, :]
        return margins

    def sides(self, values: Array, margins: Array, band: float | None = None) -> Array:
        """(..., S) of outputs (..., m). An equality may be off by the `band`, and its two sides never cross."""
        if band is None:
            band = self.statement.equality_tolerance * self.statement.may_spend_tolerance
        own = margins[..., (self._signs < 0).astype(int), self._rows]
        shifts = np.where(self._is_equality, np.minimum(own - band, 0), own)
        sides: Array = (self._signs * values[..., self._rows] + shifts) / self.model.scales[self._rows]
        return sides

    def predicted(self, points: Array, noise: Array | float = 0.0) -> tuple[Array, Array]:
        """f (P,) and the sum of the broken sides (P,) at points (P, d), if `noise` (P, m) is added to the outputs."""
        inputs = self.inputs(points)
        values = self.model.values(inputs) + noise
        excess = (self.sides(values, self.margins) - _CLEARANCE / 2).clip(0).sum(1)
        return values[:, 0], excess + (self._failures.values(inputs)[:, 0].clip(0) if self._failures else 0)

    def expansion(self, point: Array) -> tuple[Array, Array]:
        """f and then every side (1 + S,) at a point (d,), with their slopes (1 + S, d) in the unit box."""
        inputs, scales = self.inputs(point), self.model.scales
        values, slopes = self.model.expansion(inputs)
        slopes = slopes / scales[:, None]
        parts = [(values[:1] / scales[0], slopes[:1])]
        parts += [(self.sides(values, self.margins), self._signs[:, None] * slopes[self._rows])]
        parts += [self._failures.expansion(inputs)] if self._failures else []
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts]) @ self.whitening

    def _standings(self, fresh: float, caution: float, waived: Array | float) -> tuple[Array, Array]:
        """The sum of the broken sides (k,) at each fitted design, and the f (k,) that fresh evaluations will beat."""
        margins = caution * self._margins(self.model.errors, fresh)
        sides = self.sides(self.model.means, (margins - waived).clip(0), self.statement.equality_tolerance)
        return sides.clip(0).sum(1), self.model.means[:, 0] + margins[:, 0, 0]

    def best_design(self) -> int:
        """Which of the fitted designs is the best to confirm."""
        excess, _ = self._standings(self._fresh, 1, self._waived)
        return int(np.lexsort([self.model.means[:, 0] + self.model.errors[:, 0], excess])[0])

    def design_reaching(self, target: float, fresh: float) -> int | None:
        """One that so many fresh evaluations will likely show to be feasible, with an f at or below the target."""
        excess, fun = self._standings(fresh, _CAUTION_FOR_TARGET, 0)
        best = int(np.lexsort([fun, excess])[0])
        return best if not excess[best] and fun[best] <= target else None

    @property
    def is_flat(self) -> bool:
        """Whether a constraint is broken by the same amount at all the fitted designs, so that it shows no way out."""
        means = self._tallies.means
        is_broken = self.sides(means[0], 0 * self.margins, self.statement.equality_tolerance) > 0
        return len(means) > 1 and bool((is_broken & (np.ptp(means, axis=0) == 0)[self._rows]).any())

    @property
    def misfit(self) -> float:
        """The share of the variation that neither the model nor noise explains, in the worst output that matters."""
        tallies, model = self._tallies, self.model
        noise = model.variances / tallies.counts[:, None]
        by_chance = (1 + _CHANCE / np.sqrt(1 + tallies.freedoms.sum() / 2)) * noise
        unexplained = (model.misses**2 - by_chance).mean(0) / (tallies.means.var(0) + noise.mean(0))
        may_bind = (self.sides(tallies.means, self.margins) > 0).any(0)
        return float(np.nan_to_num(unexplained[[0, *self._rows[may_bind]]]).max())

    def is_close_call(self, design: int) -> bool:
        """Whether more fresh evaluations would let this design lie nearer to a constraint."""
        sides = self.sides(self.model.means[design], 2 * (self.margins + self._waived))
        return bool(((sides > 0) & (self._jumps > _CLEARANCE * self.model.scales)[self._rows]).any())
