"""What papers print, as a report's tables and its JSON."""

import math
from collections.abc import Mapping
from typing import Any

from ..results.result import Result
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import listed
from .cec2006 import errors_at, evaluations_to_success, fitting_budgets, scored_cells
from .contests import contests
from .profiles import profile_of
from .summaries import Summaries
from .table import Entry, Number, Table, figure
from .targets import target_shares

_MOST_CELLS = 50  # of other suites than CEC 2006, whose rows would else swamp a report. The thesis has 45 problems
_ERROR_FORM = ".4e"
_ERROR_COLUMNS = ["problem", "evaluations", "best", "median", "worst", "c", "v", "mean", "dev", "feas", "ended"]
_ERRORS_NOTE = (
    "f less the best known value, at each run's best point within so many evaluations. Feasible runs are sorted first, "
    "and the others by v, their mean violation. Parentheses hold the number of violated constraints. c and v are the "
    "median run's: c counts its violations above 1, from 0.01 to 1, and from 0.0001 to 0.01. mean and dev are over all "
    "runs, feasible or not. feas is the percentage of feasible runs, and ended that of runs which had ended earlier."
)
_SUCCESS_FORMS = {
    **dict.fromkeys(("best", "median", "worst"), "d"),
    **dict.fromkeys(("mean", "dev"), ".1f"),
    **dict.fromkeys(("feas", "success"), ".4g"),
    "success_performance": ".1f",
}
_SUCCESS_NOTE = (
    "Over the runs that succeeded, counted to the very point. feas and success are percentages of all runs, and "
    "performance is the mean divided by the share that succeeded."
)


def _budgets(study: Study, cells: Mapping[CellKey, Result]) -> list[int]:
    return fitting_budgets(list(cells.values()), study.manifest["settings"].get("max_evaluations"))


def paper_records(summaries: Summaries) -> dict[str, Any]:
    """The keys that they add to a report's JSON."""
    cells, compared = scored_cells(summaries.study), contests(summaries)
    budgets = _budgets(summaries.study, cells)
    return {
        "targets_reached": [shares._asdict() for contest in compared for shares in target_shares(contest)],
        "performance_profiles": [profile._asdict() for profile in map(profile_of, compared) if profile],
        "errors_at_budgets": [
            cell._asdict() | errors_at(result, budget) for cell, result in cells.items() for budget in budgets
        ],
        "evaluations_to_success": [cell._asdict() | evaluations_to_success(result) for cell, result in cells.items()],
    }


def _error(value: float) -> Number:
    return figure(None if math.isnan(value) else value, _ERROR_FORM)


def _error_row(problem: str, record: Mapping[str, Any]) -> list[Entry]:
    ranked = [(_error(record[name]), record[f"{name}_violated"]) for name in ("best", "median", "worst")]
    return [
        problem,
        figure(record["evaluations"], "d"),
        *(each if each.value is None else each._replace(text=f"{each.text} ({count})") for each, count in ranked),
        ", ".join(map(str, record["c"])),
        figure(record["v"], _ERROR_FORM if record["v"] else ".0f"),
        *(_error(record[name]) for name in ("mean", "dev")),
        *(figure(record[name], ".4g") for name in ("feas", "ended")),
    ]


def _shown_problems(study: Study, cells: Mapping[CellKey, Result]) -> set[str]:
    """Not a user's one answer, which is no benchmark."""
    problems = {cell.problem for cell in cells}
    built_in = {name for name in problems if study.about(name)["builtin"]}
    asked = {name for name in built_in if name.startswith("cec2006/")}
    others = sum(cell.problem not in asked for cell in cells)
    return problems if others <= _MOST_CELLS and (built_in or others > 1) else asked


def paper_tables(study: Study) -> list[Table]:
    """CEC 2006's two, for each method."""
    cells = scored_cells(study)
    shown, budgets, tables = _shown_problems(study, cells), _budgets(study, cells), []
    problems = [name for name in study.manifest["problems"] if name in shown]
    for method in study.methods:
        own = {name: cells[cell] for name in problems if (cell := CellKey(name, method)) in cells}
        absent = [name for name in problems if name not in own]
        lack = f" Left out, as not finished or stored without milestones: {listed(absent)}." * bool(absent)
        errors = [_error_row(name, errors_at(result, budget)) for name, result in own.items() for budget in budgets]
        successes: list[list[Entry]] = [
            [name, *(figure(record[column], form) for column, form in _SUCCESS_FORMS.items())]
            for name, record in zip(own, map(evaluations_to_success, own.values()), strict=True)
        ]
        columns = ["problem", *(name.removeprefix("success_") for name in _SUCCESS_FORMS)]
        tables += [
            Table(f"Errors of {method} at fixed budgets", _ERROR_COLUMNS, errors, _ERRORS_NOTE + lack),
            Table(f"Evaluations to success of {method}", columns, successes, _SUCCESS_NOTE + lack),
        ]
    return [table for table in tables if table.rows]
