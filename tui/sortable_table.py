"""A report's table as a sortable widget."""

import math
from typing import Any, ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType
from textual.widgets import DataTable

from torchdec.reports.table import Entry, Number, Table, text_of
from torchdec.support.text import plain


def cell_text(entry: Entry, most: int = 28, style: str = "") -> Text:
    text = plain(text_of(entry))
    text = text if len(text) <= most else f"…{text[1 - most :]}"
    return Text(text, style, justify="right" if isinstance(entry, Number) else "left")


def _order(entry: Entry) -> Any:
    """Missing numbers go last, and thesis/9 before thesis/10."""
    if isinstance(entry, Number):
        return (entry.value is None or math.isnan(entry.value), entry.value or 0)
    return (False, [part.zfill(20) if part.isdecimal() else part for part in entry.split("/")])


class SortableTable(DataTable[Text]):
    """A row's key is its place in the table as it was given."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("s", "sort_next", "Sort"), Binding("r", "reverse", "Reverse")]

    def __init__(self, id: str) -> None:
        super().__init__(id=id, cursor_type="row", zebra_stripes=True, cursor_foreground_priority="css")
        self._table = Table("", [])
        self._shown: list[int] = []
        self._longest = 28
        self._sorted_by: int | None = None
        self._reverse = False

    def show(self, table: Table, headers: list[str] | None = None, longest: int = 28) -> None:
        """`headers` picks the columns. Text is cut to `longest`."""
        self._table, self._longest = table, longest
        self._shown = [table.headers.index(header) for header in headers or table.headers if header in table.headers]
        self._fill()

    def _fill(self) -> None:
        table, column, cursor = self._table, self._sorted_by, self.cursor_row
        self.clear(columns=True)
        for index in self._shown:
            label = table.headers[index] + ("" if index != column else "▼" if self._reverse else "▲")
            self.add_column(Text(plain(label), justify="right" if table.is_numeric(index) else "left"), key=str(index))
        rows = list(enumerate(table.rows))
        if column is not None:
            rows.sort(key=lambda row: _order(row[1][column])[1], reverse=self._reverse)
            rows.sort(key=lambda row: _order(row[1][column])[0])
        ours = len(table.columns) - table.published
        for place, row in rows:
            cells = (cell_text(row[index], self._longest, "italic" if index >= ours else "") for index in self._shown)
            self.add_row(*cells, key=str(place))
        self.move_cursor(row=cursor)

    def _sort(self, column: int) -> None:
        self._sorted_by, self._reverse = column, column == self._sorted_by and not self._reverse
        self._fill()

    def on_data_table_header_selected(self, event: DataTable.HeaderSelected) -> None:
        self._sort(self._shown[event.column_index])

    def action_sort_next(self) -> None:
        place = self._shown.index(self._sorted_by) + 1 if self._sorted_by in self._shown else 0
        self._sort(self._shown[place % len(self._shown)])

    def action_reverse(self) -> None:
        self._sort(self._shown[0] if self._sorted_by is None else self._sorted_by)


def place_of(event: DataTable.RowHighlighted | DataTable.RowSelected) -> int:
    return int(event.row_key.value or 0)
