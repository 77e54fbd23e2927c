"""Local worker processes that leave Ctrl-C to their parent and never outlive it."""

import os
import signal
import threading
import time
from typing import Any


def process_pool(workers: int, threads: int | None = None) -> Any:
    """A loky executor, which takes lambdas and closures. Each worker's libraries get `threads` threads."""
    import loky

    limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    environment = limits if threads else None
    return loky.ProcessPoolExecutor(workers, initializer=_follow_parent, initargs=(os.getpid(),), env=environment)


def _follow_parent(parent: int) -> None:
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
    os.dup2(2, 1)  # what a problem prints must not mix with the parent's results
    threading.Thread(target=watch, daemon=True).start()
