"""A job that runs in the app, on a thread of its own."""

import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch
from textual.message import Message

from torchdec.cli.planning import plan_from, save_solutions
from torchdec.errors import describe
from torchdec.results.result import Result
from torchdec.study import Study
from torchdec.study.job import JobState
from torchdec.study.plan import CellKey
from torchdec.study.runner import Control, Listener, Runner
from torchdec.study.watching import Look
from torchdec.support.printed import Printed, copying_into

from .messages import CellFailed, Changed, Ended, Noticed, Start

_THREADS = torch.get_num_threads()


class Session(Listener):
    """It is a `Feed`."""

    def __init__(self, order: Start, post: Callable[[Message], object]) -> None:
        self.options, self.control, self.printed = order.options, Control(watch=0), Printed()
        self.folder = Path(order.options.out).absolute() if order.options.out else None
        self.runner: Runner | None = None
        self.error: str | None = None
        self.is_solving, self.was_resumed = True, order.working_folder is not None
        self._order, self._post = order, post
        self._shown: Study | None = None
        self._has_values = False
        self._errors: set[str] = set()
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)

    @property
    def study(self) -> Study | None:
        """A copy, which is the same object until a cell changes."""
        if self.runner is None:
            return None
        now, shown = self.runner.study, self._shown
        copy = replace(now, results=dict(now.results), failures=dict(now.failures))
        self._shown = shown if copy == shown else copy
        return self._shown

    @property
    def look(self) -> Look | None:
        if self.runner is None:
            return None
        is_solving, job, frames = self.is_solving, self.runner.tracker.job, self.runner.tracker.frames
        if job.state == JobState.RUNNING and not is_solving:  # it was refused before it began
            job = replace(job, state=JobState.STOPPED, seconds=0)
        assert self.study
        return Look(self.study, job, frames)

    def start(self) -> None:
        self._thread.start()

    def stop(self, seconds: float) -> bool:
        """Cancel, and wait that long for the cells under way to be saved. True if the thread has ended."""
        self.control.cancelled |= self.is_solving
        if self._thread.is_alive():
            self._thread.join(seconds)
        return not self._thread.is_alive()

    def _run(self) -> None:
        torch.set_num_threads(_THREADS)
        options = self.options
        try:
            with copying_into(self.printed):
                plan = self._order.plan() if self._order.plan else plan_from(options)
                runner = Runner(plan, self.folder, options.workers, options.scheduler, self, self._order.arguments)
            runner.control, runner.tracker.printed, self.runner = self.control, self.printed, runner
            self._post(Changed())
            save_solutions(runner.run(), options)
        except Exception as caught:
            self.error = describe(caught)
        self.is_solving = self.control.paused = False
        self._post(Ended())

    def progressed(self, cell: CellKey, share: float) -> None:
        if not self._has_values or self.control.paused:
            self._has_values = True
            self._post(Changed())

    def finished(self, cell: CellKey, result: Result) -> None:
        self.progressed(cell, 0)

    def failed(self, cell: CellKey, error: str) -> None:
        if error not in self._errors:  # one fault in a file fails every method alike
            self._errors.add(error)
            self._post(CellFailed(f"{cell}\n\n{error}"))

    def notice(self, message: str) -> None:
        self._post(Noticed(message))
