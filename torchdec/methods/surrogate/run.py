"""One run: which search chooses each point, and what the run makes of the values."""

import functools
from typing import NamedTuple

import numpy as np

from .answer import choose_answer
from .archive import Entries, PointArchive
from .choosing import Chooser
from .estimate import ProblemEstimate
from .exploration import explore, whole_box_estimate
from .restarts import begin_search, end_search, is_over
from .space import Array
from .state import capacity
from .trust_region import FIRST_PENALTY, FIRST_RADIUS, Region, TrustRegionSearch

_GLOBAL_INTERVAL = 4  # points, of which one is the global search's


class SurrogateRun(NamedTuple):
    """`turn` counts the points that its two searches have chosen. `answer` is a place in the archive."""

    archive: PointArchive
    region: Region
    turn: int
    answer: int

    @classmethod
    def starting(cls, archive: PointArchive) -> "SurrogateRun":
        region = Region(-1, FIRST_RADIUS, FIRST_PENALTY, 0, 0, np.zeros(archive.outputs.shape[1]))
        return cls(archive, region, 0, archive.best).within_capacity()

    def within_capacity(self) -> "SurrogateRun":
        """A full archive keeps a quarter each of the best points, of the latest, and of some that span the box."""
        archive, region, most = self.archive, self.region, capacity(self.archive.entries.points.shape[1])
        if len(archive) <= most:
            return self
        latest = np.arange(len(archive) - most // 4, len(archive))
        needed = max(region.centre, 0), self.answer
        kept = np.unique(np.r_[archive.best_first[: most // 4], latest, archive.thinned(most // 4), needed])
        region.centre = int(np.searchsorted(kept, region.centre)) if region.centre >= 0 else -1
        smaller = PointArchive(archive.statement, archive.entries.at(kept))
        return self._replace(archive=smaller, answer=int(np.searchsorted(kept, self.answer)))


class Generation:
    """`propose`, then `accept`. They change the run's region, and the entries of its archive."""

    def __init__(self, run: SurrogateRun, rng: np.random.Generator) -> None:
        self._archive, self._region, self._turn, self._answer = run
        self._chooser, self._explored = Chooser(run.archive, rng), list[int]()
        self._local: TrustRegionSearch | None = None
        self._is_stuck = False  # the local search has no new point to offer

    @functools.cached_property
    def _whole_box(self) -> ProblemEstimate:
        return whole_box_estimate(self._chooser, self._region.penalty)

    def propose(self, count: int) -> Array:
        """That many new points (count, n) as searched, or fewer if no more can be found."""
        chooser = self._chooser
        can_model = bool(self._archive.has_values.sum() > chooser.space.variable_count > 0)
        for _ in range(count):
            if not (can_model and self._choose_by_models()):
                if (point := chooser.anywhere()) is None:
                    break
                self._explored += [chooser.take(point)] * can_model
        return chooser.space.to_searched(chooser.chosen)

    def _choose_by_models(self) -> bool:
        if self._region.centre < 0:
            begin_search(self._region, self._whole_box)
        self._turn += 1
        if self._turn % _GLOBAL_INTERVAL and not self._is_stuck:
            is_first, self._local = self._local is None, self._local or TrustRegionSearch(self._region, self._chooser)
            if self._local.choose():
                return True
            self._is_stuck = is_first
        point = explore(self._whole_box, self._chooser, self._turn // _GLOBAL_INTERVAL)
        if point is not None:
            self._explored.append(self._chooser.take(point))
        return point is not None

    def accept(self, points: Array, outputs: Array) -> SurrogateRun:
        """The proposed points (k, n), with their outputs (k, m)."""
        region, before = self._region, self._archive
        archive = PointArchive(before.statement, before.entries.joined(Entries.of(points, outputs)))
        estimate = self._local.learn(archive) if self._local else None
        answer = choose_answer(archive, self._answer, estimate, region.centre)
        if estimate and (self._is_stuck or is_over(region, estimate)):
            has_more_to_refine = archive.statement.space.is_real.any() and not self._is_stuck
            end_search(region, archive, region.radius if has_more_to_refine else 0)
        if self._explored:
            self._whole_box.archive = archive
            if (best := int(self._whole_box.merits_at().argmin())) in self._explored:
                region.move_to(best, max(region.radius, FIRST_RADIUS / 2))
        return SurrogateRun(archive, region, self._turn, answer).within_capacity()
