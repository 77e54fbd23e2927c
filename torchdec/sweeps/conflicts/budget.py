"""Sharing one budget among trials whose number is not known in advance."""

import math
from dataclasses import replace
from enum import Enum, auto

from ...engine.prepared import wants_tape
from ...engine.setup import Setup
from ...methods import SQP, Auto, Surrogate
from ...methods.auto.schedule import default_budget
from ...search.stop import Stop
from ...support.clock import working_time
from ..allowance import Allowance

# A trial's evaluations, as multiples of n + 2. With fewer than the least, its failure would say nothing.
_LEAST_BY_MODELS, _LEAST_BY_SLOPES, _LEAST_BY_EVOLUTION = 8, 25, 250
_THOROUGH, _THOROUGH_BY_MODELS = 2000, 40
# The same for a whole budget, below which confirmations are so short that what is left should go to them too.
_TIGHT, _TIGHT_IF_COSTLY = 10_000, 400
_BRIEF_SHARE, _BRIEF_SHARE_IF_SHORT = 0.1, 0.5  # of a thorough trial; of what the budget could give one
_LATER_TRIALS = 3  # for which a share of what is left is kept back
_SOLVES_OF_A_FORMULA = 20  # the default budget, in those of a solve. A black box gets one
_WIDEST = 32  # trials of a sweep
_SHARE_OF_TIME = 0.4  # of what is left, for a sweep of a formula. Runs that share a call are no quicker for being few


class OutOfBudget(Exception):
    """The search cannot pay for its next step."""


class Purpose(Enum):
    """Of a trial."""

    FEASIBILITY = auto()  # it is the first, and is thorough, since it asks whether there is any conflict at all
    LEAD = auto()  # it is brief, and its failure only says where to look
    CONFIRMATION = auto()  # it is thorough, and its failure is reported
    RECHECK = auto()  # it spends what is left on a group that is confirmed already


def is_recorded(setup: Setup) -> bool:
    return wants_tape(setup, replays_on_device=False)


class SearchBudget:
    """`evaluations` are for the whole search, and `least` for a trial whose failure is to count."""

    def __init__(self, setup: Setup, stop: Stop, total: Stop | None) -> None:
        problem, method = setup.problem.as_stated, setup.method.without_hand_over()
        limits = stop, Allowance(total).total  # which checks it
        given = min(each.max_evaluations or math.inf for each in limits)
        self._seconds = min(each.max_seconds or math.inf for each in limits)
        self._began, is_limited = working_time(), min(given, self._seconds) < math.inf
        self._stop, self._runs, self._is_costly = replace(stop, target=0.0), setup.runs, problem.is_black_box
        default = default_budget(problem.size) * (1 if self._is_costly else _SOLVES_OF_A_FORMULA) * setup.runs
        self.evaluations = given if is_limited else default

        step, by_models = problem.size + 2, isinstance(method, Surrogate)
        has_slopes = isinstance(method, SQP) or (isinstance(method, Auto) and method.local_search)
        may_hand_over = (
            method == Auto() and self._is_costly and given < math.inf and bool(problem.bounds.isfinite().all())
        )
        self.may_use_models = by_models or may_hand_over
        self.is_tight = given < (_TIGHT_IF_COSTLY if self._is_costly else _TIGHT) * step * setup.runs
        least = _LEAST_BY_MODELS if self.may_use_models else _LEAST_BY_SLOPES if has_slopes else _LEAST_BY_EVOLUTION
        # `auto` fits its first population to the budget. A trial may have one variable more than the problem.
        self._first_points = step if isinstance(method, Auto) else method.cost(0, problem.size + 1)
        self.least = max(least * step, 2 * self._first_points)
        generosity = max(given / default, 1) if given < math.inf else 1
        self._thorough = max((_THOROUGH_BY_MODELS if by_models else _THOROUGH) * step * generosity, self.least)
        # A tape is so quick that a thorough trial may have all that a solve would.
        self._on_a_tape = default_budget(problem.size) * (is_recorded(setup) and not (by_models or self._is_costly))

    @property
    def seconds_left(self) -> float:
        return self._began + self._seconds - working_time()

    def affordable(self, spent: int) -> float:
        """The evaluations that are left. A black box's seconds count too, at its pace so far."""
        if not (self._is_costly and self._seconds < math.inf):
            return self.evaluations - spent
        seconds = max(self.seconds_left, 0)
        return min(self.evaluations - spent, seconds * spent / (self._seconds - seconds) if spent else 0)

    def width(self, spent: int) -> int:
        """How many trials to make at once. One at a time takes fewer evaluations, since each may settle the next."""
        room_for_each = self._thorough * self._runs * (_LATER_TRIALS if self._is_costly else _BRIEF_SHARE)
        return int(min(max(self.affordable(spent) / room_for_each, 1), _WIDEST))

    def stop_for(self, runs: int, spent: int, purpose: Purpose) -> Stop:
        """For each run of a sweep. It leaves an evaluation for each run's answer."""
        later = 1 if purpose == Purpose.RECHECK else _LATER_TRIALS
        wanted = min(self.affordable(spent) / (runs + later), max(self._thorough, self._on_a_tape))
        if purpose == Purpose.LEAD:
            wanted = min(wanted * _BRIEF_SHARE_IF_SHORT, self._thorough * _BRIEF_SHARE)
        each, seconds = int(min(max(wanted, self.least), (self.evaluations - spent) / runs - 1)), self.seconds_left
        # Other trials may go ahead with less than the least, since a success counts however soon it comes.
        if seconds <= 0 or each < (self.least if purpose == Purpose.CONFIRMATION else self._first_points):
            raise OutOfBudget
        limit = seconds * (1 if self._is_costly else _SHARE_OF_TIME) if seconds < math.inf else None
        return replace(self._stop, max_evaluations=each, max_seconds=limit)
