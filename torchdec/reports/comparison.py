"""Which method is better. Every report takes its verdicts from here, so that they agree."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..results.result import Result
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import counted, listed
from .rank_tests import ALPHA, friedman_p, holm, least_p, mann_whitney, mid_ranks, runs_needed
from .rivals import Rival, RivalRuns, runs_by_cell
from .scores import has_lax_success, negligible_in, ranking_scores
from .summaries import suite_of

THE_TEST = f"a two-sided Mann-Whitney test at {ALPHA}, with Holm's correction over all pairs of methods on the problem"


class PairTest(NamedTuple):
    """`better` is the method that is significantly so, if either is.

    A test that `is_repeat` is on a problem that this pair was tested on under another name, and enters no total. If
    the pair's runs are too few to pass even if they all differed one way, `runs_needed` says how many would do: of
    ours against a rival, and otherwise of each.
    """

    problem: str
    first: str
    second: str
    p: float
    p_holm: float
    better: str | None
    is_repeat: bool = False
    runs_needed: int | None = None


@dataclass(frozen=True)
class Ranking:
    """Over the `problems` that all its methods have. If there are none, it has no ranks."""

    problems: list[str]
    mean_ranks: dict[str, float]
    friedman_p: float | None


@dataclass(frozen=True)
class Comparison(Ranking):
    methods: list[str]
    tests: list[PairTest]
    repeats: dict[str, str]  # problems that are counted once, each with the one that it is the same as
    unranked: list[str]  # problems that some method lacks
    rivals: list[str]
    without_rivals: Ranking | None  # if the rivals lack problems that the study's own methods all have


class _Field:
    """Those who have finished one problem."""

    def __init__(self, entrants: dict[str, Result | RivalRuns], negligible: float, successes_tie: bool) -> None:
        self.entrants, self._ties = entrants, (negligible, successes_tie)
        ours = {method: each for method, each in entrants.items() if isinstance(each, Result)}
        self._ours = dict(zip(ours, ranking_scores(list(ours.values()), *self._ties), strict=True)) if ours else {}

    def scores(self, methods: Sequence[str]) -> list[np.ndarray]:
        """A rival's few digits make ties only where that rival takes part."""
        if all(method in self._ours for method in methods):
            return [self._ours[method] for method in methods]
        return ranking_scores([self.entrants[method] for method in methods], *self._ties)

    def fixed_runs(self, pair: Sequence[str]) -> int | None:
        """The number of a rival's runs, which a method of ours must make up for."""
        counts = [len(self.entrants[method]) for method in pair if method not in self._ours]
        return counts[0] if len(counts) == 1 else None


def _original(study: Study, problem: str) -> str:
    suite = suite_of(problem) if study.about(problem)["builtin"] else None
    same_as = next((each.same_as for each in suite.benchmarks if each.name == problem), None) if suite else None
    return same_as or problem


def _repeats(problems: Iterable[str], originals: dict[str, str]) -> dict[str, str]:
    """Each problem that is an earlier one under another name, with that one."""
    firsts = dict[str, str]()
    return {each: first for each in problems if (first := firsts.setdefault(originals[each], each)) != each}


def _tests(problem: str, field: _Field) -> list[PairTest]:
    """Of every pair. They are one family for Holm's correction, so no verdict depends on the other problems."""
    pairs = list(itertools.combinations(field.entrants, 2))
    outcomes = [mann_whitney(*field.scores(pair)) for pair in pairs]
    p_values, tests = np.array([p for p, _ in outcomes]), []
    adjusted = holm(p_values).tolist()
    for place, ((first, second), (p, first_leads), p_holm) in enumerate(zip(pairs, outcomes, adjusted, strict=True)):
        better = None if p_holm >= ALPHA else first if first_leads else second
        least = least_p(len(field.entrants[first]), len(field.entrants[second]))
        could_pass = (
            least * len(pairs) < ALPHA or holm(np.where(np.arange(len(pairs)) == place, least, p_values))[place] < ALPHA
        )
        needed = None if could_pass else runs_needed(len(pairs), field.fixed_runs([first, second]))
        tests.append(PairTest(problem, first, second, p, p_holm, better, runs_needed=needed))
    return tests


def _ranking(fields: dict[str, _Field], methods: list[str], originals: dict[str, str]) -> Ranking:
    shared = [problem for problem, field in fields.items() if all(method in field.entrants for method in methods)]
    repeats, ranks = _repeats(shared, originals), []
    for problem in (problems := [each for each in shared if each not in repeats]):
        samples = fields[problem].scores(methods)
        parts = np.split(mid_ranks(np.concatenate(samples)), np.cumsum(list(map(len, samples)))[:-1])
        ranks.append(mid_ranks(np.array([part.mean() for part in parts])))
    if not problems:
        return Ranking([], {}, None)
    table = np.array(ranks)
    is_testable = len(methods) > 2 and len(problems) > 1 and np.ptp(table) > 0
    mean_ranks = dict(zip(methods, table.mean(0).tolist(), strict=True))
    return Ranking(problems, mean_ranks, friedman_p(table) if is_testable else None)


def compare(study: Study, rivals: Sequence[Rival] = ()) -> Comparison | None:
    """Each pair of methods, on each problem that both have finished. The runs of a sweep are not samples."""
    study = study.finished()
    ours, theirs, fields = study.methods, [rival.name for rival in rivals], {}
    methods, runs = ours + theirs, study.results | runs_by_cell(rivals)
    problems = [problem for problem, about in study.manifest["problems"].items() if not about["instances"]]
    for problem in problems:
        entrants = {method: runs[cell] for method in methods if (cell := CellKey(problem, method)) in runs}
        if len(entrants) > 1:
            fields[problem] = _Field(entrants, negligible_in(study, problem), not has_lax_success(study, problem))
    if not fields:
        return None
    originals, tests, counted_once = {problem: _original(study, problem) for problem in fields}, [], set()
    for test in (test for problem, field in fields.items() for test in _tests(problem, field)):
        tested = originals[test.problem], test.first, test.second
        tests.append(test._replace(is_repeat=tested in counted_once))
        counted_once.add(tested)
    ranking = _ranking(fields, methods, originals)
    among_ours = _ranking(fields, ours, originals) if rivals and len(ours) > 1 else ranking
    return Comparison(
        **vars(ranking),
        methods=methods,
        tests=tests,
        repeats=_repeats(fields, originals),
        unranked=[each for each in problems if each not in fields or len(fields[each].entrants) < len(methods)],
        rivals=theirs,
        without_rivals=among_ours if len(among_ours.problems) > len(ranking.problems) else None,
    )


def counting_note(comparison: Comparison) -> str:
    """Which problems and runs do not count as the others do."""
    pairs = ", ".join(f"{problem} is {first}" for problem, first in comparison.repeats.items())
    unranked = f" The ranks leave out what some method lacks: {listed(comparison.unranked)}."
    rivals = f" Against {listed(comparison.rivals)}, f is compared to the digits printed, and infeasible runs tie."
    return (
        f" Counted once: {pairs}." * bool(pairs)
        + unranked * bool(comparison.unranked)
        + rivals * bool(comparison.rivals)
    )


def too_few_runs(tests: Sequence[PairTest]) -> str:
    """What to say if some of the `tests` could not have passed, whatever the runs had given."""
    if not (needed := [test.runs_needed for test in tests if test.runs_needed is not None]):
        return ""
    which = "no test can" if len(needed) == len(tests) else f"{len(needed):,} of {counted(len(tests), 'test')} cannot"
    return f"With so few runs, {which} reach {ALPHA}, however the methods differ; {max(needed):,} runs would do."
