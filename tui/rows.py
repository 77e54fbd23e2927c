"""A table's frame: a header, a cursor and scrolling. Only the rows in view are ever laid out.

Textual's `DataTable` measures every entry whenever it is filled, which holds up a large study for most of a second.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from rich.cells import set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.binding import Binding, BindingType
from textual.geometry import Region, Size, Spacing
from textual.message import Message
from textual.scroll_view import ScrollView
from textual.strip import Strip

_SIDEWAYS = 12  # columns for each key
_BOLD = Style(bold=True)
_NUMBER = re.compile(r"[-+\d.,e]+")


def _marking_cuts(entries: list[Segment], left: int, right: int) -> Iterator[Segment]:
    """Part of a number reads as another number, so an entry that an edge would cut gives way to an ellipsis."""
    end = 0
    for entry in entries:
        start, end, text = end, end + entry.cell_length, entry.text
        first, last = start + len(text) - len(text.lstrip()), end - len(text) + len(text.rstrip())
        if first < right < last or first < left < last:
            is_words = first >= left and not _NUMBER.fullmatch(text.strip())
            kept = set_cell_size(text, right - 1 - start) if is_words else " " * (max(first, left) - start)
            text = set_cell_size(f"{kept}…", end - start)
        yield Segment(text, entry.style)


class Rows(ScrollView, can_focus=True):
    COMPONENT_CLASSES: ClassVar[set[str]] = {"rows--cursor"}
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "move(-1)", show=False),
        Binding("down", "move(1)", show=False),
        Binding("pageup", "turn_page(-1)", show=False),
        Binding("pagedown", "turn_page(1)", show=False),
        Binding("home", "go_to_end(False)", show=False),
        Binding("end", "go_to_end(True)", show=False),
        Binding("left", f"shift({-_SIDEWAYS})", show=False),
        Binding("right", f"shift({_SIDEWAYS})", show=False),
        Binding("enter", "select", show=False),
    ]

    @dataclass
    class Moved(Message):
        """By the user."""

        rows: "Rows"

    @dataclass
    class Selected(Message):
        rows: "Rows"

    def __init__(self, id: str) -> None:
        super().__init__(id=id, classes="pane")
        self.cursor = self.count = 0

    def header(self) -> list[Segment]:
        raise NotImplementedError

    def row(self, index: int) -> list[Segment]:
        """A segment for each entry."""
        raise NotImplementedError

    def header_clicked(self, column: int) -> None:
        """At that column of the screen."""

    def set_extent(self, width: int, count: int) -> None:
        self.count, self.cursor = count, max(min(self.cursor, count - 1), 0)
        self.virtual_size = Size(width, count + 1)
        self.refresh()

    def put_cursor(self, index: int) -> None:
        if (index := max(min(index, self.count - 1), 0)) != self.cursor:
            self.refresh_line(self.cursor + 1)
            self.refresh_line(index + 1)
            self.cursor = index
            self._reveal_cursor()

    def _reveal_cursor(self) -> None:
        place = Region(self.scroll_offset.x, self.cursor + 1, 1, 1)
        self.scroll_to_region(place, spacing=Spacing(top=1), animate=False, force=True, immediate=True)

    def on_resize(self) -> None:
        self._reveal_cursor()

    def render_line(self, y: int) -> Strip:
        (left, top), style, width = self.scroll_offset, self.rich_style, self.size.width
        if (index := top + y - 1) >= self.count and y:
            return Strip.blank(width, style)
        if y and index == self.cursor:
            style += self.get_component_rich_style("rows--cursor")
            segments = [Segment(each.text) for each in self.row(index)]
        else:
            segments = self.row(index) if y else [Segment(each.text, _BOLD) for each in self.header()]
        return (
            Strip(_marking_cuts(segments, left, left + width)).apply_style(style).crop_extend(left, left + width, style)
        )

    def action_move(self, rows: int) -> None:
        self.put_cursor(self.cursor + rows)
        self.post_message(self.Moved(self))

    def action_turn_page(self, pages: int) -> None:
        self.action_move(pages * max(self.size.height - 1, 1))

    def action_go_to_end(self, is_last: bool) -> None:
        self.action_move(self.count if is_last else -self.count)

    def action_shift(self, columns: int) -> None:
        self.scroll_relative(x=columns, animate=False, force=True)

    def action_select(self) -> None:
        if self.count:
            self.post_message(self.Selected(self))

    def on_click(self, event: events.Click) -> None:
        if (place := event.get_content_offset(self)) is None:
            return
        if not place.y:
            self.header_clicked(place.x + self.scroll_offset.x)
        elif (index := self.scroll_offset.y + place.y - 1) < self.count:
            self.action_move(index - self.cursor)
            if event.chain == 2:
                self.action_select()
