"""Where searches start."""

from math import cos, floor, inf, log, pi, sqrt

from ..branchless import greater, lesser
from ..jit import helper
from ..vectors import Vector, copy, fill, row
from .basics import (
    ORDINARY_FLOOR,
    ask,
    begin_polish,
    best_outputs,
    best_x,
    is_budget_small,
    kind_of,
    placed,
    scale_at,
    stand_at,
    uniform,
)
from .effort import is_ending
from .findings import MOST_SEARCHES, is_beaten, is_exhausted, is_rugged
from .finishing import begin_finishing, has_run_off, is_finished
from .neighbours import FIRST_STRIDE
from .scouting import SCOUTED_REACH, ask_scouts, is_scouting
from .state import SCREENED_STARTS, Kind, Lane, Origin

# The share of searches that start afresh. On a rugged problem, hops from the best point pay better.
_FRESH_SHARE, _FRESH_IF_RUGGED, _FRESH_IF_COUNTED = 0.7, 0.5, 0.15
_FRESH_IF_SCOUTED = 0.5  # on a small budget, where a scouted hop costs far less than a fresh start
_MEMBER_SHARE = _LEADER_SHARE = 0.05
_DIVING_SHARE = 0.5  # of the evaluations, where integers are relaxable
_NEAR_REACH = 0.02  # of the first step from a point that DE has made good
_FINISH_AFTER = 300  # evaluations for each variable without a gain
# Past a missing bound, a start lies up to 10 to these powers from the centre: as a rule, and at times.
_NEAREST_POWER, _MODEST_POWER, _FARTHEST_POWER = -0.5, 2.0, 7.0
_FAR_SHARE, _FAR_SHARE_IF_INFEASIBLE = 0.1, 0.4


@helper
def _wants_finishing(lane: Lane) -> bool:
    run = lane.run
    if run.is_finishing or lane.best[0] == inf or is_beaten(lane) or (is_finished(lane) and not run.finishing_pays):
        return False
    is_quiet = run.spent - greater(run.spent_at_gain, run.spent_at_finish) > _FINISH_AFTER * (lane.plan.size + 2)
    return is_quiet or run.finishing_pays != 0 or is_exhausted(lane) or is_ending(lane) or has_run_off(lane)


@helper
def _choose_origin(lane: Lane) -> int:
    if is_beaten(lane) and not lane.run.has_leader:
        return Origin.BEST.value
    if _wants_finishing(lane):
        return Origin.FINISH.value
    fresh = _FRESH_IF_SCOUTED if is_budget_small(lane) else _FRESH_SHARE
    if is_rugged(lane):
        fresh = _FRESH_IF_RUGGED if lane.run.searches < MOST_SEARCHES else _FRESH_IF_COUNTED
    luck = uniform(lane) - fresh
    if luck < 0 or lane.best[1] == inf:
        return Origin.FRESH.value
    if luck < _MEMBER_SHARE + _LEADER_SHARE and not is_budget_small(lane):
        return Origin.MEMBER.value if luck < _MEMBER_SHARE else Origin.LEADER.value
    return Origin.HOP.value


@helper
def start(lane: Lane) -> None:
    search, n = lane.search, lane.plan.size
    search.origin = origin = _choose_origin(lane)
    search.starts -= 1
    search.has_anchor = search.is_listing = search.depth = search.nodes = search.candidates = search.tried = 0
    search.value = search.found = inf
    search.stride, search.tolerance = FIRST_STRIDE if origin == Origin.FRESH else 0.0, lane.run.tolerance
    may_dive = lane.plan.relaxable > 0 and origin < Origin.BEST
    search.is_relaxed = search.is_diving = may_dive and lane.run.spent_diving <= _DIVING_SHARE * lane.run.spent
    copy(lane.lower, lane.least, n)
    copy(lane.upper, lane.most, n)
    fill(lane.floor, ORDINARY_FLOOR, n)
    if origin == Origin.FINISH:
        begin_finishing(lane)
        return
    for i in range(n if uniform(lane) < 0.5 else 0):  # half of the searches follow a wide variable to its smallest size
        lane.floor[i] = lesser(ORDINARY_FLOOR, ORDINARY_FLOOR * lane.scale[i]) if lane.scale[i] else ORDINARY_FLOOR
    if origin == Origin.BEST:
        stand_at(lane, best_x(lane), best_outputs(lane), lane.best[1])
        begin_polish(lane, _NEAR_REACH, False)
        return
    if is_scouting(lane):
        ask_scouts(lane)
        begin_polish(lane, SCOUTED_REACH, False)
        return
    is_screened, reach = is_budget_small(lane) and origin == Origin.FRESH, 0.0  # far cheaper than a poor start
    for _ in range(SCREENED_STARTS if is_screened else 1):
        reach = _ask_start(lane, origin)
    begin_polish(lane, reach, False)


