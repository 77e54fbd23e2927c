"""A local search: steps to the models' optimum within a box, which grows and shrinks as the models prove right."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .archive import PointArchive
from .choosing import SAME_POINT, Chooser
from .estimate import CLEARANCE, MOST_PENALTY, ProblemEstimate
from .model import LARGE
from .space import Array

FIRST_RADIUS, _MOST_RADIUS = 0.2, 0.5
COARSE_RADIUS = 1e-3  # at which a search ends, unless it is refining the best optimum
FIRST_PENALTY, _LEAST_PENALTY = 3.0, 2.0
_POINTS, _POINTS_IF_LARGE = 6, 3  # in a model, for each column
_JUDGED = 2  # points for each column
_MARGIN_OF_MISS, _MOST_MARGIN, _MOST_CLEARANCE = 0.5, 0.1, 1e-4  # the last two as shares of the radius
_SHORT_STEP = 0.05  # the share of the radius within which a taken point makes a step needless
_MENDING_STEPS = 2  # that may be shorter still, from an infeasible centre
_FAIR_GAIN, _GOOD_GAIN = 0.1, 0.5  # as shares of the predicted
_FULL_STEP = 0.8  # of the reach
_SPREAD_CANDIDATES = 20
_STEPS_IN_RADIUS = 4  # the radius shrinks towards so many times the last step
_LONGER, _SHORTER = 2.5, 0.4  # the radius of a batch's second step, as a multiple of the first's
_BESIDE = 0.25  # the share of the radius within which a batch's other points lie around its first step
_RESTORATION_INTERVAL = 4  # generations with an infeasible centre
_RESTORATION_MARGIN, _MOST_DOUBLINGS = 0.5, 3  # a multiple of the centre's worst side, doubled after each that failed
_RESTORATION_ITERATIONS = 5


@dataclass
class Region:
    """Of the search under way, whose `centre` is a place in the archive, or -1 if there is none.

    `idle` counts the points since the last fair gain, and `infeasible_for` the generations since the last feasible
    point. `misses` (m,) are the models' errors at the last step.
    """

    centre: int
    radius: float
    penalty: float
    idle: int
    infeasible_for: int
    misses: Array

    def move_to(self, centre: int, radius: float) -> None:
        self.centre, self.radius, self.idle, self.infeasible_for = centre, radius, 0, 0


class _TrialStep(NamedTuple):
    place: int
    radius: float
    is_full: bool


class TrustRegionSearch:
    """One generation of it: some calls of `choose`, then one of `learn`."""

    def __init__(self, region: Region, chooser: Chooser) -> None:
        archive, size = chooser.archive, chooser.space.size
        self._region, self._chooser, self._centre = region, chooser, archive.points[region.centre]
        count = _POINTS * (size + 2) if size < LARGE else _POINTS_IF_LARGE * size
        places = np.arange(len(archive))
        self._estimate = ProblemEstimate(archive, places, self._centre, count, _JUDGED * (size + 1), region.penalty)
        self._gaps = chooser.space.gaps_at(self._centre)
        self._steps: list[_TrialStep] = []
        self._places: list[int] = []  # of the steps and of the points that are spread about
        self._restored: int | None = None

    def choose(self) -> bool:
        """Take one more point, unless there is no new one nearby.

        The first is a step, and the second a longer or shorter one. Others, and steps that would be too short, are
        spread about, so that the next models are better.
        """
        radius, steps, place = self._region.radius, self._steps, None
        if not self._places:
            if self._restored is None and self._restore():
                return True
            place = self._step(radius)
        elif len(self._places) == 1 and steps and steps[0].is_full:
            place = self._step(radius * _LONGER) or self._step(radius * _SHORTER)
        if place is None:
            place = self._spread()
        if place is not None:
            self._places.append(place)
        return place is not None

    def _restore(self) -> bool:
        """Now and then take the nearest point that is safely feasible, so that there is a good one to show.

        Steps aim at the constraints' edges, and with many of those, nearly every step ends outside one.
        """
        region, chooser, estimate, archive = self._region, self._chooser, self._estimate, self._chooser.archive
        attempts, rest = divmod(region.infeasible_for, _RESTORATION_INTERVAL)
        if rest or not attempts:
            return False
        own, best = estimate.model.scaled(archive.outputs[[region.centre, archive.best], :])
        margin = _RESTORATION_MARGIN * 2 ** min(attempts - 1, _MOST_DOUBLINGS) * estimate.worst_sides(own)
        estimate.aim_inside(np.full(len(own), margin + CLEARANCE))
        reach = region.radius * chooser.space.is_real
        bounds = self._centre - reach, self._centre + reach
        point = estimate.optimum(self._centre, *bounds, _RESTORATION_ITERATIONS, is_nearest=True)[0]
        point = chooser.allowed(point[None], self._centre)
        predicted = estimate.model.values(point)[0]
        is_promising = estimate.worst_sides(predicted) <= CLEARANCE and (
            predicted[0] < best[0] or not archive.has_feasible
        )
        if is_promising and chooser.gaps(point)[0] > SAME_POINT:
            self._restored = chooser.take(point[0])
        return self._restored is not None

    def _step(self, radius: float) -> int | None:
        region, chooser, estimate = self._region, self._chooser, self._estimate
        margins = np.minimum(_MARGIN_OF_MISS * region.misses, _MOST_MARGIN * radius)
        estimate.aim_inside(margins + min(CLEARANCE, _MOST_CLEARANCE * radius))
        is_mending = chooser.archive.violations[region.centre] > 0 and region.idle < _MENDING_STEPS
        is_refining = radius < COARSE_RADIUS and region.idle % 2 == 0  # every other point is still spread about
        apart = (
            SAME_POINT if (is_mending or is_refining) and not self._places else max(SAME_POINT, _SHORT_STEP * radius)
        )
        reach = np.maximum(radius, self._gaps)
        point, multipliers = chooser.optimum(estimate, self._centre, reach, apart)
        if not self._places:  # an exact penalty must exceed the multipliers' sum
            needed = min(max(2 * multipliers, _LEAST_PENALTY), MOST_PENALTY)
            region.penalty = estimate.penalty = max(needed, (region.penalty + _LEAST_PENALTY) / 2)
        if chooser.gaps(point[None])[0] <= apart:
            return None
        is_full = bool((np.abs(point - self._centre) > _FULL_STEP * reach).any())
        self._steps.append(_TrialStep(chooser.take(point), radius, is_full))
        return self._steps[-1].place

    def _spread(self) -> int | None:
        chooser, size, radius = self._chooser, len(self._centre), self._region.radius
        around = self._centre
        if self._steps:
            around, radius = chooser.chosen[self._steps[0].place - len(chooser.archive)], _BESIDE * radius
        moves = np.maximum(radius, self._gaps) * chooser.rng.normal(size=(_SPREAD_CANDIDATES, size)) / size**0.5
        point = chooser.farthest(chooser.allowed(around + moves * chooser.space.is_ordered, around))
        return None if point is None else chooser.take(point)

    def learn(self, archive: PointArchive) -> ProblemEstimate:
        """Move the centre and resize the region, now that the archive has the chosen points. Returns the models."""
        region, estimate = self._region, self._estimate
        estimate.archive = archive
        before = estimate.merits_at(region.centre)
        places = np.array([*self._places, *([] if self._restored is None else [self._restored])], int)
        gains = before - estimate.merits_at(places)
        if gains.max(initial=0) > 0:
            region.centre = int(places[gains.argmax()])
        has_feasible = (archive.violations[[region.centre, *places]] == 0).any()
        region.infeasible_for = 0 if has_feasible else region.infeasible_for + 1
        if self._places:
            self._resize(archive, before)
        return estimate

    def _resize(self, archive: PointArchive, before: Array) -> None:
        """By how the steps' gains on the merit `before` them compare with those that were predicted."""
        region, estimate = self._region, self._estimate
        is_fair, good_radius = False, 0.0
        for step in reversed(self._steps):
            found = estimate.model.scaled(archive.outputs[step.place])
            predicted = estimate.model.values(archive.points[step.place, None])[0]
            gain, hoped = before - estimate.merits(found), before - estimate.merits(predicted)
            is_fair |= bool(gain > _FAIR_GAIN * abs(hoped))
            if gain > _GOOD_GAIN * hoped > 0 and step.is_full:
                good_radius = max(good_radius, step.radius)
            if archive.has_values[step.place]:
                region.misses = np.abs(found - predicted)
        idle_before, region.idle = region.idle, 0 if is_fair else region.idle + len(self._places)
        patience = 1 + int(archive.statement.space.variable_count**0.5) // 2 + bool(self._steps)
        if good_radius:
            region.radius = min(2 * good_radius, _MOST_RADIUS)
        elif region.idle // patience > idle_before // patience:
            region.radius /= 2
        elif self._steps:
            length = float(np.abs(archive.points[self._steps[0].place] - self._centre).max())
            region.radius = min(region.radius, max(_STEPS_IN_RADIUS * length, region.radius / 2))
