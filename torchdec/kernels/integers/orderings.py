"""Moves for integers that must all differ, which no move of one variable keeps feasible.

An ordering is told from the point alone: integers that share a range, each with a value that no other of them has.
"""

from typing import Any

from ..compiler.jit import helper
from ..compiler.vectors import Vector
from ..nlp.contract import LocalSolver, ask
from ..space import Kind, Space, is_kind, uniform

MOST_NEIGHBOURS = 96  # that are tried from one point at a time
_REORDERING_HOPS = 0.75  # of the hops from a point whose integers take up their whole range
_SHORTEST_REVERSAL = 4  # a shorter stretch is reversed by exchanging its ends
_MOVES_IN_A_HOP = 3


@helper
def _share_range(space: Space, one: int, other: int) -> bool:
    is_same_range = space.least[one] == space.least[other] and space.most[one] == space.most[other]
    return is_same_range and not is_kind(space, other, Kind.REAL)


@helper
def _fullness(space: Space, point: Vector, variable: int) -> float:
    """The share of its range that the variable's ordering takes up, or zero if it is in none."""
    options, members = space.most[variable] - space.least[variable] + 1, 1
    if is_kind(space, variable, Kind.REAL) or options <= 2:
        return 0.0
    for other in range(space.nlp.size):
        if other != variable and _share_range(space, variable, other):
            if point[other] == point[variable]:
                return 0.0
            members += 1
    return members / options if members > 1 else 0.0


@helper
def _can_reorder(space: Space, point: Vector, one: int, other: int) -> bool:
    """A pair in rising order stands for an exchange, and one in falling order for a reversal."""
    if not (one < other or one - other + 1 >= _SHORTEST_REVERSAL) or not _share_range(space, one, other):
        return False
    return _fullness(space, point, one) > 0 and _fullness(space, point, other) > 0


@helper
def _reorder(space: Space, point: Vector, one: int, other: int) -> None:
    point[one], point[other] = point[other], point[one]
    low, high = other + 1, one - 1
    while low < high:
        if not _share_range(space, one, low):
            low += 1
        elif not _share_range(space, one, high):
            high -= 1
        else:
            point[low], point[high] = point[high], point[low]
            low, high = low + 1, high - 1


@helper
def ask_reorderings(progress: Any, space: Space, solver: LocalSolver, point: Vector) -> None:
    """Ask for the next exchanges and reversals of the point that a `DescentProgress` has left, if any."""
    n = space.nlp.size
    while progress.reorderings_left and solver.report.asked < MOST_NEIGHBOURS:
        # The next incumbent goes on from here, so every pair gets its turn.
        progress.reordering = (progress.reordering + 1) % (n * n)
        progress.reorderings_left -= 1
        one, other = progress.reordering // n, progress.reordering % n
        if _can_reorder(space, point, one, other):
            _reorder(space, ask(solver, point), one, other)


@helper
def hop_by_reordering(space: Space, point: Vector, variable: int) -> bool:
    """A few random moves, the more likely the fuller the variable's ordering is. Returns whether it made any."""
    fullness, has_moved = _fullness(space, point, variable), False
    if fullness == 0 or uniform(space) > _REORDERING_HOPS * fullness:
        return False
    for _ in range(_MOVES_IN_A_HOP):
        other = int(uniform(space) * space.nlp.size)
        if _can_reorder(space, point, variable, other):
            _reorder(space, point, variable, other)
            has_moved = True
        variable = int(uniform(space) * space.nlp.size)
    return has_moved
