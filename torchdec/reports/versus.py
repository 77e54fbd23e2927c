"""The table that papers print: every method against one, problem by problem."""

from collections import Counter

from ..errors import SettingError, unknown
from ..study.plan import CellKey
from ..study.records import Study
from .comparison import THE_TEST, PairTest, compare, counting_note, too_few_runs
from .summaries import Record, Summaries
from .table import Entry, Table, figure
from .unfinished import marked, not_whole

_FORMS = {"mean": ".4e", "dev": ".2e", "feas": ".0f"}


def _mark(test: PairTest, own: str) -> str:
    return "=" if not test.better else "-" if test.better == own else "+"


def _best(cells: dict[str, Record]) -> list[str]:
    """The methods with the lowest mean among the most often feasible. Means that print alike tie."""
    most = max((cell["feas"] for cell in cells.values()), default=0)
    rivalling = {method: cell["mean"] for method, cell in cells.items() if cell["feas"] == most and len(cells) > 1}
    means = {method: float(format(mean, _FORMS["mean"])) for method, mean in rivalling.items() if mean is not None}
    return [method for method, mean in means.items() if mean == min(means.values())]


def versus_table(study: Study, name: str) -> Table:
    summaries, everyone = Summaries(study), list(study.manifest["methods"])
    own = next((each for each in (name, name.lower(), f"{name.lower()}-pfp") if each in everyone), None)
    if own is None:
        raise unknown("method", name, everyone, f"the study has {', '.join(everyone)}")
    comparison = compare(study)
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
    best = {problem: _best(row) for problem, row in cells.items()}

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
        + ", whose percentage is feas" * shows_feas
        + f". The best is the lowest mean among the most often feasible. A method is better than {own} (+), worse (-) "
        f"or not told apart (=) by {THE_TEST}." + counting_note(comparison)
    )
    headers = ["problem", *(f"{method} {part}" for method, part in columns)]
    table = Table(f"Each method against {own}", headers, rows, note, label="tab:versus", totals=2)
    headline = not_whole(study)
    table.lead = " ".join(filter(None, [headline and f"{headline}.", too_few_runs(list(tests.values()))]))
    return marked(table, [*map(lacks, problems), *[""] * table.totals])
