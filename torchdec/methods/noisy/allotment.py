"""How far a run has come towards its limits, in evaluations, whichever limit is the nearest."""

import math
from typing import NamedTuple

from ...search.search import Rules
from ...search.stop import Status, Stop
from ...support.clock import working_time

_PLANNED_TIME = 0.9  # of `max_seconds`, so that the last generation is not cut short


class Allotment(NamedTuple):
    """A run has `spent` evaluations, and will have made about `total` when it reaches the `limit`."""

    spent: int
    total: float
    limit: Status
    generations_left: float

    @classmethod
    def of(cls, stop: Stop, rules: Rules, spent: int, generations: int) -> "Allotment":
        totals = {Status.MAX_EVALUATIONS: stop.max_evaluations or math.inf}
        if stop.max_generations is not None:
            totals[Status.MAX_GENERATIONS] = spent * (stop.max_generations + 1) / (generations + 1)
        if stop.max_seconds:
            seconds = stop.max_seconds - (rules.evaluator.deadline - working_time())
            totals[Status.MAX_SECONDS] = spent * _PLANNED_TIME * stop.max_seconds / max(seconds, 1e-9)
        limit = min(totals, key=totals.__getitem__)
        most_generations = math.inf if stop.max_generations is None else stop.max_generations
        return cls(spent, totals[limit], limit, most_generations - generations)

    @property
    def left(self) -> int:
        return max(int(self.total) - self.spent, 0)
