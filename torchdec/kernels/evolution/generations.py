"""Generations of DE, with or without a filter and polls. `_evolve_run` is their only native sequence.

On a tape, a run goes through all its generations while its population is in the first cache. A problem that is called
has the task run once between each two calls: that takes in the last values, and proposes the next points.
"""

from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, allocating, call, helper, task_opener
from ..compiler.tasks import by_reference, lay_out, take_next
from ..ledger import LedgerArrays, RecordArrays, StoppingTests, close_run, fill_run_keys, record_for_run
from ..ranking import penalise_run
from ..tape.replay import Callee
from .de import Operators, Scratch, Sides, make_scratch, propose_for_run, select_for_run, snap
from .filter import make_room, update_filter
from .poll import PollScratch, PollSettings, make_poll_scratch, move_centre, propose_partial_poll


class Evaluated(IntEnum):
    """The points whose outputs have just come in."""

    NOTHING = 0
    TRIALS = auto()
    POLL = auto()


class DESettings(Operators, PollSettings):
    """A `penalty_coefficient` of zero is the PFP scheme, and a `poll_interval` of zero is no polls."""

    inequalities: int
    tolerance: float
    success_threshold: float
    penalty_coefficient: float
    filter_limit: float
    filter_upkeep: bool
    is_recorded: bool
    poll_interval: int
    first_generation: int
    last_generation: int
    parts: int  # into which the runs are cut. Each goes to the next thread that is free


class Trace(NamedTuple):
    """The fields of the history's samples, each (samples, runs, 1)."""

    evaluations: Array
    fun: Array
    violation: Array
    filter_size: Array


class _Members(NamedTuple):
    points: Array
    keys: Array
    violations: Array


class _Filters(NamedTuple):
    points: Array
    pairs: Array
    sizes: Array


class DEJob(NamedTuple):
    """All that the runs of a block have. Python passes plain tuples, which reach a kernel several times as fast."""

    record: RecordArrays
    ledger: LedgerArrays
    tests: StoppingTests
    trace: Trace
    population: _Members
    filters: _Filters
    slots: Array  # the row in the `trace` for each generation, or a negative number
    settings: Array  # (1,)
    rng_keys: Array
    box: Sides
    integer: Array  # (n, 1, 1), or empty if no variable is
    surplus: Array
    # Points (n, rows, P) as proposed and with integers rounded, and their outputs. On a tape they only give the shapes.
    trials: tuple[Array, Array, Array]
    polled: tuple[Array, Array, Array]
    inside: Array  # (runs, 2n): the polled points that were in the box
    centres: Array  # (runs,)
    tape: Callee
    params: Array
    progress: Array  # the generation under way, and which of its points have been `Evaluated`
    parts_taken: Array


class _Batch(NamedTuple):
    """Points (n, rows, P), the same with integers rounded, their outputs, and room for judging them."""

    points: Array
    evaluated: Array
    outputs: Array
    keys: Array
    penalised: Array
    excess: Array


class _Room(NamedTuple):
    """A thread's own."""

    scratch: Scratch
    poll_scratch: PollScratch
    filter_room: tuple[Array, Array, Array]
    wins: Array
    registers: Array
    owner: Array


@task_opener
def open_job(fields: tuple[Any, ...], frame: Array) -> int:
    """Its task takes the runs to their next points to call the problem at, or through their last generation."""
    books = RecordArrays(*fields[0]), LedgerArrays(*fields[1]), StoppingTests(*fields[2]), Trace(*fields[3])
    named: Any = books + (_Members(*fields[4]), _Filters(*fields[5])) + fields[6:]  # noqa: RUF005
    return lay_out(_join_in, DEJob(*named), frame)


@allocating
def _join_in(job: DEJob) -> None:
    points, settings, (_, _, registers) = job.population.points, job.settings[0], job.tape
    room = _Room(
        make_scratch(points, settings),
        make_poll_scratch(points, settings),
        make_room(job.filters.pairs, points.shape[2]),
        np.empty(points.shape[2], points.dtype),
        np.empty(registers, np.float64),
        np.empty(1, np.int64),
    )
    _take_parts(job, room, _make_batch(job, job.trials), _make_batch(job, job.polled))


@allocating
def _make_batch(job: DEJob, given: tuple[Array, Array, Array]) -> _Batch:
    points, evaluated, outputs = given
    (size, rows, count), real = points.shape, points.dtype
    if job.settings[0].is_recorded:
        points, outputs = np.empty((size, rows, count), real), np.empty((len(outputs), rows, count), real)
        evaluated = np.empty((size, rows, count), real) if len(job.integer) else points
    keys, penalised = np.empty((2, rows, count), real), np.empty((2, rows, count), real)
    return _Batch(points, evaluated, outputs, keys, penalised, np.empty((len(outputs), count), real))