@helper
def _ask_start(lane: Lane, origin: int) -> float:
    """Returns the length to give the first step from it."""
    n, reach = lane.plan.size, _NEAR_REACH
    point = ask(lane, best_x(lane) if origin == Origin.HOP else row(lane.members, int(origin == Origin.MEMBER), n))
    if origin == Origin.FRESH:
        _draw_fresh(lane, point)
        reach = 0.2 * 10 ** uniform(lane)
    elif origin == Origin.HOP:
        reach = _fix_some_integers(lane, point) if lane.search.is_diving else _hop(lane, point)
    for i in range(n):
        point[i] = placed(lane, i, point[i] if kind_of(lane, i) == Kind.REAL else floor(point[i] + 0.5) + 0.0)
    return reach


@helper
def _draw_fresh(lane: Lane, point: Vector) -> None:
    """Uniform, but wide variables get a magnitude first: mostly one for all, since they often have like sizes."""
    is_common, is_far = uniform(lane) < 0.6, uniform(lane) < (_FAR_SHARE_IF_INFEASIBLE if lane.best[1] else _FAR_SHARE)
    level, follows_best = uniform(lane), uniform(lane) < 0.4 and lane.best[1] < inf
    for i in range(lane.plan.size):
        half = 0.0 if kind_of(lane, i) == Kind.REAL else 0.5
        low, high = lane.least[i] - half, lane.most[i] + half
        if lane.scale[i]:
            extent = _extent(lane, i, level if is_common else uniform(lane), is_far)
            if follows_best:  # the region widens to hold what has been found
                extent = greater(extent, 3 * abs(best_x(lane)[i] - lane.centre[i]))
            low, high = greater(low, lane.centre[i] - extent), lesser(high, lane.centre[i] + extent)
        point[i] = low + uniform(lane) * (high - low)


@helper
def _extent(lane: Lane, variable: int, level: float, is_far: bool) -> float:
    """How far from its centre a wide variable may be drawn, for a `level` between 0 and 1."""
    centre, scale = lane.centre[variable], lane.scale[variable]
    if lane.open_below[variable] or lane.open_above[variable]:
        power = _NEAREST_POWER + level * ((_FARTHEST_POWER if is_far else _MODEST_POWER) - _NEAREST_POWER)
        return greater(1.0, abs(centre)) * 10**power
    # A range from zero to a huge number mostly means that there is no bound, so its small magnitudes get more.
    level = lesser(1.0, 1.1 * (level if centre else level * level))
    return scale * ((lane.most[variable] - lane.least[variable]) / scale) ** level


@helper
def _normal(lane: Lane) -> float:
    return sqrt(-2 * log(uniform(lane))) * cos(2 * pi * uniform(lane))


@helper
def _hop(lane: Lane, point: Vector) -> float:
    """Move or redraw one or two coordinates of the best point, or move many. Returns the reach for the first step."""
    n, style, breadth = lane.plan.size, uniform(lane), uniform(lane)
    one, other, length = int(uniform(lane) * n), int(uniform(lane) * n), 0.5 * 10 ** -uniform(lane)
    is_broad, redraws = breadth > 0.85, style < 0.25
    _draw_fresh(lane, lane.trial)
    for i in range(n):
        if not (i == one or (i == other and breadth > 0.5) or (is_broad and uniform(lane) < 0.5)):
            continue
        luck = _normal(lane)
        sign, size = 1.0 if luck > 0 else -1.0, abs(luck) if is_broad else 1 + 0.2 * abs(luck)
        size *= length * scale_at(lane, i, point[i], lane.floor[i])
        size = size if kind_of(lane, i) == Kind.REAL else greater(1.0, size * style * style)
        sign = -sign if point[i] == (lane.most[i] if sign > 0 else lane.least[i]) else sign
        point[i] = lane.trial[i] if redraws or kind_of(lane, i) == Kind.LABEL else point[i] + sign * size
    return 0.15 * (0.3 if redraws else length)


@helper
def _fix_some_integers(lane: Lane, point: Vector) -> float:
    """Make a dive search the best point's surroundings.

    Some reals are redrawn, in case the relaxation is not convex.
    """
    fixed_share, redrawn_share = 0.2 + 0.7 * uniform(lane), uniform(lane) - 0.3
    _draw_fresh(lane, lane.trial)
    for i in range(lane.plan.size):
        if kind_of(lane, i) == Kind.RELAXABLE and uniform(lane) < fixed_share:
            lane.lower[i] = lane.upper[i] = point[i]
        elif uniform(lane) < redrawn_share:
            point[i] = lane.trial[i]
    return 0.2
