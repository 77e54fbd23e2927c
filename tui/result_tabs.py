"""The tables of the results screen. Making one may take seconds, so that is done on another thread."""

from collections.abc import Callable
from typing import NamedTuple

from torchdec.reports.comparison import THE_TEST, Comparison, compare, too_few_runs
from torchdec.reports.document import Report
from torchdec.reports.study_tables import all_cells_table, all_summaries_table, comparison_tables, failure_tables
from torchdec.reports.table import Entry, Table, figure
from torchdec.study import Study
from torchdec.study.plan import CellKey


class Tab(NamedTuple):
    """Each row is about a cell, or about a method on all problems. A narrow screen shows only the `narrow` columns."""

    table: Table
    subjects: list[CellKey | str]
    narrow: list[str] | None = None


class ResultTabs:
    def __init__(self, study: Study) -> None:
        self.study, self.report = study, Report(study)
        self._made: dict[str, Tab] = {}
        self._comparison: Comparison | None = None
        self._makers: dict[str, Callable[[], Tab]] = {"Cells": self._cells}
        abouts = [about for about in study.manifest["problems"].values() if not about["instances"]]
        if any(about["builtin"] for about in abouts):
            self._makers["Summary"] = self._summary
        if abouts and len(study.manifest["methods"]) > 1:
            self._makers |= {"Ranks": self._ranks, "Tests": self._tests}
        if study.failures:
            self._makers["Failed"] = self._failed

    @property
    def names(self) -> list[str]:
        return list(self._makers)

    def tab(self, name: str) -> Tab:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def _cells(self) -> Tab:
        table = all_cells_table(self.report.summaries)
        narrow = ["problem", "method", "unfinished", "mean", "pub. mean", "min", "success"]
        return Tab(table, [CellKey(str(row[0]), str(row[1])) for row in table.rows], narrow)

    def _summary(self) -> Tab:
        table = all_summaries_table(self.report.summaries)
        narrow = ["set", "method", "problems", "SR", "pub. SR", "TFeas", "AvgFe", "pub. AvgFe"]
        return Tab(table, [str(row[1]) for row in table.rows], narrow)

    def _compared(self) -> Comparison | None:
        self._comparison = self._comparison or compare(self.study)
        return self._comparison

    def _ranks(self) -> Tab:
        """Each method's mean rank, beside the problems that it won and lost against each other method."""
        if not (tables := comparison_tables(comparison := self._compared())) or comparison is None:
            return _NOTHING_TO_COMPARE
        pairs = tables[-1]
        rows = [
            [row[0], figure(comparison.mean_ranks.get(str(row[0])), ".2f"), *row[-2:], *row[1:-2]] for row in pairs.rows
        ]
        columns = ["method", "mean rank", *pairs.columns[-2:], *pairs.columns[1:-2]]
        notes = [pairs.lead, *(f"{table.title}. {table.note}" for table in tables)]
        return Tab(Table("", columns, rows, " ".join(filter(None, notes))), [str(row[0]) for row in rows])

    def _tests(self) -> Tab:
        if (comparison := self._compared()) is None:
            return _NOTHING_TO_COMPARE
        rows: list[list[Entry]] = [
            [
                test.problem,
                test.first,
                test.second,
                test.better or "",
                figure(test.p_holm, ".2g"),
                figure(test.p, ".2g"),
            ]
            for test in comparison.tests
        ]
        note = f"{too_few_runs(comparison.tests)} A method is better by {THE_TEST}.".strip()
        table = Table("", ["problem", "first", "second", "better", "Holm's p", "p"], rows, note)
        return Tab(table, [CellKey(test.problem, test.better or test.first) for test in comparison.tests])

    def _failed(self) -> Tab:
        return Tab(failure_tables(self.study)[0], list(self.study.failures))


_NOTHING_TO_COMPARE = Tab(Table("", [], note="No two methods have finished the same problem yet."), [])
