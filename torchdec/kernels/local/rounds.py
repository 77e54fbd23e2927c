"""The kernels of the local search. In a round, each lane of a run makes one iteration.

Python calls `resume` and `gather`, evaluates what was gathered, and calls them again until nothing is asked for. With
a tape, `resume` does all that itself.
"""

from math import inf
from typing import Any

import numba
import numpy as np

from ..jit import Array, brief_kernel, helper, kernel
from .diving import after_node
from .effort import is_ending, rounds_due, verdict
from .exchange import Answers, Recorded, Tables, answer_by_tape
from .findings import end_search, is_beaten
from .finishing import next_stage, read_probes
from .neighbours import after_polish, read_neighbours, read_survey, survey
from .noise import read_noise
from .review import arrive, review
from .slopes import ask_slopes, read_differences, read_exact_slopes
from .starts import start
from .state import Lane, Origin, Phase, Program, carve_lane, carve_program
from .step import read_repair, read_trial, take_step

_STARTS_IN_A_ROUND = 3  # in case they have no values


@numba.njit(inline="always")  # a view lives in its caller's frame
def _lane(tables: Tables, run: int, index: int) -> Lane:
    records = tables.searches[run, index], tables.runs[run], tables.plan[0]
    return carve_lane(
        records, (tables.kept[run, index], tables.work[run, index], tables.shared[run]), tables.lane_spans
    )


@helper
def _read_record(lane: Lane, best: Array, evaluations: int) -> None:
    lane.run.evaluations = evaluations
    for place in range(len(best)):
        lane.best[place] = best[place]


@brief_kernel
def assess(tables: Tables, best: Array, evaluations: Array, due: Array, verdicts: Array) -> None:
    """Fill in each run's rounds in this generation (runs,) and its `Verdict` (runs, 1), from its `Record`."""
    for run in range(len(due)):
        lane = _lane(tables, run, 0)
        _read_record(lane, best[:, run, 0], evaluations[run, 0])
        due[run], verdicts[run, 0] = rounds_due(lane), verdict(lane)


@kernel
def resume(
    first: int,
    end: int,
    tables: Tables,
    rows: Array,
    is_new_round: bool,
    record: tuple[Array, Array],
    answers: Answers,
    recorded: tuple[Any, ...],
    integers: bool | None,
) -> None:
    """Take each lane of the runs at `rows` as far as it can go. `record` is their best points and evaluations.

    `recorded` has the fields of `Recorded`; unless its tape is empty, that is to the end of the round. `integers` is
    None if there are none, and Numba then leaves their code out.
    """
    scratch, problem, own_rows = np.empty(tables.program_spans[-1, 1]), Recorded(*recorded), rows[first:end]
    _resume_runs(tables, own_rows, is_new_round, record, answers, scratch, integers)
    while len(problem.program[0]):
        answers = answer_by_tape(tables, own_rows, problem)
        if not len(answers.violations) and not len(answers.jacobians):
            return
        _resume_runs(tables, own_rows, False, record, answers, scratch, integers)


@helper
def _resume_runs(
    tables: Tables,
    rows: Array,
    is_new_round: bool,
    record: tuple[Array, Array],
    answers: Answers,
    scratch: Array,
    integers: bool | None,
) -> None:
    qp, lanes = carve_program((), (scratch,), tables.program_spans), tables.searches.shape[1]
    for run in rows:
        for index in range(lanes):
            lane = _lane(tables, run, index)
            if not index:
                _read_record(lane, record[0][:, run, 0], record[1][run, 0])
            if is_new_round:
                lane.search.has_turn, lane.search.starts = 1, _STARTS_IN_A_ROUND
            elif not lane.search.asked and lane.search.phase != Phase.ASK_SLOPES:
                continue
            lane.run.has_leader = 0
            for other in range(lanes):
                lane.run.has_leader |= other != index and _stands_at_best(_lane(tables, run, other))
            _read_answers(lane, answers)
            if is_new_round and not index:
                _make_way_for_best(lane)
            _advance(lane, qp, integers)


