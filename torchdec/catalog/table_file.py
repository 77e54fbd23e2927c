"""Reading a table as spreadsheets save it. Nothing ambiguous is guessed."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
from decimal import MAX_PREC, Context, Decimal
from pathlib import Path
from typing import NamedTuple

from ..errors import ProblemError, TorchdecWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXACTLY = Context(prec=MAX_PREC, traps=[])  # an absurd exponent gives an infinity or zero, as for a float
_DELIMITERS = ",;\t|"
TOTAL_LABELS = ("total", "totals", "subtotal", "grand_total", "sum", "average", "mean")


class _Row(NamedTuple):
    line: int
    cells: list[str]
    has_open_quote: bool = False


class TextCell(NamedTuple):
    place: str
    text: str


class Spelling(NamedTuple):
    """What the user has said of a file, through the flags `flag`-encoding and `flag`-decimal."""

    flag: str
    encoding: str | None = None
    decimal: str | None = None


class TextTable(NamedTuple):
    """`cells` are by column and then row. `columns` has the place of each wanted name that the header has."""

    header: list[str]
    cells: list[list[TextCell]]
    columns: dict[str, int]
    delimiter: str
    spelling: Spelling

    def numbers(self, columns: dict[str, int]) -> dict[str, list[Decimal]]:
        """Those columns' values, with the digits that were written."""
        _refuse_totals(self.cells, set(columns.values()))
        cells = [cell for index in columns.values() for cell in self.cells[index]]
        mark = self.spelling.decimal or _decimal_mark(cells, self.delimiter, self.spelling.flag)
        return {name: [_number(cell, mark) for cell in self.cells[index]] for name, index in columns.items()}


def read_table(path: str, wanted: list[str], required: set[str], spelling: Spelling) -> TextTable:
    delimiter, header, rows = _find_table(_decode(path, spelling), path, wanted, required)
    columns = _match_columns(header, wanted, path)
    rows = _data_rows(rows, header, path)
    cells = [
        [TextCell(f"{path}, line {row.line}, column {title!r}", row.cells[index]) for row in rows]
        for index, title in enumerate(header.cells)
    ]
    return TextTable(header.cells, cells, columns, delimiter, spelling)


def _decode(path: str, spelling: Spelling) -> str:
    flag, encoding, _ = spelling
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ProblemError(f"{path} is a workbook, not text; save the sheet as CSV")
    known = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # UTF-16 without its mark: every other byte of ASCII is zero.
    if known is None and 5 * data.rstrip(b"\0").count(0) > len(data):
        known = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ProblemError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or cp1251") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise ProblemError(f"{path}, line {line} is not {known}; name its encoding with {flag}-encoding") from None
        # Numbers are the same in every code page, so at worst a label is misspelt.
        text = data.decode("cp1252", errors="replace")
        shown = text.split("\n")[line - 1].strip()
        notice = (
            f"{path} is not UTF-8, so it was read as Windows-1252: line {line} is {shown[:60]!r}. "
            f"If that is misspelt, name the code page with {flag}-encoding"
        )
        warnings.warn(notice, TorchdecWarning, stacklevel=2)
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a\0"))


