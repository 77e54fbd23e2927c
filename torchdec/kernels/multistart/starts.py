"""Where searches start."""

from math import floor, inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector
from ..compiler.views import assign
from ..integers.orderings import hop_by_reordering
from ..nlp.contract import ask, unit_at
from .archive import has_other_leader, is_beaten, is_exhausted, is_rugged, is_unanimous
from .budget import has_leftovers, is_ending
from .lane import (
    FEASIBLE_FUN,
    SCREENED_STARTS,
    VIOLATION,
    Kind,
    Lane,
    Origin,
    is_budget_small,
    kind_of,
    move_to_best,
    normal,
    placed,
    solve_next,
    uniform,
    x_of,
)
from .refinement import begin_refinement, is_refined, remoteness
from .scouting import ask_scouts, is_scouting
from .sparse_starts import choose_penalty_start, hop_widely, pull_to_middle


@helper
def _wants_refinement(lane: Lane) -> bool:
    run, has_none = lane.run, lane.best[FEASIBLE_FUN] == inf
    if run.is_refining or has_none or is_beaten(lane) or (is_refined(lane) and not run.refinements_due):
        return False
    since = run.spent - greater(run.spent_at_gain, run.spent_at_refinement)
    is_due = run.refinements_due > 0 or since > lane.tuning.refine_after * (lane.plan.size + 2)
    return is_due or is_exhausted(lane) or is_ending(lane) or remoteness(lane) > lane.tuning.run_off


@helper
def _choose_origin(lane: Lane) -> int:
    tuning = lane.tuning
    if lane.run.has_given_start:
        lane.run.has_given_start = False
        return Origin.GIVEN.value
    is_a_mere_guess = lane.plan.is_sparse and lane.run.ended > 0 and lane.best[VIOLATION] > 0
    if is_beaten(lane) and not has_other_leader(lane) and not is_a_mere_guess:
        return Origin.BEST.value
    if _wants_refinement(lane):
        return Origin.REFINE.value
    if lane.plan.is_sparse:
        is_fresh = is_unanimous(lane) or lane.best[VIOLATION] == inf or uniform(lane) < tuning.sparse_fresh
        return Origin.FRESH.value if is_fresh else Origin.HOP.value
    fresh = tuning.fresh_if_small_budget if is_budget_small(lane) else tuning.fresh
    if is_rugged(lane) and lane.run.searches >= tuning.most_searches:
        fresh = tuning.fresh_if_counted
    if has_leftovers(lane) and not is_unanimous(lane) and lane.run.hits < tuning.few_hits:
        fresh = tuning.fresh_if_counted
    draw = uniform(lane) - fresh
    if draw < 0 or lane.best[VIOLATION] == inf:
        return Origin.FRESH.value
    if draw < tuning.from_population and not is_budget_small(lane):
        return Origin.LEADER.value
    return Origin.HOP.value


@helper
def start(lane: Lane) -> None:
    search, tuning, solver = lane.search, lane.tuning, lane.solver
    search.origin = origin = _choose_origin(lane)
    search.starts -= 1
    search.has_incumbent = search.is_listing = False
    search.depth = search.nodes = search.candidates = search.tried = search.pairs_left = 0
    search.value, search.found, search.start_fun = inf, inf, lane.best[FEASIBLE_FUN]
    search.stride = lane.integer_tuning.first_stride if origin == Origin.FRESH else 0.0
    may_dive = lane.plan.relaxable > 0 and origin < Origin.GIVEN
    may_dive |= lane.plan.relaxable > 0 and lane.plan.is_sparse and origin == Origin.GIVEN
    search.is_relaxed = search.is_diving = may_dive and lane.run.spent_diving <= tuning.diving * lane.run.spent
    search.tolerance = lane.run.tolerance
    assign(solver.options, lane.ordinary)
    goes_small = origin != Origin.REFINE and uniform(lane) < 0.5  # it follows a wide variable to its smallest size
    for i in range(lane.plan.size):
        lane.lower[i], lane.upper[i] = lane.least[i], lane.most[i]
        solver.widths[i], solver.fitted_units[i] = lane.most[i] - lane.least[i], 0.0
        solver.floors[i] = tuning.floor * (lesser(1.0, lane.scale[i]) if goes_small and lane.scale[i] else 1.0)
    if origin == Origin.REFINE:
        begin_refinement(lane)
    elif origin == Origin.BEST:
        move_to_best(lane)
        solve_next(lane, tuning.near_step, False)
    elif is_scouting(lane):
        ask_scouts(lane)
        solve_next(lane, tuning.scouted_step, False)
    else:
        is_screened, first_step = is_budget_small(lane) and origin == Origin.FRESH, 0.0  # cheaper than a poor start
        for _ in range(SCREENED_STARTS if is_screened else 1):
            first_step = _ask_start(lane, origin)
        if lane.plan.is_sparse:
            solver.options.penalty_start = choose_penalty_start(lane) if origin != Origin.GIVEN else 0.0
            first_step = 1.0 if origin == Origin.GIVEN or uniform(lane) < 0.5 else tuning.near_step
        solve_next(lane, first_step, False)


