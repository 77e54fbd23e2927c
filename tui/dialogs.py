"""Dialogs: an error, a question, a path to ask for, what a problem printed, and help."""

import os
from collections.abc import Iterator
from typing import Any, ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, VerticalScroll
from textual.content import Content
from textual.dom import DOMNode
from textual.screen import ModalScreen, Screen
from textual.widgets import Button, Input, Static

from torchdec.support.text import plain


def lines_of(text: str) -> Content:
    """As text, whatever markup or control characters it holds."""
    return Content("\n".join(plain(line.expandtabs()) for line in text.splitlines()))


def _frame(title: str, classes: str = "") -> VerticalScroll:
    frame = VerticalScroll(classes=f"dialog {classes}")
    frame.border_title, frame.border_subtitle = title, "esc closes"
    return frame


class ErrorDialog(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape,enter", "dismiss", "Close"),
        Binding("q", "app.quit", "Quit"),
    ]

    def __init__(self, title: str, text: str) -> None:
        super().__init__()
        self._title, self.text = title, text

    def compose(self) -> ComposeResult:
        with _frame(self._title, "error"):
            yield Static(lines_of(self.text))
            with Horizontal(classes="buttons"):
                yield Button("Close", compact=True, action="screen.dismiss")


class QuestionDialog(ModalScreen[bool]):
    """Enter alone does not agree, since it may have been meant for what was there before."""

    AUTO_FOCUS = "#no"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("y", "dismiss(True)", "Yes"),
        Binding("n,escape", "dismiss(False)", "No"),
        Binding("left,right", "app.focus_next", show=False),
        Binding("q", "app.quit", "Quit"),
    ]

    def __init__(self, title: str, text: str) -> None:
        super().__init__()
        self._title, self.text = title, text

    def compose(self) -> ComposeResult:
        with _frame(self._title):
            yield Static(lines_of(self.text))
            with Horizontal(classes="buttons"):
                yield Button("Yes (y)", compact=True, action="screen.dismiss(True)")
                yield Button("No (n)", compact=True, action="screen.dismiss(False)", id="no")


class PrintedDialog(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,w", "dismiss", "Close"), Binding("q", "app.quit", "Quit")]

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def compose(self) -> ComposeResult:
        with _frame("The end of what was printed", "broad"):
            yield Static(lines_of(self._text))

    def on_mount(self) -> None:
        self.query_one(VerticalScroll).scroll_end(animate=False)


class PathDialog(ModalScreen[str | None]):
    AUTO_FOCUS = "Input"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss", "Close")]

    def __init__(self, title: str, hint: str, value: str) -> None:
        super().__init__()
        self._title, self._hint, self._value = title, hint, value

    def compose(self) -> ComposeResult:
        with _frame(self._title):
            yield Static(Text(self._hint))
            yield Input(self._value)
            with Horizontal(classes="buttons"):
                yield Button("OK", compact=True, variant="primary", action="screen.accept")
                yield Button("Cancel", compact=True, action="screen.dismiss")

    def on_input_submitted(self) -> None:
        self.action_accept()

    def action_accept(self) -> None:
        self.dismiss(os.path.expanduser(self.query_one(Input).value.strip()))  # noqa: PTH111


def described_keys(screen: Screen[Any]) -> Iterator[tuple[Binding, DOMNode]]:
    """Those of its focused widget, its own and the app's that can be used now, each with its owner."""
    owners: list[DOMNode] = [screen, screen.app] if screen.focused is None else [screen.focused, screen, screen.app]
    for owner in owners:
        for binding in owner.BINDINGS:
            if isinstance(binding, Binding) and binding.tooltip and owner.check_action(binding.action, ()):
                yield binding, owner


class HelpDialog(ModalScreen[None]):
    """A screen's own description, and its keys as they are bound."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape,question_mark", "dismiss", "Close"),
        Binding("q", "app.quit", "Quit"),
    ]

    def __init__(self, about: Screen[Any]) -> None:
        super().__init__()
        self._about = about

    def compose(self) -> ComposeResult:
        keys = Table.grid(padding=(0, 2))
        keys.add_column(style="bold", no_wrap=True)
        for binding, _ in described_keys(self._about):
            keys.add_row(Text(binding.key_display or binding.key.split(",")[0]), binding.tooltip)
        keys.add_row("ctrl+p", "Open the command palette")
        with _frame("Help"):
            yield Static(Text(f"{self._about.HELP}\n"))
            yield Static(keys)
