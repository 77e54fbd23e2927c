"""As many of a subject's charts as there is room for, with their legend."""

import asyncio
import math
import textwrap
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.binding import Binding
from textual.geometry import Offset, Region
from textual.strip import Strip
from textual.widget import Widget

from torchdec.support.text import plain

from ..background import in_background
from .canvas import AXIS_ROWS, TITLE_ROWS, Ink, Row, draw
from .chart import Chart, LegendEntry
from .view import View

_LEAST_WIDTH, _LEAST_HEIGHT = 52, 11  # of a chart that shares the panel
_MOST_COLUMNS, _MOST_ROWS = 3, 2
_LONGEST_NAME, _LEGEND_ROWS = 24, 2
_ZOOM, _WHEEL_ZOOM, _PAN = 2.0, 1.25, 0.25

PLOT_BINDINGS = [
    Binding("v", "plots('next')", "Plot", tooltip="Choose the next plot"),
    Binding("l", "plots('flip')", "Log", tooltip="Switch the plot between a logarithmic and a linear axis"),
    Binding("f", "plots('fill')", "Fill", show=False, tooltip="Let the plot fill the screen, or give the room back"),
    Binding(
        "plus,equals_sign", f"plots('zoom', ({_ZOOM},))", "Zoom", key_display="+", tooltip="Zoom in, as the wheel does"
    ),
    Binding("minus", f"plots('zoom', ({1 / _ZOOM},))", "Zoom out", key_display="-", show=False, tooltip="Zoom out"),
    Binding("0", "plots('show_whole')", "Whole plot", show=False, tooltip="Undo the zoom"),
    Binding(
        "shift+left", f"plots('pan', ({-_PAN}, 0))", show=False, key_display="shift+arrow", tooltip="Move the view"
    ),
    Binding("shift+right", f"plots('pan', ({_PAN}, 0))", show=False),
    Binding("shift+down", f"plots('pan', (0, {-_PAN}))", show=False),
    Binding("shift+up", f"plots('pan', (0, {_PAN}))", show=False),
]


class Request(NamedTuple):
    """`make` gives the charts, or else says why there are none. They are made again only if `version` differs.

    A zoom lasts as long as the `subject` does.
    """

    subject: object
    version: object
    make: Callable[[], list[Chart] | str]


