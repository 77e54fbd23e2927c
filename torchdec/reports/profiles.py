"""Dolan and Moré's performance profiles, in which a method's cost is its expected evaluations to success."""

import math
from typing import NamedTuple

import numpy as np

from ..results.result import Result
from .contests import Contest, is_exact


class Profile(NamedTuple):
    """For each method, its `costs` on the `problems`, and their `ratios` to the least of any method.

    Both are infinite where it had no success. Unless it `is_exact`, every success counts at the end of its batch.
    """

    set: str
    problems: list[str]
    left_out: list[str]
    is_exact: bool
    costs: dict[str, list[float]]
    ratios: dict[str, list[float]]


def _expected_evaluations(result: Result, exactly: bool) -> float:
    """Of a method that is restarted until it succeeds: all that its runs spent before a success, for each success."""
    milestones = result.history.milestones if exactly else None
    counts = (milestones.reached_at[-1] if milestones else result.evaluations_to_success).numpy()
    successes = np.count_nonzero(counts)
    return float(np.where(counts > 0, counts, result.evaluations.numpy()).sum() / successes) if successes else math.inf


def profile_of(contest: Contest) -> Profile | None:
    """Over the problems on which success means the same for every method."""
    scored = {
        name: results
        for name, results in contest.problems.items()
        if None not in (thresholds := {each.success_threshold for each in results.values()}) and len(thresholds) == 1
    }
    if not scored:
        return None
    exactly = all(map(is_exact, scored.values()))
    costs = {
        method: [_expected_evaluations(results[method], exactly) for results in scored.values()]
        for method in contest.methods
    }
    least = [min(each) for each in zip(*costs.values(), strict=True)]
    ratios = {
        method: [cost / best if cost < math.inf else math.inf for cost, best in zip(own, least, strict=True)]
        for method, own in costs.items()
    }
    return Profile(contest.name, list(scored), contest.left_out, exactly, costs, ratios)
