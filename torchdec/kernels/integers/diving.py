"""Depth-first branching on the continuous relaxation, for integers that may be evaluated at fractions.

A relaxation is solved only locally, so its value is no true bound, and a dive is a heuristic. It has a limit of nodes.
"""

from math import floor, inf
from typing import NamedTuple

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, row
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver, ask, plan_solve, representable
from ..space import Kind, Space, count_of, is_kind, uniform

# A branch is its variable with its earlier bounds, the whole number below the split, and the parent's f, which becomes
# infinite once both sides have been tried.
_BRANCH_FIELDS = 5
_VARIABLE, _LOWER, _UPPER, _SPLIT, _PARENT = range(_BRANCH_FIELDS)
_BRANCHES_PER_INTEGER = 4
_NODES, _NODES_PER_INTEGER = 20, 6  # of a dive
_WHOLE = 1e-6  # an integer is rounded within this, and no longer branched on
_LEAST_GAIN = 1e-7  # of its f, that a node must promise
_NEARER_SIDE = 0.75  # of the branches, which first take the side that the value is nearer to
_NODE_STEP = 0.1  # the first of a node's solve, in units
_LEAST_FIXED, _FIXED_SPREAD = 0.2, 0.7  # the share of its integers that a dive near a point holds is drawn from these


class DiveProgress(Struct):
    depth: int
    nodes: int  # relaxations that it has solved
    node_fun: float  # at the last of them that had a solution, or infinity
    found: float  # the lowest f of its whole points
    is_diving: bool
    is_relaxed: bool  # integers may move in this solve


class Dive(NamedTuple):
    progress: DiveProgress
    lower: Vector  # the bounds of a solve, which branching narrows
    upper: Vector
    node: Vector
    branches: Vector  # (depth, _BRANCH_FIELDS)


DIVE = ViewType(Dive, {"kept": "progress"})


class Cutoff(NamedTuple):
    """The f that a node has to beat, by more than the `tolerance`."""

    fun: float
    tolerance: float


def dive_lengths(n: int, relaxable: int) -> dict[str, int]:
    return dict.fromkeys(Dive._fields, n) | {"branches": _BRANCH_FIELDS * _BRANCHES_PER_INTEGER * relaxable}


@helper
def reset_dive(dive: Dive, space: Space, is_diving: bool) -> None:
    progress = dive.progress
    progress.depth, progress.nodes, progress.node_fun, progress.found = 0, 0, inf, inf
    progress.is_diving = progress.is_relaxed = is_diving
    copy(dive.lower, space.least, space.nlp.size)
    copy(dive.upper, space.most, space.nlp.size)


@helper
def fix_some_integers(dive: Dive, space: Space, point: Vector) -> None:
    """Make the dive search the point's surroundings."""
    share = _LEAST_FIXED + _FIXED_SPREAD * uniform(space)
    for i in range(space.nlp.size):
        if is_kind(space, i, Kind.RELAXABLE) and uniform(space) < share:
            dive.lower[i] = dive.upper[i] = point[i]


@helper
def ask_next_node(dive: Dive, space: Space, solver: LocalSolver, is_solved: bool, cutoff: Cutoff) -> bool:
    """After the solve of a relaxation, or of its rounded point. Returns whether the dive goes on."""
    progress = dive.progress
    if not progress.is_relaxed:
        progress.found = lesser(progress.found, solver.outputs[0] if is_solved else inf)
        return _branch(dive, space, solver, cutoff)
    progress.nodes += 1
    if is_solved:
        copy(dive.node, solver.x, space.nlp.size)
        progress.node_fun = solver.outputs[0]
    if not (is_solved and _could_improve(solver.outputs[0], cutoff)):
        return _backtrack(dive, space, solver, cutoff)
    farthest = 0.0
    for i in range(space.nlp.size):
        farthest = greater(farthest, _fraction(dive, space, i))
    is_root = progress.nodes == 1  # rounding it gives a first whole point soon
    if farthest < _WHOLE or is_root:
        _ask_node(dive, space, solver, False)
        return True
    return _branch(dive, space, solver, cutoff)


