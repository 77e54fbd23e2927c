"""One run of the regression search: what it evaluates next, and what it makes of the values."""

import math
from dataclasses import dataclass

import numpy as np

from ..surrogate.archive import Statement
from .allotment import Allotment
from .confidence import Confirmed, Scatter, confirm
from .designs import RepeatedDesigns
from .ellipsoid import Ellipsoid
from .estimate import MeanEstimate, most_fitted
from .stepping import next_centre, reshaped
from .tallies import Array, Tallies

# Shares of all evaluations. The larger is for an answer beside a noisy constraint, or with rare events in its f.
_FRESH, _MORE_FRESH, _LEAST_FRESH = 0.12, 0.35, 16
_MOST_FRESH = 0.4  # the share that a tiny budget gives to the least number
_SKEWNESS_PER_CALL = 1 / 100  # the squared skewness up to which the standard error of a mean can be trusted
_FRESH_BESIDE_TARGET = 0.5  # of the evaluations so far
_GROWTH = 0.11  # a generation's evaluations, as a share of all that the search has made
_LAST_GENERATION = 1.5  # times the usual size, up to which it takes all that is left
_LEAST_SHARE, _MOST_CALLS = 1 / 1000, 20_000  # of a generation: as a share of all evaluations, and as a number
_CALLS_FOR_REPEATS = 80  # for each draw of a generation. With fewer, only the centre is repeated at first
_FRESH_AT_ONCE = 1 / 24  # the share of all evaluations in one generation of fresh ones, which Ctrl-C would lose
_DRAWS, _DRAWS_PER_COLUMN, _FIRST_DRAWS = 4, 2, 2  # the last multiplies them, where there is no model yet
_AT_CENTRE, _AT_CENTRE_IN_THE_END = 0.1, 0.5  # of a generation's evaluations
_SETTLING_FROM, _AT_SETTLING_CENTRE = 0.55, 0.75  # shares of the search, and of a generation's evaluations
_MOST_LOST_DRAWS = 2000
_AROUND_A_FIND = 0.05  # the deviation of a region around the first design that shows a way
_SPARES = 10  # draws for each one wanted, in case they break a cheap inequality
_FURTHER = 2.0  # by which a region grows that shows no way to go
_KEPT = 2  # designs, in multiples of those that may be fitted


