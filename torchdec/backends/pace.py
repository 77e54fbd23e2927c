"""How many generations a back end takes at once, in a *burst*. No result depends on it."""

import itertools

from ..support.clock import working_time
from .base import Progress, Workload

LONGEST_BURST_SECONDS = 0.2  # copying the state in and out would be a fifth of a much shorter one
_LONGEST_BURST, _BURST_GROWTH = 512, 16  # generations
_FIRST_BURST_NUMBERS = 20_000_000  # coordinates and operations of a tape, which take about a nanosecond each


class Pace:
    """Keeps bursts short enough for Ctrl-C, `max_seconds` and a display, by timing the last one."""

    def __init__(self, work: Workload, runs: int) -> None:
        self._work, tape = work, work.evaluator.tape
        if not tape:  # a burst of calls watches the clock
            self._length = _LONGEST_BURST
        elif work.method.lockstep:  # its pace is known beforehand
            numbers = runs * work.method.cost(1, work.size) * (work.size + len(tape))
            self._length = max(1, min(_FIRST_BURST_NUMBERS // numbers, _LONGEST_BURST))
        else:
            self._length = 1

    def next_burst(self, progress: Progress, most: int) -> range:
        """The numbers of its generations. It ends at a limit or a snapshot, if one comes first."""
        work, done = self._work, progress.generation
        ends = done + min(self._length, most), work.stop.max_generations, *work.snapshots
        numbers = range(done + 1, 1 + min(end for end in ends if end is not None and end > done))
        if not (work.method.lockstep and work.stop.max_evaluations):
            return numbers
        totals = itertools.accumulate(work.method.cost(number, work.size) for number in numbers)
        return numbers[: max(1, sum(progress.spent + total <= work.stop.max_evaluations for total in totals))]

    def learn(self, generations: int, seconds: float) -> None:
        """From a burst that has just ended."""
        longest = min(LONGEST_BURST_SECONDS, self._work.evaluator.deadline - working_time())
        fitting = int(longest * generations / max(seconds, 1e-6))
        self._length = max(1, min(fitting, _BURST_GROWTH * self._length, _LONGEST_BURST))