@helper
def _fraction(dive: Dive, space: Space, variable: int) -> float:
    value = dive.node[variable]
    return abs(value - floor(value + 0.5)) if is_kind(space, variable, Kind.RELAXABLE) else 0.0


@helper
def _could_improve(bound: float, cutoff: Cutoff) -> bool:
    return bound < cutoff.fun - greater(cutoff.tolerance, _LEAST_GAIN * abs(bound))


@helper
def _ask_node(dive: Dive, space: Space, solver: LocalSolver, is_relaxed: bool) -> None:
    asked = ask(solver, dive.node)
    for i in range(space.nlp.size):
        is_rounded = is_kind(space, i, Kind.RELAXABLE) and not is_relaxed
        value = floor(asked[i] + 0.5) + 0.0 if is_rounded else asked[i]
        asked[i] = representable(space.nlp.eps, value, dive.lower[i], dive.upper[i])
    dive.progress.is_relaxed, solver.options.penalty_start = is_relaxed, 0.0
    plan_solve(solver, _NODE_STEP, True)


@helper
def _branch(dive: Dive, space: Space, solver: LocalSolver, cutoff: Cutoff) -> bool:
    progress, chosen, highest = dive.progress, -1, 0.0
    for i in range(space.nlp.size):
        if _fraction(dive, space, i) > _WHOLE:
            weight = _fraction(dive, space, i) * uniform(space)
            chosen, highest = (i, weight) if weight > highest else (chosen, highest)
    is_too_deep = progress.depth == _BRANCHES_PER_INTEGER * count_of(space, Kind.RELAXABLE)
    if chosen < 0 or is_too_deep or not _could_improve(progress.node_fun, cutoff):
        return _backtrack(dive, space, solver, cutoff)
    below, branch = float(floor(dive.node[chosen])), row(dive.branches, progress.depth, _BRANCH_FIELDS)
    branch[_VARIABLE], branch[_LOWER], branch[_UPPER] = chosen, dive.lower[chosen], dive.upper[chosen]
    branch[_SPLIT], branch[_PARENT] = below, progress.node_fun
    progress.depth += 1
    _narrow(dive, chosen, below, (uniform(space) < _NEARER_SIDE) == (dive.node[chosen] - below > 0.5))
    _ask_node(dive, space, solver, True)
    return True


@helper
def _narrow(dive: Dive, variable: int, below: float, goes_up: bool) -> None:
    if goes_up:
        dive.lower[variable] = below + 1
    else:
        dive.upper[variable] = below


@helper
def _backtrack(dive: Dive, space: Space, solver: LocalSolver, cutoff: Cutoff) -> bool:
    progress = dive.progress
    while progress.depth and progress.nodes < _NODES + _NODES_PER_INTEGER * count_of(space, Kind.RELAXABLE):
        branch = row(dive.branches, progress.depth - 1, _BRANCH_FIELDS)
        variable, is_worth_it = int(branch[_VARIABLE]), _could_improve(branch[_PARENT], cutoff)
        went_up = dive.lower[variable] > branch[_SPLIT]
        dive.lower[variable], dive.upper[variable], branch[_PARENT] = branch[_LOWER], branch[_UPPER], inf
        if is_worth_it:
            _narrow(dive, variable, branch[_SPLIT], not went_up)
            _ask_node(dive, space, solver, True)
            return True
        progress.depth -= 1
    return False


@helper
def has_ruled_out_better(dive: Dive, fun: float) -> bool:
    """Whether it searched its tree to the end. A tree whose very root was worse than that f shows nothing."""
    progress = dive.progress
    return progress.depth == 0 and progress.node_fun < inf and (progress.nodes > 1 or progress.node_fun <= fun)
