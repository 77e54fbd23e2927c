"""What the lanes ask for, and its answers. A recorded problem is answered here, and any other by Python."""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from ..compiler.branchless import greater, lesser
from ..compiler.jit import Array, Arrays, allocating, brief_kernel, call, helper, kernel
from ..ledger import RecordArrays, record_each
from ..nlp.contract import LocalSolver, Need, SqpReport
from ..tape.jacobians import differentiate_each
from ..tape.replay import Callee
from .lane import Lane, Tables, idle_lane_at

_GROUP_NUMBERS = 60_000  # in the lanes that go through a round together, so that they stay in the second cache

Answers = tuple[Array, Array, Array]
"""To what `gather` gave: outputs (m, k) and violations (k,), and Jacobians (j, m, n)."""


class Turn(IntEnum):
    """Whether a run's lanes may begin an iteration as they are resumed."""

    NONE = 0
    FIRST = auto()
    OVERLAPPING = auto()


@helper
def pay(lane: Lane) -> bool:
    """Count the lane's request. If the run cannot afford it or has no need, withdraw it."""
    run, plan, report = lane.run, lane.plan, lane.solver.report
    cost = plan.size if report.request == Need.JACOBIAN else report.asked
    if lane.recorded.keys.fun <= plan.target or (plan.is_limited and run.evaluations + cost > plan.budget):
        report.asked = 0
        return False
    run.evaluations += cost
    run.spent += cost
    run.spent_diving += cost * lane.dive.progress.is_diving
    return True


@helper
def _points_in_batch(report: SqpReport) -> int:
    """A whole solution is no part of the batch. It is written in place."""
    return 0 if report.request == Need.SOLUTION else report.asked


@helper
def read_answers(solver: LocalSolver, first: int, answers: Answers) -> None:
    """Those to its request begin at that place in the batch."""
    (outputs, violations, jacobians), report, n, m = answers, solver.report, solver.nlp.size, solver.nlp.outputs
    report.answers, report.asked = _points_in_batch(report), 0
    for point in range(report.answers):
        if report.request == Need.JACOBIAN:
            for output in range(m):
                for i in range(n):
                    solver.jacobian[output * n + i] = jacobians[first, output, i]
        else:
            solver.violations[point] = violations[first + point]
            for output in range(m):
                solver.asked_outputs[point * m + output] = outputs[output, first + point]


@brief_kernel
def gather(arrays: Arrays, rows: Array, size: int) -> Arrays:
    """The points (n, k) that runs (k,) ask for, those (j, n) where runs (j,) want Jacobians, and the busy runs."""
    return _gather(Tables(*arrays), rows, size)


@allocating
def _gather(tables: Tables, rows: Array, size: int) -> Arrays:
    busy = np.empty(len(rows), np.int64)
    count, jacobian_count, busy_count = _number_requests(tables, rows, busy)
    points, owners, busy = np.empty((size, count)), np.empty(count, np.int64), busy[:busy_count]
    centres, centre_owners = np.empty((jacobian_count, size)), np.empty(jacobian_count, np.int64)
    _copy_requests(tables, busy, points, owners, centres, centre_owners)
    return points, owners, centres, centre_owners, busy


@helper
def _number_requests(tables: Tables, rows: Array, busy: Array) -> tuple[int, int, int]:
    count = jacobian_count = busy_count = 0
    for run in rows:
        is_busy = False
        for index in range(tables.kept.shape[1]):
            lane = idle_lane_at(tables, run, index)
            asked, wants_jacobian = _points_in_batch(lane.solver.report), lane.solver.report.request == Need.JACOBIAN
            lane.search.first_answer = jacobian_count if wants_jacobian else count
            jacobian_count, count = jacobian_count + asked * wants_jacobian, count + asked * (not wants_jacobian)
            is_held = lane.plan.holds_autograd and lane.search.has_turn and lane.solver.report.request == Need.PAUSE
            is_busy |= asked > 0 or is_held
        busy[busy_count] = run
        busy_count += is_busy
    return count, jacobian_count, busy_count


@helper
def _copy_requests(tables: Tables, rows: Array, points: Array, owners: Array, centres: Array, of: Array) -> None:
    for run in rows:
        for index in range(tables.kept.shape[1]):
            lane = idle_lane_at(tables, run, index)
            report, first, n = lane.solver.report, lane.search.first_answer, len(points)
            wants_jacobian = report.request == Need.JACOBIAN
            for point in range(_points_in_batch(report)):
                (of if wants_jacobian else owners)[first + point] = run
                for i in range(n):
                    if wants_jacobian:
                        centres[first, i] = lane.solver.asked[i]
                    else:
                        points[i, first + point] = lane.solver.asked[point * n + i]


@kernel
def round_on_tape(
    first: int,
    end: int,
    resume: int,
    tables: Arrays,
    rows: Array,
    tape: tuple[Callee, Array, Array, int],
    bookkeeping: tuple[Any, ...],
) -> None:
    """A whole round of a float64 problem, through the address of a kernel like `rounds.resume`.

    `tape` also has the runs' params and status, and n. The points go on record as `HostSearch` would put them.
    """
    ((replay, program, room), params, status, n), (relaxed, arrays, rules) = tape, bookkeeping
    record, busy = RecordArrays(*arrays), rows[:0]
    m, registers, turns = len(record.best) - 2 - n, np.empty(room), np.empty(len(status), np.int64)
    answers = np.empty((0, 0)), np.empty(0), np.empty((0, 0, 0))
    group = greater(1, _GROUP_NUMBERS // (tables[2][0].size + tables[3][0].size))
    while len(busy) or first < end:
        turn = Turn.NONE.value
        if not len(busy):
            busy, first, turn = rows[first : lesser(first + group, end)], first + group, Turn.FIRST.value
        for run in busy:
            turns[run] = turn
        call(resume, (np.int64(0), len(busy), tables, busy, turns, (record.best, record.evaluations), answers))
        points, owners, centres, centre_owners, busy = _gather(Tables(*tables), busy, n)
        count = len(owners)
        outputs, keys, jacobians = np.empty((m, count)), np.empty((2, 1, count)), np.empty((len(centres), m, n))
        differentiate_each(0, len(centres), program, centres, params, centre_owners, jacobians)
        for run in centre_owners:
            record.evaluations[run, 0] += n
        columns = points.reshape(n, count, 1), outputs.reshape(m, count, 1)
        call(replay, (np.int64(0), count, status, program, columns[0], params, owners, columns[1], registers))
        record_each(owners, relaxed, record, rules, (points.reshape(n, 1, count), outputs.reshape(m, 1, count)), keys)
        answers = outputs, keys[1, 0], jacobians
