"""One cell: its answer, its runs and its plots."""

from functools import partial
from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Vertical
from textual.widgets import Static

from torchdec import Result
from torchdec.errors import TorchdecError
from torchdec.reports.answers import answer_sentences, optima_table, runs_table, solution_table
from torchdec.reports.summaries import Summaries
from torchdec.reports.table import figure
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look

from .cross_sections import Reopening, reopening_of
from .dialogs import QuestionDialog, lines_of
from .feed import Feed
from .feed_screen import PRINTED_BINDING, FeedScreen
from .key_bar import KeyBar
from .messages import ShowError
from .plots.cell_charts import Choice, cell_request
from .plots.panel import PLOT_BINDINGS
from .rows import Rows
from .section_screen import SectionScreen
from .sortable_table import SortableTable
from .sweep_screen import SweepScreen

_MOST_CONSTRAINTS = 500  # the table scrolls, but takes time to fill


def screen_of(feed: Feed, look: Look, cell: CellKey) -> FeedScreen:
    return (SweepScreen if look.study.about(cell.problem)["instances"] else CellScreen)(feed, cell)


class CellScreen(FeedScreen):
    HELP = (
        "The first table is the chosen run's answer, at first the best run's. A constraint is met, active (it binds) "
        "or violated. In the plots, O is the chosen run. Tab moves between the tables."
    )
    AUTO_FOCUS = "#runs"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("a", "along", "Along", tooltip="Plot f and the constraints along each variable, through this answer"),
        *PLOT_BINDINGS,
        Binding("x", "turn('across')", "Next across", show=False, tooltip="Plot the next variable across"),
        Binding("y", "turn('up')", "Next up", show=False, tooltip="Plot the next variable upwards"),
        PRINTED_BINDING,
        Binding("escape", "back", "Back", tooltip="Go back"),
    ]

    def __init__(self, feed: Feed, cell: CellKey) -> None:
        super().__init__(feed, str(cell))
        self._cell, self._choice, self._first_run = cell, Choice(), 0
        self._result: Result | None = None
        self._lead = Static(id="lead")
        self._answer, self._runs, self._optima = (SortableTable(name) for name in ("answer", "runs", "optima"))

    def compose(self) -> ComposeResult:
        yield self.bar
        yield self._lead
        with Container(id="body"):
            yield self._answer
            with Vertical(id="lists"):
                yield self._runs
                yield self._optima
            yield self.plots
        yield KeyBar()

    def on_mount(self) -> None:
        self._runs.border_title, self._optima.border_title = "Runs", "Optima of all runs"

    def show(self, look: Look) -> None:
        if (result := look.latest(self._cell)) is not None and result is not self._result:
            self._result, self._first_run = result, look.first_run_of(self._cell)
            runs = runs_table(result)
            for run, row in enumerate(runs.rows, self._first_run):
                row[0] = figure(run, "d")
            self._runs.show(runs)
            if self._choice.run is None:
                self._runs.go_to(result.best.run)
            self._optima.display = not look.study.about(self._cell.problem)["builtin"] and len(result.optima) > 1
            if self._optima.display:
                self._optima.show(optima_table("", result), longest=24)
            self._lead.update(lines_of(self._sentence(look)))
            self._show_answer()
        self.plots.show(cell_request(look, self._cell, self._choice))

    def _sentence(self, look: Look) -> str:
        if self._cell in look.whole:
            return answer_sentences(Summaries(look.study.only([self._cell.problem], look.study.methods)), self._cell)
        state = "under way" if look.state_of(self._cell) == "running" else "unfinished"
        return f"This cell is {state}, and this is its best so far."

    def _show_answer(self) -> None:
        if (result := self._result) is None or (run := self._runs.place) is None:
            return
        self._answer.border_title = f"Run {self._first_run + run}" + ", the best" * (run == result.best.run)
        self._answer.show(
            solution_table("", result[run], result.is_negated, _MOST_CONSTRAINTS, result.bounds), longest=36
        )

    @on(Rows.Moved)
    def _moved(self, message: Rows.Moved) -> None:
        if message.rows is self._runs and self._runs.place is not None:
            self._choice = self._choice._replace(run=self._first_run + self._runs.place)
            self._show_answer()
            self.update()

    def action_turn(self, axis: str) -> None:
        self._choice = self._choice.turned(axis)
        self.plots.choose("Points")
        self.update()

    def action_along(self) -> None:
        if self.look is None or (result := self._result) is None or (run := self._runs.place) is None:
            return
        try:
            reopening = reopening_of(self.feed, self.look, self._cell.problem)
        except TorchdecError as error:
            self.post_message(ShowError("Cannot evaluate the problem", f"{error}."))
            return
        show = partial(self._show_sections, reopening, result[[run]])
        if reopening.question:
            self.app.push_screen(QuestionDialog("Evaluate the problem?", reopening.question), show)
        else:
            show(True)

    def _show_sections(self, reopening: Reopening, answer: Result, is_agreed: bool | None) -> None:
        if is_agreed:
            self.app.push_screen(SectionScreen(self.feed, self._cell, reopening, answer))
