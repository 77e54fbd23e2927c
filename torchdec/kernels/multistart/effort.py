"""How much local search each run gets, and when it has had enough. *Effort* is its evaluations for each one of DE."""

from math import ceil, floor, log2

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import Array, Arrays, brief_kernel, helper
from ..space import Kind, count_of
from ..statuses import CONVERGED, STALLED, UNBOUNDED
from .answer import read_record, write_answer
from .archive import cheapness, is_exhausted, is_rugged, is_unanimous
from .lane import Lane, LanePlan, Tables, idle_lane_at, is_beaten
from .probes import remoteness
from .refinement import has_priority, is_refined, needs_refining
from .verdict import vouches_for

_FULL, _STEADY, _LOW, _IDLE = 3.0, 1.0, 0.08, 0.02
_OVERLAPPING = 6.0  # for the first two where rounds overlap, since many at once fill the calls
_SMALL_BUDGET = 24.0
_PATIENCE = 500.0  # evaluations for each variable without a gain, before the effort falls
_MOST_PATIENCE = 0.25  # of the budget
_FIRST_SEARCHES = 4  # get the full effort whatever they cost, until one ends at an optimum
_ALLOWANCE_EFFORT = 8.0  # the most while DE's cycles last, times the share of its allowance that local search has left
_ENDING = 0.97  # of the budget, after which the best point is polished whatever the effort
# DE does better than descents on at most so many integers, if after so many searches at most this share were hits.
_FEW_INTEGERS, _SEARCHES_TO_AGREE, _AGREEING_SHARE = 10, 16, 0.125
_STEP_EVALUATIONS = 3  # of an iteration, besides its Jacobian
_WHOLE_ITERATIONS = 8  # that a delegated solve is reckoned at
_MOST_ROUNDS = 16  # in a generation
_OVERLAP_INTERVAL = 16  # generations, whose rounds are taken together where they overlap
_DIVERGED = 1e15  # the remoteness and the fall of f at which a large model, which has no probes, is unbounded


@brief_kernel
def assess(arrays: Arrays, record: tuple[Array, Array], due: Array, answers: Array) -> None:
    """From the runs' `Record`: their rounds in this generation (runs,), their answers (runs, -) and their status."""
    for run in range(len(due)):
        lane = idle_lane_at(Tables(*arrays), run, 0)
        read_record(lane, record, run)
        write_answer(lane, answers[run])
        has_diverged = lesser(remoteness(lane.space, lane.best), -lane.best.keys.fun) > _DIVERGED
        lane.probes.progress.seems_unbounded |= lane.plan.is_sparse and has_diverged
        due[run], lane.run.status = _rounds_due(lane), _status(lane)


@helper
def has_searched_enough(lane: Lane) -> bool:
    return is_exhausted(lane.archive, lane.plan, lane.run.spent) and not is_beaten(lane)


@helper
def _status(lane: Lane) -> int:
    """At a kink or a jump there is no KKT point to show, so the probes stand in for a verdict."""
    if lane.probes.progress.seems_unbounded:
        return UNBOUNDED
    if needs_refining(lane) or not has_searched_enough(lane):
        return 0
    if vouches_for(lane.verdict, lane.space, lane.best):
        return CONVERGED
    if lane.plan.is_sparse:
        return STALLED
    return 0 if lane.verdict.claim.is_refuted else CONVERGED  # DE may yet mend what the judge has found


@helper
def is_ending(lane: Lane) -> bool:
    return lane.plan.is_limited and lane.run.evaluations > _ENDING * lane.plan.budget


@helper
def has_leftovers(plan: LanePlan) -> bool:
    """DE's planned cycles are over. What is left could not finish another, so it goes to hops from the best point."""
    return plan.is_limited and plan.is_past_plan and not plan.integer_entry


@helper
def iteration_cost(plan: LanePlan) -> int:
    return plan.size + _STEP_EVALUATIONS


@helper
def _earned_effort(lane: Lane) -> float:
    """Full at first and after a gain, and then falling fast."""
    plan, share = lane.plan, cheapness(lane.plan.size)
    patience = lesser(_PATIENCE * (plan.size + 2.0), _MOST_PATIENCE * plan.budget) * share * share
    left = patience / greater(1.0, float(lane.run.spent - lane.run.spent_at_gain))
    effort = clip(_FULL * left * left * left, _LOW, _FULL)
    # While the optima are few, finding them all ends the run sooner than DE would.
    if lane.archive.counts.hits > 0 and not is_rugged(lane.archive):
        effort = greater(effort, _OVERLAPPING if plan.overlaps else _STEADY)
    return effort * share


@helper
def _are_descents_lost(lane: Lane) -> bool:
    """Among integers local search pays better than DE, unless there is nothing to polish and few descents agree."""
    counts, plan = lane.archive.counts, lane.plan
    is_discrete = not (count_of(lane.space, Kind.REAL) or count_of(lane.space, Kind.RELAXABLE))
    do_few_agree = is_rugged(lane.archive) and counts.hits <= _AGREEING_SHARE * counts.searches
    return is_discrete and plan.size <= _FEW_INTEGERS and counts.searches >= _SEARCHES_TO_AGREE and do_few_agree


@helper
def _effort(lane: Lane) -> float:
    plan, archive, counts = lane.plan, lane.archive, lane.archive.counts
    if has_priority(lane):
        return _FULL * plan.lanes
    is_best_unfinished = is_beaten(lane) or not is_refined(lane)
    if is_exhausted(archive, plan, lane.run.spent):
        return _FULL if is_best_unfinished else _IDLE
    if is_ending(lane) and is_best_unfinished:
        return _FULL
    if plan.is_budget_small and not is_rugged(archive):
        return _SMALL_BUDGET
    if plan.integer_entry:
        return _IDLE if _are_descents_lost(lane) else _FULL
    seems_easy = is_unanimous(archive, plan.is_sparse) if counts.has_optimum else counts.ended < _FIRST_SEARCHES
    if seems_easy:
        return _OVERLAPPING if plan.overlaps else _FULL
    if plan.is_limited and not plan.is_past_plan:  # leave DE its planned cycles
        return lesser(_earned_effort(lane), greater(_ALLOWANCE_EFFORT * (1 - lane.run.spent / plan.allowance), _IDLE))
    return greater(_earned_effort(lane), _FULL * cheapness(plan.size) if has_leftovers(plan) else 0.0)


@helper
def _rounds_due(lane: Lane) -> int:
    """The rate is a power of two, so that runs that get few take them together and share a batch."""
    plan = lane.plan
    if plan.is_sparse:
        return 1
    round_cost = plan.lanes * iteration_cost(plan) * (_WHOLE_ITERATIONS if plan.delegates else 1)
    rate = lesser(2.0 ** floor(log2(_effort(lane) * plan.population / round_cost) + 0.5), _MOST_ROUNDS)
    interval = _OVERLAP_INTERVAL if plan.overlaps and not is_ending(lane) else 1
    if (plan.generation - 1) % interval:
        return 0
    return ceil((plan.generation - 1 + interval) * rate) - ceil((plan.generation - 1) * rate)
