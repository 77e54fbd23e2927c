"""Keeping what a problem's own programs and libraries write off the app's screen."""

import codecs
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_STREAMS = {1: ("stdout", "__stdout__"), 2: ("stderr", "__stderr__")}


@contextmanager
def diverted(take: Callable[[str], None]) -> Iterator[None]:
    """Descriptors 1 and 2 lead to `take`. Python's streams, and so the app, still lead to the terminal."""
    reading, writing = os.pipe()
    before = {name: getattr(sys, name) for names in _STREAMS.values() for name in names}
    terminals = {}
    for descriptor, names in _STREAMS.items():
        before[names[0]].flush()
        terminals[descriptor] = os.fdopen(os.dup(descriptor), "w", encoding="utf-8", errors="backslashreplace")
        os.dup2(writing, descriptor)
        for name in names:
            setattr(sys, name, terminals[descriptor])
    os.close(writing)
    threading.Thread(target=_read, args=(reading, take), name="printed", daemon=True).start()
    try:
        yield
    finally:
        for descriptor, terminal in terminals.items():
            terminal.flush()
            os.dup2(terminal.fileno(), descriptor)
        for name, stream in before.items():
            setattr(sys, name, stream)


def _read(descriptor: int, take: Callable[[str], None]) -> None:
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    while data := os.read(descriptor, 1 << 16):
        take(decoder.decode(data))
