"""Which of a trade-off's designs to keep, and where to look for more."""

import heapq
from typing import NamedTuple

import numpy as np

SAME = 1e-7  # of an objective's range, within which a design is no better than another
_NEGLIGIBLE = 1e-4  # of the second objective's range: a narrower gap is left
_LENGTH_WEIGHT = 0.15  # beside a gap's area, so that flat stretches get some points too
_NONE = np.empty(0)


class Gaps(NamedTuple):
    """`kept` (P,) are the runs that no other dominates, by rising f, with their `objectives` (P, 2).

    Between two of them the second objective is unexplored from that of the first down to `explored` (P,) of the next:
    every limit up to there has led to that design, or to none.
    """

    kept: np.ndarray = _NONE
    objectives: np.ndarray = _NONE
    explored: np.ndarray = _NONE

    @classmethod
    def of(
        cls, objectives: np.ndarray, limits: np.ndarray, is_feasible: np.ndarray, ties: np.ndarray | float = SAME
    ) -> "Gaps":
        """Values within `ties` (2,), as shares of the objectives' ranges, count as equal."""
        runs, kept = is_feasible.nonzero()[0], list[int]()
        same = ties * np.ptp(objectives[runs], axis=0) if len(runs) else np.zeros(2)
        for run in runs[np.lexsort(objectives[runs].T[::-1])]:
            if kept and objectives[run, 1] >= objectives[kept[-1], 1] - same[1]:
                continue
            while kept and objectives[run, 0] <= objectives[kept[-1], 0] + same[0]:
                kept.pop()
            kept.append(run)
        seconds = objectives[kept, 1]
        above = np.append(np.inf, seconds)[:-1]
        explored = [limits[limits < ceiling].max(initial=own) for own, ceiling in zip(seconds, above, strict=True)]
        return cls(np.array(kept, np.int64), objectives[kept], np.array(explored))

    def at_most(self, count: int) -> np.ndarray:
        """That many of `kept`: both ends, and the designs that alone dominate the most."""
        kept, objectives = self.kept, self.objectives
        while len(kept) > count:
            steps = np.diff(objectives, axis=0)
            least = 1 + int((steps[1:, 0] * -steps[:-1, 1]).argmin())
            kept, objectives = np.delete(kept, least), np.delete(objectives, least, 0)
        return kept

    def next_limits(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most that many (k,), shared among the gaps by their sizes, and the runs (k, 2) on either side of each."""
        if len(self.kept) < 2 or count < 1:
            return _NONE, np.empty((0, 2), np.int64)
        (fun, second), low = self.objectives.T, self.explored[1:]
        widths, heights = np.diff(fun) / np.ptp(fun), (second[:-1] - low) / np.ptp(second)
        sizes = (np.sqrt(widths * heights) + _LENGTH_WEIGHT * heights) * (heights > _NEGLIGIBLE)
        queue, shares = [(-size, gap) for gap, size in enumerate(sizes) if size], np.zeros(len(sizes), np.int64)
        heapq.heapify(queue)
        for _ in range(count if queue else 0):
            shares[gap := queue[0][1]] += 1
            heapq.heapreplace(queue, (-sizes[gap] / (shares[gap] + 1), gap))
        gaps = np.arange(len(shares)).repeat(shares)
        places = (np.arange(len(gaps)) - (shares.cumsum() - shares)[gaps] + 1) / (shares[gaps] + 1)
        return low[gaps] + places * (second[gaps] - low[gaps]), np.stack([self.kept[gaps], self.kept[gaps + 1]], 1)
