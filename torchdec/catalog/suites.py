"""Suites of benchmark problems. They register under the entry-point group `torchdec.suites`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any

from ..errors import unknown
from ..problem.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """A problem of a suite.

    Attributes:
        name: "suite/problem".
        build: makes the problem at an equality tolerance, or at its own if given None.
        source: where the problem comes from.
        best_point: a point that has the best known value.
        notes: errata, and which formulation this is.
        group: the set of problems that it is summarised with.
        solved_at: it counts towards SR if its least f, to two decimals, is at most this. If None, on any success.
        same_as: another benchmark that is this very problem, but perhaps for its box. A rank test counts them once.
        shape: (n, K, L), for a problem that should be listed without being built.
    """

    name: str
    build: Callable[[float | None], Problem]
    source: str = ""
    best_point: Sequence[float] | None = None
    notes: str = ""
    group: str = ""
    solved_at: float | None = None
    same_as: str | None = None
    shape: tuple[int, int, int] | None = None


@dataclass(frozen=True, kw_only=True)
class Suite:
    """Benchmarks, with any published figures for them.

    Attributes:
        published: given a problem's or a group's name and a method's settings, the figures in print, or None.
            Given None for the method, a problem's "rho".
        literature: rows of other authors' results, each with a "problem".
    """

    description: str
    benchmarks: Sequence[Benchmark]
    published: Callable[[str, Any], Mapping[str, Any] | None] | None = None
    literature: Sequence[Mapping[str, Any]] = field(default_factory=tuple)


@functools.cache
def suite_names() -> tuple[str, ...]:
    return tuple(sorted({point.name for point in entry_points(group="torchdec.suites")}))


@functools.cache
def get_suite(name: str) -> Suite:
    if name not in suite_names():
        raise unknown("problem or suite", name, suite_names(), "see --list, or give a .py or .nl file")
    suite: Suite = entry_points(group="torchdec.suites")[name].load()
    return suite


def find_benchmarks(name: str) -> list[Benchmark]:
    """All of a suite's, for "thesis", or the one for "thesis/20"."""
    name = name.strip().lower()
    suite_name, slash, member = name.partition("/")
    benchmarks = list(get_suite(suite_name).benchmarks)
    if not slash:
        return benchmarks
    if found := [each for each in benchmarks if each.name.lower().partition("/")[2] == member]:
        return found
    advice = f"{suite_name} has {benchmarks[0].name} to {benchmarks[-1].name}; see --list"
    raise unknown("problem", name, [] if member.isdecimal() else [each.name for each in benchmarks], advice)
