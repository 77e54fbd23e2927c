"""The results screen: each cell and each summary, beside the published figures."""

from pathlib import Path
from typing import ClassVar

from rich.table import Table as RichTable
from rich.text import Text
from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.screen import Screen
from textual.widgets import DataTable, Footer, Static, TabbedContent, TabPane

from torchdec.errors import describe
from torchdec.reports.document import SUFFIXES, Report, save_text
from torchdec.reports.study_tables import all_cells_table, all_summaries_table, failure_tables
from torchdec.reports.sweeps import sweep_of
from torchdec.reports.table import Table
from torchdec.study import Study
from torchdec.support.text import counted, plain

from .cell_screen import CellScreen
from .dialogs import PathDialog
from .messages import ShowError, ShowSetup
from .sortable_table import SortableTable, cell_text, place_of
from .sweep_screen import SweepScreen

_NARROW = {
    "cells": ["problem", "method", "mean", "pub. mean", "min", "success"],
    "summary": ["set", "method", "SR", "pub. SR", "TFeas", "AvgFe", "pub. AvgFe"],
}
_FULL_WIDTH = 156


class ResultsScreen(Screen[None]):
    HELP = (
        "mean, min, dev, iter and feval are over a cell's feasible runs; feas and success are percentages. SR counts "
        "solved problems and TFeas feasible runs. The pub. columns are the thesis's. Enter opens a cell. Sort with s "
        "and r, or by clicking a header."
    )
    AUTO_FOCUS = "#cells"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("v", "next_table", "View", tooltip="Switch between the cells and the summary"),
        Binding("e", "export", "Export", tooltip="Write a report to a file"),
        Binding("n", "setup", "New", tooltip="Set up a new study"),
        Binding("escape", "dismiss", "Back", tooltip="Go back"),
    ]

    def __init__(self, study: Study) -> None:
        super().__init__()
        self._report = Report(study)
        summaries = self._report.summaries
        self._tables = {"cells": all_cells_table(summaries), "summary": all_summaries_table(summaries)}
        self._tables |= dict(zip(["failed"], failure_tables(study), strict=False))
        self._width = 0

    def compose(self) -> ComposeResult:
        study = self._report.study
        about = f"{counted(len(study.problems), 'problem')} by {counted(len(study.methods), 'method')}"
        about += f", seed {study.manifest['settings']['seed']}" + ", cancelled" * study.interrupted
        yield Static(Text.assemble(("torchdec", "bold"), f"  results of {about}"), classes="title")
        with TabbedContent():
            for name in self._tables:
                with TabPane(name.capitalize(), id=f"{name}-tab"):
                    yield SortableTable(name)
        yield Static(id="detail", classes="pane")
        yield Footer(compact=True)

    def on_mount(self) -> None:
        study = self._report.study
        if len(study.cells) == 1 and not study.about(study.cells[0].problem)["builtin"]:
            self.call_after_refresh(self._open, 0)  # for a user's own problem the answer comes first

    def on_resize(self) -> None:
        if self.size.width != self._width:
            self._width = self.size.width
            for name, table in self._tables.items():
                headers = None if self._width >= _FULL_WIDTH or not table.rows else _NARROW.get(name)
                longest = 28 if self._width >= _FULL_WIDTH and not table.published else 16
                longest = self._width - 40 if name == "failed" else longest
                self.query_one(f"#{name}", SortableTable).show(table, headers, longest)

    @on(DataTable.RowHighlighted)
    def _highlight(self, event: DataTable.RowHighlighted) -> None:
        if f"{event.data_table.id}-tab" == self.query_one(TabbedContent).active and event.row_key is not None:
            self._describe(self._tables[event.data_table.id or ""], place_of(event))

    def _describe(self, table: Table, place: int) -> None:
        """The whole row, with the published one beneath it, however narrow the screen."""
        row, detail = table.rows[place], self.query_one("#detail", Static)
        detail.border_title = Text(plain(f"{row[0]} by {row[1]}"))
        if table is self._tables.get("failed"):
            detail.update(Text(plain(str(row[2]))))
            return
        stacked = Table("", table.columns[1:], [["torchdec", *row[2:]]], published=table.published).stacked()
        grid = RichTable("", *stacked.columns[1:], box=None, pad_edge=False, collapse_padding=True)
        for column in grid.columns[1:]:
            column.justify = "right"
        for entries in stacked.rows:
            grid.add_row(*(cell_text(entry.strip() if isinstance(entry, str) else entry) for entry in entries))
        detail.update(grid)

    def on_tabbed_content_tab_activated(self, event: TabbedContent.TabActivated) -> None:
        table = event.pane.query_one(SortableTable)
        table.focus()
        if table.row_count:
            key = table.coordinate_to_cell_key(table.cursor_coordinate).row_key
            self._describe(self._tables[table.id or ""], int(key.value or 0))

    @on(DataTable.RowSelected, "#cells")
    def _select(self, event: DataTable.RowSelected) -> None:
        self._open(place_of(event))

    def _open(self, place: int) -> None:
        study = self._report.study
        cell = study.cells[place]
        if study.about(cell.problem)["instances"]:
            self.app.push_screen(SweepScreen(cell, sweep_of(study, cell)))
        else:
            self.app.push_screen(CellScreen(cell, study.results[cell], not study.about(cell.problem)["builtin"]))

    def action_next_table(self) -> None:
        tabs, names = self.query_one(TabbedContent), [f"{name}-tab" for name in self._tables]
        self.set_focus(None)  # or the tab that holds the focus would take over again
        tabs.active = names[(names.index(tabs.active) + 1) % len(names)]

    def action_export(self) -> None:
        hint = f"The ending sets the format: {' '.join(SUFFIXES.values())}"
        names = (f"report{f'-{count}' * (count > 1)}.html" for count in range(1, 1000))
        free = next((name for name in names if not Path(name).exists()), "")
        self.app.push_screen(PathDialog("Export a report", hint, free), self._export)

    def _export(self, path: str | None) -> None:
        if path:
            self._write(path)

    @work(thread=True)
    def _write(self, path: str) -> None:
        kind = next((kind for kind, suffix in SUFFIXES.items() if Path(path).suffix.lower() == suffix), None)
        fault = None if kind else f"{path} must end in one of {' '.join(SUFFIXES.values())}"
        try:
            if kind:
                self.notify(plain(f"Writing {path}"), markup=False, timeout=2)
                save_text(path, self._report.render(kind))
                self.notify(plain(f"Wrote {path}"), markup=False)
        except Exception as error:
            fault = describe(error)
        if fault:
            self.post_message(ShowError("Cannot export", fault))

    def action_setup(self) -> None:
        self.post_message(ShowSetup())
