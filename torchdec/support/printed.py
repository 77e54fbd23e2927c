"""Keeping the end of what a problem prints, for the app to show."""

import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

KEPT_CHARACTERS = 20_000


class Printed:
    """The last `KEPT_CHARACTERS` of it."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._length = 0
        self._lock = threading.Lock()

    def add(self, text: str) -> None:
        with self._lock:
            self._parts.append(text)
            self._length += len(text)
            if self._length > 2 * KEPT_CHARACTERS:
                self._parts, self._length = ["".join(self._parts)[-KEPT_CHARACTERS:]], KEPT_CHARACTERS

    @property
    def text(self) -> str:
        with self._lock:
            return "".join(self._parts)[-KEPT_CHARACTERS:]


_by_thread: dict[int, Printed] = {}
_lock = threading.Lock()
# `print` does not hold the stream that it writes to, and crashes if another thread's swap of `sys.stdout` frees that.
_kept_alive: deque[IO[str]] = deque(maxlen=16)


class _Copying:
    def __init__(self, stream: IO[str]) -> None:
        self.copied_stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.copied_stream, name)

    def write(self, text: str) -> int:
        written = self.copied_stream.write(text)
        if printed := _by_thread.get(threading.get_ident()):
            printed.add(text)
        return written


def uncopied(stream: IO[str]) -> IO[str]:
    """For what torchdec itself has to say."""
    return stream.copied_stream if isinstance(stream, _Copying) else stream


@contextmanager
def copying_into(printed: Printed) -> Iterator[None]:
    """What this thread writes to stdout and stderr goes there too. A Dask worker has several threads in here."""
    with _lock:
        if not _by_thread:
            sys.stdout, sys.stderr = (each and cast(IO[str], _Copying(each)) for each in (sys.stdout, sys.stderr))
            _kept_alive.extend((sys.stdout, sys.stderr))
        _by_thread[threading.get_ident()] = printed
    try:
        yield
    finally:
        with _lock:
            del _by_thread[threading.get_ident()]
            if not _by_thread:
                sys.stdout, sys.stderr = uncopied(sys.stdout), uncopied(sys.stderr)
