"""Holding a cache against a noisy black box as it is now."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .cache import Entry
from .comparison import Simulate, named_values
from .noisy_change import FEWEST_CALLS, NoisyComparison, StoredCall
from .one_point import Outcome
from .problem import Problem
from .reuse import CacheCheck, usable
from .witnesses import has_failed

_CALLS_AT_EACH_END = 60  # of a group, which is more than a comparison can use


class NoisyCacheCheck(CacheCheck):
    """No single row can show a change, or a repair: it may be a rare event. So only whole groups are judged."""

    _has_failures = False

    def try_witnesses(self, problem: Problem, entries: Sequence[Entry], simulate: Simulate) -> None:
        self._has_failures = any(_is_failure(entry.outcome, problem) for entry in entries)
        super().try_witnesses(problem, entries, simulate)

    def _try_group(self, problem: Problem, group: int, entries: Sequence[Entry], simulate: Simulate) -> str | None:
        whole = [each for each in entries if not has_failed(each.outcome, problem) and usable(each, problem)]
        x = np.array([entry.job[0] for entry in whole], self._comparison.dtype).reshape(-1, problem.size)
        whole = [whole[place] for place in problem.admits(x).nonzero()[0].tolist()] if whole else []
        if len(whole) < FEWEST_CALLS:
            return None
        del whole[_CALLS_AT_EACH_END:-_CALLS_AT_EACH_END]
        needed = problem.requirements.needed if problem.requirements else []
        names = named_values(whole[0].outcome, needed)[1]

        def values_of(outcome: Outcome) -> np.ndarray | None:
            """An outcome with other constraints differs in every value."""
            if _is_failure(outcome, problem):
                return None
            values = named_values(outcome, needed)[0]
            return values if len(values) == len(names) else np.full(len(names), np.nan)

        def again(entry: Entry) -> np.ndarray | None:
            return values_of(simulate(self._comparison.job_of(entry)))

        stored = [(entry, values) for entry in whole if (values := values_of(entry.outcome)) is not None]
        comparison = NoisyComparison(names, float(np.finfo(self._comparison.dtype).eps), self._has_failures)
        change = comparison.change([StoredCall(each.job[0], values, partial(again, each)) for each, values in stored])
        self._alike |= set() if change else {group}
        return change

    def _try_failure(self, problem: Problem, entries: Sequence[Entry], simulate: Simulate) -> None:
        """One that gives values now may have failed by chance."""

    def is_in_doubt(self, problem: Problem, entry: Entry, now: Outcome) -> bool:
        return False


def check_kind(problem: Problem) -> type[CacheCheck]:
    return NoisyCacheCheck if problem.noisy else CacheCheck


def _is_failure(outcome: Outcome, problem: Problem) -> bool:
    return not outcome.has_returned or has_failed(outcome, problem)
