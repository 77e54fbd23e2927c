"""Whole generations of DE in few calls. They chain the very steps that `methods.twins` does.

A run goes through all the steps while its population is in the first cache, and Python's cost per call is paid once.
The kernels take plain tuples, which reach them several times as fast, and give them the names below.
"""

from typing import Any, NamedTuple

import numpy as np

from .de import Operators, Scratch, Sides, make_scratch, propose_for_run, select_for_run, snap
from .filter import make_room, update_filter
from .jit import Array, allocating, helper, kernel
from .ledger import close_run, judge_run, record_for_run
from .ranking import penalise_run
from .replay import Program, make_registers, replay_rows


class TapedProblem(NamedTuple):
    """A problem: its tape with the runs' `params`, and its integers (n, 1, 1), which are empty if it has none."""

    program: Program
    params: Array
    integer: Array
    outputs: int


class Selection(NamedTuple):
    """How trials are judged and kept. A `penalty_coefficient` of zero is the PFP scheme."""

    inequalities: int
    tolerance: float
    success_threshold: float
    penalty_coefficient: float
    has_filter: bool
    filter_limit: float
    filter_upkeep: bool


class Bookkeeping(NamedTuple):
    """As `ledger.record_all` and `ledger.close` take them. `trace` has the fields of the history's samples.

    Generation g is written into the row `slots[g - first generation]` of each, unless that is negative.
    """

    record: tuple[Array, ...]
    ledger: tuple[Array, ...]
    stop: tuple[float, ...]
    trace: tuple[Array, ...]
    slots: Array


class _Batch(NamedTuple):
    """Trials (n, rows, N), the same with integers rounded, their outputs, and room for judging them."""

    trials: Array
    evaluated: Array
    outputs: Array
    keys: Array
    penalised: Array
    excess: Array
    wins: Array
    filter_room: tuple[Array, Array, Array]


Members = tuple[Array, Array, Array]  # points, keys and violations
Entries = tuple[Array, Array, Array]  # of the filters: points, pairs and sizes


@allocating
def _make_batch(trials: Array, evaluated: Array, outputs: Array, entries: Entries) -> _Batch:
    (_, rows, count), real = trials.shape, trials.dtype
    keys, penalised = np.empty((2, rows, count), real), np.empty((2, rows, count), real)
    excess, wins = np.empty((len(outputs), count), real), np.empty(count, real)
    return _Batch(trials, evaluated, outputs, keys, penalised, excess, wins, make_room(entries[1], count))


@kernel
def conclude(
    first: int,
    end: int,
    generation: int,
    selection: tuple[Any, ...],
    population: Members,
    entries: Entries,
    bookkeeping: tuple[Any, ...],
    tried: tuple[Array, Array, Array],
) -> None:
    """The rest of a generation, once the problem has been called. `tried` are the first three fields of a `_Batch`."""
    batch = _make_batch(tried[0], tried[1], tried[2], entries)
    _conclude(first, end, generation, Selection(*selection), population, entries, Bookkeeping(*bookkeeping), batch)


@helper
def _conclude(
    first: int,
    end: int,
    generation: int,
    selection: Selection,
    population: Members,
    entries: Entries,
    bookkeeping: Bookkeeping,
    batch: _Batch,
) -> None:
    """A helper, since a kernel would count references to every array for each run."""
    for run in range(first, end):
        if not bookkeeping.ledger[1][run, 0]:
            _conclude_run(run, generation, selection, population, entries, bookkeeping, batch, run)
        _write_sample(bookkeeping, bookkeeping.slots[0], run, len(batch.trials))


@kernel
def on_tape(
    stream: tuple[Array, int],
    settings: tuple[Any, ...],
    selection: tuple[Any, ...],
    recorded: tuple[Any, ...],
    box: Sides,
    population: Members,
    entries: Entries,
    bookkeeping: tuple[Any, ...],
) -> None:
    """A generation of a recorded problem for each slot. `stream` is the runs' keys and the first generation."""
    points, operators, problem = population[0], Operators(*settings), TapedProblem(*recorded)
    size, _, count = points.shape
    trials, outputs = np.empty((size, 1, count), points.dtype), np.empty((problem.outputs, 1, count), points.dtype)
    rounded = np.empty((size, 1, count), points.dtype)
    batch = _make_batch(trials, rounded if len(problem.integer) else trials, outputs, entries)
    rooms = make_scratch(points, operators), make_registers(problem.program), np.empty(1, np.int64)
    _on_tape(
        stream,
        operators,
        Selection(*selection),
        problem,
        box,
        population,
        entries,
        Bookkeeping(*bookkeeping),
        batch,
        rooms,
    )


@helper
def _on_tape(
    stream: tuple[Array, int],
    operators: Operators,
    selection: Selection,
    problem: TapedProblem,
    box: Sides,
    population: Members,
    entries: Entries,
    bookkeeping: Bookkeeping,
    batch: _Batch,
    rooms: tuple[Scratch, Array, Array],
) -> None:
    (scratch, registers, owner), status, bases = rooms, bookkeeping.ledger[1], (entries[0], entries[2])
    for run in range(len(status)):
        owner[0] = run
        for step in range(len(bookkeeping.slots)):
            if not status[run, 0]:
                generation = stream[1] + step
                propose_for_run(
                    run, (stream[0], generation), operators, box, population, bases, batch.trials, 0, scratch
                )
                if len(problem.integer):
                    snap(batch.trials, problem.integer, batch.evaluated)
                replay_rows(
                    0, 1, status, problem.program, registers, batch.evaluated, problem.params, owner, batch.outputs
                )
                _conclude_run(run, generation, selection, population, entries, bookkeeping, batch, 0)
            _write_sample(bookkeeping, bookkeeping.slots[step], run, len(batch.trials))


@helper
def _conclude_run(
    run: int,
    generation: int,
    selection: Selection,
    population: Members,
    entries: Entries,
    bookkeeping: Bookkeeping,
    batch: _Batch,
    row: int,
) -> None:
    """From that `row` of the batch."""
    trials, outputs, keys = batch.trials, batch.outputs, batch.keys
    judge_run(row, outputs, selection.inequalities, selection.tolerance, keys, batch.excess)
    record_for_run(run, bookkeeping.record, batch.evaluated, outputs, keys, row, selection.success_threshold)
    if selection.penalty_coefficient:
        penalise_run(row, keys, outputs, selection.penalty_coefficient, batch.penalised)
    ranked = batch.penalised if selection.penalty_coefficient else keys
    select_for_run(run, population, (trials, ranked, keys[1]), row, batch.wins)
    if selection.has_filter:
        offered, limit, upkeep = (trials, outputs[0], keys[1]), selection.filter_limit, selection.filter_upkeep
        update_filter(run, entries, offered, row, population[2][run], limit, upkeep, batch.filter_room)
        bookkeeping.ledger[5][run, 0] = entries[2][run, 0]
    close_run(run, generation, bookkeeping.ledger, bookkeeping.record[0], population[1], bookkeeping.stop)


@helper
def _write_sample(bookkeeping: Bookkeeping, slot: int, run: int, size: int) -> None:
    (evaluations, fun, violation, filter_size), best = bookkeeping.trace, bookkeeping.record[0]
    if slot >= 0:
        evaluations[slot, run, 0], filter_size[slot, run, 0] = (
            bookkeeping.record[1][run, 0],
            bookkeeping.ledger[5][run, 0],
        )
        fun[slot, run, 0], violation[slot, run, 0] = best[2 + size, run, 0], best[1, run, 0]
