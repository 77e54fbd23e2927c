"""The method `sqp`'s use of a lane: one search from the run's first point. In a round it makes one iteration.

If that ends short of a KKT point, stricter options get two tries: with its curvature, and afresh.
"""

from math import sqrt

import numpy as np

from ..branchless import clip, greater
from ..jit import Array, helper, kernel
from ..nlp.contract import Command, Derivatives, Request, Termination, send
from ..statuses import CONVERGED, MAX_EVALUATIONS, STALLED
from ..vectors import copy, largest
from ..views import assign
from .exchange import Answers, Turn, pay, read_answers
from .lane import Lane, Phase, Tables, X, lane_at, move_to_best
from .solution import keep_multipliers, keep_point, read_record, write_answer

_STRICT_TRIES = 2
_LOOSEST_TOLERANCE = 5e-3
_OVER_TOLERANCE = 100.0  # is accepted of a search that can go no further


@kernel
def resume(
    first: int, end: int, tables: Tables, rows: Array, turns: Array, record: tuple[Array, Array], answers: Answers
) -> None:
    """As `rounds.resume`."""
    scratch = np.empty(tables[4][0][-1, 1])
    for run in rows[first:end]:
        lane = lane_at(tables, scratch, run, 0)
        read_record(lane, record[0], record[1], run)
        lane.search.has_turn |= turns[run] != Turn.NONE
        read_answers(lane, answers)
        _advance(lane)


@kernel
def write_answers(tables: Tables, best: Array, evaluations: Array, answers: Array) -> None:
    """A KKT point is its run's answer, though a lower one may lie on the way."""
    for run in range(len(answers)):
        lane = lane_at(tables, tables[0], run, 0)
        read_record(lane, best, evaluations, run)
        if lane.run.status == CONVERGED and lane.recorded[0] > lane.plan.target:
            copy(lane.best, lane.solution, X + lane.plan.size + lane.plan.outputs)
        write_answer(lane, answers[run])


@helper
def _advance(lane: Lane) -> None:
    search, solver, report = lane.search, lane.solver, lane.solver.report
    while not report.asked and not lane.run.status:
        if search.phase == Phase.START:
            _begin(lane)
        elif report.request == Request.DONE:
            _end(lane)
        elif report.request != Request.PAUSE:
            send(solver, Command.CONTINUE.value)
        elif search.has_turn:
            search.has_turn, solver.options.kkt_tolerance = False, _tolerance(lane)
            send(solver, Command.CONTINUE.value)
        else:
            return
    if report.asked and not pay(lane):
        lane.run.status = MAX_EVALUATIONS


@helper
def _tolerance(lane: Lane) -> float:
    """No finer than the derivatives are."""
    solver, resolution = lane.solver, largest(lane.solver.resolution, lane.plan.outputs)
    error = 100 * resolution if solver.options.derivatives != Derivatives.DIFFERENCES else 10 * sqrt(resolution)
    asked = lane.ordinary.kkt_tolerance * (_OVER_TOLERANCE if lane.search.stage else 1.0)
    return greater(asked, clip(error * (10.0 if lane.search.stage else 1.0), 0.0, _LOOSEST_TOLERANCE))


@helper
def _begin(lane: Lane) -> None:
    solver, options, stage = lane.solver, lane.solver.options, lane.search.stage
    derivatives = options.derivatives if stage else lane.run.derivatives
    assign(options, lane.strict if stage else lane.ordinary)
    options.derivatives, options.keeps_hessian = derivatives, stage == 1
    options.measures_noise = solver.report.variation == 0 if stage else not lane.plan.is_recorded
    options.max_iterations = lane.ordinary.max_iterations
    if not stage:
        move_to_best(lane)
    for i in range(lane.plan.size):
        solver.lower[i], solver.upper[i], solver.floors[i] = lane.least[i], lane.most[i], lane.tuning.floor
    lane.search.phase = Phase.SOLVE
    send(solver, Command.START.value)


@helper
def _end(lane: Lane) -> None:
    """A start around which f has shown only one value is on a plateau. Measuring the noise looks farther."""
    report = lane.solver.report
    is_flat = report.variation == 0 and report.iterations == 1
    # Forward differences are as coarse as x is large, so central ones must confirm such a point.
    is_rough = lane.solver.options.derivatives == Derivatives.DIFFERENCES and not lane.search.stage
    is_rough &= largest(lane.solver.x, lane.plan.size) > lane.tuning.floor
    if report.termination == Termination.KKT_POINT and not (is_flat or is_rough):
        keep_point(lane)
        keep_multipliers(lane)
        lane.run.status = CONVERGED
    elif lane.search.stage < _STRICT_TRIES:
        lane.search.phase, lane.search.stage = Phase.START, lane.search.stage + 1
    else:
        lane.run.status = STALLED