@helper
def _stands_at_best(lane: Lane) -> bool:
    search = lane.search
    if search.phase == Phase.START or search.is_diving:
        return False
    if search.origin >= Origin.BEST or search.has_anchor:
        fun, violation = lane.anchor_outputs[0], search.anchor_violation
        if search.origin == Origin.FINISH or (
            search.has_anchor and fun <= lane.best[2 + lane.plan.size] + search.tolerance and violation <= lane.best[1]
        ):
            return True
    has_arrived = search.phase != Phase.ARRIVE
    return has_arrived and lane.outputs[0] <= lane.best[2 + lane.plan.size] and search.violation <= lane.best[1]


@helper
def _make_way_for_best(lane: Lane) -> None:
    """Near the end of the budget, a search that is behind gives its lane to the best point."""
    is_behind = not lane.run.has_leader and not _stands_at_best(lane) and not lane.outputs[0] < lane.best[0] < inf
    if is_ending(lane) and is_beaten(lane) and is_behind and lane.search.origin != Origin.BEST:
        lane.search.phase = Phase.START


@helper
def _read_answers(lane: Lane, answers: Answers) -> None:
    search, n, m = lane.search, lane.plan.size, lane.plan.outputs
    for output in range(m if search.wants_jacobian else 0):
        for i in range(n):
            lane.jacobian[output * n + i] = answers.jacobians[search.answers, output, i]
    for point in range(0 if search.wants_jacobian else search.asked):
        lane.violations[point] = answers.violations[search.answers + point]
        for output in range(m):
            lane.told[point * m + output] = answers.outputs[output, search.answers + point]
    search.asked = search.wants_jacobian = 0


@helper
def _advance(lane: Lane, qp: Program, integers: bool | None) -> None:
    """Go from phase to phase, until the lane asks for something or has to wait for the next round."""
    search, run, plan = lane.search, lane.run, lane.plan
    while not search.asked:
        phase = search.phase
        if phase == Phase.START:
            if not search.starts or (run.finishing_pays and run.is_finishing):
                return
            start(lane)
        elif phase == Phase.ARRIVE:
            arrive(lane)
        elif phase == Phase.READ_NOISE:
            read_noise(lane)
        elif phase == Phase.ASK_SLOPES:
            if not search.has_turn or run.noise_level == 1:
                return
            search.has_turn = 0
            ask_slopes(lane)
        elif phase == Phase.READ_EXACT_SLOPES:
            read_exact_slopes(lane)
        elif phase == Phase.READ_DIFFERENCES:
            read_differences(lane)
        elif phase == Phase.TAKE_STEP:
            take_step(lane, qp)
        elif phase == Phase.READ_TRIAL:
            read_trial(lane, qp)
        elif phase == Phase.REVIEW:
            review(lane, qp)
        elif phase == Phase.READ_REPAIR:
            read_repair(lane, qp)
        elif phase == Phase.POLISHED and search.origin == Origin.FINISH:
            next_stage(lane)
        elif phase == Phase.READ_PROBES:
            read_probes(lane)
        elif phase == Phase.END:
            end_search(lane)
        elif integers is None:
            is_optimum = search.has_converged != 0 or search.violation == 0
            search.phase, search.value = Phase.END, search.value if is_optimum else inf
        elif not _advance_among_integers(lane):
            return
    cost = plan.size if search.wants_jacobian else search.asked
    if lane.best[0] <= plan.target or (plan.is_limited and run.evaluations + cost > plan.budget):
        _give_up(lane)
    else:
        run.evaluations += cost
        run.spent += cost
        run.spent_diving += cost * search.is_diving


@helper
def _advance_among_integers(lane: Lane) -> bool:
    """False if the lane has to wait for the next round."""
    search = lane.search
    if search.phase == Phase.POLISHED and search.is_diving:
        after_node(lane)
    elif search.phase == Phase.POLISHED:
        after_polish(lane)
    elif search.phase == Phase.SURVEY:
        if not search.has_turn:
            return False
        search.has_turn = 0
        survey(lane)
    elif search.phase == Phase.READ_SURVEY:
        read_survey(lane)
    else:
        read_neighbours(lane)
    return True


@helper
def _give_up(lane: Lane) -> None:
    """The run cannot pay for what the lane has asked, so it is about to end."""
    search, run = lane.search, lane.run
    run.noise_level = 2 if search.phase == Phase.READ_NOISE else run.noise_level
    run.is_finishing = 0 if search.origin == Origin.FINISH else run.is_finishing
    search.asked = search.wants_jacobian = search.starts = 0
    search.phase = Phase.START
