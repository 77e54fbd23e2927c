"""The study screen: every cell, and the plots of the one at the cursor."""

from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widgets import Static

from torchdec import Status
from torchdec.errors import TorchdecError
from torchdec.study.job import JobState
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look

from .cell_screen import screen_of
from .cell_table import CellTable
from .dialogs import QuestionDialog, lines_of
from .feed import Feed, FolderFeed
from .feed_screen import PRINTED_BINDING, FeedScreen
from .key_bar import KeyBar
from .messages import ShowError, ShowSetup
from .plots.cell_charts import Choice, cell_request
from .plots.panel import PLOT_BINDINGS
from .results_screen import ResultsScreen
from .resuming import resumption_of
from .rows import Rows
from .runs_pane import RunsPane
from .session import Session

_PRINTED_LINES = {False: 2, True: 6}  # by whether the screen is tall


class StudyScreen(FeedScreen):
    HELP = (
        "A cell is one problem with one method; feas and success are percentages of its runs. The plots follow the "
        "cursor, and the cursor follows the work until you move it. A click on a mark picks that run."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("p,space", "pause", "Pause", tooltip="Pause, or go on"),
        Binding("s", "skip", "Skip", tooltip="Skip the cell at the cursor, or else the one under way"),
        Binding("c", "cancel", "Cancel", tooltip="Stop the job, and show what it has found"),
        Binding("u", "resume", "Resume", tooltip="Go on with the unfinished cells, in the app"),
        Binding("r", "results", "Results", tooltip="Show the results so far"),
        Binding("enter", "open", "Open", show=False, tooltip="Open the cell"),
        Binding("g", "follow", "Follow", show=False, tooltip="Let the cursor follow the work again"),
        *PLOT_BINDINGS,
        Binding(
            "right_square_bracket", "pick(1)", "Next run", key_display="]", show=False, tooltip="Show the next run"
        ),
        Binding(
            "left_square_bracket", "pick(-1)", "Run before", key_display="[", show=False, tooltip="Show the run before"
        ),
        Binding("x", "turn('across')", "Next across", show=False, tooltip="Plot the next variable across"),
        Binding("y", "turn('up')", "Next up", show=False, tooltip="Plot the next variable upwards"),
        PRINTED_BINDING,
        Binding("n", "setup", "New study", show=False, tooltip="Set up a new study"),
        Binding("escape", "back", "Back", show=False),
    ]

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self.table, self._runs, self._printed = CellTable(), RunsPane(), Static(id="printed", classes="pane")
        self.is_following = True
        self._choice, self._printed_text = Choice(), ""
        self._whole: set[CellKey] | None = None

    def compose(self) -> ComposeResult:
        yield self.bar
        yield self.table
        yield self._printed
        with Horizontal(id="views"):
            yield self._runs
            yield self.plots
        yield KeyBar()

    def on_mount(self) -> None:
        self._printed.border_title, self._printed.display, self._runs.display = "Printed", False, False
        self.feed.start()

    def on_unmount(self) -> None:
        if isinstance(self.feed, FolderFeed):
            self.feed.close()

    @property
    def _session(self) -> Session | None:
        """While the app itself is solving this study."""
        return self.feed if isinstance(self.feed, Session) and self.feed.is_solving else None

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        if action in ("pause", "skip", "cancel"):
            return self._session is not None
        if action == "resume":
            look = self.look
            is_at_rest = look and look.job.state != JobState.RUNNING and not self._session
            return bool(look and is_at_rest and self.feed.folder and len(look.whole) < len(look.cells))
        return super().check_action(action, parameters)

    def show(self, look: Look) -> None:
        self.table.show(look)
        if self.is_following and (cell := self._newest(look)):
            self.table.put_cursor(look.cells.index(cell))
        self._whole = look.whole
        self.table.border_subtitle = lines_of(look.job.error or "")
        if look.job.printed != self._printed_text:
            self._printed.display, self._printed_text = True, look.job.printed
            shown = self._printed_text.splitlines()[-_PRINTED_LINES[self.has_class("-tall")] :]
            self._printed.update(lines_of("\n".join(shown)))
        self._show_cell()

    def _newest(self, look: Look) -> CellKey | None:
        """The cell that was last worked on, of those with something to show. With workers, it stays with one."""
        under_way = [cell for cell in look.job.under_way if look.frame_of(cell)]
        if under_way:
            return self.table.cell if self.table.cell in under_way else under_way[0]
        if self._whole is None and look.job.state == JobState.FINISHED and not isinstance(self.feed, Session):
            return next((cell for cell in look.cells if cell in look.whole), None)
        gained = look.whole - (self._whole or set())
        return next((cell for cell in reversed(look.cells) if cell in gained), None)

    def _shown_run(self, look: Look, cell: CellKey) -> int | None:
        if (result := look.latest(cell)) is None:
            return None
        frame, run = look.frame_of(cell), self._choice.run
        if run is not None and 0 <= run - look.first_run_of(cell) < len(result):
            return run
        return frame.run if frame else result.best.run

    def _show_cell(self) -> None:
        if (look := self.look) is None or (cell := self.table.cell) is None:
            return
        result, run = look.latest(cell), self._shown_run(look, cell)
        self._runs.display = result is not None
        if result is not None and run is not None:
            self._runs.show(result, look.first_run_of(cell), run)
        self.plots.show(cell_request(look, cell, self._choice))

    @on(Rows.Moved)
    def _moved(self) -> None:
        self.is_following = False
        self._show_cell()

    @on(Rows.Selected)
    def action_open(self) -> None:
        if self.look and (cell := self.table.cell) and self.look.latest(cell) is not None:
            self.app.push_screen(screen_of(self.feed, self.look, cell))

    def action_follow(self) -> None:
        self.is_following, self._whole = True, set()
        self.update()

    def action_pause(self) -> None:
        if session := self._session:
            session.control.paused = not session.control.paused
            self.bar.show(self.feed, self.look)

    def action_skip(self) -> None:
        if (session := self._session) and (look := session.look):
            cells = [self.table.cell, *look.job.under_way]
            due = [cell for cell in cells if cell and look.state_of(cell) in ("running", "waiting")]
            session.control.skipped = session.control.skipped | set(due[:1])

    def action_cancel(self) -> None:
        if session := self._session:
            session.control.cancelled, session.control.paused, self.is_following = True, False, True
            self.bar.show(self.feed, self.look)

    def action_resume(self) -> None:
        if not (self.look and self.feed.folder):
            return
        try:
            question, order = resumption_of(self.look, self.feed.folder)
        except TorchdecError as error:
            self.post_message(ShowError("Cannot resume here", f"{error}.\n\nRun the study's command or program again."))
            return

        def start(is_agreed: bool | None) -> None:
            if is_agreed:
                self.post_message(order)

        self.app.push_screen(QuestionDialog("Resume the study?", question), start)

    def action_turn(self, axis: str) -> None:
        self._choice = self._choice.turned(axis)
        self.plots.choose("Points")
        self._show_cell()

    def action_pick(self, change: int) -> None:
        look, cell = self.look, self.table.cell
        if not (look and cell) or (result := look.latest(cell)) is None:
            return
        first = look.first_run_of(cell)
        place = (self._shown_run(look, cell) or 0) - first
        others = [(place + change * step) % len(result) for step in range(1, len(result) + 1)]
        # A run that has ended has no population left.
        self._pick(first + next((run for run in others if result.status[run] == Status.RUNNING), others[0]))

    def on_runs_pane_picked(self, message: RunsPane.Picked) -> None:
        self._pick(message.run)

    def _pick(self, run: int) -> None:
        self._choice = self._choice._replace(run=run)
        if session := self._session:
            session.control.watch = run
        self._show_cell()

    def action_results(self) -> None:
        if self.look:
            self.app.push_screen(ResultsScreen(self.feed))

    def action_setup(self) -> None:
        self.post_message(ShowSetup())

    def action_back(self) -> None:
        if self.has_class("-filled") or (
            isinstance(self.feed, FolderFeed) and self.app.screen_stack[-2].id != "nothing"
        ):
            super().action_back()
        elif isinstance(self.feed, Session) and not self._session:
            self.action_setup()
