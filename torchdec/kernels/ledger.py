"""The bookkeeping of a generation: the twin of `search.ledger`. Runs whose status is not zero are left alone."""

from math import inf

import numpy as np

from .compiler.branchless import pick
from .compiler.jit import Array, allocating, brief_kernel, helper, kernel
from .ranking import beats, best_member, fold, lowest
from .statuses import CONVERGED

NO_THRESHOLD = -inf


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
    for point in range(len(fun)):
        violation[point] = fun[point] - fun[point]  # zero, or NaN where f is not finite
    _add_excess(violation, outputs, run, 1, inequalities, -1.0, excess)
    _add_excess(violation, outputs, run, 1 + inequalities, len(outputs) - 1 - inequalities, tolerance, excess)
    for point in range(len(fun)):
        total = violation[point]
        violation[point] = pick(total == total, total, real(inf))
    for point in range(len(fun)):
        cost[point] = pick(violation[point] == 0, fun[point], real(inf))


@helper
def _keep_if_better(best: Array, owner: int, points: Array, outputs: Array, keys: Array, run: int, point: int) -> None:
    if beats(keys[0, run, point], keys[1, run, point], best[0, owner, 0], best[1, owner, 0]):
        best[0, owner, 0], best[1, owner, 0] = keys[0, run, point], keys[1, run, point]
        for row in range(len(points)):
            best[2 + row, owner, 0] = points[row, run, point]
        for row in range(len(outputs)):
            best[2 + len(points) + row, owner, 0] = outputs[row, run, point]


@helper
def _note_success(best: Array, evaluations: Array, success_at: Array, run: int, threshold: float) -> None:
    if success_at[run, 0] == 0 and best[0, run, 0] <= best.dtype.type(threshold):
        success_at[run, 0] = evaluations[run, 0]


@kernel
def record_all(
    status: Array, record: tuple[Array, ...], points: Array, outputs: Array, keys: Array, threshold: float
) -> None:
    """Take evaluated points (n, runs, P) into `record`, which has the fields of a `Record`."""
    for run in range(len(status)):
        if not status[run, 0]:
            record_for_run(run, record, points, outputs, keys, run, threshold)


@helper
def record_for_run(
    run: int, record: tuple[Array, ...], points: Array, outputs: Array, keys: Array, slot: int, threshold: float
) -> None:
    """From row `slot` of the points."""
    best, evaluations, failures, success_at = record
    violation, failed = keys[1, slot], 0
    for point in range(len(violation)):
        failed += violation[point] == inf
    evaluations[run, 0] += len(violation)
    failures[run, 0] += failed
    _keep_if_better(best, run, points, outputs, keys, slot, best_member(keys, slot))
    _note_success(best, evaluations, success_at, run, threshold)


@brief_kernel
def rank_and_record_each(
    owners: Array,
    relaxed: Array,
    record: tuple[Array, ...],
    rules: tuple[int, float, float],
    evaluated: tuple[Array, Array],
    keys: Array,
) -> None:
    """For points (n, 1, k) with their outputs, of the runs `owners` (k,).

    `rules` are K, the equality tolerance and the success threshold. A point with a fraction for one of the `relaxed`
    variables is only counted.
    """
    record_each(owners, relaxed, record, rules, evaluated, keys)


@allocating
def record_each(
    owners: Array,
    relaxed: Array,
    record: tuple[Array, ...],
    rules: tuple[int, float, float],
    evaluated: tuple[Array, Array],
    keys: Array,
) -> None:
    best, evaluations, failures, success_at = record
    (points, outputs), (inequalities, tolerance, threshold) = evaluated, rules
    fill_run_keys(0, outputs, inequalities, tolerance, keys, np.empty((len(outputs), len(owners)), outputs.dtype))
    for point in range(len(owners)):
        evaluations[owners[point], 0] += 1
        failures[owners[point], 0] += keys[1, 0, point] == inf
        fractions = 0
        for row in relaxed:
            fractions += points[row, 0, point] != np.rint(points[row, 0, point])
        if not fractions:
            _keep_if_better(best, owners[point], points, outputs, keys, 0, point)
    for point in range(len(owners)):
        _note_success(best, evaluations, success_at, owners[point], threshold)


@kernel
def close(
    generation: int,
    ledger: tuple[Array, ...],
    seen: tuple[Array, ...],
    best: Array,
    keys: Array,
    stop: tuple[float, ...],
) -> int:
    """End a generation, and return how many runs go on.

    `ledger` are a `Ledger`'s generations, status, fitness, stalled_for, surplus, filter size and plateau, and `seen` an
    `Observation`.
    The stall test watches the best of `keys`. `stop` is its generations, tolerance and status, then the target and its
    status.
    """
    status, surplus, filter_size, running = ledger[1], ledger[4], ledger[5], 0
    for run in range(len(status)):
        if not status[run, 0]:
            status[run, 0], surplus[run, 0], filter_size[run, 0] = seen[0][run, 0], seen[1][run, 0], seen[2][run, 0]
            close_run(run, generation, ledger, best, keys, stop)
            running += status[run, 0] == 0
    return running


@helper
def close_run(
    run: int, generation: int, ledger: tuple[Array, ...], best: Array, keys: Array, stop: tuple[float, ...]
) -> None:
    generations, status, fitness, stalled_for, _, _, plateau = ledger
    stall_generations, stall_tolerance, stalled_code, target, target_code = stop
    real, generations[run, 0] = fitness.dtype.type, generation
    if stall_generations:
        now, before = lowest(keys[0, run]), fitness[run, 0]
        now = now if now < inf else lowest(keys[1, run])
        has_moved = abs(now - before) >= real(stall_tolerance) and now != before
        fitness[run, 0], stalled_for[run, 0] = now, 0 if has_moved else stalled_for[run, 0] + 1
        if stalled_for[run, 0] >= stall_generations and not status[run, 0]:
            status[run, 0] = stalled_code
    is_flat = plateau[run, 0] == best[0, run, 0] or (plateau[run, 0] < inf and best[0, run, 0] == inf)
    if is_flat and status[run, 0] == CONVERGED and stalled_code == CONVERGED:
        status[run, 0] = 0
    if best[0, run, 0] <= real(target):
        status[run, 0] = target_code
