"""Resuming the lanes of many runs on OpenMP's threads."""

from typing import Any, NamedTuple

from ..compiler.branchless import lesser
from ..compiler.jit import Array, Arrays, call, helper, task_opener
from ..compiler.tasks import lay_out, take_next
from .exchange import Answers

_RUNS_IN_A_PART = 4


class _Resuming(NamedTuple):
    resume: int
    tables: Arrays
    rows: Array
    turns: Array
    record: tuple[Array, Array]
    answers: Answers
    parts_taken: Array


@task_opener
def open_resuming(fields: tuple[Any, ...], frame: Array) -> int:
    """The `fields` are the address of a kernel like `rounds.resume`, and its arguments from the tables on."""
    return lay_out(_take_parts, _Resuming(*fields), frame)


@helper
def _take_parts(job: _Resuming) -> None:
    first = _RUNS_IN_A_PART * take_next(job.parts_taken)
    while first < len(job.rows):
        end = lesser(first + _RUNS_IN_A_PART, len(job.rows))
        call(job.resume, (first, end, job.tables, job.rows, job.turns, job.record, job.answers))
        first = _RUNS_IN_A_PART * take_next(job.parts_taken)
