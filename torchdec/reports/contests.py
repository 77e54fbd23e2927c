"""The problems over which a set's methods may be compared."""

from typing import NamedTuple

from ..results.result import Result
from .summaries import Summaries


class Contest(NamedTuple):
    """Those `problems` of a set that each of its `methods` has finished, with their results by method."""

    name: str
    methods: list[str]
    problems: dict[str, dict[str, Result]]
    left_out: list[str]


def contests(summaries: Summaries) -> list[Contest]:
    """A method that has no result in a set, as when it takes no constraints, does not keep the others from it."""
    study, found = summaries.study, []
    every_method = study.methods
    for name, problems in summaries.groups.items():
        methods = [method for method in every_method if any((each, method) in study.results for each in problems)]
        shared = {
            problem: {method: study[problem, method] for method in methods}
            for problem in problems
            if all((problem, method) in study.results for method in methods)
        }
        if methods and shared:
            found.append(Contest(name, methods, shared, [each for each in problems if each not in shared]))
    return found


def is_exact(results: dict[str, Result]) -> bool:
    """Whether one problem's results all have milestones, towards the same targets."""
    bases = {(each.best_known, each.success_threshold) for each in results.values()}
    return len(bases) == 1 and all(each.history.milestones and each.best_known is not None for each in results.values())
