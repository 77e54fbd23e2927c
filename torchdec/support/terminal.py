"""Rich output in which users' text is never read as markup."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TimeElapsedColumn
from rich.text import Text

from . import compile_progress
from .streams import forgiving_stderr
from .text import plain

_SECONDS_BETWEEN_LINES = 1.0


def console(file: IO[str] | None = None, width: int | None = None) -> Console:
    return Console(file=file, width=width, markup=False, emoji=False, highlight=False, force_jupyter=False)


class _Description(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(compile_progress.current() or plain(task.description), no_wrap=True, overflow="ellipsis")


def progress_bar() -> Progress:
    """A bar on stderr. It leaves stdout alone, where results go."""
    columns = BarColumn(bar_width=24), TaskProgressColumn(), TimeElapsedColumn(), _Description()
    return Progress(*columns, console=console(forgiving_stderr()), redirect_stdout=False, refresh_per_second=4)


@contextmanager
def showing_progress(name: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share of the work that is done. A notebook or a log gets lines, not a bar."""
    bar = progress_bar()
    if bar.console.is_terminal:
        with bar:
            task = bar.add_task(name, total=1)
            yield lambda share: bar.update(task, completed=share)
            bar.update(task, completed=1)
        return
    shown = began = time.monotonic()
    tenths = 0

    def show(share: float, is_last: bool = False) -> None:
        nonlocal shown, tenths
        if is_last or (tenths < int(10 * share) < 10 and time.monotonic() - shown >= _SECONDS_BETWEEN_LINES):
            shown, tenths = time.monotonic(), int(10 * share)
            print(f"{plain(name)}: {share:.0%} after {shown - began:.1f} s", file=forgiving_stderr(), flush=True)

    yield show
    show(1, is_last=True)
