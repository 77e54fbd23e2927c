"""The app: it moves between the screens, and holds the job that runs in it."""

import argparse
import asyncio
import os
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
from textual import events
from textual.app import App, SystemCommand
from textual.binding import Binding, BindingType
from textual.screen import ModalScreen, Screen

from torchdec.support.text import plain

from .dialogs import ErrorDialog, HelpDialog, described_keys
from .feed import FolderFeed
from .feed_screen import FeedScreen
from .key_order import deliver_in_order
from .messages import CellFailed, Noticed, ShowError, Start
from .results_screen import ResultsScreen
from .session import Session
from .setup_screen import SetupScreen
from .study_screen import StudyScreen

_UPDATE_SECONDS = 1.0
_PRESSES = events.Key, events.Paste, events.MouseDown, events.MouseUp


class TorchdecApp(App[None]):
    """It shows the study in `folder`, or runs that of a command's `arguments`, or else offers to set one up."""

    TITLE = "torchdec"
    CSS_PATH = "app.tcss"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (140, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (40, "-tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("question_mark,f1", "help", "Help", key_display="?", tooltip="List this screen's keys"),
        Binding("q", "quit", "Quit", tooltip="Quit at once. A job that runs in the app stops, and any other goes on"),
        Binding("o", "open_study", "Open a study", show=False, tooltip="Show the study in a folder"),
        Binding("t", "toggle_dark", "Light or dark", show=False, tooltip="Switch between the light and the dark theme"),
    ]

    def __init__(
        self, options: argparse.Namespace, arguments: Sequence[str] | None = None, folder: Path | None = None
    ) -> None:
        super().__init__()
        # The count is per thread. A second team of OpenMP threads, on this one, would make the solver's team sleep
        # between operations instead of staying ready.
        torch.set_num_threads(1)
        self._options, self._arguments, self._folder = options, arguments, folder
        self.keys = asyncio.Queue[events.Event]()
        self.session: Session | None = None
        self.animation_level = "none"  # an animation takes the interpreter from the solver

    def get_default_screen(self) -> Screen[Any]:
        # A study that shows at once should not wait for a form that nobody may see.
        return Screen(id="nothing") if self._options.problems or self._folder else SetupScreen(self._options)

    def on_mount(self) -> None:
        if not self.is_headless:
            warnings.showwarning = lambda message, *_, **__: self.notify(plain(str(message)), markup=False)
        self.run_worker(deliver_in_order(self, self.keys, super().on_event))
        self.set_interval(_UPDATE_SECONDS, self._update_own_job)
        if self._folder:
            self._open(self._folder)
        elif self._options.problems:
            self.on_start(Start(self._options, self._arguments))

    def on_unmount(self) -> None:
        if self.session:
            self.session.stop(0)

    async def on_event(self, event: events.Event) -> None:
        is_pressed = isinstance(event, _PRESSES) and not event.is_forwarded
        await (self.keys.put(event) if is_pressed else super().on_event(event))

    def take_printed(self, text: str) -> None:
        """On any thread."""
        if self.session:
            self.session.printed.add(text)

    @property
    def _feed_screen(self) -> FeedScreen | None:
        """The one in view, though a dialog may be over it."""
        top = next((each for each in reversed(self.screen_stack) if not each.is_modal), None)
        return top if isinstance(top, FeedScreen) else None

    def on_changed(self) -> None:
        if self._feed_screen:
            self._feed_screen.update()

    def _update_own_job(self) -> None:
        if self.session and self.session.is_solving:
            self.on_changed()

    def _is_busy(self) -> bool:
        if is_busy := bool(self.session and self.session.is_solving):
            self.notify("A study is running in the app. Cancel it first.", severity="warning")
        return is_busy

    def _close_studies(self) -> None:
        while len(self.screen_stack) > 1 and not isinstance(self.screen, SetupScreen):
            self.pop_screen()

    def on_start(self, message: Start) -> None:
        if self._is_busy():
            return
        if message.working_folder:  # the problem's file may read others by relative paths
            os.chdir(message.working_folder)
        self._close_studies()
        self.session = Session(message, self.post_message)
        self.push_screen(StudyScreen(self.session))

    def on_ended(self) -> None:
        self.on_changed()
        if self.session and self.session.error:
            self.push_screen(ErrorDialog("The study cannot go on", self.session.error), self._move_on)
        else:
            self._move_on()

    def on_cell_failed(self, message: CellFailed) -> None:
        if not isinstance(self.screen, ErrorDialog):
            self.push_screen(ErrorDialog("A cell failed", message.text), self._move_on)

    def _move_on(self, _: object = None) -> None:
        """Once the app's job has ended: to its results, or to the set-up if it has none. Not if the user is busy."""
        session, screen = self.session, self.screen
        if not session or session.is_solving or not isinstance(screen, StudyScreen) or screen.feed is not session:
            return
        if session.study and session.study.results:
            if screen.is_following:
                self.push_screen(ResultsScreen(session, opens_answer=True))
        elif session.was_resumed and session.folder:
            self._close_studies()
            self._open(session.folder)
        else:
            self.on_show_setup()

    def on_show_setup(self) -> None:
        if not self._is_busy():
            self._close_studies()
            if not isinstance(self.screen, SetupScreen):
                self.push_screen(SetupScreen(self._options))

    def on_noticed(self, message: Noticed) -> None:
        self.notify(plain(message.text), markup=False)

    def on_show_error(self, message: ShowError) -> None:
        self.push_screen(ErrorDialog(message.title, message.text))

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        for binding, owner in described_keys(screen):
            if binding.description and binding.action != "quit":
                yield SystemCommand(
                    binding.description, binding.tooltip, partial(self.run_action, binding.action, owner)
                )
        built_in = super().get_system_commands(screen)
        yield from (each for each in built_in if each.title in ("Theme", "Quit", "Screenshot"))

    def action_help(self) -> None:
        if not isinstance(self.screen, ModalScreen):
            self.push_screen(HelpDialog(self.screen))

    def action_open_study(self) -> None:
        from .open_dialog import OpenDialog

        self.push_screen(OpenDialog(), self._open)

    def _open(self, folder: Path | None) -> None:
        if folder:
            self.push_screen(StudyScreen(FolderFeed(folder, self.post_message)))
