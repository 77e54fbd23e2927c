"""How many generations a back end takes at once, in a *burst*. No result depends on it."""

import bisect

from ..support.clock import working_time
from .base import Progress, Workload

LONGEST_BURST_SECONDS = 0.2  # copying the state in and out would be a fifth of a much shorter one
_BURST_GROWTH = 16


class Pace:
    """Keeps bursts short enough for Ctrl-C, `max_seconds` and a display, by timing the last one.

    The `first` has that many generations, and none has more than the `longest`.
    """

    def __init__(self, work: Workload, first: int, longest: int) -> None:
        self._work, self._length, self._longest = work, max(1, min(first, longest)), longest

    def next_burst(self, progress: Progress, most: int) -> range:
        """The numbers of its generations. It ends at a limit or a snapshot, if one comes first."""
        work, done = self._work, progress.generation
        ends = done + min(self._length, most), work.stop.max_generations, *work.snapshots
        numbers = range(done + 1, 1 + min(end for end in ends if end is not None and end > done))
        if not (work.method.lockstep and work.stop.max_evaluations):
            return numbers
        affordable = bisect.bisect_right(
            numbers,
            work.stop.max_evaluations - progress.spent,
            key=lambda last: work.method.total_cost(range(numbers.start, last + 1), work.size),
        )
        return numbers[: max(1, affordable)]

    def learn(self, generations: int, seconds: float) -> None:
        """From a burst that has just ended."""
        longest = min(LONGEST_BURST_SECONDS, self._work.evaluator.deadline - working_time())
        fitting = int(longest * generations / max(seconds, 1e-6))
        self._length = max(1, min(fitting, _BURST_GROWTH * self._length, self._longest))
