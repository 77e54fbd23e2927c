"""Watching a study's folder while another process writes it. A watcher only reads, and takes no lock."""

import contextlib
import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..errors import StorageError
from ..results.result import Result
from ..support import storage
from ..support.files import PathLike, Stamp, stamp_of
from .frames import Frame
from .job import JobState, JobStatus, start_of, this_machine
from .plan import CellKey
from .records import Study, StudyReader

DEAD_AFTER_SECONDS = 90.0
"""Of silence, for a job on another machine. A network's file system may show a file's old state for a minute."""
_SAME_START_SECONDS = 1.5  # the machine's own start is known only to a second, and moves when its clock is set


@dataclass(frozen=True, eq=False)
class Look:
    """A study and its last job at one moment. The job has not written its file for `silent_seconds`."""

    study: Study
    job: JobStatus
    frames: dict[CellKey, Frame] = field(default_factory=dict)
    silent_seconds: float = 0.0

    @cached_property
    def cells(self) -> list[CellKey]:
        return self.study.planned

    @cached_property
    def whole(self) -> set[CellKey]:
        return {cell for cell in self.study.results if not self.study.lack_of(cell)}

    def state_of(self, cell: CellKey) -> str:
        job = self.job
        is_due = job.state == JobState.RUNNING and cell.problem in job.problems and cell.method in job.methods
        if cell in self.whole:
            return "done"
        if is_due and cell in job.under_way:
            return "running"
        if cell in self.study.failures:
            return "failed"
        return "skipped" if cell in job.skipped else "waiting" if is_due else "unfinished"

    def frame_of(self, cell: CellKey) -> Frame | None:
        if cell in self.whole or (frame := self.frames.get(cell)) is None:
            return None
        return frame if self.state_of(cell) == "running" else frame.at_rest

    def latest(self, cell: CellKey) -> Result | None:
        """Its result, or what it has so far."""
        return frame.result if (frame := self.frame_of(cell)) else self.study.results.get(cell)

    def first_run_of(self, cell: CellKey) -> int:
        """The one that its `latest` begins with."""
        return frame.first_run if (frame := self.frame_of(cell)) else 0


class Watcher:
    def __init__(self, path: PathLike) -> None:
        self._reader = StudyReader(Path(path).absolute())
        self.folder = self._reader.folder
        self._frames: dict[CellKey, tuple[Stamp, Frame]] = {}
        self._beat: Stamp | None = None
        self._beat_at = -math.inf

    def look(self) -> Look:
        job = self._job()  # before the cells, so that a finished job's are all there
        study = self._reader.read()
        if job is None:
            job = JobStatus(state=JobState.STOPPED if study.unfinished else JobState.FINISHED)
        silent_seconds = time.monotonic() - self._beat_at if job.state == JobState.RUNNING else 0.0
        return Look(study, job, self._read_frames(), silent_seconds)

    def _job(self) -> JobStatus | None:
        try:
            beat, job = stamp_of(self.folder.job_path), self.folder.read_job()
        except storage.DamagedFile:  # no result depends on it
            return None
        if beat and beat != self._beat:
            # Once a beat has been seen to come, it does not matter how the two machines' clocks differ.
            age = max(time.time() - beat[1] / 1e9, 0) if self._beat is None else 0
            self._beat, self._beat_at = beat, time.monotonic() - age
        if job is None or job.state != JobState.RUNNING or self._is_alive(job):
            return job
        has_written_since = stamp_of(self.folder.job_path) != beat  # it may just have ended well
        return self._job() if has_written_since else replace(job, state=JobState.DEAD, seconds_left=None)

    def _is_alive(self, job: JobStatus) -> bool:
        if job.machine != this_machine():
            return time.monotonic() - self._beat_at < DEAD_AFTER_SECONDS
        began = start_of(job.process)
        return began is not None and abs(began - job.process_began) <= _SAME_START_SECONDS

    def _read_frames(self) -> dict[CellKey, Frame]:
        known, self._frames = self._frames, {}
        for name, stamp in self.folder.stamps("frames").items():
            if (cell := self._reader.cells.get(name)) is None:
                continue
            with contextlib.suppress(StorageError):  # its cell has just finished
                is_known = cell in known and known[cell][0] == stamp
                self._frames[cell] = known[cell] if is_known else (stamp, self.folder.read_frame(cell))
        return {cell: frame for cell, (_, frame) in self._frames.items()}
