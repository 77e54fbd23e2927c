"""The table that papers print: every method against one, problem by problem."""

from collections import Counter

from ..errors import SettingError, unknown
from ..study.records import Study
from .comparison import compare, repeats_note
from .rank_tests import ALPHA
from .table import Entry, Table, figure

_MEAN_FORM, _DEVIATION_FORM = ".4e", ".2e"


def versus_table(study: Study, name: str) -> Table:
    own = next((each for each in (name, name.lower(), f"{name.lower()}-pfp") if each in study.methods), None)
    if own is None:
        raise unknown("method", name, study.methods, f"the study has {', '.join(study.methods)}")
    if (comparison := compare(study, own)) is None:
        raise SettingError("--versus needs another method with results for the same problems, which are no sweeps")
    methods = [own, *(method for method in study.methods if method != own)]
    marks = {}
    for test in comparison.tests:
        other = test.second if test.first == own else test.first
        marks[test.problem, other] = "=" if not test.better else "-" if test.better == own else "+"
    problems = list(dict.fromkeys(problem for problem, _ in marks))
    cells = {(problem, method): study[problem, method].statistics() for problem in problems for method in methods}
    parts = ["mean", "dev", *["feas"] * any(cell["feas"] < 100 for cell in cells.values()), "test"]
    columns = [(method, part) for method in methods for part in parts if (method, part) != (own, "test")]

    def standing(problem: str, method: str) -> tuple[float, float]:
        """Means that print alike tie."""
        cell = cells[problem, method]
        return -cell["feas"], float(format(cell["mean"] or 0, _MEAN_FORM))

    def entry(problem: str, method: str, part: str) -> Entry:
        if part == "test":
            return marks[problem, method]
        value = cells[problem, method][part]
        is_best = standing(problem, method) == min(standing(problem, each) for each in methods)
        form = {"mean": _MEAN_FORM, "dev": _DEVIATION_FORM, "feas": ".0f"}[part]
        return figure(value, form)._replace(is_bold=is_best and part != "feas" and value is not None)

    def total(method: str) -> str:
        counts = Counter(marks[problem, method] for problem in comparison.problems)
        return "/".join(str(counts[mark]) for mark in "+=-")

    rows: list[list[Entry]] = [[problem, *(entry(problem, *column) for column in columns)] for problem in problems]
    rows.append(["+/=/-", *(total(method) if part == "test" else "" for method, part in columns)])
    ranks = (figure(comparison.mean_ranks[method], ".2f") if part == "mean" else "" for method, part in columns)
    rows.append(["mean rank", *ranks])
    note = (
        f"Mean and standard deviation of f over the feasible runs of {study.manifest['settings']['runs']}"
        + ", whose percentage is feas" * ("feas" in parts)
        + f". The best is the lowest mean among the most often feasible. A method is better than {own} (+), worse (-) "
        f"or not told apart (=) by a two-sided Mann-Whitney test at {ALPHA}, with Holm's correction in each row."
        + repeats_note(comparison.repeats)
    )
    headers = ["problem", *(f"{method} {part}" for method, part in columns)]
    return Table(f"Each method against {own}", headers, rows, note, label="tab:versus", totals=2)