class PlotPanel(Widget):
    """It is one widget for all its charts, since laying out several takes Textual longer than drawing them takes us."""

    ALLOW_SELECT = False
    COMPONENT_CLASSES: ClassVar[set[str]] = {"plots--chosen", "plots--note", "plots--axis"}

    def __init__(self) -> None:
        super().__init__()
        self.stacks = False  # the charts have one x, so they stand above each other
        self.waiting_text = ""  # if making the charts may take long
        self.charts: list[Chart] = []
        self.message = ""
        self._wanted: Request | None = None
        self._made: Request | None = None
        self._is_due = asyncio.Event()
        self._chosen_kind = ""
        self._flipped: set[str] = set()
        self._zoomed: dict[str, View] = {}
        self._areas: dict[str, Region] = {}  # where each chart's data was last drawn
        self._strips: list[Strip] | None = None

    def on_mount(self) -> None:
        self.run_worker(self._keep_made())

    def show(self, request: Request) -> None:
        if self._wanted is None or request[:2] != self._wanted[:2]:
            self._wanted = request
            self._is_due.set()

    @property
    def is_drawn(self) -> bool:
        return self._made is not None and self._made is self._wanted and self._strips is not None

    async def _keep_made(self) -> None:
        while await self._is_due.wait():
            if self.waiting_text:
                self.charts, self.message = [], self.waiting_text
                self._redraw()
            await self.wait_for_refresh()  # whatever else a key has changed comes first
            self._is_due.clear()
            request = self._wanted
            assert request
            found = await in_background(request.make)
            if self._made and self._made.subject != request.subject:
                self._zoomed.clear()
            self._made = request
            self.charts, self.message = ([], found) if isinstance(found, str) else (found, "")
            self._redraw()

    def _redraw(self) -> None:
        self._strips = None
        self.refresh()

    def on_resize(self) -> None:
        self._redraw()

    def notify_style_update(self) -> None:
        super().notify_style_update()
        self._strips = None

    def render_line(self, y: int) -> Strip:
        if self._strips is None:
            style, (width, height) = self.rich_style, self.size
            rows = self._rows(width, height) if self.charts else self._message_rows(width, height)
            rows += [[]] * (height - len(rows))
            self._strips = [Strip(row).adjust_cell_length(width).apply_style(style) for row in rows]
        return self._strips[y] if y < len(self._strips) else Strip.blank(self.size.width)

    def _message_rows(self, width: int, height: int) -> list[Row]:
        lines = textwrap.wrap(plain(self.message), max(width - 4, 1))
        note = self.get_component_rich_style("plots--note")
        return [[] for _ in range((height - len(lines)) // 2)] + [[Segment(each.center(width), note)] for each in lines]

    def _page(self, width: int, height: int) -> list[list[Chart]]:
        """The charts that are shown with the chosen one, row by row."""
        rows = _MOST_ROWS if self.stacks else min(max(height // _LEAST_HEIGHT, 1), _MOST_ROWS)
        columns = 1 if self.stacks else min(max(width // _LEAST_WIDTH, 1), _MOST_COLUMNS if rows == 1 else _MOST_ROWS)
        count = 1 if self.screen.has_class("-filled") else min(columns * rows, len(self.charts))
        first = min(self._place - self._place % count, len(self.charts) - count)
        charts = self.charts[first : first + count]
        return [charts[start : start + columns] for start in range(0, count, columns)]

    def _rows(self, width: int, height: int) -> list[Row]:
        page, rows, self._areas = self._page(width, height), list[Row](), {}
        legend = _legend(next((chart.legend for charts in page for chart in charts if chart.legend), []), width)
        for place, charts in enumerate(page):
            top, tall = len(rows), (height - len(legend) - len(rows)) // (len(page) - place)
            wide, drawings = width // len(charts), []
            for column, chart in enumerate(charts):
                is_marked = chart is self.chosen and sum(map(len, page)) > 1
                drawings.append(drawing := draw(chart, self._view_of(chart), wide - 1, tall, self._ink(is_marked)))
                size = wide - 1 - drawing.margin, tall - TITLE_ROWS - AXIS_ROWS
                self._areas[chart.kind] = Region(column * wide + drawing.margin, top + TITLE_ROWS, *size)
            beside = zip(*(drawing.rows for drawing in drawings), strict=True)
            rows += [[segment for part in parts for segment in (*part, Segment(" "))] for parts in beside]
        return rows + legend

    def _ink(self, is_chosen: bool) -> Ink:
        chosen, note, axis = (self.get_component_rich_style(f"plots--{name}") for name in ("chosen", "note", "axis"))
        title = Style(bold=True) + (chosen if is_chosen else None)
        return Ink(title, note, chosen if is_chosen else axis, self.background_colors[1])

    @property
    def _place(self) -> int:
        return next((place for place, chart in enumerate(self.charts) if chart.kind == self._chosen_kind), 0)

    @property
    def chosen(self) -> Chart | None:
        return self.charts[self._place] if self.charts else None

    def _view_of(self, chart: Chart) -> View:
        return self._zoomed.get(chart.kind) or View.of(chart, chart.kind in self._flipped)

    def _move_view(self, move: Callable[[View], View]) -> None:
        if chart := self.chosen:
            self._zoomed[chart.kind] = move(self._view_of(chart))
            self._redraw()

    def choose(self, kind: str) -> None:
        self._chosen_kind = kind
        self._redraw()

    def next(self) -> None:
        if self.charts:
            self.choose(self.charts[(self._place + 1) % len(self.charts)].kind)

    def flip(self) -> None:
        self._flipped ^= {self.chosen.kind} if self.chosen else set()
        self.show_whole()

    def fill(self) -> None:
        self.screen.toggle_class("-filled")
        self._redraw()

    def show_whole(self) -> None:
        self._zoomed.pop(self.chosen.kind if self.chosen else "", None)
        self._redraw()

    def zoom(self, factor: float) -> None:
        """About the chart's focus, if that is in view, or else about the middle."""

        def zoomed(view: View) -> View:
            x, y = (self.chosen and self.chosen.focus) or (math.nan, math.nan)
            about = float(view.across.share(x)), float(view.up.share(y))
            return view.zoomed(factor, about if all(0 <= each <= 1 for each in about) else (0.5, 0.5))

        self._move_view(zoomed)

    def pan(self, right: float, up: float) -> None:
        self._move_view(lambda view: view.panned(right, up))

    def _choose_at(self, place: Offset) -> Region | None:
        kind = next((kind for kind, area in self._areas.items() if area.contains_point(place)), None)
        if kind:
            self.choose(kind)
        return self._areas[kind] if kind else None

    def _wheel(self, place: Offset, factor: float) -> None:
        if area := self._choose_at(place):
            about = (place.x - area.x + 0.5) / area.width, 1 - (place.y - area.y + 0.5) / area.height
            self._move_view(lambda view: view.zoomed(factor, about))

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self._wheel(event.offset, _WHEEL_ZOOM)

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self._wheel(event.offset, 1 / _WHEEL_ZOOM)

    def on_mouse_down(self, event: events.MouseDown) -> None:
        self._choose_at(event.offset)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if event.button and self.chosen and (area := self._areas.get(self.chosen.kind)):
            self.pan(-event.delta_x / area.width, event.delta_y / area.height)


def _legend(entries: list[LegendEntry], width: int) -> list[Row]:
    """If they do not all fit, the chosen one is among those that do."""
    rows, used = list[Row](), width
    for place, (name, colour, is_chosen) in enumerate(entries):
        text = f"━ {plain(name)[:_LONGEST_NAME]}"
        if used + cell_len(text) + 1 > width:
            if len(rows) == _LEGEND_ROWS:
                return rows if not any(each.is_chosen for each in entries[place:]) else _legend(entries[1:], width)
            rows, used = [*rows, []], 0
        rows[-1] += [Segment(" "), Segment(text, Style(color=colour, bold=is_chosen, reverse=is_chosen))]
        used += cell_len(text) + 1
    return rows