@helper
def _ask_start(lane: Lane, origin: int) -> float:
    """Returns the length to give the first step from it."""
    n, first_step = lane.plan.size, lane.tuning.near_step
    base = lane.given if origin == Origin.GIVEN else lane.leader
    point = ask(lane.solver, x_of(lane, lane.best) if origin == Origin.HOP else base)
    if origin == Origin.FRESH:
        _draw_fresh(lane, point)
        first_step = 0.6
        if lane.plan.is_sparse and uniform(lane) < lane.tuning.central:
            pull_to_middle(lane, point)
    elif origin == Origin.HOP and lane.plan.is_sparse and not lane.search.is_diving:
        _draw_fresh(lane, lane.drawn)
        hop_widely(lane, point)
    elif origin == Origin.HOP:
        first_step = _fix_some_integers(lane, point) if lane.search.is_diving else _hop(lane, point)
    for i in range(n):
        point[i] = placed(lane, i, point[i] if kind_of(lane, i) == Kind.REAL else floor(point[i] + 0.5) + 0.0)
    return first_step


@helper
def _draw_fresh(lane: Lane, point: Vector) -> None:
    """Uniform, but wide variables get a magnitude first: mostly one for all, since they often have like sizes."""
    is_common = uniform(lane) < 0.6
    level, follows_best = uniform(lane), uniform(lane) < 0.4 and lane.best[VIOLATION] < inf
    for i in range(lane.plan.size):
        half = 0.0 if kind_of(lane, i) == Kind.REAL else 0.5
        low, high = lane.least[i] - half, lane.most[i] + half
        if lane.scale[i]:
            extent = _extent(lane, i, level if is_common else uniform(lane))
            if follows_best:  # the region widens to hold what has been found
                extent = greater(extent, 3 * abs(x_of(lane, lane.best)[i] - lane.centre[i]))
            low, high = greater(low, lane.centre[i] - extent), lesser(high, lane.centre[i] + extent)
        point[i] = low + uniform(lane) * (high - low)


@helper
def _extent(lane: Lane, variable: int, level: float) -> float:
    """How far from its centre a wide variable may be drawn, for a `level` between 0 and 1."""
    centre, scale, tuning = lane.centre[variable], lane.scale[variable], lane.tuning
    if lane.open_below[variable] or lane.open_above[variable]:
        highest = tuning.modest_power
        return greater(1.0, abs(centre)) * 10 ** (tuning.nearest_power + level * (highest - tuning.nearest_power))
    # A range from zero to a huge number mostly means that there is no bound, so its small magnitudes get more.
    level = lesser(1.0, 1.1 * (level if centre else level * level))
    return scale * ((lane.most[variable] - lane.least[variable]) / scale) ** level


@helper
def _shift_a_jump(lane: Lane, point: Vector) -> bool:
    """Variables in a row with one range are often a profile, whose optima differ in where it jumps, as a control does
    in when it switches. Move one jump by a place, more likely a high one. Returns whether there was any."""
    chosen, total = 0, 0.0
    for i in range(1, lane.plan.size):
        if lane.least[i] == lane.least[i - 1] and lane.most[i] == lane.most[i - 1]:
            height = abs(point[i] - point[i - 1])
            total += height
            chosen = i if uniform(lane) * total < height else chosen
    if chosen:
        point[chosen - 1] = point[chosen] = point[chosen - int(uniform(lane) < 0.5)]
    return chosen > 0


@helper
def _hop(lane: Lane, point: Vector) -> float:
    """Move or redraw one coordinate of the best point, or move many. Returns the length of the first step."""
    _draw_fresh(lane, lane.drawn)
    n, style, breadth = lane.plan.size, uniform(lane), uniform(lane)
    one, length = int(uniform(lane) * n), 0.5 * 10 ** -uniform(lane)
    if hop_by_reordering(lane, point, one):
        return lane.integer_tuning.neighbour_step
    if n >= lane.tuning.shortest_profile and uniform(lane) < lane.tuning.shifts and _shift_a_jump(lane, point):
        return lane.tuning.near_step
    is_broad, redraws = breadth > 0.85, style < 0.25
    for i in range(n):
        if not (i == one or (is_broad and uniform(lane) < 0.5)):
            continue
        draw = normal(lane)
        sign, size = 1.0 if draw > 0 else -1.0, abs(draw) if is_broad else 1 + 0.2 * abs(draw)
        size *= length * unit_at(lane.solver.widths[i], point[i], lane.solver.floors[i])
        size = size if kind_of(lane, i) == Kind.REAL else greater(1.0, size * style * style)
        sign = -sign if point[i] == (lane.most[i] if sign > 0 else lane.least[i]) else sign
        point[i] = lane.drawn[i] if redraws or kind_of(lane, i) == Kind.LABEL else point[i] + sign * size
    return 0.15 * (0.3 if redraws else length)


@helper
def _fix_some_integers(lane: Lane, point: Vector) -> float:
    """Make a dive search the best point's surroundings."""
    fixed_share = 0.2 + 0.7 * uniform(lane)
    for i in range(lane.plan.size):
        if kind_of(lane, i) == Kind.RELAXABLE and uniform(lane) < fixed_share:
            lane.lower[i] = lane.upper[i] = point[i]
    return 0.2
