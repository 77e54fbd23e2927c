"""A table apart from its format."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Number(NamedTuple):
    """A value, and how it is printed. Every other cell is text, and is escaped."""

    value: float | None
    text: str
    is_bold: bool = False


Entry = str | Number


def figure(value: float | None, form: str = ".7g") -> Number:
    return Number(value, "-" if value is None else format(value, form if form == "d" else f"z{form}"))


def entry_of(value: object, form: str = ".7g") -> Entry:
    is_number = isinstance(value, (int, float)) and not isinstance(value, bool)
    return figure(value, form if isinstance(value, float) else "d") if is_number else str(value)  # type: ignore[arg-type]


@dataclass
class Table:
    """The last `published` columns hold the printed figures for the columns of the same names before them.

    A `drawing` is a plot in characters, for a terminal. A table with a `label` is for pasting into a paper. Its last
    `totals` rows stand below a rule. The `lead` is what must be read first, and stands above the rows.
    """

    title: str
    columns: list[str]
    rows: list[list[Entry]] = field(default_factory=list)
    note: str = ""
    published: int = 0
    drawing: str = ""
    label: str = ""
    totals: int = 0
    lead: str = ""

    @property
    def headers(self) -> list[str]:
        """The columns, each with a name of its own."""
        ours = len(self.columns) - self.published
        return self.columns[:ours] + [f"pub. {name}" for name in self.columns[ours:]]

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Number) for row in self.rows)

    def records(self) -> list[dict[str, str | float | None]]:
        values = ([entry.value if isinstance(entry, Number) else entry for entry in row] for row in self.rows)
        records = [dict(zip(self.headers, row, strict=True)) for row in values]
        for record, row in zip(records, self.rows, strict=True) if self.label else ():
            bold = (header for header, entry in zip(self.headers, row, strict=True) if is_bold(entry))
            record["best"] = ", ".join(dict.fromkeys(header.rpartition(" ")[0] for header in bold))
        return records

    def stacked(self) -> "Table":
        """For a narrow screen: each published row beneath ours."""
        ours = self.columns[: len(self.columns) - self.published]
        rows: list[list[Entry]] = []
        for row in self.rows:
            printed = dict(zip(self.columns[len(ours) :], row[len(ours) :], strict=True))
            rows.append(row[: len(ours)])
            if any(text_of(entry) != "-" for entry in printed.values()):
                rows.append([PUBLISHED_ROW, *(printed.get(name, "") for name in ours[1:])])
        return Table(self.title, ours, rows, self.note)


PUBLISHED_ROW = " published"


def text_of(entry: Entry) -> str:
    return entry.text if isinstance(entry, Number) else entry


def is_bold(entry: Entry) -> bool:
    return isinstance(entry, Number) and entry.is_bold
