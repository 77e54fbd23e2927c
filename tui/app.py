"""The app: it moves between the screens, and holds what they share."""

import argparse
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

import torch
from textual import work
from textual.app import App, SystemCommand
from textual.binding import Binding, BindingType
from textual.screen import ModalScreen, Screen

from torchdec.errors import TorchdecError
from torchdec.study import load_study
from torchdec.support.text import plain

from .dialogs import ErrorDialog, HelpDialog, PathDialog
from .messages import ShowError, ShowResults, ShowSetup, Start
from .results_screen import ResultsScreen
from .session import Session
from .setup_screen import SetupScreen
from .study_screen import LiveScreen


class TorchdecApp(App[None]):
    TITLE = "torchdec"
    CSS_PATH = "app.tcss"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (140, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (40, "-tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("question_mark,f1", "help", "Help", key_display="?", tooltip="List this screen's keys"),
        Binding("q", "quit", "Quit", tooltip="Quit at once; finished cells stay in the study folder, if there is one"),
        Binding("o", "open_study", "Open a study", show=False, tooltip="Show the results in a study folder"),
        Binding("t", "toggle_dark", "Light or dark", show=False, tooltip="Switch between the light and the dark theme"),
    ]

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__()
        # The count is per thread. A second team of OpenMP threads, on this one, would make the solver's team sleep
        # between operations instead of staying ready.
        torch.set_num_threads(1)
        self._options = options
        self.session: Session | None = None
        self.animation_level = "none"  # an animation takes the interpreter from the solver

    def get_default_screen(self) -> Screen[Any]:
        # A study that starts at once should not wait for a form that nobody may see.
        return Screen() if self._options.problems else SetupScreen(self._options)

    def on_mount(self) -> None:
        if not self.is_headless:
            warnings.showwarning = lambda message, *_, **__: self.notify(plain(str(message)), markup=False)
        if self._options.problems:
            self.post_message(Start(self._options))

    def on_unmount(self) -> None:
        if self.session:
            self.session.control.cancelled = True

    def on_start(self, message: Start) -> None:
        screen = LiveScreen(message.options)
        self.session = screen.session
        self.push_screen(screen)

    def on_show_results(self, message: ShowResults) -> None:
        self.push_screen(ResultsScreen(message.study))

    def on_show_setup(self, message: ShowSetup) -> None:
        if any(isinstance(screen, LiveScreen) and screen.is_solving for screen in self.screen_stack):
            self.notify("A study is running. Cancel it first.", severity="warning")
            return
        while len(self.screen_stack) > 1 and not isinstance(self.screen, SetupScreen):
            self.pop_screen()
        if not isinstance(self.screen, SetupScreen):
            self.push_screen(SetupScreen(self._options))

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for binding in (*screen.BINDINGS, *self.BINDINGS):
            if isinstance(binding, Binding) and binding.tooltip and binding.action != "quit":
                owner = screen if binding in screen.BINDINGS else self
                command = partial(self.run_action, binding.action, owner)
                yield SystemCommand(binding.description, binding.tooltip, command)
        built_in = super().get_system_commands(screen)
        yield from (each for each in built_in if each.title in ("Theme", "Quit", "Screenshot"))

    def action_help(self) -> None:
        if not isinstance(self.screen, ModalScreen):
            self.push_screen(HelpDialog(self.screen))

    def action_open_study(self) -> None:
        self.push_screen(PathDialog("Open a study", "The folder that was given as --out", "study"), self._open)

    def _open(self, path: str | None) -> None:
        if path:
            self._load(path)

    @work(thread=True)
    def _load(self, path: str) -> None:
        try:
            self.post_message(ShowResults(load_study(path)))
        except TorchdecError as error:
            self.post_message(ShowError("Cannot open the study", str(error)))

    def on_show_error(self, message: ShowError) -> None:
        self.push_screen(ErrorDialog(message.title, message.text))
