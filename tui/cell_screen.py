"""One cell: its runs, and the chosen run's x and constraints."""

from typing import ClassVar

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container
from textual.screen import Screen
from textual.widgets import DataTable, Footer, Static

from torchdec import Result
from torchdec.reports.answers import optima_table, runs_table, solution_table
from torchdec.study.plan import CellKey
from torchdec.support.text import plain

from .sortable_table import SortableTable, place_of

_MOST_CONSTRAINTS = 500  # the table scrolls, but takes time to fill


class CellScreen(Screen[None]):
    HELP = (
        "The upper or left table is the chosen run's answer, at first the best run's. A constraint is met, active "
        "(an inequality within 1e-6 of zero) or violated. Tab moves between the tables; s and r sort."
    )
    AUTO_FOCUS = "#runs-table"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss", "Back", tooltip="Go back to the results")]

    def __init__(self, cell: CellKey, result: Result, shows_optima: bool) -> None:
        super().__init__()
        self._cell, self._result = cell, result
        self._optima = result.optima if shows_optima else []

    def compose(self) -> ComposeResult:
        yield Static(Text.assemble(("torchdec", "bold"), f"  {plain(str(self._cell))}"), classes="title")
        with Container(id="halves"):
            yield SortableTable("answer").add_class("pane")
            yield SortableTable("runs-table").add_class("pane")
        if len(self._optima) > 1:
            yield SortableTable("optima").add_class("pane")
        yield Footer(compact=True)

    def on_mount(self) -> None:
        runs, best = self.query_one("#runs-table", SortableTable), self._result.best.run
        runs.border_title = "Runs"
        runs.show(runs_table(self._result))
        self._show(best)
        for optima in self.query("#optima").results(SortableTable):
            optima.border_title = "Optima of all runs"
            optima.show(optima_table("", self._optima), longest=24)
        self.call_after_refresh(runs.move_cursor, row=best)

    @on(DataTable.RowHighlighted, "#runs-table")
    def _highlight(self, event: DataTable.RowHighlighted) -> None:
        self._show(place_of(event))

    def _show(self, run: int) -> None:
        answer = self.query_one("#answer", SortableTable)
        answer.border_title = f"Run {run}" + ", the best" * (run == self._result.best.run)
        answer.show(solution_table("", self._result[run], self._result.is_negated, _MOST_CONSTRAINTS), longest=36)
