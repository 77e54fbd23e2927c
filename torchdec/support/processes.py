"""Local worker processes that leave Ctrl-C to their parent and never outlive it."""

import contextlib
import os
import signal
import sys
import threading
import time
from typing import Any


def process_pool(workers: int, threads: int | None = None, idle_seconds: float | None = None) -> Any:
    """A loky executor, which takes lambdas and closures. Each worker's libraries get `threads` threads."""
    import loky

    limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    environment = limits if threads else None
    in_app = stderr_is_captured()
    if in_app and sys.platform != "win32":  # Windows has no such trackers to start
        _start_trackers()
    return loky.ProcessPoolExecutor(
        workers, initializer=follow_parent, initargs=(os.getpid(), in_app), env=environment, timeout=idle_seconds
    )


def stderr_is_captured() -> bool:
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


def kill_tree(pid: int) -> None:
    """End a process and all that it has started, whether or not they are still its children or in its group."""
    import psutil

    try:
        descendants = psutil.Process(pid).children(recursive=True)
    except psutil.Error:
        descendants = []
    for process in descendants:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # it leads no group, or nothing is left of it
            os.killpg(pid, signal.SIGKILL)
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        if pid == os.getpid() or process.ppid() == os.getpid():  # or else the number has been given to another
            process.kill()


def follow_parent(parent: int, quiet: bool) -> None:
    """In a worker: leave Ctrl-C and stdout to the parent, and end when it does."""

    def watch() -> None:
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        kill_tree(os.getpid())

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if quiet:  # the app gets a copy with each turn's result
        sys.stdout = sys.stderr = open(os.devnull, "w", encoding="utf-8", errors="replace")  # noqa: PTH123, SIM115
    os.dup2(2, 1)  # what a problem prints must not mix with the parent's results
    threading.Thread(target=watch, daemon=True).start()
