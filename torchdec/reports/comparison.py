"""Which method is better: Mann-Whitney tests with Holm's correction, and mean ranks with a Friedman test."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..study.records import Study
from .rank_tests import ALPHA, friedman_p, holm
from .scores import ranking_scores
from .summaries import suite_of


class PairTest(NamedTuple):
    """`better` is the method that is significantly so, if either is."""

    problem: str
    first: str
    second: str
    p: float
    p_holm: float
    better: str | None


@dataclass(frozen=True)
class Comparison:
    problems: list[str]
    mean_ranks: dict[str, float]
    friedman_p: float | None
    tests: list[PairTest]
    repeats: dict[str, str]  # problems that are left out, each with the one that it is the same as


def repeats_among(study: Study, problems: list[str]) -> dict[str, str]:
    """Each built-in problem that is an earlier one under another name, with that one."""
    firsts, repeats = dict[str, str](), dict[str, str]()
    for problem in problems:
        suite = suite_of(problem) if study.about(problem)["builtin"] else None
        same_as = next((each.same_as for each in suite.benchmarks if each.name == problem), None) if suite else None
        if (first := firsts.setdefault(same_as or problem, problem)) != problem:
            repeats[problem] = first
    return repeats


def repeats_note(repeats: dict[str, str]) -> str:
    pairs = ", ".join(f"{problem} is {first}" for problem, first in repeats.items())
    return f" Counted once: {pairs}." if repeats else ""


def compare(study: Study, against: str | None = None) -> Comparison | None:
    """Over the problems that every method has a result for. The runs of a sweep are not samples, so it is left out.

    With `against`, only that method's pairs are tested, and the correction is for each problem's tests. The problems
    that are left out of the ranks are then tested too.
    """
    study = study.finished()
    methods = study.methods
    problems = [
        problem
        for problem in study.problems
        if not study.about(problem)["instances"] and all((problem, method) in study.results for method in methods)
    ]
    if len(methods) < 2 or not problems:
        return None
    from scipy import stats

    ranks, raw, repeats = [], [], repeats_among(study, problems)
    for problem in problems if against else [each for each in problems if each not in repeats]:
        scores = dict(zip(methods, ranking_scores([study[problem, method] for method in methods]), strict=True))
        pooled = stats.rankdata(np.concatenate(list(scores.values())))
        parts = np.split(pooled, np.cumsum([len(each) for each in scores.values()])[:-1])
        ranks += [] if problem in repeats else [stats.rankdata([part.mean() for part in parts])]
        for first, second in (pair for pair in itertools.combinations(methods, 2) if against in (None, *pair)):
            ours, theirs = scores[first], scores[second]
            p, leader = 1.0, first
            if np.ptp(np.concatenate([ours, theirs])):
                test = stats.mannwhitneyu(ours, theirs)
                p, leader = float(test.pvalue), first if test.statistic < len(ours) * len(theirs) / 2 else second
            raw.append((problem, first, second, p, leader))
    families = np.array([test[3] for test in raw]).reshape(len(problems) if against else 1, -1)
    adjusted = np.concatenate(list(map(holm, families))).tolist()
    problems = [each for each in problems if each not in repeats]
    tests = [PairTest(*test[:4], p, test[4] if p < ALPHA else None) for test, p in zip(raw, adjusted, strict=True)]
    table = np.array(ranks)
    testable = len(methods) > 2 and len(problems) > 1 and np.ptp(table) > 0
    friedman = friedman_p(table) if testable else None
    return Comparison(problems, dict(zip(methods, table.mean(0).tolist(), strict=True)), friedman, tests, repeats)
