"""The method `sqp`'s use of a lane: one search from the run's first point. In a round it makes one iteration.

Each solve ends before the judge. After a verdict against the point it solves again with stricter options: with its
curvature if it was nearly there, and else afresh, in the units that the judge's measurements suggest.
"""

from math import inf

import numpy as np

from ..compiler.jit import Array, helper, kernel
from ..compiler.vectors import copy
from ..compiler.views import assign
from ..judge import ALL_NOISE
from ..nlp.contract import Command, Need, Termination, send
from ..nlp.descent import move_downhill
from ..nlp.verdict import adopt_measurements
from ..statuses import CONVERGED, MAX_EVALUATIONS, STALLED, UNBOUNDED
from .answer import accepted_residual, keep_verdict, resolvable, write_answer
from .exchange import Answers, Turn, pay, read_answers
from .lane import Lane, Phase, Tables, X, is_better, lane_at, move_to_best
from .refinement import remoteness
from .solution import keep_solution, offer_iterate, offer_solution, read_record

_FRUITLESS_TRIES, _MOST_TRIES = 3, 10  # the first in a row; then it has stalled
_NEARLY_THERE = 1e-3  # a KKT residual
_SOME_NOISE = 0.01  # as the judge's `unseen_share`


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
        elif report.request == Need.DONE and search.phase == Phase.SOLVE:
            search.phase, solver.options.kkt_tolerance = Phase.JUDGE, resolvable(solver, lane.ordinary.kkt_tolerance)
            solver.options.unseen_share = _unseen_share(search.stage + (search.stage > 0))
            send(solver, Command.JUDGE.value)
        elif report.request == Need.DONE:
            _end(lane)
        elif report.request != Need.PAUSE:
            send(solver, Command.CONTINUE.value)
        elif search.has_turn:
            offer_iterate(lane)
            search.has_turn, solver.options.kkt_tolerance = False, resolvable(solver, lane.ordinary.kkt_tolerance)
            send(solver, Command.CONTINUE.value)
        else:
            return
    if report.asked and not pay(lane):
        lane.run.status = MAX_EVALUATIONS


@helper
def _unseen_share(tries: int) -> float:
    """Exact slopes lead further than f can show. Only after they have had their tries is less asked of them."""
    return 0.0 if tries < 2 else _SOME_NOISE if tries < 4 else ALL_NOISE


@helper
def _begin(lane: Lane) -> None:
    solver, options, stage = lane.solver, lane.solver.options, lane.search.stage
    derivatives = options.derivatives if stage else lane.run.derivatives
    assign(options, lane.strict if stage else lane.ordinary)
    options.derivatives, options.stops_at_kkt_point = derivatives, True
    options.max_iterations, options.unseen_share = lane.ordinary.max_iterations, _unseen_share(stage)
    is_hessian_sound = solver.report.termination != Termination.KKT_POINT and solver.report.kkt_residual < _NEARLY_THERE
    options.keeps_hessian, is_rescaled = stage > 0, stage > 0 and not (stage % 2 and is_hessian_sound)
    options.measures_noise = (not stage or is_rescaled) and not lane.plan.is_recorded
    options.measures_noise |= stage > 0 and solver.report.variation == 0
    if stage:
        options.least_iterations = 1  # the judge has refused this very point
        move_downhill(solver)
    if is_rescaled:
        adopt_measurements(solver)
        options.first_step = lane.tuning.near_step
        options.derivatives = lane.run.derivatives  # differences in the wrong units may have spoken against autograd
    elif not stage:
        move_to_best(lane)
        for i in range(lane.plan.size):
            solver.lower[i], solver.upper[i], solver.floors[i] = lane.least[i], lane.most[i], lane.tuning.floor
    lane.search.phase = Phase.SOLVE
    lane.search.start_fun, lane.search.incumbent_violation = solver.outputs[0], solver.report.violation
    send(solver, Command.START.value)


@helper
def _end(lane: Lane) -> None:
    """A start around which f has shown only one value is on a plateau. Measuring the noise looks farther."""
    search, solver, report = lane.search, lane.solver, lane.solver.report
    is_flat = report.variation == 0 and report.iterations == 1
    fun, violation = solver.outputs[0], report.violation
    is_accepted = violation == 0 and report.kkt_residual <= accepted_residual(solver, lane.ordinary.kkt_tolerance)
    has_gained = is_better(fun, violation, search.start_fun, search.incumbent_violation, report.noise)
    search.retries = 0 if has_gained else search.retries + 1
    offer_solution(lane)
    if remoteness(lane) == inf:  # what holds it there only stands for a missing bound
        lane.run.status = UNBOUNDED
    elif is_accepted and not is_flat:
        keep_solution(lane)
        keep_verdict(lane, report.kkt_residual, True)
        lane.run.status = CONVERGED
    elif search.retries < _FRUITLESS_TRIES and search.stage < _MOST_TRIES:
        search.phase, search.stage = Phase.START, search.stage + 1
    else:
        keep_verdict(lane, inf, True)
        lane.run.status = STALLED
