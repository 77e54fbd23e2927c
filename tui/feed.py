"""Where the screens get a study from: a job that runs here, or a folder."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from textual.message import Message

from torchdec.errors import TorchdecError
from torchdec.study.job import BEAT_SECONDS
from torchdec.study.watching import Look, Watcher

from .messages import Changed

_SHARE_OF_A_CORE, _LONGEST_WAIT = 0.03, 3.0  # for keeping up with a job, and the seconds from one look to the next


class Feed(Protocol):
    error: str | None

    @property
    def look(self) -> Look | None:
        """None until there is a study."""

    @property
    def folder(self) -> Path | None: ...

    def start(self) -> None: ...


class FolderFeed:
    """A folder, read on a thread of its own. While it cannot be read, the last look stays, beside the `error`."""

    def __init__(self, path: Path, post: Callable[[Message], object]) -> None:
        self.folder, self._post = path.absolute(), post
        self.look: Look | None = None
        self.error: str | None = None
        self._is_closed = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="watcher", daemon=True).start()

    def close(self) -> None:
        self._is_closed.set()

    def _watch(self) -> None:
        watcher = Watcher(self.folder)
        while not self._is_closed.is_set():
            began = time.process_time()
            try:
                self.look, self.error = watcher.look(), None
            except (TorchdecError, OSError) as error:
                self.error = str(error)
            self._post(Changed())
            self._is_closed.wait(BEAT_SECONDS)
            # By now the screen has been drawn too. On a machine that the job fills, all that time is the job's loss.
            due = (time.process_time() - began) / _SHARE_OF_A_CORE
            self._is_closed.wait(max(min(due, _LONGEST_WAIT) - BEAT_SECONDS, 0))
