"""Starts in a large model, where moving one or two variables would change nothing."""

from math import floor

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector
from .lane import Kind, Lane, kind_of, normal, uniform

_CENTRAL_SHARE = 0.1
_LIGHTEST_F, _F_DECADES = 1e-3, 4  # its weight beside the squares of what is broken


@helper
def choose_penalty_start(lane: Lane) -> float:
    """From a random point, a penalty often finds the constraints where Ipopt's own steps stall."""
    is_penalised = uniform(lane) < lane.tuning.penalised
    return _LIGHTEST_F * 10.0 ** floor((_F_DECADES + 1) * uniform(lane)) * is_penalised


@helper
def pull_to_middle(lane: Lane, point: Vector) -> None:
    for i in range(lane.plan.size):
        middle = lane.centre[i] if lane.scale[i] else (lane.least[i] + lane.most[i]) / 2
        point[i] = middle + _CENTRAL_SHARE * (point[i] - middle)


@helper
def hop_widely(lane: Lane, point: Vector) -> None:
    """Take some variables from `drawn`, or shake them all."""
    n, tuning, typical = lane.plan.size, lane.tuning, 0.0
    share, redraws = tuning.least_hop * (tuning.longest_hop / tuning.least_hop) ** uniform(lane), uniform(lane) < 0.4
    for i in range(n):
        typical += abs(point[i]) / n
    for i in range(n):
        if redraws or kind_of(lane, i) != Kind.REAL:
            point[i] = lane.drawn[i] if uniform(lane) < share else point[i]
        else:
            point[i] += share * normal(lane) * lesser(lane.most[i] - lane.least[i], greater(abs(point[i]), typical))
