"""How much of a job is done, and how long the rest will take."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..engine.driver import Driver
from ..methods import SQP, Auto
from .plan import DEFAULT_RUNS, CellKey, Plan

KNOWN_FROM_SHARE = 0.1
"""Before this much is done, the time left is not given."""
_ENDING_FROM = 0.1  # of the stall rule's generations. A run that has been quiet for so long mostly stays so
_LEAST_KNOWN = 3  # runs, for their lengths to say anything of the others'
_SPREADS = 0.15, 0.5  # the least and the greatest deviation that the logarithms of runs' lengths are taken to have
_QUANTILES = (np.arange(32) + 0.5) / 32
_NORMAL = NormalDist()
# The time of a run with local search grows about as this power of n, on the built-in suites. Without, it is about 1.
_LOCAL_SEARCH_POWER = 1.7


class Share(NamedTuple):
    """Of the work that is done. It `may_be_more` if all that is known is how far off the limits are."""

    done: float = 0.0
    may_be_more: bool = False


def share_of(driver: Driver) -> Share:
    """By evaluations. Runs that have ended, or that the stall rule is about to end, say how long the others will be."""
    if driver.done or driver.setup.method.has_own_loop:
        return Share(driver.share_done)
    ledger, stop, used = driver.state.standing, driver.setup.stop, driver.share_of_limits
    columns = ledger.record.evaluations, ledger.status == 0, ledger.stalled_for
    spent, is_live, stalled_for = (each[:, 0].cpu().numpy() for each in columns)
    if (now := spent[is_live].mean()) == 0:
        return Share()
    limit, window = now / used if used else math.inf, stop.stall_generations or 0
    per_generation = now / (driver.backend.progress.generation + 1)
    is_ending = is_live & (stalled_for >= _ENDING_FROM * window) & (window > 0)
    is_open = is_live & ~is_ending
    may_end_sooner = stop.stall_generations != 0 or stop.target is not None
    if np.count_nonzero(~is_open) < min(_LEAST_KNOWN, len(spent)):
        return Share(float(now / limit), may_end_sooner)
    lengths = np.where(is_ending, np.minimum(spent + (window - stalled_for) * per_generation, limit), spent)
    if is_open.any():
        soonest = now + (1 - _ENDING_FROM) * window * per_generation
        lengths[is_open] = np.minimum(_longer_runs(lengths[~is_open], soonest, len(spent)), limit).mean()
    return Share(float(spent.sum() / np.maximum(lengths, spent).sum()))


def _longer_runs(known: np.ndarray, least: float, runs: int) -> np.ndarray:
    """Evenly spread lengths for the other runs, which exceed `least`: a log-normal tail, after the `known` ones."""
    share = len(known) / runs
    reached = _NORMAL.inv_cdf(share)
    spread = math.log(least / max(float(np.median(known)), 1)) / (reached - _NORMAL.inv_cdf(share / 2))
    beyond = np.array([_NORMAL.inv_cdf(share + (1 - share) * each) - reached for each in _QUANTILES])
    return np.asarray(least * np.exp(np.clip(spread, *_SPREADS) * beyond))


def weights_of(plan: Plan) -> np.ndarray:
    """(problems, methods): a first guess at how the cells' times compare."""
    problems = [source.load() for source in plan.problems.values()]
    runs = np.array([[each.instances or plan.runs or DEFAULT_RUNS] for each in problems], float)
    powers = [_LOCAL_SEARCH_POWER if isinstance(each, (Auto, SQP)) else 1 for each in plan.methods.values()]
    weights: np.ndarray = runs * np.array([[each.size] for each in problems], float) ** powers
    return weights


class Estimate(NamedTuple):
    share: float
    seconds_left: float | None
    may_end_sooner: bool


class Forecast:
    """Holds what each cell has taken, as arrays (problems, methods), and guesses the rest from that.

    A cell's time is taken to be its weight, times a factor for its method and one for its problem.
    """

    def __init__(self, problems: Sequence[str], methods: Sequence[str], weights: np.ndarray) -> None:
        self._rows, self._columns = ({name: place for place, name in enumerate(each)} for each in (problems, methods))
        self._weights = weights
        self._seconds, self._shares = np.zeros((2, len(problems), len(methods)))
        self._may_be_more, self._is_dropped = np.zeros((2, len(problems), len(methods)), bool)

    def note(self, cell: CellKey, seconds: float, share: Share) -> None:
        place = self._rows[cell.problem], self._columns[cell.method]
        self._seconds[place], (self._shares[place], self._may_be_more[place]) = max(seconds, 1e-9), share

    def drop(self, cell: CellKey) -> None:
        """It has failed or is skipped, so it takes no more time, and says nothing of the others."""
        self._is_dropped[self._rows[cell.problem], self._columns[cell.method]] = True

    def estimate(self, workers: int) -> Estimate:
        is_begun = (self._shares > 0) & ~self._is_dropped
        if not is_begun.any():
            return Estimate(float(self._is_dropped.mean()), None, False)
        projected = self._seconds / np.where(is_begun, self._shares, 1)
        is_known = is_begun & ~self._may_be_more
        likely = self._likely_seconds(projected, is_known if is_known.any() else is_begun)
        # A cell that may end before its limits is likely to be as others were, until it has outlasted that.
        unsure = np.minimum(projected, np.maximum(likely, 2 * self._seconds))
        whole = np.where(is_known, projected, np.where(is_begun, unsure, likely))
        left = np.where(self._is_dropped, 0, whole - self._seconds).clip(0)
        share = float(self._seconds.sum() / (self._seconds.sum() + left.sum()))
        seconds = float(left.sum() / min(workers, max(np.count_nonzero(left), 1)))
        return Estimate(share, seconds if share >= KNOWN_FROM_SHARE else None, not is_known.any())

    def _likely_seconds(self, seconds: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        def factor(expected: np.ndarray, among: np.ndarray, axis: int | None, otherwise: Any) -> np.ndarray:
            taken, due = ((each * among).sum(axis, keepdims=True) for each in (seconds, expected))
            return np.asarray(np.where(due > 0, taken / np.where(due > 0, due, 1), otherwise))

        # The first problem's cells have also paid for loading their methods' kernels.
        is_later = is_known & (np.arange(len(is_known)) > 0)[:, None]
        overall = factor(self._weights, is_known, 0, factor(self._weights, is_known, None, 1))
        by_method = self._weights * factor(self._weights, is_later, 0, overall)
        likely: np.ndarray = by_method * factor(by_method, is_known, 1, 1)
        return likely