@dataclass
class RegressionRun:
    """`answer` (n + m,) is the searched point that the run would confirm now, with its estimated outputs.

    It confirms it once `fresh_wanted` is above zero. The `expected` scatter is that at the answer. `searched` counts
    the evaluations of this stage, and `generations` are those of both. A run `is_lost` while its values show no way
    to go.
    """

    statement: Statement
    designs: RepeatedDesigns
    region: Ellipsoid
    answer: Array
    fresh: Tallies
    expected: Scatter
    searched: float = 0
    generations: float = 0
    fresh_share: float = _MORE_FRESH
    fresh_wanted: float = 0
    is_close_call: float = False
    is_lost: float = False

    @classmethod
    def starting(cls, statement: Statement, designs: RepeatedDesigns, region: Ellipsoid) -> "RegressionRun":
        size, outputs = designs.points.shape[1], designs.tallies.means.shape[1]
        fresh = Tallies.of_calls(np.empty((0, outputs))).merged(np.empty(0, int), 1)
        return cls(
            statement, designs, region, np.full(size + outputs, math.nan), fresh, Scatter(*np.zeros((3, outputs)))
        )

    @property
    def x(self) -> Array:
        return self.answer[: self.designs.points.shape[1]]

    @property
    def fresh_calls(self) -> int:
        return int(self.fresh.counts[0] + self.fresh.failures[0])

    @property
    def confirmed(self) -> Confirmed | None:
        statement = self.statement
        return confirm(self.fresh, self.expected, statement.inequalities, statement.equality_tolerance)

    def _fresh_planned(self, allotment: Allotment) -> int:
        return max(int(max(self.fresh_share * allotment.total, min(_LEAST_FRESH, _MOST_FRESH * allotment.total))), 2)

    def _calls(self, allotment: Allotment) -> int:
        """Of the search's next generation. It is zero or less if none is left to the search."""
        draws, left = self._draws, allotment.left - self._fresh_planned(allotment)
        repeats = 2 if allotment.total > _CALLS_FOR_REPEATS * draws else 1
        calls = max(
            repeats * draws + 2, int(min(max(_GROWTH * self.searched, _LEAST_SHARE * allotment.total), _MOST_CALLS))
        )
        return left if left < _LAST_GENERATION * calls else calls

    @property
    def _draws(self) -> int:
        has_model = self.designs.tallies.have_values.any()
        return (_DRAWS + _DRAWS_PER_COLUMN * self.statement.space.size) * (1 if has_model else _FIRST_DRAWS)

    def propose(self, allotment: Allotment, rng: np.random.Generator) -> Array:
        """Searched points (k, n), with a row for each repeat."""
        if self.fresh_wanted:
            left = min(self.fresh_wanted - self.fresh_calls, allotment.left)
            share = max(_FRESH_AT_ONCE * allotment.total, left / allotment.generations_left, 2)
            return np.tile(self.x, (int(min(left, share, _MOST_CALLS)), 1))
        space, calls = self.statement.space, min(max(self._calls(allotment), 2), allotment.left)
        count = min(calls, _MOST_LOST_DRAWS) if self.is_lost else self._draws
        draws = self.region.draws(count * (_SPARES if self.statement.cheap else 1), rng)
        around = space.to_searched(draws[self.statement.admits(draws)][:count])
        centre = space.to_searched(self.region.centre[None][self.statement.admits(self.region.centre[None])])
        share = _AT_CENTRE + (_AT_CENTRE_IN_THE_END - _AT_CENTRE) * self._progress(allotment) ** 2
        share = _AT_SETTLING_CENTRE if self._is_settling(allotment) else share
        at_centre = min(max(round(share * calls), 2), calls) * (len(centre) > 0 and not self.is_lost)
        around = around if len(around) else np.vstack([centre, self.designs.points[-1:]])
        return np.vstack([_repeated(centre, at_centre), _repeated(around, calls - at_centre)])

    def _progress(self, allotment: Allotment) -> float:
        """Of the search, from 0 to 1."""
        return min(allotment.spent / max(allotment.total - self._fresh_planned(allotment), 1), 1)

    def _is_settling(self, allotment: Allotment) -> bool:
        """Whether the search now only finds out how near to a noisy constraint its answer may lie."""
        return bool(self.is_close_call) and self._progress(allotment) > _SETTLING_FROM

    def accept(self, points: Array, outputs: Array) -> None:
        """Evaluations at points (k, n), with outputs (k, m)."""
        inequalities = self.statement.inequalities
        if self.fresh_wanted:
            self.fresh = self.fresh.joined(Tallies.of_calls(outputs, inequalities)).merged(
                np.zeros(1 + len(points), int), 1
            )
        else:
            self.designs = self.designs.with_calls(points, outputs, inequalities)
            self.searched += len(points)

    def learn(self, allotment: Allotment, target: float | None, rng: np.random.Generator) -> None:
        """Choose the answer, and then either the next region or to confirm it."""
        space = self.statement.space
        if self.is_lost and self.move_to_most_promising(_AROUND_A_FIND):
            self.is_lost = False
        if not self.designs.tallies.have_values.any():
            self._look_further()
        elif not space.size:
            self.answer, self.fresh_wanted = np.append(self.designs.points[0], self.designs.tallies.means[0]), math.inf
        else:
            fresh = max(min(self._fresh_planned(allotment), allotment.left), 2)
            estimate = MeanEstimate(self.statement, self.designs, self.region, fresh)
            self._choose_answer(estimate, allotment, target)
            if estimate.is_flat:
                self._look_further()
            elif not self.fresh_wanted:
                centre = next_centre(estimate, self.region, self._is_settling(allotment), rng)
                region = self.region._replace(centre=centre)
                self.region = reshaped(estimate, region, max(self._calls(allotment) / self._draws, 1), rng)
        if len(self.designs.points) > (most := _KEPT * most_fitted(space.size)):
            distances = np.linalg.norm(self.region.whitened(space.to_unit(self.designs.points)), axis=1)
            self.designs = self.designs.at(np.sort(distances.argsort(kind="stable")[:most]))

    def move_to_most_promising(self, deviation: float) -> bool:
        """Of all designs, however far away, with a region of that width. False if none stands out."""
        statement, space = self.statement, self.statement.space
        best = self.designs.most_promising(statement.inequalities, statement.equality_tolerance)
        if best is not None:
            centre = space.to_unit(self.designs.points[best : best + 1])[0]
            self.region = Ellipsoid.of(centre, deviation**2 * np.eye(space.size), space)
        return best is not None

    def _look_further(self) -> None:
        self.is_lost = True
        wider = self.region.scaled(_FURTHER).shape
        self.region = Ellipsoid.of(self.region.centre, wider @ wider, self.statement.space)

    def _choose_answer(self, estimate: MeanEstimate, allotment: Allotment, target: float | None) -> None:
        best, few = estimate.best_design(), max(int(_FRESH_BESIDE_TARGET * allotment.spent), _LEAST_FRESH)
        if target is not None and (reaching := estimate.design_reaching(target, few)) is not None:
            best, self.fresh_wanted = reaching, few
        self.answer = np.append(self.designs.points[estimate.places[best]], estimate.model.means[best])
        self.expected = scatter = estimate.scatter_at(best)
        has_rare_events = scatter.skews[0] ** 2 > _SKEWNESS_PER_CALL * _FRESH * allotment.total * scatter.variances[0]
        self.is_close_call = estimate.is_close_call(best)
        self.fresh_share = _MORE_FRESH if has_rare_events or self.is_close_call else _FRESH
        if self._calls(allotment) <= 0 or allotment.generations_left <= 1:
            self.fresh_wanted = math.inf


def _repeated(points: Array, calls: int) -> Array:
    """(calls, n), with about as many of each of the points (k, n). There are none without any."""
    return points[np.sort(np.resize(np.arange(len(points)), calls * bool(len(points))))]
