"""f and the constraints along each variable, through an answer."""

from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from torchdec import Result
from torchdec.errors import describe
from torchdec.reports.table import Table, entry_of
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look

from .cross_sections import CrossSections, Reopening
from .feed import Feed
from .feed_screen import FeedScreen
from .key_bar import KeyBar
from .plots.chart import Chart
from .plots.panel import PLOT_BINDINGS, Request
from .plots.section_charts import section_charts
from .rows import Rows
from .sortable_table import SortableTable


class SectionScreen(FeedScreen):
    HELP = (
        "Up and down choose a variable. The plots show it across its range, with every other variable held at the "
        "answer. A gap in a line is where the problem failed."
    )
    BINDINGS: ClassVar[list[BindingType]] = [*PLOT_BINDINGS, Binding("escape", "back", "Back", tooltip="Go back")]

    def __init__(self, feed: Feed, cell: CellKey, reopening: Reopening, answer: Result) -> None:
        super().__init__(feed, str(cell))
        self._answer, self._sections = answer, CrossSections(reopening, answer)
        self._variables = SortableTable("variables")
        self.plots.stacks, self.plots.waiting_text = True, "Evaluating the problem"

    def compose(self) -> ComposeResult:
        yield self.bar
        with Horizontal():
            yield self._variables
            yield self.plots
        yield KeyBar()

    def on_mount(self) -> None:
        self._variables.border_title = "Variables"
        rows = [[name, entry_of(value, ".6g")] for name, value in self._answer[0].variables.items()]
        self._variables.show(Table("", ["name", "answer"], rows), longest=12)

    def on_unmount(self) -> None:
        self._sections.is_abandoned = True

    @on(Rows.Moved)
    def _moved(self) -> None:
        self.update()

    def show(self, look: Look) -> None:
        variable = self._variables.place or 0
        self.plots.show(Request(variable, None, lambda: self._charts(variable)))

    def _charts(self, variable: int) -> list[Chart] | str:
        try:
            return section_charts(self._sections.along(variable), self._answer, variable)
        except Exception as error:  # whatever the user's file raises
            return f"Cannot evaluate the problem: {describe(error)}"
