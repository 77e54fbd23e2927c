"""The live table of a study's cells."""

from rich.text import Text
from textual.widgets import DataTable

from torchdec import Result
from torchdec.reports.table import Entry, figure
from torchdec.reports.tables import CELL_FORMS
from torchdec.study.plan import CellKey

from .tables import cell_text

_FORMS = CELL_FORMS | {"success": ".4g"}
_WIDTHS = {"state": 7, "min": 12, "mean": 12, "feas": 4, "success": 7, "dev": 9, "iter": 8, "feval": 9}
_ALWAYS = 5


class CellTable(DataTable[Text]):
    """Its columns have fixed widths, which always fit; a narrow screen leaves out the last three."""

    def __init__(self) -> None:
        super().__init__(cursor_type="row", classes="pane", cell_padding=0)
        self.border_title = "Cells"
        self._entries: dict[CellKey, dict[str, Entry]] = {}
        self._rows: dict[CellKey, int] = {}
        self._columns: list[str] = []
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
        self._columns = list(_WIDTHS)[: None if self.size.width >= 116 else _ALWAYS]
        method_width = min(max(len("method"), *(len(cell.method) for cell in self._entries)), 12)
        room = self.size.width - 3 - method_width - sum(_WIDTHS[name] + 1 for name in self._columns)
        problem_width = max(7, min(room, max(len(cell.problem) for cell in self._entries) + 1))
        cursor = self.cursor_row
        self.clear(columns=True)
        self.add_column("problem", width=problem_width + 1)
        self.add_column("method", width=method_width + 1)
        for name in self._columns:
            label = Text(name, justify="left" if name == "state" else "right")
            self.add_column(label, width=_WIDTHS[name] + (name != "state"), key=name)
        for cell, entries in self._entries.items():
            names = cell_text(cell.problem, problem_width), cell_text(cell.method, method_width)
            self.add_row(
                *names, *(cell_text(entries.get(name, "")) for name in self._columns), key=str(self._rows[cell])
            )
        self.move_cursor(row=cursor)

    def state_of(self, cell: CellKey) -> Entry:
        return self._entries[cell]["state"]

    def mark(self, cell: CellKey, state: str, result: Result | None = None) -> None:
        changes: dict[str, Entry] = {"state": state}
        if result is not None:
            statistics = result.statistics()
            changes |= {name: figure(statistics[name], form) for name, form in _FORMS.items()}
        if changes.items() <= self._entries[cell].items():
            return
        self._entries[cell] |= changes
        for name in changes.keys() & self._columns:
            self.update_cell(str(self._rows[cell]), name, cell_text(changes[name]))
        # The cursor follows the work, until the user moves it.
        if self.cursor_row == self._follows and self._rows[cell] > self._follows:
            self._follows = self._rows[cell]
            self.move_cursor(row=self._follows)
