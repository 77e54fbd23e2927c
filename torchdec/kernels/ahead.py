"""Compiling the kernels of a first solve on every core.

Numba compiles on one thread, so further processes share the work through the cache. They need no torch, and for that
the kernels' types are written out here; a test holds them against a solve's. Each process claims the next kernel that
nobody has, by a lock that the system lets go of if the process dies. Nothing depends on a helper: a kernel that is
still missing afterwards is compiled when it is called.
"""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import filelock
from numba import from_dtype, types

from ..support import compile_progress
from ..support.processes import follow_parent
from . import ledger
from .compiler.cache import cache_folder, is_kept
from .compiler.jit import compiling, file_of
from .evolution import generations, shade
from .multistart import effort, exchange, rounds
from .nlp.contract import SOLVER
from .nlp.sqp import sqp
from .tape import replay

_MOST_HELPERS = 3  # the longest kernel is over a quarter of the work, so more would not end it sooner

_INT, _REAL, _FLAG = types.int64, types.float64, types.boolean
_F1, _F2, _F3 = (types.Array(_REAL, rank, "C") for rank in (1, 2, 3))
_I1, _I2 = (types.Array(_INT, rank, "C") for rank in (1, 2))
_B2, _B3 = (types.Array(_FLAG, rank, "C") for rank in (2, 3))
_RUNS = _INT, _INT
_STREAM = types.Array(types.int32, 3, "C"), _INT
_CALLEE = _INT, (types.Array(types.uint32, 2, "C"), _F2, *(_INT,) * 4), _INT
_TABLES = _F1, _F2, _F3, _F3, _I2
_RECORD = _F3, _I2, _I2, _I2, _I2, _F2, _F3
_LEDGER = _I2, _I2, _F2, _I2, _I2, _I2, _F2
_RANKING, _STOP, _SIDES = (_INT, _REAL, _REAL), (_INT, _REAL, _INT, _REAL), (_F3,) * 4
_MEMBERS, _ENTRIES = (_F3, _F3, _F2), (_F3, _F3, _I2)
_TRACE = types.Array(_INT, 3, "C"), _F3, _F3, types.Array(types.int16, 3, "C")
_SETTINGS = types.Array(from_dtype(generations.DESettings.dtype()), 1, "C")
_POINTS, _BOOKS = ((_F3,) * 3, (_F3,) * 3, _B2, _I1), (_RECORD, _LEDGER, _STOP, _TRACE)
_DE_JOB = *_BOOKS, _MEMBERS, _ENTRIES, _I1, _SETTINGS, _STREAM[0], _SIDES, _B3, _I2, *_POINTS, _CALLEE, _F2

# Each kernel with its signature in float64.
_LOCAL_SEARCH = [
    (sqp, (SOLVER.type, _INT)),
    (rounds.resume, (*_RUNS, _TABLES, _I1, _I1, (_F3, _I2), (_F2, _F1, _F3))),
]
_ROUNDS_ON_TAPE = [
    (exchange.round_on_tape, (*_RUNS, _INT, _TABLES, _I1, (_CALLEE, _F2, _I2, _INT), (_I1, _RECORD, _RANKING))),
]
_ROUNDS_BY_CALLS = [
    (exchange.gather, (_TABLES, _I1, _INT)),
    (ledger.rank_and_record_each, (_I1, _I1, _RECORD, _RANKING, (_F3,) * 2, _F3)),
]
_GLOBAL_SEARCH = [
    (shade.propose, (*_RUNS, _STREAM, _SIDES, (_F3,) * 2, (_F3, _F3, _F3, _I2), _F3, _F3)),
    (shade.age, (*_RUNS, (_F3,) * 3, _F2, (_F3,) * 3, _I2)),
    (effort.assess, (_TABLES, (_F3, _I2), _I1, _F2)),
    (shade.accept, (*_RUNS, (_F3,) * 4, _F2, (_F3,) * 3, _F3)),
]
_DE = [(generations.open_job, ((*_DE_JOB, _I1, _I1), _I1))]
_REPLAY = [(replay.replay, replay.signature(_REAL))]
_ACCOUNTS = [
    (ledger.fill_keys, (*_RUNS, _I2, _F3, _INT, _REAL, _F3)),
    (ledger.record_all, (_I2, _RECORD, _F3, _F3, _F3, _REAL)),
    (ledger.close, (_INT, _LEDGER, (_I2,) * 3, _F3, _F3, _STOP)),
]

KernelSet = Literal["auto", "recorded auto", "recorded DE"]
_NEEDS: dict[KernelSet, list[Any]] = {  # the longest to compile come first, so that all processes end together
    "auto": [*_LOCAL_SEARCH, *_GLOBAL_SEARCH, *_ROUNDS_BY_CALLS, *_ACCOUNTS],
    "recorded auto": [*_LOCAL_SEARCH, *_ROUNDS_ON_TAPE, *_REPLAY, *_GLOBAL_SEARCH, *_ACCOUNTS],
    "recorded DE": [*_DE, *_REPLAY],
}


def _typed(nested: Any) -> Any:
    return types.Tuple([_typed(each) for each in nested]) if isinstance(nested, tuple) else nested


def kernels_of(job: KernelSet) -> list[tuple[Any, tuple[Any, ...]]]:
    return [(kernel, tuple(map(_typed, signature))) for kernel, signature in _NEEDS[job]]


@functools.cache
def compile_ahead(job: KernelSet) -> None:
    with compiling():
        missing = _missing(job)
        if len(missing) < 2 or cache_folder() is None or getattr(sys, "frozen", False):  # that has no Python to start
            return

        def describe() -> str:
            return f"kernels: {sum(map(is_kept, missing))} of {len(missing)}"

        # A folder that has no locks, or a machine that has no room for a process, only makes it slower.
        with (
            compile_progress.showing(describe),
            contextlib.suppress(OSError, NotImplementedError),
            _helpers(job, len(missing) - 1),
        ):
            _compile_unclaimed(missing)
            for name in missing:
                with _claim(name):
                    pass  # whoever had it has finished


def _missing(job: KernelSet) -> dict[str, tuple[Any, tuple[Any, ...]]]:
    named = {file_of(*each): each for each in kernels_of(job)}
    return {name: each for name, each in named.items() if not is_kept(name)}


def _claim(name: str) -> filelock.BaseFileLock:
    return filelock.FileLock(f"{cache_folder()}/{name}.lock")


def _compile_unclaimed(missing: dict[str, tuple[Any, tuple[Any, ...]]]) -> None:
    for name, (kernel, signature) in missing.items():
        with contextlib.suppress(filelock.Timeout), _claim(name).acquire(blocking=False):
            if not is_kept(name):
                kernel.compile(signature)


@contextlib.contextmanager
def _helpers(job: KernelSet, most: int) -> Iterator[None]:
    """One solve on a machine starts them, however many workers begin together."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    script = (
        f"from {follow_parent.__module__} import follow_parent; follow_parent({os.getpid()}, quiet=False); "
        f"import {__name__} as ahead; ahead._compile_unclaimed(ahead._missing({job!r}))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "TORCHDEC_CACHE_DIR": str(cache_folder())}
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(filelock.Timeout):
            stack.enter_context(_claim("helpers").acquire(blocking=False))
            for _ in range(min(cores - 1, most, _MOST_HELPERS)):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", script],
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                stack.callback(process.wait)
                stack.callback(process.kill)
        yield
