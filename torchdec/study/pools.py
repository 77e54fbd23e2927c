"""Where turns run: in this process, in local workers or on a Dask cluster. Each gives plain futures."""

import logging
import warnings
from abc import ABC, abstractmethod
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import cloudpickle
import torch

from ..errors import SettingError
from ..support.processes import process_pool
from ..support.settings import check_count
from .task import Task, TurnResult, work

_CONNECT_SECONDS = 5


class Pool(ABC):
    """Runs one task in each of its `slots` at a time."""

    turn_seconds = 2.0
    portable = True

    @property
    @abstractmethod
    def slots(self) -> int: ...

    @abstractmethod
    def submit(self, slot: int, task: Task) -> Future[TurnResult]: ...

    def recover(self, slot: int) -> None:  # noqa: B027
        """Make a slot usable again after its task was lost."""

    def close(self) -> None:  # noqa: B027
        """End whatever is running, at once."""


class ThisProcess(Pool):
    turn_seconds = 0.2
    portable = False
    slots = 1

    def submit(self, slot: int, task: Task) -> Future[TurnResult]:
        future: Future[TurnResult] = Future()
        future.set_result(work(task))
        return future


class LocalWorkers(Pool):
    """A process of its own for each slot, so that one can die alone and each can keep to one GPU."""

    def __init__(self, count: int) -> None:
        # loky replaces a worker that has grown, as one does that compiles or takes a large cell. Nothing is lost.
        warnings.filterwarnings("ignore", "A worker .* while some jobs were given", module="loky")
        self._threads = max(1, torch.get_num_threads() // count)
        self._executors: list[Any] = [None] * count

    @property
    def slots(self) -> int:
        return len(self._executors)

    def submit(self, slot: int, task: Task) -> Future[TurnResult]:
        import loky

        if (gpus := torch.cuda.device_count()) > 1 and task.recipe.setup().device == torch.device("cuda"):
            task = replace(task, gpu=slot % gpus)
        self._executors[slot] = self._executors[slot] or process_pool(1, self._threads)
        try:
            future: Future[TurnResult] = self._executors[slot].submit(work, task)
        except loky.BrokenProcessPool as error:  # it died between tasks
            future = Future()
            future.set_exception(error)
        return future

    def recover(self, slot: int) -> None:
        if self._executors[slot]:
            self._executors[slot].shutdown(kill_workers=True)
        self._executors[slot] = None

    def close(self) -> None:
        for slot in range(self.slots):
            self.recover(slot)


class Cluster(Pool):
    """A Dask cluster. Its scheduler gives a dead worker's task to another."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise SettingError("a scheduler needs Dask; install torchdec with its extra, as '.[cluster]'") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise SettingError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)

    @property
    def slots(self) -> int:
        """Workers come and go. With none, a task waits at the scheduler."""
        try:
            return max(1, sum(self._client.nthreads().values()))
        except (OSError, AttributeError):  # the scheduler is gone, as the next task will report
            return 1

    def submit(self, slot: int, task: Task) -> Future[TurnResult]:
        try:
            future: Future[TurnResult] = self._executor.submit(_work_on_pickle, cloudpickle.dumps(task))
        except Exception as error:
            future = Future()
            future.set_exception(error)
        return future

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)


def _work_on_pickle(task: bytes) -> TurnResult:
    """Dask would take a task's dataclasses apart in search of futures, so it is given bytes."""
    return work(cloudpickle.loads(task))


def check_workers(workers: int, scheduler: str | None) -> None:
    if check_count("workers", workers, low=1, high=1024) > 1 and scheduler:
        raise SettingError("give workers or a scheduler, not both")


def open_pool(workers: int, scheduler: str | None) -> Pool:
    check_workers(workers, scheduler)
    return Cluster(scheduler) if scheduler else LocalWorkers(workers) if workers > 1 else ThisProcess()
