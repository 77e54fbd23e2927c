"""The live screen: a view on the study runner."""

import argparse
import time
from dataclasses import replace
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Horizontal, Vertical
from textual.content import Content
from textual.screen import Screen
from textual.widgets import Footer, Static

from torchdec import Result
from torchdec.study.frames import Frame
from torchdec.study.plan import CellKey
from torchdec.support import compile_progress
from torchdec.support.text import duration, number, plain, value_text

from .cell_table import CellTable
from .dialogs import ErrorDialog
from .messages import ShowResults, ShowSetup
from .plots import Plot
from .runs_pane import RunGrid
from .session import CellFailed, CellFinished, Ended, Noticed, Planned, Progressed, Session

_PLOTS = ("gap", "violation", "population", "filter")


def _rate(evaluations: int, seconds: float) -> str:
    return f"{evaluations / max(seconds, 1e-3):,.0f} evals/s"


class LiveScreen(Screen[None]):
    HELP = (
        "A cell is one problem with one method; feas and success are percentages of its runs. The grid has a mark for "
        "each run of the current cell, and a click picks one. A small screen shows one plot at a time."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("p,space", "pause", "Pause", tooltip="Pause or resume"),
        Binding("s", "skip", "Skip", tooltip="Skip the current cell"),
        Binding("c", "cancel", "Cancel", tooltip="Cancel the study, and show what it has found"),
        Binding("v", "next_plot", "Plot", tooltip="Show the next plot: gap, violation, population, filter"),
        Binding("r", "results", "Results", tooltip="Show the results so far"),
        Binding("right_square_bracket", "pick(1)", "Run", key_display="]", tooltip="Watch the next run"),
        Binding(
            "left_square_bracket", "pick(-1)", "Run before", key_display="[", show=False, tooltip="Watch the run before"
        ),
        Binding("x", "turn(0)", "Next across", show=False, tooltip="Plot the population's next coordinate across"),
        Binding("y", "turn(1)", "Next up", show=False, tooltip="Plot the population's next coordinate upwards"),
        Binding(
            "n,escape", "setup", "New study", show=False, tooltip="Go back to the set-up, once the study has ended"
        ),
    ]

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__()
        self.session = Session(options, self.post_message)
        self.is_solving = True
        self._cell: CellKey | None = None
        self._frame: Frame | None = None
        self._axes, self._plot = [0, 1], 0
        self._done = self._evaluations = 0
        self._share, self._first_share = 0.0, 0.0
        self._seconds, self._ticked_at = 0.0, time.monotonic()
        self._errors: set[str] = set()

    def compose(self) -> ComposeResult:
        yield Static(id="progress", classes="title")
        yield CellTable()
        with Horizontal(id="views"):
            with Vertical(id="runs", classes="pane"):
                yield RunGrid()
                yield Static(id="run")
            with Container(id="plots"):
                yield from (Plot(name) for name in _PLOTS)
        yield Footer(compact=True)

    def on_mount(self) -> None:
        self.query_one("#runs").border_title = "Runs"
        self.query_one(f"#{_PLOTS[0]}").add_class("-chosen")
        self.set_interval(1, self._show_progress)
        self._show_progress()
        self.call_after_refresh(self.session.start)

    def on_resize(self, event: events.Resize) -> None:
        self.call_after_refresh(self._redraw)

    def on_planned(self, message: Planned) -> None:
        self.query_one(CellTable).plan(message.cells)

    def on_progressed(self, message: Progressed) -> None:
        table = self.query_one(CellTable)
        if table.state_of(message.cell) == "waiting":
            table.mark(message.cell, "running")
        if not self._evaluations:  # cells read from a folder say nothing of the time left
            self._first_share = min(self._share, message.share)
        self._share, self._evaluations = message.share, message.evaluations
        # With several workers, stay with one cell until it ends.
        if self._cell in (None, message.cell) or table.state_of(self._cell or message.cell) != "running":
            self._cell, self._frame = message.cell, message.frame
            self._show_runs()
            self._draw_in_turn(self._visible_plots)

    def on_cell_finished(self, message: CellFinished) -> None:
        self._count(message.cell, "done", message.result)
        if message.cell == self._cell and self._frame:
            self._frame = replace(self._frame, result=message.result, first_run=0)
            self._show_runs()

    def on_cell_failed(self, message: CellFailed) -> None:
        self._count(message.cell, "failed")
        # One fault in a file fails every method alike.
        if message.error not in self._errors and not isinstance(self.app.screen, ErrorDialog):
            self._errors.add(message.error)
            dialog = ErrorDialog("A cell failed", f"{message.cell}\n\n{message.error}")
            self.app.push_screen(dialog, lambda _: self._move_on())

    def on_noticed(self, message: Noticed) -> None:
        self.notify(plain(message.text), markup=False)

    def on_ended(self, message: Ended) -> None:
        self._show_progress()
        self.is_solving = self.session.control.paused = False
        table, study = self.query_one(CellTable), self.session.study
        for cell in table.cells:
            if table.state_of(cell) in ("running", "waiting"):
                table.mark(cell, "stopped", study.results.get(cell) if study else None)
        self._redraw()
        if message.error:
            self.app.push_screen(ErrorDialog("The study cannot go on", message.error), lambda _: self._move_on())
        elif self.app.screen is self:
            self._move_on()

    def _move_on(self) -> None:
        """Once the study has ended: to its results, or back to the set-up if it has none."""
        if not self.is_solving:
            study = self.session.study
            (self.action_results if study and study.results else self.action_setup)()

    def _count(self, cell: CellKey, state: str, result: Result | None = None) -> None:
        table = self.query_one(CellTable)
        self._done += table.state_of(cell) in ("waiting", "running")
        self._share = max(self._share, self._done / len(table.cells))
        table.mark(cell, state, result)

    @property
    def _visible_plots(self) -> range:
        return range(len(_PLOTS)) if self.has_class("-wide", "-tall") else range(self._plot, self._plot + 1)

    def _draw_in_turn(self, plots: range) -> None:
        """One plot in each refresh, so that a key never waits for them all."""
        if plots:
            self._draw(plots[0])
            self.call_after_refresh(self._draw_in_turn, plots[1:])

    def _redraw(self) -> None:
        self._show_progress()
        self._show_runs()
        for index in self._visible_plots:
            self._draw(index)

    def _show_progress(self) -> None:
        now, control = time.monotonic(), self.session.control
        self._seconds += (now - self._ticked_at) * (self.is_solving and not control.paused)
        self._ticked_at, gained = now, self._share - self._first_share
        has_pace = gained > 0 and self._evaluations
        state = f"{duration(self._seconds * (1 - self._share) / gained)} left" if has_pace else "starting"
        state = compile_progress.current() or state
        if not self.is_solving or control.cancelled:
            state = ("cancelling" if self.is_solving else "cancelled") if control.cancelled else "finished"
        facts = [
            f"{self._done}/{len(self.query_one(CellTable).cells)} cells",
            duration(self._seconds),
            "PAUSED" if control.paused else state,
            _rate(self._evaluations, self._seconds),
        ]
        text = f" {self._share:4.0%}  {'  '.join(facts)}"
        width = max(self.size.width - len(text) - 12, 4)
        filled = round(self._share * width)
        done, left = ("━" * filled, "$text-success"), ("─" * (width - filled), "dim")
        bar = Content.assemble(("torchdec  ", "bold"), done, left, text)
        self.query_one("#progress", Static).update(bar, layout=False)

    def _show_runs(self) -> None:
        if (frame := self._frame) is None:
            return
        self.query_one(RunGrid).show(frame.result, frame.first_run, frame.run)
        run = frame.result[frame.run - frame.first_run]
        lines = [f"run {frame.run}: {run.status}", f"f {number(run.fun, 10)}"]
        if self.has_class("-tall"):
            lines += [
                f"G {number(run.violation)}",
                f"generation {run.generations:,}",
                f"evaluations {run.evaluations:,}",
                "",
            ]
            lines += [f"{plain(name)} {value_text(value, 7)}" for name, value in list(run.variables.items())[:12]]
        self.query_one("#run", Static).update(Text("\n".join(lines), no_wrap=True), layout=False)

    def _draw(self, index: int) -> None:
        if (frame := self._frame) is None:
            return
        plot = self.query_one(f"#{_PLOTS[index]}", Plot)
        if _PLOTS[index] == "population":
            plot.show_population(frame, self._axes)
        else:
            {"gap": plot.show_gap, "violation": plot.show_violation, "filter": plot.show_filter}[_PLOTS[index]](frame)
        plot.border_title = Text(f"{plot.border_title}, {plain(frame.result.problem)}")

    def action_pause(self) -> None:
        self._show_progress()
        self.session.control.paused = self.is_solving and not self.session.control.paused
        self._show_progress()

    def action_skip(self) -> None:
        if self._cell and self.query_one(CellTable).state_of(self._cell) == "running":
            self.session.control.skipped = self.session.control.skipped | {self._cell}
            self._count(self._cell, "skipped")

    def action_cancel(self) -> None:
        self.session.control.cancelled |= self.is_solving
        self.session.control.paused = False
        self._show_progress()

    def _choose_plot(self, index: int) -> None:
        self._plot = index % len(_PLOTS)
        for plot in self.query(Plot):
            plot.set_class(plot.id == _PLOTS[self._plot], "-chosen")
        self._draw(self._plot)

    def action_next_plot(self) -> None:
        self._choose_plot(self._plot + 1)

    def action_turn(self, axis: int) -> None:
        self._axes[axis] += 1
        self._choose_plot(_PLOTS.index("population"))

    def action_pick(self, change: int) -> None:
        if frame := self._frame:
            # A run that has ended has no population left, so the runner passes over it; pass over it backwards too.
            count, place = len(frame.result), frame.run - frame.first_run
            runs = [frame.first_run + (place + change * step) % count for step in range(1, count + 1)]
            self._watch(next((run for run in runs if frame.result.status[run - frame.first_run] == "running"), runs[0]))

    def on_run_grid_picked(self, message: RunGrid.Picked) -> None:
        self._watch(message.run)

    def _watch(self, run: int) -> None:
        self.session.control.watch = run
        if self._frame:
            self._frame = replace(self._frame, run=run)
            self._show_runs()

    def action_results(self) -> None:
        if study := self.session.study:
            self.post_message(ShowResults(replace(study, results=dict(study.results), failures=dict(study.failures))))

    def action_setup(self) -> None:
        self.post_message(ShowSetup())
