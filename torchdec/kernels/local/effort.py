"""How much local search each run gets, and when it has had enough. Effort is its evaluations for each one of DE."""

from math import ceil, floor, log2

from ..branchless import clip, greater, lesser
from ..jit import helper
from .basics import is_budget_small
from .findings import is_beaten, is_exhausted, is_rugged
from .finishing import is_finished
from .state import Lane, Verdict

_FULL_EFFORT, _STEADY_EFFORT, _LOW_EFFORT, _IDLE_EFFORT = 3.0, 1.0, 0.08, 0.02
_SMALL_BUDGET_EFFORT = 24.0
_PATIENCE = 500  # evaluations for each variable that local search may spend without a gain before its effort falls
_CHEAP_SIZE = 20  # an iteration costs n^3 in time, so beyond this many variables it has to pay sooner
_ENDING_SHARE = 0.97  # of the budget, after which the best point is polished whatever the effort
_SEARCHES_TO_AGREE, _DE_DOES_WELL = 16, 10  # the second in variables
_MOST_ROUNDS = 16


@helper
def is_ending(lane: Lane) -> bool:
    return lane.plan.is_limited != 0 and lane.run.evaluations > _ENDING_SHARE * lane.plan.budget


@helper
def _earned_effort(lane: Lane) -> float:
    """Full at first and after a gain, and then falling fast."""
    plan, run = lane.plan, lane.run
    cheapness = lesser(1.0, _CHEAP_SIZE / plan.size)
    patience = lesser(_PATIENCE * (plan.size + 2.0), plan.budget / 4) * cheapness * cheapness
    share_left = patience / greater(1.0, float(run.spent - run.spent_at_gain))
    effort = clip(_FULL_EFFORT * share_left * share_left * share_left, _LOW_EFFORT, _FULL_EFFORT)
    # While the optima are few, finishing their census ends the run sooner than DE would.
    is_smooth = run.hits > 0 and not is_rugged(lane)
    return (greater(effort, _STEADY_EFFORT) if is_smooth else effort) * cheapness


@helper
def _descents_are_lost(lane: Lane) -> bool:
    """Among integers local search pays better than DE, unless there is nothing to polish and few descents agree."""
    run = lane.run
    has_tried = run.searches >= _SEARCHES_TO_AGREE and lane.plan.is_discrete != 0 and lane.plan.relaxable == 0
    return (
        has_tried
        and is_rugged(lane)
        and run.hits * _SEARCHES_TO_AGREE <= 2 * run.searches
        and lane.plan.size <= _DE_DOES_WELL
    )


@helper
def _effort(lane: Lane) -> float:
    plan, run = lane.plan, lane.run
    if run.finishing_pays:
        return _FULL_EFFORT * plan.lanes
    if is_exhausted(lane) or is_ending(lane):
        if is_beaten(lane) or not is_finished(lane):
            return _FULL_EFFORT
        if is_exhausted(lane):
            return _IDLE_EFFORT
    if is_budget_small(lane) and not is_rugged(lane):
        return _SMALL_BUDGET_EFFORT
    if plan.moves:
        return _IDLE_EFFORT if _descents_are_lost(lane) else _FULL_EFFORT
    if plan.is_limited and not plan.is_past_plan:  # leave DE its planned cycles
        return lesser(_earned_effort(lane), greater(8 * (1 - run.spent / plan.allowance), _IDLE_EFFORT))
    return _earned_effort(lane)


@helper
def rounds_due(lane: Lane) -> int:
    """In this generation. The rate is a power of two, so runs that get few take them together and share a batch."""
    plan = lane.plan
    wanted = _effort(lane) * plan.population / (plan.lanes * (plan.size + 3))
    rate = lesser(2.0 ** floor(log2(wanted) + 0.5), _MOST_ROUNDS)
    return ceil(plan.generation * rate) - ceil((plan.generation - 1) * rate)


@helper
def verdict(lane: Lane) -> int:
    if lane.run.seems_unbounded:
        return Verdict.UNBOUNDED.value
    return (
        Verdict.CONVERGED.value
        if is_exhausted(lane) and not is_beaten(lane) and is_finished(lane) and not lane.run.finishing_pays
        else Verdict.NONE.value
    )
