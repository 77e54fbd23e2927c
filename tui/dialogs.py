"""Dialogs: an error, a path to ask for, and help."""

import os
from typing import Any, ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, VerticalScroll
from textual.screen import ModalScreen, Screen
from textual.widgets import Button, Input, Static

from torchdec.support.text import plain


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
            yield Static(Text("\n".join(map(plain, self.text.splitlines()))))
            with Horizontal(classes="buttons"):
                yield Button("Close", compact=True, action="screen.dismiss")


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
        for binding in (*self._about.BINDINGS, *self.app.BINDINGS):
            if isinstance(binding, Binding) and binding.tooltip:
                keys.add_row(Text(binding.key_display or binding.key.split(",")[0]), binding.tooltip)
        keys.add_row("ctrl+p", "Open the command palette")
        with _frame("Help"):
            yield Static(Text(f"{self._about.HELP}\n"))
            yield Static(keys)
