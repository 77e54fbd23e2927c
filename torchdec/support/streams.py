"""A stderr that may be closed or broken, without that ending the work which it reports on."""

import contextlib
import os
import sys
from typing import IO, Any, cast


class _Forgiving:
    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except (OSError, ValueError):
            silence(self._stream)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except (OSError, ValueError):
            silence(self._stream)


def unwrapped(stream: IO[str] | None) -> IO[str] | None:
    """What `forgiving_stderr` was made from."""
    return unwrapped(stream._stream) if isinstance(stream, _Forgiving) else stream


def silence(stream: IO[str]) -> None:
    """Send all that is written to it nowhere, so that Python's last flush does not fail again."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def forgiving_stderr() -> IO[str]:
    if sys.stderr is None:  # the first file to be opened takes the free descriptor, so let that be a harmless one
        sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115
        os.set_inheritable(sys.stderr.fileno(), True)
    return cast(IO[str], _Forgiving(sys.stderr))
