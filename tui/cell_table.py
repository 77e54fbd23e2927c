"""The live table of a study's cells."""

from rich.cells import set_cell_size
from rich.text import Text
from textual.widgets import DataTable

from torchdec import Result
from torchdec.reports.study_tables import CELL_FORMS, SUCCESS_FORM
from torchdec.reports.table import Entry, figure
from torchdec.results.statistics import shown_statistics
from torchdec.study.plan import CellKey

from .sortable_table import cell_text

_FORMS = CELL_FORMS | SUCCESS_FORM
_WIDTHS = {"state": 7, "min": 12, "mean": 12, "feas": 4, "success": 7, "dev": 9, "iter": 8, "feval": 9}
_ALWAYS = 5


class CellTable(DataTable[Text]):
    """Its columns have fixed widths, which always fit; a narrow screen leaves out the last three.

    Any change redraws every cell in view, which holds up the solver, so each row is one cell of the widget.
    """

    def __init__(self) -> None:
        super().__init__(cursor_type="row", classes="pane", cell_padding=0)
        self.border_title = "Cells"
        self._entries: dict[CellKey, dict[str, Entry]] = {}
        self._rows: dict[CellKey, int] = {}
        self._widths: dict[str, int] = {}
        self._follows = 0

    @property
    def cells(self) -> list[CellKey]:
        return list(self._entries)

    def plan(self, cells: list[CellKey]) -> None:
        self._entries = {cell: {"state": "waiting"} for cell in cells}
        self._rows = {cell: row for row, cell in enumerate(cells)}
        self.on_resize()

    def on_resize(self) -> None:
        if not self._entries:
            return
        widths = dict(list(_WIDTHS.items())[: None if self.size.width >= 116 else _ALWAYS])
        method_width = min(max(len("method"), *(len(cell.method) for cell in self._entries)), 12)
        room = self.size.width - 2 - method_width - sum(width + 1 for width in widths.values())
        problem_width = max(7, min(room, max(len(cell.problem) for cell in self._entries) + 1))
        self._widths = {"problem": problem_width, "method": method_width} | widths
        cursor, heading = self.cursor_row, self._line({name: name for name in self._widths})
        self.clear(columns=True)
        self.add_column(heading, width=heading.cell_len, key="line")
        for cell, entries in self._entries.items():
            self.add_row(self._line(cell._asdict() | entries), key=str(self._rows[cell]))
        self.move_cursor(row=cursor)

    def _line(self, entries: dict[str, Entry]) -> Text:
        parts = []
        for name, width in self._widths.items():
            entry = entries.get(name, "")
            if name in _FORMS:  # a figure is never cut to its column
                parts.append(cell_text(entry).plain.rjust(width))
            else:
                parts.append(set_cell_size(cell_text(entry, width).plain, width))
        return Text(" ".join(parts), no_wrap=True)

    def state_of(self, cell: CellKey) -> Entry:
        return self._entries[cell]["state"]

    def mark(self, cell: CellKey, state: str, result: Result | None = None) -> None:
        changes: dict[str, Entry] = {"state": state}
        if result is not None:
            statistics = shown_statistics(result)
            changes |= {name: figure(statistics[name], form) for name, form in _FORMS.items()}
        if changes.items() <= self._entries[cell].items():
            return
        self._entries[cell] |= changes
        self.update_cell(str(self._rows[cell]), "line", self._line(cell._asdict() | self._entries[cell]))
        # The cursor follows the work, until the user moves it.
        if self.cursor_row == self._follows and self._rows[cell] > self._follows:
            self._follows = self._rows[cell]
            self.move_cursor(row=self._follows)
