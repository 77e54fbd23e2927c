"""How a study speaks outside the app: through a bar on stderr, or through warnings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import Progress

from ..errors import TorchdecWarning
from ..results.result import Result
from ..support.terminal import progress_bar
from ..support.text import plain
from .plan import CellKey
from .runner import Listener, Runner


class _Warner(Listener):
    def failed(self, cell: CellKey, error: str) -> None:
        self.notice(f"{cell} failed: {error}")

    def notice(self, message: str) -> None:
        warnings.warn(message, TorchdecWarning, stacklevel=2)


class _Bar(_Warner):
    """Without a terminal to redraw in, it prints a line for each cell."""

    def __init__(self, bar: Progress, cells: int) -> None:
        self._bar, self._cells, self._done = bar, cells, 0
        self._task = bar.add_task("", total=1)

    def _show(self, share: float, cell: CellKey) -> None:
        if self._bar.console.is_terminal:
            self._bar.start()
        self._bar.update(self._task, completed=share, description=f"{self._done}/{self._cells} cells, {cell}")

    def progressed(self, cell: CellKey, share: float) -> None:
        self._show(share, cell)

    def finished(self, cell: CellKey, result: Result) -> None:
        self._done += 1
        self._show(self._bar.tasks[0].completed if self._bar.live.is_started else self._done / self._cells, cell)
        if not self._bar.console.is_terminal:
            self.notice(f"[{self._done}/{self._cells}] {cell}: {result.seconds:.1f} s")

    def notice(self, message: str) -> None:
        self._bar.console.print(plain(message), soft_wrap=True)


@contextmanager
def listening(runner: Runner, progress: bool) -> Iterator[None]:
    bar = progress_bar()
    runner.listener = _Bar(bar, len(runner.plan.cells)) if progress else _Warner()
    try:
        yield
    finally:
        if bar.live.is_started:
            bar.stop()
