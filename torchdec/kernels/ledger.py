"""The bookkeeping of a generation: the twin of `search.ledger`. Runs whose status is not zero are left alone.

Python hands a kernel plain tuples, which reach it several times as fast as named ones. The kernel then names them.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from .compiler.branchless import greater, lesser, pick
from .compiler.jit import Array, Arrays, allocating, brief_kernel, helper, inlined, kernel
from .compiler.packs import DOUBLE_WIDTH, load_double, pick_each, store, where
from .milestones import note_budgets, note_targets
from .ranking import beats, best_member, fold, lowest
from .statuses import CONVERGED, TARGET

NO_THRESHOLD = -inf
_ADDED_IN_TURN = 3  # rows. `fold` adds more than that in pairs


class RecordArrays(NamedTuple):
    """The fields of a `Record`, and then those of its milestones, which are empty if it keeps none."""

    best: Array
    evaluations: Array
    failures: Array
    success_at: Array
    reached_at: Array
    reached_fun: Array
    at_budgets: Array


class LedgerArrays(NamedTuple):
    """Those of a `Ledger` that closing a generation needs. `plateau` is NaN where there is none."""

    generations: Array
    status: Array
    fitness: Array
    stalled_for: Array
    surplus: Array
    filter_size: Array
    plateau: Array


class StoppingTests(NamedTuple):
    stall_generations: int  # zero for no stall test
    stall_tolerance: float
    stall_status: int
    target: float


@helper
def _add_excess(violation: Array, outputs: Array, run: int, first: int, count: int, band: float, excess: Array) -> None:
    """Add max(0, g), or for a `band` that is not negative max(0, |h| - band). NaN stays NaN."""
    real = outputs.dtype.type
    for row in range(count):
        values, passed = outputs[first + row, run], excess[row]
        for point in range(len(values)):
            value = values[point] if band < 0 else abs(values[point]) - real(band)
            passed[point] = real(0) if value <= 0 else value
    if count:
        fold(excess, count)
        total = excess[0]
        for point in range(len(violation)):
            violation[point] += total[point]


@kernel
def fill_keys(
    first: int, end: int, status: Array, outputs: Array, inequalities: int, tolerance: float, keys: Array
) -> None:
    """Fill `keys` (2, runs, P) from f, g and h (1 + K + L, runs, P)."""
    excess = np.empty((len(outputs), outputs.shape[2]), outputs.dtype)
    for run in range(first, end):
        if not status[run, 0]:
            fill_run_keys(run, outputs, inequalities, tolerance, keys, excess)


@helper
def fill_run_keys(run: int, outputs: Array, inequalities: int, tolerance: float, keys: Array, excess: Array) -> None:
    fun, cost, violation, real = outputs[0, run], keys[0, run], keys[1, run], outputs.dtype.type
    if len(fun) >= DOUBLE_WIDTH and greater(inequalities, len(outputs) - 1 - inequalities) <= _ADDED_IN_TURN:
        _fill_keys_by_packs(run, outputs, inequalities, tolerance, cost, violation)
        return
    for point in range(len(fun)):
        violation[point] = fun[point] - fun[point]  # zero, or NaN where f is not finite
    _add_excess(violation, outputs, run, 1, inequalities, -1.0, excess)
    _add_excess(violation, outputs, run, 1 + inequalities, len(outputs) - 1 - inequalities, tolerance, excess)
    for point in range(len(fun)):
        total = violation[point]
        violation[point] = pick(total == total, total, real(inf))
    for point in range(len(fun)):
        cost[point] = pick(violation[point] == 0, fun[point], real(inf))


@inlined
def _fill_keys_by_packs(
    run: int, outputs: Array, inequalities: int, tolerance: float, cost: Array, violation: Array
) -> None:
    """The same in one pass, for so few constraints that no sum needs a row of its own."""
    for start in range(0, len(cost), DOUBLE_WIDTH):
        first = lesser(start, len(cost) - DOUBLE_WIDTH)
        fun = load_double(outputs[0, run], first)
        total = of_equalities = fun - fun
        for row in range(1, len(outputs)):
            values = load_double(outputs[row, run], first)
            if row <= inequalities:
                total = total + where(values <= 0, 0.0, values)
            else:
                excess = where(values < 0, values * -1, values) - tolerance
                of_equalities = of_equalities + where(excess <= 0, 0.0, excess)
        total = total + of_equalities
        store(violation, first, where(total == total, total, inf))
        store(cost, first, pick_each(total == 0, fun, inf))


@helper
def _keep_if_better(
    record: RecordArrays, owner: int, points: Array, outputs: Array, keys: Array, span: tuple[int, int, int]
) -> None:
    """`span` is the row of the owner's points, the place of the first, and that of the best. None is counted yet."""
    (run, first, point), best = span, record.best
    if beats(keys[0, run, point], keys[1, run, point], best[0, owner, 0], best[1, owner, 0]):
        if len(record.at_budgets):
            before = record.evaluations[owner, 0]
            note_targets(record.reached_at[owner], record.reached_fun[owner], keys[0, run], first, point, before)
            note_budgets(record.at_budgets, best, owner, outputs, keys, span, before)
        best[0, owner, 0], best[1, owner, 0] = keys[0, run, point], keys[1, run, point]
        for row in range(len(points)):
            best[2 + row, owner, 0] = points[row, run, point]
        for row in range(len(outputs)):
            best[2 + len(points) + row, owner, 0] = outputs[row, run, point]


