"""`auto`'s use of its lanes. In a round, each lane of a run makes one iteration.

Rounds may *overlap*: a lane then begins its next iteration while others still wait for values, so every call is full.
"""

from math import inf

import numpy as np

from ..compiler.jit import Array, call, helper, scalar_kernel
from .archive import end_search, is_beaten, is_exhausted
from .budget import is_ending
from .exchange import Answers, Turn, pay, read_answers
from .lane import FEASIBLE_FUN, VIOLATION, Lane, Origin, Phase, Tables, lane_at, outputs_of
from .racing import begin_solve, continue_solve
from .refinement import continue_verdict, is_refined, next_stage, read_probes
from .solution import read_record
from .starts import start

_STARTS_IN_A_ROUND = 3  # in case they have no values


@scalar_kernel
def resume(
    first: int, end: int, tables: Tables, rows: Array, turns: Array, record: tuple[Array, Array], answers: Answers
) -> None:
    """Take each lane of the runs at `rows` as far as it can go.

    `turns` (runs,) has each run's `Turn`, and `record` their best points and evaluations.
    """
    _resume(tables, np.empty(tables[4][0][-1, 1]), first, end, rows, turns, record, answers)


@helper
def _resume(
    tables: Tables,
    scratch: Array,
    first: int,
    end: int,
    rows: Array,
    turns: Array,
    record: tuple[Array, Array],
    answers: Answers,
) -> None:
    lanes = tables[2].shape[1]
    for place in range(first, end):
        run = rows[place]
        for visit in range(2 * lanes):  # first see who leads, then advance
            lane = lane_at(tables, scratch, run, visit if visit < lanes else visit - lanes)
            if not visit:
                read_record(lane, record[0], record[1], run)
            if visit >= lanes:
                has_turn = _has_turn(lane, turns[run])
                if has_turn:
                    _begin_round(lane, turns[run], visit == lanes)
                if has_turn or lane.solver.report.asked or lane.search.phase == Phase.SOLVE:
                    read_answers(lane, answers)
                    _advance(lane)
            is_leader = _stands_at_best(lane)
            lane.run.leaders += int(is_leader) - int(lane.search.is_leader)
            lane.search.is_leader = is_leader


@helper
def _stands_at_best(lane: Lane) -> bool:
    search, fun, violation = lane.search, outputs_of(lane, lane.best)[0], lane.best[VIOLATION]
    if search.phase == Phase.START or search.is_diving:
        return False
    has_best = lane.incumbent_outputs[0] <= fun + search.tolerance and search.incumbent_violation <= violation
    is_at_best = lane.solver.outputs[0] <= fun and lane.solver.report.violation <= violation
    has_arrived = search.phase != Phase.BEGIN_SOLVE
    return search.origin == Origin.REFINE or (search.has_incumbent and has_best) or (has_arrived and is_at_best)


@helper
def _has_turn(lane: Lane, turn: int) -> bool:
    """Overlapping rounds end once the run has searched enough, but refinement goes on to its end."""
    run = lane.run
    if turn == Turn.FIRST or (lane.plan.overlaps and run.is_refining and lane.search.origin == Origin.REFINE):
        return True
    if turn == Turn.NONE:
        return False
    is_finishing = run.is_refining or (is_refined(lane) and not run.refinements_due)
    return not (is_finishing and is_exhausted(lane) and not is_beaten(lane))


@helper
def _begin_round(lane: Lane, turn: int, is_first_lane: bool) -> None:
    """Near the end of the budget, a search that is behind gives its lane to the best point."""
    may_start = turn != Turn.NONE or lane.run.refinements_due > 0
    starts = 1 if lane.solver.nlp.delegates else _STARTS_IN_A_ROUND
    lane.search.has_turn, lane.search.starts = True, starts * may_start
    is_behind = not lane.run.leaders and not lane.solver.outputs[0] < lane.best[FEASIBLE_FUN] < inf
    is_free = is_first_lane and turn == Turn.FIRST and lane.search.origin != Origin.BEST
    if is_free and is_ending(lane) and is_beaten(lane) and is_behind:
        lane.search.phase = Phase.START


@helper
def _advance(lane: Lane) -> None:
    """Go from phase to phase, until the lane asks for something or has to wait for the next round."""
    search, run, report = lane.search, lane.run, lane.solver.report
    while not report.asked:
        phase = search.phase
        if phase == Phase.START:
            if not search.starts:
                return
            start(lane)
        elif phase == Phase.BEGIN_SOLVE:
            begin_solve(lane)
        elif phase == Phase.SOLVE:
            if not continue_solve(lane):
                return
        elif phase == Phase.SOLVED and search.origin == Origin.REFINE:
            next_stage(lane)
        elif phase == Phase.JUDGE:
            continue_verdict(lane)
        elif phase == Phase.READ_PROBES:
            read_probes(lane)
        elif phase == Phase.END:
            end_search(lane)
        elif not lane.plan.integer_entry:
            search.phase, search.value = (
                Phase.END,
                search.value if search.has_converged or not report.violation else inf,
            )
        elif phase == Phase.SURVEY and not search.has_turn:
            return
        else:
            call(lane.plan.integer_entry, (lane,))
    if not pay(lane):  # the run is about to end
        run.is_measuring_noise &= not lane.solver.options.measures_noise
        run.is_refining &= search.origin != Origin.REFINE
        search.phase, search.starts = Phase.START, 0
