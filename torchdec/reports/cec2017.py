"""The table that the CEC 2017 competition asks for."""

from collections.abc import Sequence

import numpy as np

from ..results.result import Result
from ..study.plan import CellKey
from ..study.records import Study
from .rivals import Rival, RivalRuns
from .table import Entry, Table, figure
from .unfinished import marked


def mean_violations(result: Result) -> np.ndarray:
    """(runs,): the mean over the constraints of max(0, g), and of |h| where that is above the tolerance."""
    sizes = result.equalities.abs().double().numpy()
    parts = np.hstack([result.inequalities.double().numpy().clip(0), sizes * (sizes > result.equality_tolerance)])
    return np.nan_to_num(parts.mean(1), nan=np.inf, posinf=np.inf)  # type: ignore[no-any-return]


def _row(problem: str, runs: Result | RivalRuns) -> list[Entry]:
    fun, violations = (
        np.asarray(runs.fun).astype(float),
        mean_violations(runs) if isinstance(runs, Result) else runs.violation,
    )
    order, deviation = np.lexsort([fun, violations]), fun.std(ddof=1) if len(fun) > 1 else 0
    values = fun[order[0]], fun[order[len(fun) // 2]], fun.mean(), deviation
    share = figure(100 * float(np.asarray(runs.feasible).mean()), ".0f")
    return [problem, *(figure(float(value), ".5e") for value in values), share, figure(float(violations.mean()), ".3e")]


def competition_tables(study: Study, rivals: Sequence[Rival] = ()) -> list[Table]:
    columns = ["problem", "best", "median", "mean", "dev", "feas", "violation"]
    note = (
        "The runs are sorted by their violation and then f. mean and dev are of f over all runs, feas is the "
        "percentage of feasible runs, and violation the runs' mean of the competition's mean violation."
    )
    problems = [
        name for name, about in study.manifest["problems"].items() if about["builtin"] and name.startswith("cec2017")
    ]
    tables = []
    for method in study.methods:
        table, lacks = Table(f"CEC 2017 results of {method}", list(columns), note=note), []
        for cell in (CellKey(problem, method) for problem in problems):
            if lack := study.lack_of(cell):
                table.rows.append([cell.problem, *(figure(None) for _ in columns[1:])])
            elif cell in study.results:
                table.rows.append(_row(cell.problem, study.results[cell]))
            else:
                continue
            lacks.append(lack)
        tables += [marked(table, lacks)] if lacks else []
    for rival in rivals:
        if rows := [_row(problem, rival.runs[problem]) for problem in problems if problem in rival.runs]:
            caveat = " That holds only if the rival's file gives its violations in that measure."
            tables.append(Table(f"CEC 2017 results of {rival.name}", columns, rows, note + caveat))
    return tables
