"""A sweep or a trade-off: its rows, its curve, and the chosen row's design."""

from typing import ClassVar

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.screen import Screen
from textual.widgets import DataTable, Footer, Static

from torchdec.reports.answers import solution_table
from torchdec.reports.sweeps import FILED_ROWS, sweep_table
from torchdec.reports.table import entry_of
from torchdec.results.sweep import Sweep
from torchdec.study.plan import CellKey
from torchdec.support.text import plain

from .plots import Plot
from .sortable_table import SortableTable, place_of

_MOST_CONSTRAINTS = 200


class SweepScreen(Screen[None]):
    HELP = (
        "Each row is one instance or design, with what binds it. Up and down choose a row, and [ and ] move along the "
        "curve. At a line in the plot, what binds changes. Tab moves between the tables; s and r sort."
    )
    AUTO_FOCUS = "#rows"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left_square_bracket", "move(-1)", "Left", key_display="[", tooltip="Go to the design on the left"),
        Binding("right_square_bracket", "move(1)", "Right", key_display="]", tooltip="Go to the design on the right"),
        Binding("v", "next_plot", "Plot", tooltip="Plot the next variable, or f"),
        Binding("escape", "dismiss", "Back", tooltip="Go back to the results"),
    ]

    def __init__(self, cell: CellKey, sweep: Sweep) -> None:
        super().__init__()
        self._cell, self._sweep, self._run, self._plotted = cell, sweep, 0, 0
        numeric = [(name, values) for name, values in sweep.variables.items() if isinstance(values[0], (int, float))]
        self._series = [("f", sweep.result.fun.tolist()), *numeric]

    def compose(self) -> ComposeResult:
        yield Static(Text.assemble(("torchdec", "bold"), f"  {plain(str(self._cell))}"), classes="title")
        with Horizontal(id="halves"):
            if self._sweep.curve:
                yield Plot("curve")
            yield SortableTable("design").add_class("pane")
        yield SortableTable("rows").add_class("pane")
        yield Footer(compact=True)

    def on_mount(self) -> None:
        rows = self.query_one("#rows", SortableTable)
        rows.border_title = Text(self._sweep.headline)
        table = sweep_table("", self._sweep, FILED_ROWS)
        leading = [name for name in table.columns if name not in self._sweep.variables or name in ("run", "f")]
        rows.show(table, leading + [name for name in table.columns if name not in leading], longest=40)

    @on(DataTable.RowHighlighted, "#rows")
    def _highlight(self, event: DataTable.RowHighlighted) -> None:
        if event.cursor_row != event.data_table.cursor_row:  # the cursor has moved on
            return
        self._run, result = place_of(event), self._sweep.result
        table = solution_table("", result[self._run], result.is_negated, _MOST_CONSTRAINTS)
        design = self.query_one("#design", SortableTable)
        table.rows[1:1] = [
            [name, entry_of(values[self._run]), ""] + [""] * (len(table.columns) - 3)
            for name, values in self._sweep.inputs.items()
        ]
        design.border_title = f"Run {self._run}"
        design.show(table, longest=14)
        self._draw()

    def _draw(self) -> None:
        for plot in self.query(Plot):
            plot.show_curve(self._sweep, *self._series[self._plotted], self._run)

    def action_next_plot(self) -> None:
        self._plotted = (self._plotted + 1) % len(self._series)
        self._draw()

    def action_move(self, step: int) -> None:
        rows, curve = self.query_one("#rows", SortableTable), self._sweep.curve
        order = [run for run in (curve.runs if curve else range(rows.row_count)) if run < rows.row_count]
        place = min(max(order.index(self._run) + step, 0), len(order) - 1)
        self._run = order[place]  # at once, since the next key may come before the table's message
        rows.move_cursor(row=rows.get_row_index(str(self._run)))
