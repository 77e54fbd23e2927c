"""The table of a study's cells, with the state of each."""

from weakref import WeakKeyDictionary

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from torchdec import Result
from torchdec.reports.study_tables import CELL_FORMS, SUCCESS_FORM
from torchdec.reports.table import figure
from torchdec.results.statistics import shown_statistics
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look

from .rows import Rows
from .sortable_table import entry_text, padded

_FORMS = CELL_FORMS | SUCCESS_FORM
_FIGURES = {"min": 13, "mean": 13, "feas": 5, "success": 7, "dev": 9, "iter": 9, "feval": 10}  # with their widths
_STATE_WIDTH = len("unfinished")
_LONGEST_NAMES = {"problem": 24, "method": 16}
_LEAST_FIGURES = 3
_STYLES = {"waiting": Style(dim=True), "running": Style(bold=True), "unfinished": Style(italic=True)}


class CellTable(Rows):
    """A narrow screen leaves out the last figures."""

    def __init__(self) -> None:
        super().__init__("cells")
        self.border_title = "Cells"
        self._look: Look | None = None
        self._widths: dict[str, int] = {}
        self._figures: WeakKeyDictionary[Result, dict[str, str]] = WeakKeyDictionary()
        self._in_view: object = None

    @property
    def cell(self) -> CellKey | None:
        return self._look.cells[self.cursor] if self._look and self.count else None

    def show(self, look: Look) -> None:
        before, cell, self._look = self._look, self.cell, look
        if before is None or before.cells != look.cells:
            self._fit()
            self.put_cursor(look.cells.index(cell) if cell in look.cells else 0)
        cells = look.cells[self.scroll_offset.y : self.scroll_offset.y + self.size.height]
        if (in_view := [(cell, look.state_of(cell), look.latest(cell)) for cell in cells]) != self._in_view:
            self._in_view = in_view
            self.refresh()

    def on_resize(self) -> None:
        self._fit()

    def _fit(self) -> None:
        if self._look is None:
            return
        manifest, room = self._look.study.manifest, self.size.width - 1 - _STATE_WIDTH
        widths = {
            name: min(max(cell_len(entry_text(each)) for each in (name, *manifest[f"{name}s"])), longest)
            for name, longest in _LONGEST_NAMES.items()
        }
        for place, (name, width) in enumerate(_FIGURES.items()):
            if place >= _LEAST_FIGURES and sum(widths.values()) + len(widths) + width >= room:
                break
            widths[name] = width
        self._widths = dict.fromkeys(_LONGEST_NAMES, 0) | {"state": _STATE_WIDTH} | widths
        self.set_extent(sum(self._widths.values()) + len(self._widths) - 1, len(self._look.cells))

    def _line(self, texts: dict[str, str]) -> list[Segment]:
        style, widths = _STYLES.get(texts["state"]), self._widths.items()
        return [Segment(f"{padded(texts.get(name, ''), width, name in _FIGURES)} ", style) for name, width in widths]

    def header(self) -> list[Segment]:
        return self._line({name: name for name in ("state", *self._widths)})

    def row(self, index: int) -> list[Segment]:
        assert self._look
        cell = self._look.cells[index]
        texts = {name: entry_text(text, self._widths[name]) for name, text in cell._asdict().items()}
        texts["state"] = self._look.state_of(cell)
        if (result := self._look.latest(cell)) is not None:
            if result not in self._figures:
                statistics = shown_statistics(result)
                self._figures[result] = {name: figure(statistics[name], form).text for name, form in _FORMS.items()}
            texts |= self._figures[result]
        return self._line(texts)
