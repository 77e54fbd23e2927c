"""Plain threads for kernels, each with runs of its own, so that no result depends on their number.

Work that is too brief to wake them for is a `tasks.NativeTask`.
Numba's `parallel=True` is avoided: its pool resets torch's thread count, and aborts after a fork.
"""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")

WORTH_A_THREAD = 3e-4
"""Seconds of work below which waking another thread costs more than it saves."""
WORTH_A_TEAM = 2e-5
"""The same for one of OpenMP's threads, which needs no waking."""

_LONGEST_CALL = 0.1  # seconds; Ctrl-C is noticed only between calls
_MOST_THREADS = 256  # the executor starts them only as they are needed
_this_thread = threading.local()


@functools.cache
def _executor(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_THREADS, "torchdec")


def is_sharing() -> bool:
    """Whether this thread has a part of some work already."""
    return getattr(_this_thread, "is_sharing", False)


def share_out(work: Callable[[T], None], items: Sequence[T], threads: int) -> None:
    """Call `work` for each item, on up to `threads` threads of which this is one."""
    if min(threads, len(items)) == 1 or is_sharing():
        for item in items:
            work(item)
        return
    waiting = list(reversed(items))

    def take_items() -> None:
        _this_thread.is_sharing = True
        try:
            while True:
                try:
                    item = waiting.pop()
                except IndexError:
                    return
                work(item)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too
            _this_thread.is_sharing = False

    helpers = [_executor(os.getpid()).submit(take_items) for _ in range(min(threads, len(items)) - 1)]
    try:
        take_items()
    finally:
        wait(helpers)
    for future in helpers:
        future.result()


def over_runs(kernel: Callable[..., None], runs: int, seconds: float, threads: int, *arguments: object) -> None:
    """Call `kernel(first, end, *arguments)` so as to cover `runs`, which take about `seconds` on one thread."""
    threads = max(1, min(threads, int(seconds / WORTH_A_THREAD)))
    parts = min(runs, threads * max(1, int(seconds / threads / _LONGEST_CALL)))
    if parts <= 1:
        kernel(0, runs, *arguments)
    else:
        share_out(
            lambda part: kernel(runs * part // parts, runs * (part + 1) // parts, *arguments), range(parts), threads
        )
