"""A cell's runs: a mark for each, and how the chosen one stands."""

from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.message import Message
from textual.widget import Widget

from torchdec import Result, Status
from torchdec.support.text import number, value_text

from .sortable_table import entry_text

_COLUMNS, _ROWS = 20, 5
_MOST_VARIABLES, _LEAST_NAME = 24, 6
# For an infeasible, a feasible and a successful run: its mark while it runs, its mark once stopped, and its colour.
# The shapes alone tell the states apart.
_MARKS = {
    "infeasible": ("·", "x", "$text-error"),
    "feasible": ("o", "■", "$text-warning"),
    "successful": ("+", "✓", "$text-success"),
}


class RunsPane(Widget):
    """Shows the hundred runs around the chosen one."""

    @dataclass
    class Picked(Message):
        run: int

    def __init__(self) -> None:
        super().__init__(classes="pane")
        self.auto_links, self.border_title = False, "Runs"
        self._shown: object = None
        self._lines: list[str] = []
        self._marks: list[tuple[str, bool]] = []
        self._first_run = self._chosen = 0

    def show(self, result: Result, first_run: int, chosen: int) -> None:
        if (result, chosen) == self._shown:
            return
        states = list(_MARKS)
        levels = result.feasible.long() + (0 if result.success is None else result.success & result.feasible)
        runs = zip(levels.tolist(), result.status, strict=True)
        self._marks = [(states[level], status != Status.RUNNING) for level, status in runs]
        self._shown, self._first_run, self._chosen = (result, chosen), first_run, chosen - first_run
        run = result[self._chosen]
        self._lines = [
            f"run {chosen}: {run.status}",
            f"f {number(run.fun, 10)}",
            f"violation {number(run.violation, 4)}",
        ]
        self._lines += [f"generation {run.generations:,}", f"evaluations {run.evaluations:,}", ""]
        variables = list(run.variables.items())[:_MOST_VARIABLES]
        texts = ((name, value_text(value, 7)) for name, value in variables)
        self._lines += [f"{entry_text(name, max(_COLUMNS - len(text), _LEAST_NAME))} {text}" for name, text in texts]
        self.refresh()

    @property
    def _page_start(self) -> int:
        return self._chosen - self._chosen % (_COLUMNS * _ROWS)

    def render(self) -> Content:
        parts: list[str | tuple[str, str]] = []
        for run in range(self._page_start, self._page_start + _COLUMNS * _ROWS):
            if run < len(self._marks):
                state, stopped = self._marks[run]
                parts.append((_MARKS[state][stopped], _MARKS[state][2] + " reverse" * (run == self._chosen)))
            parts += ["\n"] * ((run + 1) % _COLUMNS == 0 and run < len(self._marks) + _COLUMNS - 1)
        parts.append((f"{'running':>13} stopped", "dim"))
        for state, (running, ended, colour) in _MARKS.items():
            counts = [self._marks.count((state, stopped)) for stopped in (False, True)]
            parts += [f"\n{state:<11}", (running, colour), f"{counts[0]:<4}", (ended, colour), f"{counts[1]}"]
        return Content.assemble(*parts, *(f"\n{line}" for line in self._lines))

    def on_click(self, event: events.Click) -> None:
        place = event.get_content_offset(self)
        if place and place.x < _COLUMNS and place.y < _ROWS:
            run = self._page_start + place.y * _COLUMNS + place.x
            if run < len(self._marks):
                self.post_message(self.Picked(self._first_run + run))
