"""A report's table as a sortable widget."""

import bisect
import itertools
import math
from typing import Any, ClassVar

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style
from textual.binding import Binding, BindingType

from torchdec.reports.table import Entry, Number, Table, text_of
from torchdec.support.text import plain

from .rows import Rows

_GAP = "  "
_PUBLISHED = Style(italic=True)


def entry_text(entry: Entry, most: int = 28) -> str:
    """A name loses its start, since names of a kind mostly differ at their ends. A number is never cut."""
    text = plain(text_of(entry))
    if isinstance(entry, Number) or cell_len(text) <= most:
        return text
    ends = (text[start:] for start in range(max(len(text) - most, 0), len(text) + 1))
    return "…" + next(end for end in ends if cell_len(end) < max(most, 1))


def padded(text: str, width: int, is_number: bool) -> str:
    room = " " * (width - cell_len(text))
    return room + text if is_number else text + room


def _order(entry: Entry) -> tuple[bool, Any]:
    """Missing numbers go last, and thesis/9 before thesis/10."""
    if isinstance(entry, Number):
        return entry.value is None or math.isnan(entry.value), (0, entry.value or 0)
    return not entry, (1, [part.zfill(20) if part.isdecimal() else part for part in entry.split("/")])


class SortableTable(Rows):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "sort_next", "Sort", tooltip="Sort by the next column"),
        Binding("r", "reverse", "Reverse", show=False, tooltip="Reverse the order"),
    ]

    def __init__(self, id: str) -> None:
        super().__init__(id)
        self.table = Table("", [])
        self._columns: dict[int, tuple[int, bool]] = {}  # those shown, with their widths and whether they are numeric
        self._places: list[int] = []
        self._longest = 28
        self._sorted_by: str | None = None
        self._reverse = False

    @property
    def place(self) -> int | None:
        """Of the cursor's row, in the table as it was given."""
        return self._places[self.cursor] if self._places else None

    def go_to(self, place: int) -> None:
        if place in self._places:
            self.put_cursor(self._places.index(place))

    def show(self, table: Table, headers: list[str] | None = None, longest: int = 28) -> None:
        """`headers` picks the columns, and text is cut to `longest`. The cursor stays at its place."""
        self.table, self._longest, self._columns, place = table, longest, {}, self.place
        shown = [table.headers.index(each) for each in headers if each in table.headers] if headers else None
        for index in shown or range(len(table.columns)):
            entries = (entry_text(row[index], longest) for row in table.rows)
            width = max(cell_len(plain(table.headers[index])) + 1, *map(cell_len, entries), 0)
            self._columns[index] = width, table.is_numeric(index)
        self._arrange()
        self.go_to(place or 0)

    def _arrange(self) -> None:
        self._places = list(range(len(self.table.rows)))
        if self._sorted_by in self.table.headers:
            column = self.table.headers.index(self._sorted_by)
            keys = [_order(row[column]) for row in self.table.rows]
            self._places.sort(key=lambda place: keys[place][1], reverse=self._reverse)
            self._places.sort(key=lambda place: keys[place][0])
        self.set_extent(sum(width + len(_GAP) for width, _ in self._columns.values()) - len(_GAP), len(self._places))

    def header(self) -> list[Segment]:
        marks = {self._sorted_by: "▼" if self._reverse else "▲"}
        names = ((self.table.headers[index], layout) for index, layout in self._columns.items())
        return [Segment(padded(plain(name) + marks.get(name, ""), *layout) + _GAP) for name, layout in names]

    def row(self, index: int) -> list[Segment]:
        row, ours = self.table.rows[self._places[index]], len(self.table.columns) - self.table.published
        return [
            Segment(
                padded(entry_text(row[column], self._longest), *layout) + _GAP, _PUBLISHED if column >= ours else None
            )
            for column, layout in self._columns.items()
        ]

    @property
    def _headers(self) -> list[str]:
        return [self.table.headers[index] for index in self._columns]

    def _sort(self, place: int) -> None:
        if self._headers:
            header = self._headers[place % len(self._headers)]
            self._sorted_by, self._reverse = header, header == self._sorted_by and not self._reverse
            self._arrange()
            self.post_message(self.Moved(self))

    def header_clicked(self, column: int) -> None:
        ends = list(itertools.accumulate(width + len(_GAP) for width, _ in self._columns.values()))
        self._sort(min(bisect.bisect(ends, column), len(ends) - 1))

    def action_sort_next(self) -> None:
        self._sort(self._headers.index(self._sorted_by) + 1 if self._sorted_by in self._headers else 0)

    def action_reverse(self) -> None:
        self._sort(self._headers.index(self._sorted_by) if self._sorted_by in self._headers else 0)
