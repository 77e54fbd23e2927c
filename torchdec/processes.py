"""Local worker processes that leave Ctrl-C to their parent and never outlive it."""

import contextlib
import os
import signal
import sys
import threading
import time
from typing import Any


def process_pool(workers: int, threads: int | None = None) -> Any:
    """A loky executor, which takes lambdas and closures. Each worker's libraries get `threads` threads."""
    import loky

    limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    environment = limits if threads else None
    if in_app := _stderr_is_captured():
        _start_trackers()
    return loky.ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(), in_app), env=environment
    )


def _stderr_is_captured() -> bool:
    """A Textual app puts a stream in its place whose descriptor is -1."""
    try:
        return sys.stderr.fileno() < 0
    except (AttributeError, OSError, ValueError):
        return False


def _start_trackers() -> None:
    """The processes that clean up after workers are handed stderr's descriptor, and cannot start with -1."""
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_tracker

    with contextlib.redirect_stderr(sys.__stderr__):
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()


def _follow_parent(parent: int, in_app: bool) -> None:
    import psutil

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        except psutil.NoSuchProcess:
            pass
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if in_app:  # it would be written over the screen
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    os.dup2(2, 1)  # what a problem prints must not mix with the parent's results
    threading.Thread(target=watch, daemon=True).start()
