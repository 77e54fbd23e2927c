"""The table that papers print: every method against one, problem by problem."""

from collections import Counter
from collections.abc import Sequence

from ..errors import SettingError, unknown
from ..study.plan import CellKey
from ..study.records import Study
from .comparison import THE_TEST, PairTest, compare, counting_note, too_few_runs
from .rivals import Rival
from .scores import negligible_in
from .study_tables import runs_of
from .summaries import Record, Summaries
from .table import Entry, Table, figure
from .unfinished import marked, not_whole

_FORMS = {"mean": ".4e", "dev": ".2e", "feas": ".0f"}


def _mark(test: PairTest, own: str) -> str:
    return "=" if not test.better else "-" if test.better == own else "+"


def _best(summaries: Summaries, problem: str, cells: dict[str, Record]) -> list[str]:
    """The methods with the lowest mean among the most often feasible. Means that print alike or hardly differ tie."""
    most = max((cell["feas"] for cell in cells.values()), default=0)
    means = {
        method: cell["mean"] for method, cell in cells.items() if cell["feas"] == most and cell["mean"] is not None
    }
    if len(cells) < 2 or not means:
        return []
    rounding = {method: summaries.rounding(CellKey(problem, method)) for method in means}
    limit = min(mean + rounding[method] for method, mean in means.items()) + negligible_in(summaries.study, problem)
    printed = format(min(means.values()), _FORMS["mean"])
    return [
        each
        for each, mean in means.items()
        if mean - rounding[each] <= limit or format(mean, _FORMS["mean"]) == printed
    ]


def versus_table(study: Study, name: str, rivals: Sequence[Rival] = ()) -> Table:
    summaries, everyone = Summaries(study, rivals), [*study.manifest["methods"], *(rival.name for rival in rivals)]
    own = next((each for each in (name, name.lower(), f"{name.lower()}-pfp") if each in everyone), None)
    if own is None:
        raise unknown("method", name, everyone, f"the study has {', '.join(everyone)}")
    comparison = compare(study, rivals)
    tests = {
        CellKey(test.problem, test.second if test.first == own else test.first): test
        for test in (comparison.tests if comparison else ())
        if own in (test.first, test.second)
    }
    if comparison is None or not tests:
        raise SettingError(f"--versus needs a problem, not a sweep, that both {own} and another method have finished")
    methods = [own, *(method for method in comparison.methods if method != own)]
    problems = [problem for problem, about in study.manifest["problems"].items() if not about["instances"]]
    cells = {
        problem: {method: cell for method in methods if (cell := summaries.cells.get(CellKey(problem, method)))}
        for problem in problems
    }
    shows_feas = any(cell["feas"] < 100 for row in cells.values() for cell in row.values())
    parts = ["mean", "dev", *["feas"] * shows_feas, "test"]
    columns = [(method, part) for method in methods for part in parts if (method, part) != (own, "test")]
    best = {problem: _best(summaries, problem, row) for problem, row in cells.items()}

    def entry(problem: str, method: str, part: str) -> Entry:
        if part == "test":
            return _mark(test, own) if (test := tests.get(CellKey(problem, method))) else ""
        value = cells[problem].get(method, {}).get(part)
        return figure(value, _FORMS[part])._replace(
            is_bold=method in best[problem] and part != "feas" and value is not None
        )

    def total(method: str) -> str:
        counts = Counter(
            _mark(test, own) for cell, test in tests.items() if cell.method == method and not test.is_repeat
        )
        return "/".join(str(counts[mark]) for mark in "+=-")

    def lacks(problem: str) -> str:
        each_lack = ((method, summaries.unfinished.get(CellKey(problem, method))) for method in everyone)
        return "; ".join(f"{method}: {lack}" for method, lack in each_lack if lack)

    rows: list[list[Entry]] = [[problem, *(entry(problem, *column) for column in columns)] for problem in problems]
    rows.append(["+/=/-", *(total(method) if part == "test" else "" for method, part in columns)])
    ranks = (figure(comparison.mean_ranks.get(method), ".2f") if part == "mean" else "" for method, part in columns)
    rows.append(["mean rank", *ranks])
    note = (
        f"Mean and standard deviation of f over the feasible runs of {study.runs}"
        + f" ({', '.join(f'{runs_of(rival)} for {rival.name}' for rival in rivals)})" * bool(rivals)
        + ", whose percentage is feas" * shows_feas
        + f". The best is the lowest mean among the most often feasible. A method is better than {own} (+), worse (-) "
        f"or not told apart (=) by {THE_TEST}." + counting_note(comparison)
    )
    headers = ["problem", *(f"{method} {part}" for method, part in columns)]
    table = Table(f"Each method against {own}", headers, rows, note, label="tab:versus", totals=2)
    headline = not_whole(study)
    table.lead = " ".join(filter(None, [headline and f"{headline}.", too_few_runs(list(tests.values()))]))
    return marked(table, [*map(lacks, problems), *[""] * table.totals])