@helper
def _note_success(record: RecordArrays, run: int, threshold: float) -> None:
    if record.success_at[run, 0] == 0 and record.best[0, run, 0] <= record.best.dtype.type(threshold):
        record.success_at[run, 0] = record.evaluations[run, 0]


@kernel
def record_all(status: Array, record: Arrays, points: Array, outputs: Array, keys: Array, threshold: float) -> None:
    """Take evaluated points (n, runs, P) into the `record`."""
    for run in range(len(status)):
        if not status[run, 0]:
            record_for_run(run, RecordArrays(*record), points, outputs, keys, run, threshold)


@helper
def record_for_run(
    run: int, record: RecordArrays, points: Array, outputs: Array, keys: Array, slot: int, threshold: float
) -> None:
    """From row `slot` of the points."""
    violation, failed = keys[1, slot], 0
    for point in range(len(violation)):
        failed += violation[point] == inf
    _keep_if_better(record, run, points, outputs, keys, (slot, 0, best_member(keys, slot)))
    record.evaluations[run, 0] += len(violation)
    record.failures[run, 0] += failed
    _note_success(record, run, threshold)


@brief_kernel
def rank_and_record_each(
    owners: Array,
    relaxed: Array,
    record: Arrays,
    rules: tuple[int, float, float],
    evaluated: tuple[Array, Array],
    keys: Array,
) -> None:
    """For points (n, 1, k) with their outputs, of the runs `owners` (k,).

    `rules` are K, the equality tolerance and the success threshold. A point with a fraction for one of the `relaxed`
    variables is only counted.
    """
    record_each(owners, relaxed, RecordArrays(*record), rules, evaluated, keys)


@allocating
def record_each(
    owners: Array,
    relaxed: Array,
    record: RecordArrays,
    rules: tuple[int, float, float],
    evaluated: tuple[Array, Array],
    keys: Array,
) -> None:
    (points, outputs), (inequalities, tolerance, threshold) = evaluated, rules
    fill_run_keys(0, outputs, inequalities, tolerance, keys, np.empty((len(outputs), len(owners)), outputs.dtype))
    for point in range(len(owners)):
        fractions = 0
        for row in relaxed:
            fractions += points[row, 0, point] != np.rint(points[row, 0, point])
        if not fractions:
            _keep_if_better(record, owners[point], points, outputs, keys, (0, point, point))
        record.evaluations[owners[point], 0] += 1
        record.failures[owners[point], 0] += keys[1, 0, point] == inf
    for point in range(len(owners)):
        _note_success(record, owners[point], threshold)


@kernel
def close(generation: int, arrays: Arrays, seen: Arrays, best: Array, keys: Array, tests: tuple[Any, ...]) -> int:
    """End a generation, and return how many runs go on. The stall test watches the best of `keys`.

    `seen` are the status, the surplus and the filter's size of an `Observation`.
    """
    ledger, (status, surplus, filter_size), running = LedgerArrays(*arrays), seen, 0
    for run in range(len(status)):
        if not ledger.status[run, 0]:
            ledger.status[run, 0], ledger.surplus[run, 0] = status[run, 0], surplus[run, 0]
            ledger.filter_size[run, 0] = filter_size[run, 0]
            close_run(run, generation, ledger, best, keys, StoppingTests(*tests))
            running += ledger.status[run, 0] == 0
    return running


@helper
def close_run(run: int, generation: int, ledger: LedgerArrays, best: Array, keys: Array, tests: StoppingTests) -> None:
    """The stopping tests of `Ledger.close`."""
    status, stalled_for, real = ledger.status, ledger.stalled_for, ledger.fitness.dtype.type
    ledger.generations[run, 0] = generation
    if tests.stall_generations:
        now, before = lowest(keys[0, run]), ledger.fitness[run, 0]
        now = now if now < inf else lowest(keys[1, run])
        has_moved = generation == 0 or (abs(now - before) >= real(tests.stall_tolerance) and now != before)
        ledger.fitness[run, 0], stalled_for[run, 0] = now, 0 if has_moved else stalled_for[run, 0] + 1
        if stalled_for[run, 0] >= tests.stall_generations and not status[run, 0]:
            status[run, 0] = tests.stall_status
    feasible_fun, plateau = best[0, run, 0], ledger.plateau[run, 0]
    is_flat = plateau == feasible_fun or (plateau < inf and feasible_fun == inf)
    if is_flat and status[run, 0] == CONVERGED and tests.stall_status == CONVERGED:
        status[run, 0] = 0
    if feasible_fun <= real(tests.target):
        status[run, 0] = TARGET