def header_key(title: str) -> str:
    """A header as a Python name would spell it."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", title).strip()).casefold()


def _rows(text: str, delimiter: str) -> list[_Row]:
    """Each with the line on which it starts. They end at a quote that is not closed."""
    lines = io.StringIO(text.rstrip("\r\n") + "\n\n", newline="").readlines()  # an open quote runs on into the last
    reader, rows, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [], 0
    try:
        for cells in reader:
            if reader.line_num > first + 1:
                _require_closed_quotes(lines[first : reader.line_num], delimiter)
            rows.append(_Row(first + 1, [cell.replace("\u200b", "").strip() for cell in cells]))
            first = reader.line_num
    except csv.Error:
        rows.append(_Row(first + 1, [lines[first].strip()[:60]], has_open_quote=True))
    return [row for row in rows if any(row.cells)]


def _require_closed_quotes(lines: list[str], delimiter: str) -> None:
    """A cell may span lines. But if each looks like a row, a stray quote has only been closed by another."""
    (cells,) = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    pieces = [line.split(delimiter) for line in lines if line.strip()]
    if all(len(each) >= len(cells) and any(readings(piece.strip()) for piece in each) for each in pieces):
        raise csv.Error


def _refuse_open_quote(rows: list[_Row], path: str) -> None:
    if rows and rows[-1].has_open_quote:
        raise ProblemError(
            f"{path}, line {rows[-1].line}: a quote opens in {rows[-1].cells[0]!r} and is not closed in its cell, "
            'so the rows after it would be lost; close it, or write "" for a quote inside quotes'
        )


def _find_table(text: str, path: str, wanted: list[str], required: set[str]) -> tuple[str, _Row, list[_Row]]:
    """The delimiter and the header are those with which a row has the most wanted names; the rest is data."""
    keys = {header_key(name) for name in wanted}

    def score(rows: list[_Row], place: int) -> tuple[int, int]:
        cells = rows[place].cells
        words = sum(header_key(cell).isidentifier() for cell in cells)
        return len(keys & set(map(header_key, cells))), 0 if any(map(readings, cells)) else words

    tables = {delimiter: _rows(text, delimiter) for delimiter in _DELIMITERS}
    candidates = [(delimiter, place) for delimiter, rows in tables.items() for place in range(min(len(rows), 50))]
    if not candidates:
        raise ProblemError(f"{path} is empty; it needs a header and one row for each run")
    delimiter, place = max(candidates, key=lambda candidate: score(tables[candidate[0]], candidate[1]))
    rows = tables[delimiter]
    _refuse_open_quote(rows, path)
    if missing := sorted(name for name in required if header_key(name) not in map(header_key, rows[place].cells)):
        raise ProblemError(
            f"{path} has no column for {', '.join(map(repr, missing))}; "
            f"the likeliest header, on line {rows[place].line}, has {', '.join(map(repr, rows[place].cells))}. "
            "Rename a column, or add one"
        )
    if wanted and not score(rows, place)[0]:
        raise ProblemError(f"{path} has no column for any of {', '.join(map(repr, wanted))}")
    if len(rows[place].cells) == 1:  # one column has no delimiter, so a comma in it belongs to a number
        delimiter, line = "\x1f", rows[place].line
        _refuse_open_quote(whole_lines := _rows(text, delimiter), path)
        return delimiter, rows[place], [row for row in whole_lines if row.line > line]
    return delimiter, rows[place], rows[place + 1 :]


def _match_columns(header: _Row, wanted: list[str], path: str) -> dict[str, int]:
    columns = {}
    for name in wanted:
        alike = [(index, title) for index, title in enumerate(header.cells) if header_key(title) == header_key(name)]
        similar = [index for index, title in alike if title == name or title not in wanted]
        has_twin = sum(header_key(other) == header_key(name) for other in wanted) > 1
        if len(similar) > 1 or (has_twin and name not in header.cells):
            raise ProblemError(
                f"{path}, line {header.line}: cannot tell which column is {name!r}; give just one that name"
            )
        if similar:
            columns[name] = similar[0]
    return columns


def _data_rows(rows: list[_Row], header: _Row, path: str) -> list[_Row]:
    width = len(header.cells)
    named = max(index for index, title in enumerate(header.cells) if title) + 1
    # A header comes again at each page of a printed export.
    rows = [row for row in rows if row.cells != header.cells and not (len(row.cells) == 1 and row.cells[0][0] == "#")]
    for row in rows:
        if any(row.cells[named:]):
            raise ProblemError(
                f"{path}, line {row.line} has more cells than the header on line {header.line} has names; "
                "name every column, and quote a number that has a comma in it"
            )
    if not rows:
        raise ProblemError(f"{path} has a header on line {header.line}, but no rows under it")
    return [_Row(row.line, (row.cells + [""] * width)[:width]) for row in rows]


def _refuse_totals(columns: list[list[TextCell]], numeric: set[int]) -> None:
    for index, cells in enumerate(columns):
        if index not in numeric and header_key(cells[-1].text.rstrip(":")) in TOTAL_LABELS:
            raise ProblemError(f"{cells[-1].place}: {cells[-1].text!r} looks like a summary row; delete or rename it")


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, Decimal]:
    """The value of `text` for each decimal mark with which it is a number."""
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u2212", "-")
    return {
        mark: _EXACTLY.create_decimal((text.replace(match["gap"], "") if match["gap"] else text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if (match := pattern.fullmatch(text))
    }


def _decimal_mark(cells: list[TextCell], delimiter: str, flag: str) -> str:
    """The one mark that the cells allow. Where both would do and the values differ, ask."""
    both_ways = [(cell, readings(cell.text)) for cell in cells]
    proofs = {next(iter(values)): cell for cell, values in reversed(both_ways) if len(values) == 1}
    if len(proofs) == 2:
        point, comma = proofs["."], proofs[","]
        raise ProblemError(
            f"{comma.place}: {comma.text!r} has a decimal comma, but {point.place} has {point.text!r}; use one mark"
        )
    if proofs:
        return next(iter(proofs))
    for cell, values in both_ways:
        # Where commas part the cells, a point is the decimal mark.
        if len(set(values.values())) > 1 and not (delimiter == "," and "." in cell.text):
            raise ProblemError(
                f"{cell.place}: {cell.text!r} could be {float(values['.']):g} or {float(values[',']):g}; "
                f"say which mark is the decimal one with {flag}-decimal"
            )
    return "."


def _number(cell: TextCell, mark: str) -> Decimal:
    value = readings(cell.text).get(mark)
    if value is None or not math.isfinite(value):
        found = f"{cell.text!r} is not a plain number" if cell.text else "the cell is empty"
        raise ProblemError(f"{cell.place}: {found}; give a number such as 12{mark}5, or delete the row")
    return value
