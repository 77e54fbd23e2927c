"""Rich output in which users' text is never read as markup."""

from typing import IO

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TimeElapsedColumn
from rich.text import Text

from .streams import forgiving_stderr
from .text import plain


def console(file: IO[str] | None = None, width: int | None = None) -> Console:
    return Console(file=file, width=width, markup=False, emoji=False, highlight=False)


class _Description(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(plain(task.description), no_wrap=True, overflow="ellipsis")


def progress_bar() -> Progress:
    """A bar on stderr. It leaves stdout alone, where results go."""
    columns = BarColumn(bar_width=24), TaskProgressColumn(), TimeElapsedColumn(), _Description()
    return Progress(*columns, console=console(forgiving_stderr()), redirect_stdout=False, refresh_per_second=4)
