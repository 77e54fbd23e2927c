"""Depth-first branching on the continuous relaxation, for integers that may be evaluated at fractions.

A relaxation is solved only locally, so its value is no true bound, and a dive is a heuristic. It has a limit of nodes.
"""

from math import floor, inf

from ..branchless import greater, lesser
from ..jit import helper
from ..vectors import row
from .basics import ask, begin_polish, drop_anchor, kind_of, placed, uniform
from .state import BRANCH_FIELDS, Kind, Lane, Phase

_NEARLY_WHOLE, _WHOLE = 1e-2, 1e-6  # a node is rounded within the first, and no longer branched on within the second
_NODES, _NODES_PER_INTEGER = 20, 6
_UP_IF_NEARER, _UP_IF_FARTHER = 0.9, 0.25  # rounding up switches things on, which more often stays feasible
_REACH = 0.1
# A branch is its variable with its earlier bounds, the whole number below the split, and the parent's f, which becomes
# infinite once both sides have been tried.
_VARIABLE, _LOWER, _UPPER, _SPLIT, _PARENT = range(BRANCH_FIELDS)


@helper
def _fraction(lane: Lane, variable: int) -> float:
    value = lane.anchor[variable]
    return abs(value - floor(value + 0.5)) if kind_of(lane, variable) == Kind.RELAXABLE else 0.0


@helper
def _could_improve(lane: Lane, bound: float) -> bool:
    return bound < lane.best[0] - greater(lane.run.tolerance, 1e-7 * abs(bound))


@helper
def after_node(lane: Lane) -> None:
    """After the polish of a relaxation, or of its rounded point."""
    search = lane.search
    if not search.is_relaxed:
        is_feasible = search.has_converged != 0 or search.violation == 0
        search.found = lesser(search.found, lane.outputs[0] if is_feasible else inf)
        _branch(lane)
        return
    search.nodes += 1
    is_solved = search.has_converged != 0 or search.violation == 0
    if is_solved:
        drop_anchor(lane)
    if not (is_solved and _could_improve(lane, lane.outputs[0])):
        _backtrack(lane)
        return
    farthest = 0.0
    for i in range(lane.plan.size):
        farthest = greater(farthest, _fraction(lane, i))
    if farthest < _NEARLY_WHOLE or search.nodes == 1:
        _go_on_from_anchor(lane, False)
    else:
        _branch(lane)


@helper
def _go_on_from_anchor(lane: Lane, is_relaxed: bool) -> None:
    asked = ask(lane, lane.anchor)
    for i in range(lane.plan.size):
        is_rounded = kind_of(lane, i) == Kind.RELAXABLE and not is_relaxed
        asked[i] = placed(lane, i, floor(asked[i] + 0.5) + 0.0 if is_rounded else asked[i])
    lane.search.is_relaxed = is_relaxed
    begin_polish(lane, _REACH, True)


@helper
def _branch(lane: Lane) -> None:
    search, chosen, highest = lane.search, -1, 0.0
    for i in range(lane.plan.size):
        if _fraction(lane, i) > _WHOLE:
            weight = _fraction(lane, i) * uniform(lane)
            chosen, highest = (i, weight) if weight > highest else (chosen, highest)
    if chosen < 0 or search.depth == 4 * lane.plan.relaxable or not _could_improve(lane, lane.anchor_outputs[0]):
        _backtrack(lane)
        return
    below = float(floor(lane.anchor[chosen]))
    goes_up = uniform(lane) < (_UP_IF_NEARER if lane.anchor[chosen] - below > 0.5 else _UP_IF_FARTHER)
    branch = row(lane.branches, search.depth, BRANCH_FIELDS)
    branch[_VARIABLE], branch[_LOWER], branch[_UPPER] = chosen, lane.lower[chosen], lane.upper[chosen]
    branch[_SPLIT], branch[_PARENT] = below, lane.anchor_outputs[0]
    search.depth += 1
    _narrow(lane, chosen, below, goes_up)


@helper
def _narrow(lane: Lane, variable: int, below: float, goes_up: bool) -> None:
    if goes_up:
        lane.lower[variable] = below + 1
    else:
        lane.upper[variable] = below
    _go_on_from_anchor(lane, True)


@helper
def _backtrack(lane: Lane) -> None:
    search = lane.search
    while search.depth and search.nodes < _NODES + _NODES_PER_INTEGER * lane.plan.relaxable:
        branch = row(lane.branches, search.depth - 1, BRANCH_FIELDS)
        variable, is_worth_it = int(branch[_VARIABLE]), _could_improve(lane, branch[_PARENT])
        went_up = lane.lower[variable] > branch[_SPLIT]
        lane.lower[variable], lane.upper[variable], branch[_PARENT] = branch[_LOWER], branch[_UPPER], inf
        if is_worth_it:
            _narrow(lane, variable, branch[_SPLIT], not went_up)
            return
        search.depth -= 1
    # A tree that was searched to its end has confirmed the best point, unless its very root was worse than that.
    is_complete = search.depth == 0 and search.has_anchor != 0
    is_confirmed = is_complete and (search.nodes > 1 or lane.anchor_outputs[0] <= lane.best[0] + 5 * search.tolerance)
    search.value = lane.best[0] if is_confirmed else search.found
    search.phase = Phase.END
