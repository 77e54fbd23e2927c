"""Choosing problems from the suites."""

from rich.segment import Segment
from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.containers import Vertical
from textual.message import Message
from textual.strip import Strip
from textual.widgets import Input, SelectionList, Static

from torchdec.catalog.suites import find_benchmarks
from torchdec.cli.listing import all_benchmarks, ordered_suites, problem_row
from torchdec.reports.table import text_of
from torchdec.support.text import counted


def _line(name: str, size: str, inequalities: str, equalities: str, best: str) -> str:
    # A long name gives up its suite rather than push the figures out of their columns.
    name = name if len(name) <= 15 else name.partition("/")[2]
    return f"{name:<15} {size:>2} {inequalities:>2} {equalities:>2} {best:>12}"


class TickList(SelectionList[str]):
    """Textual's own boxes differ by colour alone."""

    def render_line(self, y: int) -> Strip:
        line, index = super().render_line(y), self.scroll_offset.y + y
        if index >= self.option_count:
            return line
        mark = "✓" if self.get_option_at_index(index).value in self.selected else " "
        left, box, *rest = line
        return Strip([left, Segment(mark, box.style), *rest])


class ProblemPicker(Vertical):
    """A searchable list of suites and problems. Ticking a suite ticks its problems."""

    class Changed(Message):
        pass

    def __init__(self, references: list[str]) -> None:
        super().__init__()
        self._suites = {name: [each.name for each in find_benchmarks(name)] for name in ordered_suites()}
        self._lines = {
            name: f"{name:<15} {counted(len(members), 'problem'):>21}" for name, members in self._suites.items()
        }
        for source in all_benchmarks():
            self._lines[source.name] = _line(*map(text_of, problem_row(source, ".7g")))
        self._chosen = {each.name for reference in references for each in find_benchmarks(reference)}

    def compose(self) -> ComposeResult:
        yield Input(placeholder="/ to search", compact=True, id="search")
        yield Static(" " * 4 + _line("", "n", "g", "h", "best known"), classes="heading")
        yield TickList(compact=True, id="problems")

    def on_mount(self) -> None:
        self._fill("")

    def _members(self, name: str) -> set[str]:
        return set(self._suites.get(name, [name]))

    def _fill(self, search: str) -> None:
        choices = self.query_one(SelectionList).clear_options()
        choices.add_options(
            (Text(line, style="bold" if name in self._suites else ""), name, self._members(name) <= self._chosen)
            for name, line in self._lines.items()
            if all(word in name.lower() for word in search.lower().split())
        )
        choices.highlighted = 0 if choices.option_count else None

    @on(Input.Changed, "#search")
    def _search(self, event: Input.Changed) -> None:
        self._fill(event.value)

    @on(SelectionList.SelectionToggled)
    def _toggle(self, event: SelectionList.SelectionToggled[str]) -> None:
        members = self._members(event.selection.value)
        self.choose(self._chosen - members if members <= self._chosen else self._chosen | members)

    def choose(self, problems: set[str]) -> None:
        self._chosen = problems
        choices = self.query_one(SelectionList)
        for index in range(choices.option_count):
            option = choices.get_option_at_index(index)
            (choices.select if self._members(option.value) <= problems else choices.deselect)(option)
        self.post_message(self.Changed())

    @property
    def count(self) -> int:
        return len(self._chosen)

    def references(self) -> list[str]:
        """The choice in as few names as will do."""
        left, names = set(self._chosen), []
        for name in self._lines:
            if self._members(name) <= left:
                names.append(name)
                left -= self._members(name)
        return names
