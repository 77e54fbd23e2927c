"""Sharing the `total` of a front among its solves."""

import math
from dataclasses import replace

from ..errors import SettingError
from ..search.stop import Stop
from ..support.clock import working_time

_LIMITS = ("max_evaluations", "max_seconds")
_KEPT_BACK = 2  # evaluations, for the other objective at the two ends
_FEWEST = 2  # evaluations of a run, which are its starts
_LEAST_SHARE_OF_TIME = 0.15  # runs that share a call take no less time for being few


class Allowance:
    """What the front has spent, in `evaluations` and in the `seconds` of its solves, and what it has left."""

    def __init__(self, total: Stop | None) -> None:
        if not isinstance(total, Stop | None):
            raise SettingError(f"total must be a Stop, such as Stop(max_evaluations=10_000), not {total!r}")
        self.total = total or Stop()
        if others := [name for name, value in vars(self.total).items() if value is not None and name not in _LIMITS]:
            raise SettingError(f"total takes max_evaluations and max_seconds only; give {others[0]} in stop")
        self.evaluations, self.seconds, self._began = 0, 0.0, working_time()

    @property
    def is_limited(self) -> bool:
        return self.total != Stop()

    @property
    def evaluations_left(self) -> float:
        return (self.total.max_evaluations or math.inf) - self.evaluations

    def share(self, stop: Stop, runs: int, later: int) -> Stop | None:
        """`stop`, cut to what each of so many runs may have if `later` ones are to follow. None if that is nothing."""
        if self.total.max_evaluations:
            left = int(self.evaluations_left) - _KEPT_BACK
            each = max(left // (runs + later), _FEWEST)
            if each * runs > left:
                return None
            stop = replace(stop, max_evaluations=min(each, stop.max_evaluations or each))
        if self.total.max_seconds:
            # Solves that come from a checkpoint took their time in an earlier sitting.
            seconds = self.total.max_seconds - max(self.seconds, working_time() - self._began)
            if seconds <= 0:
                return None
            seconds *= max(runs / (runs + later), _LEAST_SHARE_OF_TIME)
            stop = replace(stop, max_seconds=min(seconds, stop.max_seconds or seconds))
        return stop
