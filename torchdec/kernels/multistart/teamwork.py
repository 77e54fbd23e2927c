"""Resuming the lanes of many runs on OpenMP's threads."""

from typing import Any, NamedTuple

from ..branchless import lesser
from ..jit import Array, call, helper, unmanaged_kernel
from ..team import by_reference, on_every_thread, take_next
from .exchange import Answers
from .lane import Tables

_RUNS_IN_A_PART = 4


class _Job(NamedTuple):
    resume: int
    parts_taken: Array
    tables: Tables
    rows: Array
    turns: Array
    record: tuple[Array, Array]
    answers: Answers


@unmanaged_kernel
def resume_in_team(entry: int, threads: int, fields: tuple[Any, ...]) -> None:
    """`fields` are the address of a kernel like `rounds.resume`, a counter (1,) at zero, and its arguments."""
    on_every_thread(entry, threads, _take_parts, by_reference(_Job(*fields)))


@helper
def _take_parts(job: _Job) -> None:
    first = _RUNS_IN_A_PART * take_next(job.parts_taken)
    while first < len(job.rows):
        end = lesser(first + _RUNS_IN_A_PART, len(job.rows))
        call(job.resume, (first, end, job.tables, job.rows, job.turns, job.record, job.answers))
        first = _RUNS_IN_A_PART * take_next(job.parts_taken)
