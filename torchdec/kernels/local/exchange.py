"""What the lanes ask for and are told. A recorded problem is answered here, and any other by Python."""

from typing import NamedTuple

import numpy as np

from ..jit import Array, allocating, brief_kernel
from ..ledger import record_each
from ..replay import Program, differentiate_each, make_registers, replay_rows


class Tables(NamedTuple):
    """All lanes of all runs: the records, and the rows that their vectors are cut from."""

    plan: Array  # (1,)
    runs: Array  # (runs,)
    searches: Array  # (runs, lanes)
    kept: Array  # (runs, lanes, -)
    work: Array  # (runs, lanes, -)
    shared: Array  # (runs, -)
    lane_spans: Array
    program_spans: Array


class Answers(NamedTuple):
    """To what `gather` gave: outputs (m, k) and violations (k,), and Jacobians (j, m, n)."""

    outputs: Array
    violations: Array
    jacobians: Array


class Recorded(NamedTuple):
    """A float64 problem's tape with the runs' params and status, and the rest as `ledger.record_each` takes it."""

    program: Program
    params: Array
    status: Array
    relaxed: Array
    tally: tuple[Array, ...]
    rules: tuple[int, float, float]


@brief_kernel
def gather(tables: Tables, rows: Array) -> tuple[Array, Array, Array, Array]:
    """What the lanes ask for: points (n, k) of runs (k,), and Jacobians at points (j, n) of runs (j,)."""
    return _gather(tables, rows)


@allocating
def _gather(tables: Tables, rows: Array) -> tuple[Array, Array, Array, Array]:
    n, count, jacobian_count = tables.plan[0].size, 0, 0
    for run in rows:
        for search in tables.searches[run]:
            search.answers = jacobian_count if search.wants_jacobian else count
            jacobian_count += search.wants_jacobian
            count += 0 if search.wants_jacobian else search.asked
    points, owners = np.empty((n, count)), np.empty(count, np.int64)
    centres, centre_owners = np.empty((jacobian_count, n)), np.empty(jacobian_count, np.int64)
    for run in rows:
        for index in range(tables.searches.shape[1]):
            search, asked = tables.searches[run, index], tables.work[run, index]  # `asked` is first in its row
            for point in range(search.asked):
                (centre_owners if search.wants_jacobian else owners)[search.answers + point] = run
                for i in range(n):
                    if search.wants_jacobian:
                        centres[search.answers, i] = asked[i]
                    else:
                        points[i, search.answers + point] = asked[point * n + i]
    return points, owners, centres, centre_owners


@allocating
def answer_by_tape(tables: Tables, rows: Array, problem: Recorded) -> Answers:
    """It also puts the points on their runs' records, as `NativeSearch` would."""
    points, owners, centres, centre_owners = _gather(tables, rows)
    n, m, count = tables.plan[0].size, tables.plan[0].outputs, len(owners)
    outputs, keys, jacobians = np.empty((m, count)), np.empty((2, 1, count)), np.empty((len(centres), m, n))
    differentiate_each(0, len(centres), problem.program, centres, problem.params, centre_owners, jacobians)
    for run in centre_owners:
        problem.tally[1][run, 0] += n
    registers, columns = make_registers(problem.program), (points.reshape(n, count, 1), outputs.reshape(m, count, 1))
    replay_rows(0, count, problem.status, problem.program, registers, columns[0], problem.params, owners, columns[1])
    evaluated = points.reshape(n, 1, count), outputs.reshape(m, 1, count)
    record_each(owners, problem.relaxed, problem.tally, problem.rules, evaluated, keys)
    return Answers(outputs, keys[1, 0], jacobians)
