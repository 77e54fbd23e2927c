"""Worker processes for a black box, each of which can be ended or lost alone.

They are plain subprocesses: an executor cannot end one task, and `multiprocessing` refuses to start under Dask.
"""

import contextlib
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from ..errors import ProblemError, describe
from ..support.processes import kill_tree
from .deadline import OutOfTime
from .one_point import Job, Outcome
from .worker import MissingModule, send

_LOOK_SECONDS = 0.1  # between looks for a dead worker whose own children keep its pipe open
_EXIT_SECONDS = 1.0  # for a worker that has closed its pipe to give its exit status
_CLOSED = object()
_COMMAND = "import sys; sys.path.append(sys.argv[2]); from torchdec.problem.worker import main; main()"


class _Worker:
    def __init__(self, function: bytes, inbox: "queue.SimpleQueue[tuple[_Worker, Any]]") -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMMAND, str(os.getpid()), str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that it can be ended with all that it has started
        )
        self.is_ready = False
        self.job: int | None = None
        self.began = 0.0
        threading.Thread(target=self._listen, args=(function, inbox), daemon=True).start()

    def _listen(self, function: bytes, inbox: "queue.SimpleQueue[tuple[_Worker, Any]]") -> None:
        assert self.process.stdout
        self.send((sys.path, function))
        with self.process.stdout as answers, contextlib.suppress(Exception):
            while True:
                inbox.put((self, pickle.load(answers)))
        inbox.put((self, _CLOSED))

    def send(self, message: Any) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError, ValueError):  # its death is noticed by the listener
            send(self.process.stdin, message)

    def cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_SECONDS)
        status = self.process.returncode or 0
        if status < 0:
            return f"its process died of signal {-status} ({signal.strsignal(-status)})"
        return f"its process died with exit status {status}"

    def end(self) -> None:
        assert self.process.stdin
        kill_tree(self.process.pid)
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()


class WorkerPool:
    """Up to `size` workers. A point that takes longer than `timeout` seconds is ended.

    If it `reseeds`, each worker has random numbers of its own.
    """

    def __init__(self, fn: Callable[..., Any], skip: bool, size: int, timeout: float | None, reseeds: bool) -> None:
        self._task, self._sent_whole = (fn, skip, reseeds), list[str]()
        self._function = self._pickled()
        self._size, self._timeout = size, timeout or math.inf
        self._workers: list[_Worker] = []
        self._inbox: queue.SimpleQueue[tuple[_Worker, Any]] = queue.SimpleQueue()

    def _pickled(self) -> bytes:
        """With what it needs of the packages `_sent_whole`, in place of their names."""
        modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] in self._sent_whole]
        modules = [module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps(self._task))
        except Exception as error:
            raise ProblemError(
                f"with workers or a timeout the function goes to other processes, but it cannot be pickled "
                f"({describe(error)}); open its files and connections inside it"
            ) from error
        finally:
            for module in modules:
                with contextlib.suppress(ValueError):
                    cloudpickle.unregister_pickle_by_value(module)

    def _send_whole(self, module: str) -> None:
        if (package := module.partition(".")[0]) in self._sent_whole:
            raise ProblemError(f"a worker cannot load the function, since it cannot import {module!r}")
        self._sent_whole.append(package)
        self._function = self._pickled()
        self.close()  # none can have started

    def outcomes(self, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        """Each job's index and outcome, as it comes. A free worker takes the next job, so slow points hold up none."""
        waiting, left = deque(range(len(jobs))), len(jobs)
        while left:
            self._hand_out(jobs, waiting)
            for index, outcome in self._collect(deadline):
                left -= 1
                yield index, outcome
            if left and time.monotonic() >= deadline:
                raise OutOfTime

    def _hand_out(self, jobs: list[Job], waiting: deque[int]) -> None:
        while waiting and len(self._workers) < self._size:
            self._workers.append(_Worker(self._function, self._inbox))
        for worker in self._workers:
            if waiting and worker.is_ready and worker.job is None:
                worker.job, worker.began = waiting.popleft(), time.monotonic()
                worker.send(jobs[worker.job])

    def _collect(self, deadline: float) -> Iterator[tuple[int, Outcome]]:
        busy = [worker for worker in self._workers if worker.job is not None]
        wake = min([deadline, *(worker.began + self._timeout for worker in busy)])
        try:
            worker, message = self._inbox.get(timeout=min(max(wake - time.monotonic(), 0), _LOOK_SECONDS))
        except queue.Empty:
            for worker in [worker for worker in self._workers if worker.process.poll() is not None]:
                yield from self._bury(worker)
        else:
            yield from self._read(worker, message)
        for worker in busy:
            if worker.job is not None and self._inbox.empty() and time.monotonic() - worker.began >= self._timeout:
                error = f"it ran past the timeout of {self._timeout:g} s"
                yield from self._drop(worker, Outcome(None, error=error, timed_out=True))

    def _read(self, worker: _Worker, message: Any) -> Iterator[tuple[int, Outcome]]:
        if worker not in self._workers:  # the last words of one that has been ended
            return
        if isinstance(message, BaseException):
            raise message
        if isinstance(message, MissingModule):
            self._send_whole(message.name)
            return
        if message is _CLOSED:
            yield from self._bury(worker)
            return
        index, worker.job, worker.is_ready = worker.job, None, True
        if index is not None:
            yield index, message

    def _bury(self, worker: _Worker) -> Iterator[tuple[int, Outcome]]:
        if not worker.is_ready:
            raise ProblemError(f"a worker could not start: {worker.cause_of_death()}")
        yield from self._drop(worker, Outcome(None, error=worker.cause_of_death()))

    def _drop(self, worker: _Worker, outcome: Outcome) -> Iterator[tuple[int, Outcome]]:
        self._workers.remove(worker)
        worker.end()
        index, worker.job = worker.job, None
        if index is not None:
            yield index, outcome

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()
