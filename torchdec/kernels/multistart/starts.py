"""Drawing the point from which a search starts: a fresh one, or a *hop* from the best one."""

from math import floor, inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector
from ..integers.neighbours import NEIGHBOUR_STEP
from ..integers.orderings import hop_by_reordering
from ..nlp.contract import LocalSolver, unit_at
from ..space import Kind, Space, is_kind, normal, uniform
from .point import SearchPoint

NEAR_STEP = 0.02  # the first of a solve from a point that is good already, in units
# Fresh points, where variables are wide.
_COMMON_MAGNITUDE = 0.6  # of the points, whose variables all get one magnitude, since they often have like sizes
_FOLLOWS_BEST, _BEYOND_BEST = 0.4, 3  # of the points, whose region reaches so many times as far as the best one lies
_NEAREST_POWER, _FARTHEST_POWER = -0.5, 2.0  # past a missing bound, a point lies 10 to a power between these away
_WHOLE_RANGE = 1.1  # times a drawn level, so that some points get all of a wide range
_CENTRAL_SHARE = 0.1  # of the range
# Hops.
_LONGEST_HOP, _HOP_SPREAD = 0.5, 0.2  # in units, down to a tenth of that; and its scatter for a single variable
_BROAD_HOPS = 0.15  # of all, which move half of the variables
_REDRAWING_HOPS, _REDRAWN_LENGTH = 0.25, 0.3  # of all, which redraw their variables; and how far that moves them
_STEP_OVER_HOP = 0.15  # the first step after it, which must not fall back into the old basin
_SHIFTING_HOPS, _SHORTEST_PROFILE = 0.2, 16  # of all, where there are enough variables for a profile
# Hops in a large model: the share of the variables that they redraw, or of the variables' sizes that they shake.
_LEAST_WIDE_HOP, _MOST_WIDE_HOP, _REDRAWING_WIDE_HOPS = 0.02, 0.5, 0.4
_LIGHTEST_F, _F_DECADES = 1e-3, 4  # its weight in a penalty, beside the squares of what is broken
_PENALISED = 0.5  # of a large model's starts


@helper
def draw_fresh(space: Space, best: SearchPoint, point: Vector) -> None:
    """Uniform, but a wide variable gets a magnitude first."""
    is_common, level = uniform(space) < _COMMON_MAGNITUDE, uniform(space)
    follows_best = uniform(space) < _FOLLOWS_BEST and best.keys.violation < inf
    for i in range(space.nlp.size):
        half = 0.0 if is_kind(space, i, Kind.REAL) else 0.5
        low, high = space.least[i] - half, space.most[i] + half
        if space.scale[i]:
            extent = _extent(space, i, level if is_common else uniform(space))
            if follows_best:
                extent = greater(extent, _BEYOND_BEST * abs(best.x[i] - space.centre[i]))
            low, high = greater(low, space.centre[i] - extent), lesser(high, space.centre[i] + extent)
        point[i] = low + uniform(space) * (high - low)


@helper
def _extent(space: Space, variable: int, level: float) -> float:
    """How far from its centre a wide variable may be drawn, for a `level` between 0 and 1."""
    centre, scale = space.centre[variable], space.scale[variable]
    if space.open_below[variable] or space.open_above[variable]:
        return greater(1.0, abs(centre)) * 10 ** (_NEAREST_POWER + level * (_FARTHEST_POWER - _NEAREST_POWER))
    # A range from zero to a huge number mostly means that there is no bound, so its small magnitudes get more.
    level = lesser(1.0, _WHOLE_RANGE * (level if centre else level * level))
    return scale * ((space.most[variable] - space.least[variable]) / scale) ** level


@helper
def pull_to_middle(space: Space, point: Vector) -> None:
    for i in range(space.nlp.size):
        middle = space.centre[i] if space.scale[i] else (space.least[i] + space.most[i]) / 2
        point[i] = middle + _CENTRAL_SHARE * (point[i] - middle)


@helper
def draw_penalty_start(space: Space) -> float:
    """From a random point, a penalty often finds the constraints where Ipopt's own steps stall."""
    is_penalised, weight = uniform(space) < _PENALISED, _LIGHTEST_F * 10.0 ** floor((_F_DECADES + 1) * uniform(space))
    return weight if is_penalised else 0.0


@helper
def _shift_a_jump(space: Space, point: Vector) -> bool:
    """Variables in a row with one range are often a profile, whose optima differ in where it jumps, as a control does
    in when it switches. Move one jump by a place, more likely a high one. Returns whether there was any."""
    chosen, total = 0, 0.0
    for i in range(1, space.nlp.size):
        if space.least[i] == space.least[i - 1] and space.most[i] == space.most[i - 1]:
            height = abs(point[i] - point[i - 1])
            total += height
            chosen = i if uniform(space) * total < height else chosen
    if chosen:
        point[chosen - 1] = point[chosen] = point[chosen - int(uniform(space) < 0.5)]
    return chosen > 0


@helper
def hop(space: Space, solver: LocalSolver, point: Vector, fresh: Vector) -> float:
    """Move one variable or many, or take them from a `fresh` point. Returns the length of the first step."""
    n, style, is_broad = space.nlp.size, uniform(space), uniform(space) > 1 - _BROAD_HOPS
    one, length = int(uniform(space) * n), _LONGEST_HOP * 10 ** -uniform(space)
    if hop_by_reordering(space, point, one):
        return NEIGHBOUR_STEP
    if n >= _SHORTEST_PROFILE and uniform(space) < _SHIFTING_HOPS and _shift_a_jump(space, point):
        return NEAR_STEP
    redraws = style < _REDRAWING_HOPS
    for i in range(n):
        if i == one or (is_broad and uniform(space) < 0.5):
            draw = normal(space)
            sign, size = 1.0 if draw > 0 else -1.0, abs(draw) if is_broad else 1 + _HOP_SPREAD * abs(draw)
            size *= length * unit_at(solver.widths[i], point[i], solver.floors[i])
            size = size if is_kind(space, i, Kind.REAL) else greater(1.0, size * style * style)
            sign = -sign if point[i] == (space.most[i] if sign > 0 else space.least[i]) else sign
            point[i] = fresh[i] if redraws or is_kind(space, i, Kind.LABEL) else point[i] + sign * size
    return _STEP_OVER_HOP * (_REDRAWN_LENGTH if redraws else length)


@helper
def hop_widely(space: Space, point: Vector, fresh: Vector) -> None:
    """In a large model one variable changes nothing. So take some from a `fresh` point, or shake them all."""
    n, share, typical = space.nlp.size, _LEAST_WIDE_HOP * (_MOST_WIDE_HOP / _LEAST_WIDE_HOP) ** uniform(space), 0.0
    redraws = uniform(space) < _REDRAWING_WIDE_HOPS
    for i in range(n):
        typical += abs(point[i]) / n
    for i in range(n):
        if redraws or not is_kind(space, i, Kind.REAL):
            point[i] = fresh[i] if uniform(space) < share else point[i]
        else:
            point[i] += share * normal(space) * lesser(space.most[i] - space.least[i], greater(abs(point[i]), typical))
