"""Giving the lanes their turns. In a *round*, each lane of a run makes one iteration.

Rounds may *overlap*: a lane then begins its next iteration while others still wait for values, so every call is full.
"""

from math import inf

from ..compiler.jit import Array, Arrays, helper, kernel, scalar_kernel
from ..statuses import CONVERGED
from .answer import read_record, write_answer
from .effort import has_searched_enough, is_ending
from .exchange import Answers, Turn, read_answers
from .lane import Lane, Origin, Tables, idle_lane_at, is_beaten, lane_at, make_scratch
from .phases import Phase, abandon_search, advance, advance_single, has_ended
from .point import copy_point
from .refinement import needs_refining
from .several import weigh_searches

_STARTS_IN_A_ROUND = 3  # in case they have no values


@scalar_kernel
def resume(first: int, end: int, arrays: Arrays, rows: Array, turns: Array, record: Arrays, answers: Answers) -> None:
    """Take each lane of `auto`'s runs at `rows` as far as it can go.

    `arrays` are their `Tables`, `turns` (runs,) has each run's `Turn`, and `record` their best points and evaluations.
    """
    tables = Tables(*arrays)
    scratch = make_scratch(tables)
    for place in range(first, end):
        _resume_run(tables, scratch, rows[place], turns[rows[place]], record, answers)


@helper
def _resume_run(tables: Tables, scratch: Array, run: int, turn: int, record: Arrays, answers: Answers) -> None:
    for may_advance in (False, True):  # first see who leads
        for index in range(tables.kept.shape[1]):
            lane = lane_at(tables, run, index, scratch)
            if may_advance:
                _resume_lane(lane, turn, index == 0, answers)
            elif index == 0:
                read_record(lane, record, run)
            is_leader = _stands_at_best(lane)
            lane.run.leaders += int(is_leader) - int(lane.search.is_leader)
            lane.search.is_leader = is_leader


@helper
def _resume_lane(lane: Lane, turn: int, is_first_lane: bool, answers: Answers) -> None:
    search, has_turn = lane.search, _has_turn(lane, turn)
    if has_turn:
        may_start = turn != Turn.NONE or lane.refinement.repeats_due > 0
        starts = 1 if lane.plan.delegates else _STARTS_IN_A_ROUND
        search.has_turn, search.starts = True, starts if may_start else 0
    if is_first_lane and turn == Turn.FIRST and _should_give_way(lane):
        abandon_search(lane)
    if has_turn or lane.solver.report.asked or search.phase == Phase.SOLVE:
        read_answers(lane.solver, search.first_answer, answers)
        advance(lane)


@helper
def _stands_at_best(lane: Lane) -> bool:
    search, descent, fun, violation = lane.search, lane.descent, lane.best.outputs[0], lane.best.keys.violation
    if search.phase == Phase.START or search.phase == Phase.TRADE or lane.dive.progress.is_diving:
        return False
    is_incumbent_best = descent.outputs[0] <= fun + search.tolerance and descent.progress.violation <= violation
    is_at_best = lane.solver.outputs[0] <= fun and lane.solver.report.violation <= violation
    has_arrived = search.phase != Phase.BEGIN_SOLVE
    holds_best = (descent.progress.has_incumbent and is_incumbent_best) or (has_arrived and is_at_best)
    return holds_best or search.origin == Origin.REFINE


@helper
def _has_turn(lane: Lane, turn: int) -> bool:
    """Overlapping rounds end once the run has searched enough, but refinement goes on to its end."""
    is_refining = lane.refinement.is_under_way
    if turn == Turn.FIRST or (lane.plan.overlaps and is_refining and lane.search.origin == Origin.REFINE):
        return True
    return turn == Turn.OVERLAPPING and not ((is_refining or not needs_refining(lane)) and has_searched_enough(lane))


@helper
def _should_give_way(lane: Lane) -> bool:
    """Near the end of the budget, a search that is behind gives its lane to a best point that none has polished."""
    is_behind = not lane.run.leaders and not lane.solver.outputs[0] < lane.best.keys.fun < inf
    return lane.search.origin != Origin.BEST and is_behind and is_ending(lane) and is_beaten(lane)


@kernel
def resume_single(
    first: int, end: int, arrays: Arrays, rows: Array, turns: Array, record: Arrays, answers: Answers
) -> None:
    """`resume` for the method `sqp`, whose runs have a lane for each of their starts."""
    tables = Tables(*arrays)
    _resume_searches(tables, make_scratch(tables), rows[first:end], turns, record, answers)


@helper
def _resume_searches(
    tables: Tables, scratch: Array, rows: Array, turns: Array, record: Arrays, answers: Answers
) -> None:
    """One helper for all the runs, since passing these arrays for each would take a fifth of a small problem's time."""
    for run in rows:
        has_one_ended = False
        for index in range(tables.kept.shape[1]):
            lane = lane_at(tables, run, index, scratch)
            if index == 0:
                read_record(lane, record, run)
            if index < lane.archive.counts.ended + lane.plan.side_by_side and not has_ended(lane):
                lane.search.has_turn |= turns[run] != Turn.NONE
                read_answers(lane.solver, lane.search.first_answer, answers)
                advance_single(lane)
                has_one_ended |= has_ended(lane) and not lane.run.status
        if has_one_ended:
            weigh_searches(tables, run)


@kernel
def write_single_answers(arrays: Arrays, rows: Array, record: Arrays, answers: Array) -> None:
    """A KKT point of `sqp` is its run's answer, though a lower one may lie on the way."""
    for run in rows:
        lane = idle_lane_at(Tables(*arrays), run, 0)
        read_record(lane, record, run)
        if lane.run.status == CONVERGED and lane.recorded.keys.fun > lane.plan.target:
            copy_point(lane.best, lane.solution, lane.solver.nlp)
        write_answer(lane, answers[run])