@helper
def _take_parts(job: DEJob, room: _Room, trials: _Batch, poll: _Batch) -> None:
    own = by_reference(room), by_reference(trials), by_reference(poll)
    runs, parts, part = len(job.centres), job.settings[0].parts, take_next(job.parts_taken)
    while part < parts:
        for run in range(runs * part // parts, runs * (part + 1) // parts):
            _evolve_run(job, run, own[0], own[1], own[2])
        part = take_next(job.parts_taken)


@helper
def _evolve_run(job: DEJob, run: int, room: _Room, trials: _Batch, poll: _Batch) -> None:
    settings, status, is_recorded = job.settings[0], job.ledger.status, job.settings[0].is_recorded
    generation, latest, row = job.progress[0], job.progress[1], 0 if is_recorded else run
    while generation <= settings.last_generation and not status[run, 0]:
        if latest != Evaluated.NOTHING:
            _take_in(job, run, room, poll if latest == Evaluated.POLL else trials, row, latest == Evaluated.POLL)
        if latest == Evaluated.TRIALS and settings.poll_interval and generation % settings.poll_interval == 0:
            _propose_poll(job, run, generation, room, poll, row)
            latest = Evaluated.POLL.value
        else:
            if latest != Evaluated.NOTHING:
                close_run(run, generation, job.ledger, job.record.best, job.population.keys, job.tests)
                _write_sample(job, run, generation)
                generation += 1
            if generation > settings.last_generation or status[run, 0]:
                break
            _propose_trials(job, run, generation, room, trials, row)
            latest = Evaluated.TRIALS.value
        _ask(job, run, room, poll if latest == Evaluated.POLL else trials, row)
        if not is_recorded:
            return
    for later in range(generation, settings.last_generation + 1):  # a run that has ended keeps its values
        _write_sample(job, run, later)


@helper
def _propose_trials(job: DEJob, run: int, generation: int, room: _Room, trials: _Batch, row: int) -> None:
    stream, bases = (job.rng_keys, generation), (job.filters.points, job.filters.sizes)
    propose_for_run(run, stream, job.settings[0], job.box, job.population, bases, trials.points, row, room.scratch)


@helper
def _propose_poll(job: DEJob, run: int, generation: int, room: _Room, poll: _Batch, row: int) -> None:
    stream, inside = (job.rng_keys, generation), job.inside[run]
    job.centres[run] = propose_partial_poll(
        run, stream, job.settings[0], job.box, job.population, poll.points, row, inside, room.poll_scratch
    )


@helper
def _ask(job: DEJob, run: int, room: _Room, batch: _Batch, row: int) -> None:
    """Make the points ready for the problem. A tape answers at once."""
    if len(job.integer):
        snap(batch.points, job.integer, batch.evaluated, row)
    replay, program, _ = job.tape
    if replay:
        room.owner[0], status = run, job.ledger.status
        call(
            replay,
            (row, row + 1, status, program, batch.evaluated, job.params, room.owner, batch.outputs, room.registers),
        )


@helper
def _take_in(job: DEJob, run: int, room: _Room, batch: _Batch, row: int, is_poll: bool) -> None:
    """Rank the points and put them on record. Then those that are better join the population, and the filter."""
    settings, population, outputs, keys = job.settings[0], job.population, batch.outputs, batch.keys
    fill_run_keys(row, outputs, settings.inequalities, settings.tolerance, keys, batch.excess)
    record_for_run(run, job.record, batch.evaluated, outputs, keys, row, settings.success_threshold)
    if settings.penalty_coefficient:
        penalise_run(row, keys, outputs, settings.penalty_coefficient, batch.penalised)
    ranked = batch.points, batch.penalised if settings.penalty_coefficient else keys, keys[1]
    if is_poll:
        move_centre(run, job.centres[run], population, ranked, row, job.inside[run], job.surplus)
        job.ledger.surplus[run, 0] = job.surplus[run, 0]
        return
    select_for_run(run, population, ranked, row, room.wins)
    if settings.has_filter:
        offered, limit, upkeep = (batch.points, outputs[0], keys[1]), settings.filter_limit, settings.filter_upkeep
        update_filter(run, job.filters, offered, row, population.violations[run], limit, upkeep, room.filter_room)
        job.ledger.filter_size[run, 0] = job.filters.sizes[run, 0]


@helper
def _write_sample(job: DEJob, run: int, generation: int) -> None:
    slot = job.slots[generation - job.settings[0].first_generation]
    if slot >= 0:
        trace, best = job.trace, job.record.best
        trace.evaluations[slot, run, 0] = job.record.evaluations[run, 0]
        trace.fun[slot, run, 0] = best[2 + len(job.population.points), run, 0]
        trace.violation[slot, run, 0], trace.filter_size[slot, run, 0] = best[1, run, 0], job.ledger.filter_size[run, 0]
