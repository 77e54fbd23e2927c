"""Pausing the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collecting() -> Iterator[None]:
    """For work that makes many lasting objects. Each full collection would walk them, and all of torch."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


@contextmanager
def loading_for_good() -> Iterator[None]:
    """For a command's imports. What they make is never walked by a collection, not even as the process ends."""
    with without_collecting():
        yield
        gc.freeze()
