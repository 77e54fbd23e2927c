"""A sweep or a trade-off: its rows, its curves, and the chosen row's design."""

from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from torchdec.reports.answers import solution_table
from torchdec.reports.sweeps import FILED_ROWS, sweep_table
from torchdec.reports.table import entry_of, figure
from torchdec.results.sweep import Sweep
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look

from .dialogs import lines_of
from .feed import Feed
from .feed_screen import PRINTED_BINDING, FeedScreen
from .key_bar import KeyBar
from .plots.cell_charts import sweep_so_far
from .plots.panel import PLOT_BINDINGS, Request
from .plots.sweep_charts import sweep_charts
from .rows import Rows
from .sortable_table import SortableTable

_MOST_CONSTRAINTS = 200


class SweepScreen(FeedScreen):
    HELP = (
        "Each row is one instance or design, with what binds it. Up and down choose a row, and [ and ] move along the "
        "curve. At a line in the plot, what binds changes. Tab moves between the tables."
    )
    AUTO_FOCUS = "#rows"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left_square_bracket", "move(-1)", "Left", key_display="[", tooltip="Go to the design on the left"),
        Binding("right_square_bracket", "move(1)", "Right", key_display="]", tooltip="Go to the design on the right"),
        *PLOT_BINDINGS,
        PRINTED_BINDING,
        Binding("escape", "back", "Back", tooltip="Go back"),
    ]

    def __init__(self, feed: Feed, cell: CellKey) -> None:
        super().__init__(feed, str(cell))
        self._cell, self._first_run = cell, 0
        self._sweep: Sweep | None = None
        self._rows, self._design = SortableTable("rows"), SortableTable("design")

    def compose(self) -> ComposeResult:
        yield self.bar
        with Horizontal(id="halves"):
            yield self.plots
            yield self._design
        yield self._rows
        yield KeyBar()

    def show(self, look: Look) -> None:
        is_shown = self._sweep and self._sweep.result is look.latest(self._cell)
        if is_shown or (sweep := sweep_so_far(look, self._cell)) is None:
            return
        self._sweep, self._first_run = sweep, look.first_run_of(self._cell)
        self._rows.border_title = lines_of("Unfinished: " * (self._cell not in look.whole) + sweep.headline)
        table = sweep_table("", sweep, FILED_ROWS)
        for run, row in enumerate(table.rows, self._first_run):
            row[0] = figure(run, "d")
        leading = [name for name in table.columns if name not in sweep.variables or name in ("run", "f")]
        self._rows.show(table, leading + [name for name in table.columns if name not in leading], longest=40)
        self._show_design()

    @on(Rows.Moved)
    def _show_design(self) -> None:
        if (sweep := self._sweep) is None or (run := self._rows.place) is None:
            return
        table = solution_table("", sweep.result[run], sweep.result.is_negated, _MOST_CONSTRAINTS)
        blank = [""] * (len(table.columns) - 2)
        table.rows[1:1] = [[name, entry_of(values[run]), *blank] for name, values in sweep.inputs.items()]
        self._design.border_title = f"Run {self._first_run + run}"
        self._design.show(table, longest=14)
        self.plots.show(Request(self._cell, (sweep.result, run), lambda: sweep_charts(sweep, run)))

    def action_move(self, step: int) -> None:
        if self._sweep and (run := self._rows.place) is not None:
            curve, count = self._sweep.curve, self._rows.count
            order = [each for each in (curve.runs if curve else range(count)) if each < count]
            self._rows.go_to(order[min(max(order.index(run) + step, 0), len(order) - 1)])
            self._show_design()
