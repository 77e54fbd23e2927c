"""A job is one sitting of work on a study. It says how it stands in job.json, so that others can watch it."""

import contextlib
import json
import os
import platform
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from types import NoneType

from ..problem.fingerprint import digest
from ..support import schema, storage
from ..support.files import PathLike
from .plan import CellKey

BEAT_SECONDS = 1.0
"""A job writes its file this often, whether or not it has got any further."""


class JobState(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"
    STOPPED = "stopped"  # by its user, or by an error
    DEAD = "dead"  # only a reader can tell


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    """`share` is of the work of its `problems` by its `methods`, and `evaluations` are those of this sitting.

    `arguments` are those of its command, if it had one. `folder` is where it ran, as a path from the study's folder.
    """

    state: JobState = JobState.RUNNING
    problems: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    under_way: tuple[CellKey, ...] = ()
    skipped: tuple[CellKey, ...] = ()
    share: float = 0.0
    seconds: float = 0.0
    evaluations: int = 0
    seconds_left: float | None = None
    may_end_sooner: bool = False  # `seconds_left` is for runs that go on to their limits
    compiling: str | None = None
    error: str | None = None
    printed: str = ""
    arguments: tuple[str, ...] | None = None
    folder: str | None = None
    machine: str = ""
    process: int = 0
    process_began: float = 0.0

    @property
    def cells(self) -> list[CellKey]:
        return [CellKey(problem, method) for problem in self.problems for method in self.methods]


_SCHEMA = {
    **dict.fromkeys(("state", "printed", "machine"), str),
    **dict.fromkeys(("problems", "methods"), [str]),  # noqa: RUF024
    **dict.fromkeys(("under_way", "skipped"), [[str]]),  # noqa: RUF024
    **dict.fromkeys(("share", "seconds", "process_began"), schema.NUMBER),
    **dict.fromkeys(("evaluations", "process"), int),
    **dict.fromkeys(("compiling", "error", "folder"), (str, NoneType)),
    "seconds_left": schema.MAYBE_NUMBER,
    "may_end_sooner": bool,
    "arguments": ([str], NoneType),
}


def encode_job(job: JobStatus) -> bytes:
    return json.dumps({"format": storage.FORMAT} | vars(job), allow_nan=False).encode()


def decode_job(data: bytes, path: PathLike) -> JobStatus:
    with storage.reading(path):
        stored = json.loads(data)
        storage.check_format(stored.get("format"), path)
        schema.check(stored, _SCHEMA)
        stored |= {name: [CellKey(*cell) for cell in stored[name]] for name in ("under_way", "skipped")}
        stored |= {name: tuple(value) for name, value in stored.items() if isinstance(value, list)}
        stored["state"] = JobState(stored["state"])
        return JobStatus(**{each.name: stored[each.name] for each in fields(JobStatus)})


def this_machine() -> str:
    """The same for processes whose numbers mean the same. A container may share its host's name, but not those."""
    numbering = ""
    with contextlib.suppress(OSError):
        numbering = str(Path("/proc/self/ns/pid").readlink())
    return digest(platform.node(), numbering)[:16]


def start_of(process: int | None = None) -> float | None:
    """In seconds from the machine's own start, which tells a process from a later one with its number.

    None if it has ended.
    """
    import psutil

    try:
        found = psutil.Process(os.getpid() if process is None else process)
        return None if found.status() == psutil.STATUS_ZOMBIE else float(found.create_time() - psutil.boot_time())
    except (psutil.Error, ValueError, OverflowError):
        return None
