"""What `--list` shows."""

from collections.abc import Sequence

from ..catalog.sources import Source, SuiteSource, find_sources
from ..catalog.suites import get_suite, suite_names
from ..methods import METHODS, family_of
from ..reports.table import Entry, Table, figure

PROBLEM_COLUMNS = ["problem", "n", "g", "h", "best known"]
DESCRIPTIONS = {
    "auto": "adaptive DE + SQP",
    "sqp": "one local search, or several",
    "surrogate": "models of a costly function",
    "dec": "DE with a penalty",
    "fdec": "DEC + filter",
    "psdec": "DEC + polls",
    "psfdec": "DEC + both",
    "ga": "genetic algorithm",
    "de": "DE, bounds only",
    "ps": "polls, bounds only",
    "ps-filter": "polls + filter",
}


def ordered_suites() -> list[str]:
    """The largest first, but those that need data from elsewhere last."""
    suites = {name: get_suite(name).benchmarks for name in suite_names()}
    return sorted(suites, key=lambda name: (any(each.shape for each in suites[name]), -len(suites[name])))


def all_benchmarks() -> list[Source]:
    """Each once."""
    return list(dict.fromkeys(source for name in ordered_suites() for source in find_sources(name)))


def problem_row(source: Source, form: str = ".10g") -> list[Entry]:
    """Counting constraints takes an evaluation, so a user's problem is spared it."""
    if isinstance(source, SuiteSource) and source.benchmark.shape:
        return [source.name, *map(figure, source.benchmark.shape), figure(None)]
    problem, counts = source.load(), [None, None]
    if isinstance(source, SuiteSource):
        values = problem.evaluate(problem.bounds.mean(-1))
        counts = [len(values.inequalities), len(values.equalities)]  # type: ignore[list-item]
    return [source.name, figure(problem.size), *map(figure, counts), figure(problem.best_known, form)]


def listing(references: Sequence[str], equality_tolerance: float | None) -> list[Table]:
    if references:
        sources = [source for reference in references for source in find_sources(reference, equality_tolerance)]
        benchmarks = [source.benchmark for source in sources if isinstance(source, SuiteSource)]
        notes: list[list[Entry]] = [[each.name, each.source, each.notes] for each in benchmarks]
        tables = [Table("Problems", PROBLEM_COLUMNS, [problem_row(source) for source in sources])]
        return tables + [Table("Sources and notes", ["problem", "source", "notes"], notes)] * bool(notes)
    suites: list[list[Entry]] = [
        [name, figure(len(get_suite(name).benchmarks)), get_suite(name).description] for name in suite_names()
    ]
    methods: list[list[Entry]] = [
        [", ".join(name for name in METHODS if family_of(name) == family), description]
        for family, description in DESCRIPTIONS.items()
    ]
    of_problems = "g and h count inequalities and equalities. --list PROBLEM gives its source and errata."
    of_methods = "auto is the default. Polls are pattern search. A bare name means -pfp; thesis means its ten."
    return [
        Table("Problems", PROBLEM_COLUMNS, [problem_row(source) for source in all_benchmarks()], of_problems),
        Table("Suites", ["suite", "problems", "what"], suites),
        Table("Methods", ["method", "what"], methods, of_methods),
    ]
