"""Choosing a study's folder, by typing its path or by walking there."""

import os
from pathlib import Path
from typing import ClassVar

from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.widgets import Button, Input
from textual_fspicker.base_dialog import Dialog, FileSystemPickerScreen
from textual_fspicker.parts import DirectoryNavigation

from torchdec.support.text import plain


def is_study(path: Path) -> bool:
    return os.path.isfile(path / "manifest.json")  # noqa: PTH113  # `Path.is_file` raises for a forbidden folder


class OpenDialog(FileSystemPickerScreen):
    """Walking into a study opens it."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("up,down", "walk", show=False)]

    def __init__(self) -> None:
        super().__init__(title="Open a study", select_button="Open")
        self._path = Input("study" * is_study(Path("study")), "a path; ↑ for the list", compact=True)

    def compose(self) -> ComposeResult:
        for widget in super().compose():
            if isinstance(widget, DirectoryNavigation):
                # This keeps it from listing before `on_mount` asks. Two listings at once can show a folder twice.
                widget.set_reactive(DirectoryNavigation.show_files, True)
                self._folders = widget
            yield widget

    def _input_bar(self) -> ComposeResult:
        yield self._path

    def on_mount(self) -> None:
        self._folders.show_files = False
        self.call_later(self._path.focus)

    def action_walk(self) -> None:
        self._folders.focus()

    @on(DirectoryNavigation.Changed)
    def _walked(self) -> None:
        place = self._folders.location
        self.query_one(Dialog).border_title = Content(plain(f"Open a study in {place.name or place}"))
        if self._folders.has_focus and place != Path.cwd() and is_study(place) and self.is_current:
            self.dismiss(place)

    @on(Input.Submitted)
    @on(Button.Pressed, "#select")
    def _open(self) -> None:
        path = self._folders.location / os.path.expanduser(self._path.value.strip())  # noqa: PTH111
        if is_study(path):
            self.dismiss(path)
        else:
            self.query_one(Dialog).border_subtitle = Content(plain(f"{path.name} is no study: it has no manifest.json"))
