"""Telling the user that kernels are compiling. It imports no Numba, so that the app can ask at any time."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .printed import uncopied
from .streams import unwrapped

_NOTICE = "torchdec: compiling kernels for this machine; each is compiled once and kept"
_REDRAW_SECONDS = 0.5
_describers: list[Callable[[], str]] = []  # of the work under way, outermost first


@functools.cache
def announce() -> None:
    print(_NOTICE, file=uncopied(sys.stderr), flush=True)


def current() -> str | None:
    """A few words on what is compiling, if anything is."""
    return next((describe() for describe in _describers[:1]), None)


@contextmanager
def showing(describe: Callable[[], str]) -> Iterator[None]:
    """While it lasts, a terminal gets a line that is kept up to date."""
    announce()
    began, is_over = time.perf_counter(), threading.Event()
    drawer = threading.Thread(target=_draw, args=(is_over,), daemon=True)
    _describers.append(lambda: f"compiling {describe()}, {time.perf_counter() - began:.0f} s")
    if len(_describers) == 1 and _has_terminal_to_itself():
        drawer.start()
    try:
        yield
    finally:
        is_over.set()
        if drawer.ident:
            drawer.join()
        _describers.pop()


def _has_terminal_to_itself() -> bool:
    """The app and a progress bar put a stream of their own in place of stderr, and show `current` themselves."""
    stream = unwrapped(uncopied(sys.stderr))
    return stream is sys.__stderr__ and stream is not None and stream.isatty()


def _draw(is_over: threading.Event) -> None:
    width = 0
    while not is_over.wait(_REDRAW_SECONDS):
        line = current() or ""
        print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        width = max(width, len(line))
    print(f"\r{'':{width}}\r" * bool(width), end="", file=sys.stderr, flush=True)
