"""Following a job as it goes, for its own displays and for those who watch its folder."""

import contextlib
import os
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import StorageError, describe
from ..results.result import Result
from ..support import compile_progress
from ..support.printed import Printed
from .folder import Folder
from .forecast import Forecast, Share, weights_of
from .frames import Frame, last_frame
from .job import BEAT_SECONDS, JobState, JobStatus, start_of, this_machine
from .plan import CellKey, Plan
from .slices import Slice
from .task import TurnResult

_FRAME_SECONDS = 0.7  # with a turn after it, there is a new frame each second
_SHARE_FOR_FRAMES = 0.01  # of a job's time, at most


class Tracker:
    """The runner's thread tells it what happens. Any thread may read `job` and `frames`."""

    def __init__(self, plan: Plan, arguments: Sequence[str] | None) -> None:
        self.printed = Printed()
        self.frames: dict[CellKey, Frame] = {}
        self.workers = 1
        self._job = JobStatus(problems=tuple(plan.problems), methods=tuple(plan.methods))
        self._job = replace(self._job, arguments=None if arguments is None else tuple(arguments))
        self._forecast = Forecast(list(plan.problems), list(plan.methods), weights_of(plan))
        self._began = time.monotonic()
        self._frame_due: dict[CellKey, float] = {}
        self._written: dict[CellKey, Frame] = {}

    @property
    def job(self) -> JobStatus:
        job = replace(self._job, printed=self.printed.text)
        if job.state != JobState.RUNNING:
            return job
        return replace(job, seconds=time.monotonic() - self._began, compiling=compile_progress.current())

    def _change(self, **changes: Any) -> None:
        self._job = replace(self._job, **changes)

    def _estimate(self) -> None:
        share, seconds_left, may_end_sooner = self._forecast.estimate(self.workers)
        self._change(share=share, seconds_left=seconds_left, may_end_sooner=may_end_sooner)

    def paused_for(self, seconds: float) -> None:
        self._began += seconds

    def opened(self, cell: CellKey) -> None:
        self._change(under_way=(*self._job.under_way, cell))

    def is_frame_due(self, cell: CellKey) -> bool:
        return time.monotonic() >= self._frame_due.get(cell, 0)

    def took_turn(self, cell: CellKey, parts: list[Slice], turn: TurnResult, evaluations: int) -> None:
        """`parts` are all the cell's slices."""
        if turn.frame:
            self.frames = self.frames | {cell: turn.frame}
            self._frame_due[cell] = time.monotonic() + max(_FRAME_SECONDS, turn.frame_seconds / _SHARE_FOR_FRAMES)
        done = sum(part.share.done * part.runs for part in parts) / sum(part.runs for part in parts)
        may_be_more = all(part.share.may_be_more for part in parts if part.share.done)
        self._forecast.note(cell, sum(part.seconds for part in parts), Share(done, may_be_more))
        self._change(evaluations=self._job.evaluations + evaluations)
        self._estimate()

    def interrupted(self, cell: CellKey, so_far: Result) -> None:
        self.frames = self.frames | {cell: last_frame(so_far)}

    def finished(self, cell: CellKey, seconds: float) -> None:
        self._forecast.note(cell, seconds, Share(1.0))
        self.frames = {other: frame for other, frame in self.frames.items() if other != cell}
        self._close(cell)

    def dropped(self, cell: CellKey, is_skipped: bool) -> None:
        self._forecast.drop(cell)
        self._change(skipped=self._job.skipped + (cell,) * is_skipped)
        self._close(cell)

    def _close(self, cell: CellKey) -> None:
        self._change(under_way=tuple(each for each in self._job.under_way if each != cell))
        self._estimate()

    def ended(self, is_whole: bool, error: BaseException | None = None) -> None:
        state, cause = JobState.FINISHED if is_whole else JobState.STOPPED, describe(error) if error else None
        self._job = replace(self.job, state=state, error=cause, under_way=(), seconds_left=None, compiling=None)
        self._change(share=1.0 if is_whole else self._job.share)

    @contextlib.contextmanager
    def writing_to(self, folder: Folder) -> Iterator[None]:
        """From a thread of its own, so that a long evaluation is not taken for death. Call it with the lock held."""
        self._change(machine=this_machine(), process=os.getpid(), process_began=start_of() or 0.0)
        with contextlib.suppress(OSError, ValueError):  # the working folder is gone, or is on another drive
            self._change(folder=os.path.relpath(Path.cwd(), folder.path.resolve()))
        is_over, folder = threading.Event(), Folder(folder.path.absolute())

        def beat() -> None:
            while not is_over.wait(BEAT_SECONDS):
                self._write(folder)

        self._write(folder)
        writer = threading.Thread(target=beat, name="job.json", daemon=True)
        writer.start()
        try:
            yield
        finally:
            is_over.set()
            writer.join()
            self._write(folder)

    def _write(self, folder: Folder) -> None:
        if not folder.manifest_path.exists():  # the folder has been moved or deleted, and must not come back
            return
        # A full disk is for the cells to report.
        with contextlib.suppress(StorageError):
            frames = self.frames
            for cell in self._written.keys() - frames.keys():
                folder.frame_path(cell).unlink(missing_ok=True)
            for cell, frame in frames.items():
                if self._written.get(cell) is not frame:
                    folder.write_frame(cell, frame)
            self._written = frames
        with contextlib.suppress(StorageError):
            folder.write_job(self.job)
