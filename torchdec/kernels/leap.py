"""Many generations of DE on a recorded problem in one call. It chains the very steps that `methods.twins` does.

Each run goes through them all while its population is in the first cache, and Python's cost per call is paid once.
"""

from typing import Any, NamedTuple

import numpy as np

from .de import Operators, Scratch, Sides, make_scratch, propose_for_run, select_for_run, snap
from .filter import make_room, update_filter
from .jit import Array, helper, kernel
from .ledger import close_run, judge_run, record_for_run
from .ranking import fill_penalised
from .replay import Program, make_registers, replay_rows


class Recorded(NamedTuple):
    """A problem: its tape with the runs' `params`, K, and its integers (n, 1, 1), which are empty if it has none."""

    program: Program
    params: Array
    integer: Array
    outputs: int
    inequalities: int
    tolerance: float
    success_threshold: float


class Variant(NamedTuple):
    """Of DE. `operators` are the fields of `Operators`, and a `penalty_coefficient` of zero is the PFP scheme."""

    operators: tuple[Any, ...]
    penalty_coefficient: float
    filter_limit: float
    filter_upkeep: bool


class Books(NamedTuple):
    """As `ledger.record` and `ledger.close` take them. `trace` has the fields of the history's samples.

    Generation g is written into the row `slots[g - first generation]` of each, unless that is negative.
    """

    tally: tuple[Array, ...]
    ledger: tuple[Array, ...]
    stop: tuple[float, ...]
    trace: tuple[Array, ...]
    slots: Array


@kernel
def leap(
    luck: tuple[Array, int],
    variant: Variant,
    problem: Recorded,
    box: Sides,
    population: tuple[Array, Array, Array],
    entries: tuple[Array, Array, Array],
    books: Books,
) -> None:
    """`luck` is the runs' keys and the first generation. There are as many generations as slots."""
    points, operators = population[0], Operators(*variant.operators)
    size, _, count = points.shape
    batch = (
        np.empty((size, 1, count), points.dtype),
        np.empty((size, 1, count), points.dtype),
        np.empty((problem.outputs, 1, count), points.dtype),
        np.empty((2, 1, count), points.dtype),
        np.empty((2, 1, count), points.dtype),
    )
    rooms = make_registers(problem.program), np.empty((problem.outputs, count), points.dtype), np.empty(1, np.int64)
    scratch, filter_room = make_scratch(points, operators), make_room(entries[1], count)
    _leap(luck, variant, operators, problem, box, population, entries, books, batch, rooms, scratch, filter_room)


@helper
def _leap(
    luck: tuple[Array, int],
    variant: Variant,
    operators: Operators,
    problem: Recorded,
    box: Sides,
    population: tuple[Array, Array, Array],
    entries: tuple[Array, Array, Array],
    books: Books,
    batch: tuple[Array, ...],
    rooms: tuple[Array, Array, Array],
    scratch: Scratch,
    filter_room: tuple[Array, Array, Array],
) -> None:
    (trials, rounded, outputs, keys, penalised), (registers, excess, owner) = batch, rooms
    evaluated, ranked = rounded if len(problem.integer) else trials, penalised if variant.penalty_coefficient else keys
    status, best = books.ledger[1], books.tally[0]
    for run in range(len(status)):
        owner[0] = run
        for step in range(len(books.slots)):
            if not status[run, 0]:
                generation, bases = luck[1] + step, (entries[0], entries[2])
                propose_for_run(run, (luck[0], generation), operators, box, population, bases, trials, 0, scratch)
                if len(problem.integer):
                    snap(trials, problem.integer, rounded)
                replay_rows(0, 1, status, problem.program, registers, evaluated, problem.params, owner, outputs)
                judge_run(0, outputs, problem.inequalities, problem.tolerance, keys, excess)
                record_for_run(run, books.tally, evaluated, outputs, keys, 0, problem.success_threshold)
                if variant.penalty_coefficient:
                    fill_penalised(keys, outputs, variant.penalty_coefficient, penalised)
                select_for_run(run, population, (trials, ranked, keys[1]), 0, scratch.numbers[0])
                if operators.has_filter:
                    offered, limit = (trials, outputs[0], keys[1]), variant.filter_limit
                    update_filter(
                        run, entries, offered, 0, population[2][run], limit, variant.filter_upkeep, filter_room
                    )
                    books.ledger[5][run, 0] = entries[2][run, 0]
                close_run(run, generation, books.ledger, best, population[1], books.stop)
            if books.slots[step] >= 0:
                _write_sample(books, books.slots[step], run, len(trials))


@helper
def _write_sample(books: Books, slot: int, run: int, size: int) -> None:
    (evaluations, fun, violation, filter_size), best = books.trace, books.tally[0]
    evaluations[slot, run, 0], filter_size[slot, run, 0] = books.tally[1][run, 0], books.ledger[5][run, 0]
    fun[slot, run, 0], violation[slot, run, 0] = best[2 + size, run, 0], best[1, run, 0]
