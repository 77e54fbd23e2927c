"""How much local search each run gets, and when it has had enough. Effort is its evaluations for each one of DE."""

from math import ceil, floor, log2

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import Array, brief_kernel, helper
from ..statuses import CONVERGED, STALLED, UNBOUNDED
from .answer import has_verdict, write_answer
from .archive import cheapness, is_beaten, is_exhausted, is_rugged, is_unanimous
from .lane import FEASIBLE_FUN, Lane, Tables, is_budget_small, lane_at
from .refinement import is_refined, remoteness
from .solution import read_record

_SEARCHES_TO_AGREE, _DE_DOES_WELL = 16, 10  # the second in variables
_MOST_ROUNDS = 16


@brief_kernel
def assess(tables: Tables, best: Array, evaluations: Array, due: Array, answers: Array) -> None:
    """From the runs' `Record`: their rounds in this generation (runs,), their answers (runs, -) and their status."""
    for run in range(len(due)):
        lane = lane_at(tables, tables[0], run, 0)
        read_record(lane, best, evaluations, run)
        write_answer(lane, answers[run])
        has_diverged = lesser(remoteness(lane), -lane.best[FEASIBLE_FUN]) > lane.tuning.diverged
        lane.run.seems_unbounded |= lane.plan.is_sparse and has_diverged
        is_over = is_exhausted(lane) and not is_beaten(lane) and is_refined(lane) and not lane.run.refinements_due
        due[run], lane.run.status = (
            _rounds_due(lane),
            UNBOUNDED if lane.run.seems_unbounded else _ending(lane) * is_over,
        )


@helper
def _ending(lane: Lane) -> int:
    """The status of a run that has searched enough, or zero if DE may yet mend what the judge has found.

    At a kink or a jump there is no KKT point to show, so the probes of refinement stand in. A large model has none.
    """
    if has_verdict(lane):
        return CONVERGED
    return STALLED if lane.plan.is_sparse else 0 if lane.run.is_refuted else CONVERGED


@helper
def is_ending(lane: Lane) -> bool:
    return lane.plan.is_limited and lane.run.evaluations > lane.tuning.ending * lane.plan.budget


@helper
def _earned_effort(lane: Lane) -> float:
    """Full at first and after a gain, and then falling fast."""
    plan, run, tuning = lane.plan, lane.run, lane.tuning
    patience = lesser(tuning.patience * (plan.size + 2.0), plan.budget / 4) * cheapness(lane) * cheapness(lane)
    share_left = patience / greater(1.0, float(run.spent - run.spent_at_gain))
    effort = clip(tuning.full_effort * share_left * share_left * share_left, tuning.low_effort, tuning.full_effort)
    # While the optima are few, finishing their census ends the run sooner than DE would.
    is_smooth = run.hits > 0 and not is_rugged(lane)
    steady = tuning.overlapping_effort if plan.overlaps else tuning.steady_effort
    return (greater(effort, steady) if is_smooth else effort) * cheapness(lane)


@helper
def _descents_are_lost(lane: Lane) -> bool:
    """Among integers local search pays better than DE, unless there is nothing to polish and few descents agree."""
    run, plan = lane.run, lane.plan
    has_tried = run.searches >= _SEARCHES_TO_AGREE and plan.is_discrete and plan.relaxable == 0
    do_few_agree = is_rugged(lane) and run.hits * _SEARCHES_TO_AGREE <= 2 * run.searches
    return has_tried and do_few_agree and plan.size <= _DE_DOES_WELL


@helper
def has_leftovers(lane: Lane) -> bool:
    """DE's planned cycles are over. What is left could not finish another, so it goes to hops from the best point."""
    return lane.plan.is_limited and lane.plan.is_past_plan and not lane.plan.moves and not is_budget_small(lane)


@helper
def _effort(lane: Lane) -> float:
    plan, run, tuning = lane.plan, lane.run, lane.tuning
    if is_exhausted(lane) or is_ending(lane):
        if is_beaten(lane) or not is_refined(lane):
            return tuning.full_effort
        if is_exhausted(lane):
            return tuning.idle_effort
    if is_budget_small(lane) and not is_rugged(lane):
        return tuning.small_budget_effort
    if plan.moves:
        return tuning.idle_effort if _descents_are_lost(lane) else tuning.full_effort
    is_untried = not run.has_optimum and run.ended < tuning.first_searches
    if is_untried or (run.has_optimum and is_unanimous(lane)):
        return tuning.overlapping_effort if plan.overlaps else tuning.full_effort
    if plan.is_limited and not plan.is_past_plan:  # leave DE its planned cycles
        return lesser(_earned_effort(lane), greater(8 * (1 - run.spent / plan.allowance), tuning.idle_effort))
    return greater(_earned_effort(lane), tuning.full_effort * cheapness(lane) * has_leftovers(lane))


@helper
def _rounds_due(lane: Lane) -> int:
    """The rate is a power of two, so that runs that get few take them together and share a batch."""
    plan = lane.plan
    if plan.is_sparse:
        return 1
    iterations = lane.tuning.whole_iterations if lane.solver.nlp.delegates else 1  # in a round
    wanted = _effort(lane) * plan.population / (plan.lanes * (plan.size + 3) * iterations)
    rate = lesser(2.0 ** floor(log2(wanted) + 0.5), _MOST_ROUNDS)
    interval = lane.tuning.overlap_interval if plan.overlaps and not is_ending(lane) else 1
    if (plan.generation - 1) % interval:
        return 0
    return ceil((plan.generation - 1 + interval) * rate) - ceil((plan.generation - 1) * rate)
