"""A study in the thesis's terms (chapter 7), as plain records beside the published ones."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import fmean
from typing import Any

from ..catalog.suites import Suite, find_benchmarks, get_suite
from ..errors import SettingError
from ..problem.variables import json_label
from ..results.result import Result
from ..results.solution import Solution
from ..study.plan import CellKey
from ..study.records import Study
from .consensus import Consensus, consensus_of, runs_answering
from .rivals import Rival, runs_by_cell

Record = dict[str, Any]
OWN_PROBLEMS = "own problems"


def suite_of(name: str) -> Suite | None:
    """The suite of a problem or a group, if it is installed."""
    try:
        return get_suite(name.partition("/")[0])
    except SettingError:
        return None


def standard_errors(ours: Mapping[str, Any], printed: Mapping[str, Any]) -> float | None:
    """How far two means are apart, in standard errors of their difference, after allowing for two-decimal print."""
    if ours["mean"] is None or printed["mean"] is None:
        return None if ours["mean"] == printed["mean"] else math.inf
    gap = abs(ours["mean"] - printed["mean"]) - 0.005 - 1e-9
    feasible_runs = ours["feas"] * ours["runs"] / 100
    error = math.sqrt((ours["dev"] or 0) ** 2 / feasible_runs + printed["dev"] ** 2 / printed["feas"])
    return 0.0 if gap <= 0 else gap / error if error else math.inf


def _named(variables: dict[str, Any]) -> Record:
    return {name: value if isinstance(value, float) else json_label(value) for name, value in variables.items()}


def optimum_records(result: Result) -> list[Record]:
    """`count` is of the searches that ended there, and `runs` of the runs that answered with it."""
    optima = result.optima
    return [
        {"x": each.x.tolist(), "variables": _named(each.variables), "fun": each.fun, "count": each.count, "runs": runs}
        for each, runs in zip(optima, runs_answering(result, optima), strict=True)
    ]


def solution_record(solution: Solution) -> Record:
    return {
        "run": solution.run,
        "x": solution.x.tolist(),
        "variables": _named(solution.variables),
        "fun": solution.fun,
        "violation": solution.violation,
        "feasible": solution.feasible,
        "status": str(solution.status),
        "evaluations": solution.evaluations,
        "constraints": [
            each._asdict()
            | ({} if math.isnan(each.multiplier) else {"multiplier": each.multiplier})
            | ({"reading": each.reading._asdict()} if each.reading else {})
            | ({"standard_error": each.standard_error} if solution.is_noisy else {})
            for each in solution.constraints
        ],
        "on_bounds": solution.on_bounds,
        **({"outputs": solution.outputs} if solution.requirements else {}),
        **({"standard_error": float(solution.standard_errors[0])} if solution.is_noisy else {}),
    }


class Summaries:
    """Nothing is read from the study until it is asked for. No unfinished cell is in `cells` or in a summary."""

    def __init__(self, study: Study, rivals: Sequence[Rival] = ()) -> None:
        self.whole, self.rivals, self.rival_runs = study, rivals, runs_by_cell(rivals)
        self._consensuses: dict[CellKey, Consensus] = {}

    @cached_property
    def methods(self) -> list[str]:
        """Those with any result, and the rivals."""
        return [*self.whole.methods, *(rival.name for rival in self.rivals)]

    @cached_property
    def study(self) -> Study:
        """With only its finished cells."""
        return self.whole.finished()

    @cached_property
    def unfinished(self) -> dict[CellKey, str]:
        return self.whole.unfinished

    @cached_property
    def cells(self) -> dict[CellKey, Record]:
        return {cell: self.cell(cell) for cell in (*self.study.cells, *self.rival_runs)}

    @cached_property
    def marked_cells(self) -> dict[CellKey, Record]:
        """Each cell that has a result, in order; then the rivals'; and then those that are yet to have one."""
        records = {cell: self.cells.get(cell) or self.cell(cell) for cell in (*self.whole.cells, *self.rival_runs)}
        absent = ((cell, lack) for cell, lack in self.unfinished.items() if cell not in records)
        return records | {cell: {**cell._asdict(), "published": None, "unfinished": lack} for cell, lack in absent}

    def cell(self, cell: CellKey) -> Record:
        if runs := self.rival_runs.get(cell):
            record = runs.statistics(cell)
            solved = self._is_solved(cell.problem, record)
            return record | {"solved": solved, "published": None, "unfinished": None, "rival": True}
        record, lack = self.whole.results[cell].statistics(), self.whole.lack_of(cell)
        printed = self._published(cell.problem, cell.method) if self.whole.about(cell.problem)["builtin"] else None
        solved = None if lack else self._is_solved(cell.problem, record)
        return record | {"solved": solved, "published": printed, "unfinished": lack}

    def rounding(self, cell: CellKey) -> float:
        """How far a rival's statistics of f may be out, for the digits that it printed."""
        runs = self.rival_runs.get(cell)
        return float(runs.rounding[runs.feasible].max(initial=0)) if runs else 0.0

    def consensus(self, cell: CellKey) -> Consensus:
        """The runs of an unfinished cell are not counted."""
        if cell not in self._consensuses:
            result, lack = self.whole.results[cell], self.whole.lack_of(cell)
            is_short = lack not in (None, "interrupted")
            self._consensuses[cell] = (
                Consensus(f"This is the best so far, from {lack}.") if is_short else consensus_of(result)
            )
        return self._consensuses[cell]

    @cached_property
    def suite_problems(self) -> list[str]:
        """Those that the thesis's columns are for."""
        return [problem for group, problems in self.sets.items() if group != OWN_PROBLEMS for problem in problems]

    def _published(self, name: str, method: str) -> Record | None:
        suite = suite_of(name)
        is_built_in = "subclass" not in self.whole.manifest["methods"][method]
        printed = (
            suite.published(name, self.whole.settings_of(method)) if suite and suite.published and is_built_in else None
        )
        return None if printed is None else dict(printed)

    def _is_solved(self, problem: str, record: Mapping[str, Any]) -> bool | None:
        limit = self.whole.about(problem)["solved_at"]
        if limit is None:
            return None if record.get("success") is None else record["success"] > 0
        return record["min"] is not None and round(record["min"], 2) <= limit

    @cached_property
    def sets(self) -> dict[str, list[str]]:
        """The problems that are summarised together. Sweeps are not: their runs are different instances."""
        sets: dict[str, list[str]] = {}
        for problem, about in self.whole.manifest["problems"].items():
            if not about["instances"]:
                group = about["group"] or (problem.partition("/")[0] if about["builtin"] else OWN_PROBLEMS)
                sets.setdefault(group, []).append(problem)
        return sets

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The `sets`, with only the problems that have a finished cell."""
        finished = set(self.study.problems)
        groups = {group: [each for each in problems if each in finished] for group, problems in self.sets.items()}
        return {group: problems for group, problems in groups.items() if problems}

    def summaries(self) -> list[Record]:
        """One for each set and method."""
        methods = self.methods
        return [
            summary
            for group, problems in self.sets.items()
            for method in methods
            if (summary := self._summary(group, problems, method))
        ]

    def common_summaries(self) -> list[Record]:
        """The same, over the problems that every method solved. A rival has no say in which those are."""
        records, methods = [], self.study.methods
        for group, problems in self.groups.items() if len(methods) > 1 else ():
            rows = {each: [self.cells.get(CellKey(each, method)) for method in methods] for each in problems}
            common = [problem for problem, row in rows.items() if all(cell and cell["solved"] for cell in row)]
            records += [summary for method in methods if (summary := self._summary(group, common, method))]
        return records

    def _summary(self, group: str, problems: Sequence[str], method: str) -> Record | None:
        cells = [cell for problem in problems if (cell := self.cells.get(CellKey(problem, method)))]
        if not cells:
            return None
        printed = None
        if all(cell["published"] for cell in cells):
            whole_set = suite_of(group) is not None and len(cells) == len(find_benchmarks(group))
            rows = [
                cell["published"] | {"runs": 100, "solved": self._is_solved(cell["problem"], cell["published"])}
                for cell in cells
            ]
            printed = (self._published(group, method) if whole_set else None) or _totals(rows)
        performances = [cell["success_performance"] for cell in cells if cell["success_performance"] is not None]
        totals = _totals(cells) | {"success": _mean([cell["success"] for cell in cells])}
        if untold := [cell for cell in cells if cell["best_known"] is not None and cell["success"] is None]:
            # A rival printed too few digits, and a total without those problems would count them against it.
            totals |= {"success": None} | ({"SR": None} if any(cell["solved"] is None for cell in untold) else {})
        return {
            "set": group,
            "method": method,
            "problems": len(cells),
            "runs": sum(cell["runs"] for cell in cells),
            **totals,
            "success_performance": sum(performances) if performances else None,
            "published": printed,
            "left_out": [problem for problem in problems if CellKey(problem, method) not in self.cells],
        }


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _totals(cells: Sequence[Record]) -> Record:
    solved = [cell for cell in cells if cell["solved"]]
    return {
        "SR": None if all(cell["solved"] is None for cell in cells) else len(solved),
        "TFeas": round(sum(cell["feas"] * cell["runs"] / 100 for cell in cells)),
        "AvgIter": _mean([cell["iter"] for cell in solved]),
        "AvgFe": _mean([cell["feval"] for cell in solved]),
        "AvgSD": _mean([cell["dev"] for cell in solved]),
    }
