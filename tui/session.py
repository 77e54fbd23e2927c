"""A study running on a thread of its own, and the messages by which it reaches the screen."""

import argparse
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import torch
from textual.message import Message

from torchdec.cli.planning import plan_from, save_solutions
from torchdec.errors import describe
from torchdec.results.result import Result
from torchdec.study import Study
from torchdec.study.frames import Frame
from torchdec.study.plan import CellKey
from torchdec.study.runner import Control, Listener, Runner

_UPDATE_SECONDS = 0.6  # with a turn of the runner after it, the plots are redrawn within a second
_THREADS = torch.get_num_threads()


@dataclass
class Planned(Message):
    cells: list[CellKey]


@dataclass
class Progressed(Message):
    cell: CellKey
    share: float
    evaluations: int
    frame: Frame | None


@dataclass
class CellFinished(Message):
    cell: CellKey
    result: Result


@dataclass
class CellFailed(Message):
    cell: CellKey
    error: str


@dataclass
class Noticed(Message):
    text: str


@dataclass
class Ended(Message):
    error: str | None


class Session(Listener):
    def __init__(self, options: argparse.Namespace, post: Callable[[Message], object]) -> None:
        self.options, self.control = options, Control(watch=0)
        self.study: Study | None = None
        self._post = post
        self._posted_at = 0.0
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self, seconds: float) -> bool:
        """Cancel, and wait that long for the cells under way to be saved. True if the thread has ended."""
        self.control.cancelled = True
        if self._thread.is_alive():
            self._thread.join(seconds)
        return not self._thread.is_alive()

    def _run(self) -> None:
        torch.set_num_threads(_THREADS)
        options, error = self.options, None
        try:
            runner = Runner(plan_from(options), options.out, options.workers, options.scheduler, self)
            runner.control, self.study, self._tracker = self.control, runner.study, runner.tracker
            self._post(Planned(runner.plan.cells))
            save_solutions(runner.run(), options)
        except Exception as caught:
            error = describe(caught)
        self._post(Ended(error))

    def progressed(self, cell: CellKey, share: float) -> None:
        if time.monotonic() - self._posted_at >= _UPDATE_SECONDS or self.control.paused:
            self._posted_at = time.monotonic()
            self._post(Progressed(cell, share, self._tracker.job.evaluations, self._tracker.frames.get(cell)))

    def finished(self, cell: CellKey, result: Result) -> None:
        self._post(CellFinished(cell, result))

    def failed(self, cell: CellKey, error: str) -> None:
        self._post(CellFailed(cell, error))

    def notice(self, message: str) -> None:
        self._post(Noticed(message))
