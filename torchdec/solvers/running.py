"""Running whole solves so that a deadline or Ctrl-C ends them, on several cores if there are several to run.

MUMPS takes one caller at a time, so threads would only wait for each other, and the other cores get processes.
"""

import functools
import multiprocessing
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from typing import Any, NamedTuple

from ..errors import TorchdecError
from ..support.clock import working_time
from ..support.pausing import without_collecting
from ..support.processes import process_pool
from .choice import solver_of
from .job import FormulaModel, LocalJob, LocalSolution

_GRACE_SECONDS = 0.5  # for a solve that has been told to stop to end its iteration
_LOOK_SECONDS = 0.1
_IDLE_SECONDS = 5.0  # after which a worker exits
_MOST_DEATHS = 3  # of workers in a row, after which the job itself is taken to be the cause


class Finished(NamedTuple):
    """If time ran out or Ctrl-C was pressed, solutions may be short of their end, or None."""

    solutions: list[LocalSolution | None]
    is_interrupted: bool
    is_late: bool


def run_jobs(model: FormulaModel, name: str, jobs: Sequence[LocalJob], deadline: float, cores: int) -> Finished:
    """The `deadline` is on the working clock. Equal jobs, such as each run's from the same start, are solved once."""
    keys = list(map(pickle.dumps, jobs))
    distinct = dict(zip(keys, jobs, strict=True))
    is_shared = min(cores, len(distinct)) > 1 and not multiprocessing.current_process().daemon
    for _ in range(_MOST_DEATHS):
        try:
            finished = _run_distinct(model, name, list(distinct.values()), deadline, cores if is_shared else 1)
        except BrokenExecutor as error:  # a job depends on nothing else, so new workers give the same solutions
            _drop_pool(cores)
            death = error
        else:
            found = dict(zip(distinct, finished.solutions, strict=True))
            return finished._replace(solutions=[found[key] for key in keys])
    raise TorchdecError(
        f"a process that runs the local solver died {_MOST_DEATHS} times in a row, perhaps for lack of memory; "
        "lower runs, or solve in this process alone with torch.set_num_threads(1)"
    ) from death


def _run_distinct(model: FormulaModel, name: str, jobs: list[LocalJob], deadline: float, cores: int) -> Finished:
    stop, is_shared = threading.Event(), cores > 1
    if is_shared:
        pool, packed, by_wall_clock = _pool(os.getpid(), cores), _packed(model), time.time() + deadline - working_time()
        futures = [pool.submit(_solve_in_worker, packed, name, job, by_wall_clock) for job in jobs]
    else:
        futures = _solve_in_thread(model, name, jobs, lambda: stop.is_set() or working_time() > deadline)
    try:
        while wait(futures, _LOOK_SECONDS).not_done and working_time() < deadline + _GRACE_SECONDS:
            pass
    except KeyboardInterrupt:
        stop.set()
        wait(futures, _GRACE_SECONDS * (not is_shared))
    is_lost = stop.is_set() and any(future.done() and future.exception() for future in futures)  # Ctrl-C comes first
    solutions = [future.result() if future.done() and not is_lost else None for future in futures]
    if is_shared and None in solutions:
        _drop_pool(cores)
    return Finished(solutions, stop.is_set(), working_time() > deadline)


def _solve_in_thread(
    model: FormulaModel, name: str, jobs: list[LocalJob], should_stop: Callable[[], bool]
) -> list["Future[Any]"]:
    """In the main thread CasADi would catch Ctrl-C itself, and print a warning in place of raising it."""
    futures: list[Future[Any]] = [Future() for _ in jobs]

    def work() -> None:
        for job, future in zip(jobs, futures, strict=True):
            try:
                with _ONE_AT_A_TIME:
                    future.set_result(None if should_stop() else solver_of(model, name)(job, should_stop))
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=work, name="torchdec").start()
    return futures


_ONE_AT_A_TIME = threading.Lock()


@functools.cache
def _pool(process: int, cores: int) -> Any:
    return process_pool(cores, threads=1, idle_seconds=_IDLE_SECONDS)


def _drop_pool(cores: int) -> None:
    pool = _pool(os.getpid(), cores)
    _pool.cache_clear()
    pool.shutdown(wait=False, kill_workers=True)


@functools.lru_cache(maxsize=2)
def _packed(model: FormulaModel) -> bytes:
    return pickle.dumps(model)


@functools.lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> FormulaModel:
    with without_collecting():
        model: FormulaModel = pickle.loads(packed)
    return model


def _solve_in_worker(packed: bytes, name: str, job: LocalJob, deadline: float) -> LocalSolution | None:
    return None if time.time() > deadline else solver_of(_unpacked(packed), name)(job, lambda: time.time() > deadline)
