"""The results screen: cells, summaries, ranks and tests, with the plots of the row at the cursor."""

import asyncio
import time
from functools import partial
from pathlib import Path
from typing import ClassVar

from textual import on, work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.widgets import Static

from torchdec.errors import describe
from torchdec.reports.document import SUFFIXES, Report, save_text
from torchdec.reports.table import Table, text_of
from torchdec.study import Study
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look
from torchdec.support.text import counted, plain

from .background import in_background
from .cell_screen import screen_of
from .dialogs import PathDialog
from .feed import Feed
from .feed_screen import PRINTED_BINDING, FeedScreen
from .key_bar import KeyBar
from .messages import ShowError, ShowSetup
from .plots.cell_charts import Choice, cell_request
from .plots.panel import PLOT_BINDINGS, Request
from .plots.study_charts import study_charts
from .result_tabs import ResultTabs, Tab
from .rows import Rows
from .sortable_table import SortableTable, padded

_FULL_WIDTH = 156
_SHARE_OF_TIME = 0.03  # at most, for making the tables again while a job goes on


class ResultsScreen(FeedScreen):
    HELP = (
        "mean, min, dev, iter and feval are over a cell's feasible runs; feas and success are percentages. SR counts "
        "solved problems and TFeas feasible runs. The pub. columns are the thesis's. An unfinished cell is in no "
        "summary, rank or test."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(
            "v,tab", "turn(1)", "View", key_display="v", tooltip="Show the next table: cells, summary, ranks, tests"
        ),
        Binding("shift+tab", "turn(-1)", show=False),
        Binding("enter", "open", "Open", show=False, tooltip="Open the cell"),
        Binding("e", "export", "Export", tooltip="Write a report to a file"),
        Binding("b", PLOT_BINDINGS[0].action, "Plot", tooltip=PLOT_BINDINGS[0].tooltip),
        *PLOT_BINDINGS[1:],
        PRINTED_BINDING,
        Binding("n", "setup", "New", show=False, tooltip="Set up a new study"),
        Binding("escape", "back", "Back", tooltip="Go back"),
    ]

    def __init__(self, feed: Feed, opens_answer: bool = False) -> None:
        """With `opens_answer`, a study of one problem of the user's own goes straight on to that."""
        super().__init__(feed)
        self.table, self._heading, self._detail = SortableTable("results"), Static(id="tabs"), Static(id="detail")
        self._opens_answer, self._wanted = opens_answer, "Cells"
        self._tabs: ResultTabs | None = None
        self._tab: Tab | None = None
        self._is_due, self._has_turned = asyncio.Event(), asyncio.Event()

    def compose(self) -> ComposeResult:
        yield self.bar
        yield self._heading
        yield self.table
        yield self._detail
        yield self.plots
        yield KeyBar()

    def on_mount(self) -> None:
        self.run_worker(self._keep_filled())

    def on_resize(self) -> None:
        self._fill()

    def show(self, look: Look) -> None:
        if self._tabs is None or self._tabs.study is not look.study:
            self._tabs = ResultTabs(look.study)
            self._wanted = self._wanted if self._wanted in self._tabs.names else "Cells"
            self._show_heading()
            self._is_due.set()
        self._show_row()
        if self._opens_answer and len(look.cells) == 1 and not look.study.about(look.cells[0].problem)["builtin"]:
            self._opens_answer = False
            self.app.push_screen(screen_of(self.feed, look, look.cells[0]))

    async def _keep_filled(self) -> None:
        while await self._is_due.wait():
            assert self._tabs
            self._is_due.clear()
            self._has_turned.clear()
            began, tabs, name = time.monotonic(), self._tabs, self._wanted
            tab = await in_background(partial(tabs.tab, name))
            if name == self._wanted:
                self._tab = tab
                self._fill()
            turning = asyncio.ensure_future(self._has_turned.wait())
            await asyncio.wait([turning], timeout=(time.monotonic() - began) / _SHARE_OF_TIME)
            turning.cancel()

    def _show_heading(self) -> None:
        assert self._tabs
        manifest = self._tabs.study.manifest
        about = f"{counted(len(manifest['problems']), 'problem')} by {counted(len(manifest['methods']), 'method')}"
        names = [
            Content.from_markup(f"[@click=screen.turn_to('{name}') {'reverse' * (name == self._wanted)}] {name} [/]")
            for name in self._tabs.names
        ]
        self._heading.update(Content.assemble(*names, f"  results of {about}, seed {manifest['settings']['seed']}"))

    def _fill(self) -> None:
        if (tab := self._tab) is None:
            return
        is_full = self.size.width >= _FULL_WIDTH
        longest = (
            self.size.width - 40 if self._wanted == "Failed" else 28 if is_full and not tab.table.published else 16
        )
        self.table.show(tab.table, None if is_full else tab.narrow, longest)
        self.table.display = bool(tab.table.rows)
        self.table.focus()
        self._show_row()

    @property
    def _subject(self) -> CellKey | str | None:
        return None if self._tab is None or (place := self.table.place) is None else self._tab.subjects[place]

    @on(Rows.Moved)
    def _show_row(self) -> None:
        if (look := self.look) is None or (tab := self._tab) is None:
            return
        is_cut = tab.narrow and self.size.width < _FULL_WIDTH and self.table.place is not None
        detail = _whole_row(tab.table, self.table.place or 0) if is_cut else "" if tab.narrow else plain(tab.table.note)
        if detail != str(self._detail.content):
            self._detail.update(Content(detail))
        self._detail.display = bool(detail)
        if isinstance(subject := self._subject, CellKey):
            self.plots.show(cell_request(look, subject, Choice()))
        else:
            study, nothing = look.study, "No problem has been finished by every method yet."
            self.plots.show(Request("study", (study, subject), lambda: study_charts(study, subject or "") or nothing))

    @on(Rows.Selected)
    def action_open(self) -> None:
        if isinstance(cell := self._subject, CellKey) and self.look and self.look.latest(cell) is not None:
            self.app.push_screen(screen_of(self.feed, self.look, cell))

    def action_turn(self, step: int) -> None:
        if self._tabs:
            names = self._tabs.names
            self.action_turn_to(names[(names.index(self._wanted) + step) % len(names)])

    def action_turn_to(self, name: str) -> None:
        self._wanted, self._tab = name, None
        self._show_heading()
        self.table.show(Table("", ["working it out"]))
        self._is_due.set()
        self._has_turned.set()

    def action_export(self) -> None:
        hint = f"The ending sets the format: {' '.join(SUFFIXES.values())}"
        names = (f"report{f'-{count}' * (count > 1)}.html" for count in range(1, 1000))
        free = next((name for name in names if not Path(name).exists()), "")
        self.app.push_screen(PathDialog("Export a report", hint, free), self._export)

    def _export(self, path: str | None) -> None:
        if path and self.look:
            self._write(self.look.study, Path(path).absolute())

    @work(thread=True)
    def _write(self, study: Study, path: Path) -> None:
        kind = next((kind for kind, suffix in SUFFIXES.items() if path.suffix.lower() == suffix), None)
        fault = None if kind else f"{path.name} must end in one of {' '.join(SUFFIXES.values())}"
        try:
            if kind:
                self.notify(plain(f"Writing {path}"), markup=False, timeout=2)
                save_text(path, Report(study).render(kind))
                self.notify(plain(f"Wrote {path}"), markup=False)
        except Exception as error:
            fault = describe(error)
        if fault:
            self.app.post_message(ShowError("Cannot export", fault))

    def action_setup(self) -> None:
        self.post_message(ShowSetup())


def _whole_row(table: Table, place: int) -> str:
    """Its figures, with the published ones beneath, for a screen that is too narrow for all the columns."""
    stacked = Table("", table.columns[1:], [["", *table.rows[place][2:]]], published=table.published).stacked()
    figures = [index for index in range(len(stacked.columns)) if not index or stacked.is_numeric(index)]
    lines = [["", *stacked.columns[1:]], *([text_of(entry).strip() for entry in row] for row in stacked.rows)]
    widths = [max(len(line[index]) for line in lines) for index in figures]
    rows = (
        "  ".join(padded(line[index], width, True) for index, width in zip(figures, widths, strict=True))
        for line in lines
    )
    return "\n".join(rows)
