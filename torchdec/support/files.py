"""Writing a file so that a crash, a kill or a full disk leaves the old one whole, and nothing else for long."""

import contextlib
import os
import sys
import time
import uuid
from pathlib import Path
from typing import BinaryIO

from ..errors import StorageError

PathLike = str | os.PathLike[str]
Stamp = tuple[int, int, int]
_PARTIAL = "." + "[0-9a-f]" * 32 + ".partial"
_UNLOCKED_SECONDS = 60  # for which an empty file may be one that its writer has yet to lock


def write_atomically(path: PathLike, data: bytes) -> None:
    """Afterwards `path` holds either what it held before or all of `data`."""
    target = Path(path)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_leftovers(target.parent)
        try:
            with partial.open("wb") as file:
                _lock(file, waits=True)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
                if sys.platform == "win32":  # which cannot rename an open file
                    file.close()
                partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot write {target}: {error.strerror}. What was saved before is intact") from error


def stamp_of(path: PathLike) -> Stamp | None:
    """It changes when the file is written. None if there is no file."""
    try:
        facts = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    return facts.st_ino, facts.st_mtime_ns, facts.st_size


def remove_leftovers(folder: Path) -> None:
    """Those of writers that were killed. The system drops a dead writer's lock, and Windows keeps a live one's file."""
    for partial in folder.glob(_PARTIAL):
        with contextlib.suppress(OSError):
            with partial.open("r+b") as file:
                facts = partial.stat()
                was_locked = facts.st_size or time.time() - facts.st_mtime > _UNLOCKED_SECONDS
                is_left = was_locked and _lock(file, waits=False)
            if is_left:
                partial.unlink()


def _lock(file: BinaryIO, waits: bool) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
    except OSError:  # another holds it, or the file system has no locks
        return False
    return True
