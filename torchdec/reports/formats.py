"""Tables and records as text. Users' names are escaped in each format, so they stay text."""

import csv
import html
import io
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.segment import Segment, Segments
from rich.style import Style
from rich.table import Table as RichTable
from rich.text import Text

from ..support.terminal import console
from ..support.text import plain
from .table import PUBLISHED_ROW, Entry, Number, Table, is_bold, text_of

UNLIMITED_WIDTH = 10_000
_GAP = "  "  # between columns
_BOLD, _DIM = Style(bold=True), Style(dim=True)


def _printed(entry: Entry) -> str:
    """A star, since a file or a pipe has no bold."""
    return f"*{text_of(entry)}" if is_bold(entry) else plain(text_of(entry))


def _widths(table: Table) -> list[int]:
    columns = zip(table.headers, *table.rows, strict=True)
    return [max(cell_len(_printed(entry)) for entry in column) for column in columns]


def _aligned(table: Table, widths: list[int], screen: Console) -> Segments:
    """A table that fits. Rich's own tables lay out each entry as a paragraph, which takes twenty times as long."""
    are_numeric = [table.is_numeric(index) for index in range(len(widths))]

    def line(entries: Sequence[Entry], style: Style) -> Iterator[Segment]:
        for index, (entry, width, is_numeric) in enumerate(zip(entries, widths, are_numeric, strict=True)):
            room = " " * (width - cell_len(text := _printed(entry)))
            padded = _GAP * bool(index) + (room + text if is_numeric else text + room)
            yield Segment(padded, _BOLD if is_bold(entry) else style)
        yield Segment.line()

    rule = box.SIMPLE_HEAD.substitute(screen.options).head_row_horizontal * _total(widths)
    body = (each for row in table.rows for each in line(row, _DIM if row[0] == PUBLISHED_ROW else Style.null()))
    return Segments([*line(table.headers, _BOLD), Segment(rule), Segment.line(), *body])


def _folded(table: Table) -> RichTable:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(table.headers):
        shown.add_column(Text(plain(header)), justify="right" if table.is_numeric(index) else "left", overflow="fold")
    for row in table.rows:
        texts = (Text(_printed(entry), _BOLD if is_bold(entry) else "") for entry in row)
        shown.add_row(*texts, style=_DIM if row[0] == PUBLISHED_ROW else None)
    return shown


def _total(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _fitting(table: Table, screen: Console) -> list[RenderableType]:
    """The table whole, or with published rows stacked, or in parts that repeat the first column. No digit is cut."""
    if _total(widths := _widths(table)) <= screen.width:
        return [_aligned(table, widths, screen)]
    if table.published:
        return _fitting(table.stacked(), screen)
    if len(table.columns) <= 3:
        return [_folded(table)]
    half = (len(table.columns) + 1) // 2
    parts = [[0, *range(1, half)], [0, *range(half, len(table.columns))]]
    tables = (
        Table("", [table.columns[i] for i in part], [[row[i] for i in part] for row in table.rows]) for part in parts
    )
    return [shown for part in tables for shown in _fitting(part, screen)]


def print_tables(tables: Sequence[Table], screen: Console) -> None:
    for table in tables:
        screen.print(Text(plain(table.title), style="bold"))
        if table.lead:
            screen.print(Text(plain(table.lead)))
        for part in _fitting(table, screen):
            screen.print(part)
        if table.drawing:
            screen.print(Text(table.drawing, no_wrap=True))
        screen.print(Text(f"{plain(table.note)}\n" if table.note else "", style="dim"))


def as_text(tables: Sequence[Table]) -> str:
    buffer = io.StringIO()
    print_tables(tables, console(file=buffer, width=UNLIMITED_WIDTH))
    return "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())


def as_markdown(tables: Sequence[Table]) -> str:
    def escape(entry: Entry) -> str:
        if isinstance(entry, Number):
            return f"**{entry.text}**" if entry.is_bold else entry.text
        return html.escape(re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", plain(entry)), quote=False)

    lines = []
    for table in tables:
        rule = ["--:" if table.is_numeric(index) else ":--" for index in range(len(table.columns))]
        rows = [list(map(escape, table.headers)), rule, *(list(map(escape, row)) for row in table.rows)]
        lines += [f"## {escape(table.title)}", "", *([escape(table.lead), ""] if table.lead else [])]
        lines += [*(f"| {' | '.join(row)} |" for row in rows), ""]
        lines += [escape(table.note), ""] if table.note else []
    return "\n".join(lines)


def as_csv(records: Sequence[Mapping[str, Any]]) -> str:
    def guarded(value: Any) -> Any:
        # A spreadsheet would run text that starts like a formula, unless it is just a number.
        is_formula = isinstance(value, str) and re.match(r"\s*(?![+-][\d.,]+$)[=+@-]", value)
        return f"'{value}" if is_formula else value

    columns = list(dict.fromkeys(name for record in records for name in record))
    # Problems that each name their own variables leave most of a row empty, so only what a record has is looked at.
    blank = dict.fromkeys(columns)
    rows = ((blank | {name: guarded(value) for name, value in record.items()}).values() for record in records)
    lines: list[str] = []
    # The writer quotes a cell only for the characters of its own line ending, so it must have both.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerow(map(guarded, columns))
    writer.writerows(rows)
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def as_json(document: Any) -> str:
    """Strict JSON: what is not finite becomes null."""

    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, (list, tuple)):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(document), indent=1, allow_nan=False) + "\n"
