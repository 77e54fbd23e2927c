"""Moves for integers that must all differ, which no move of one variable keeps feasible.

An ordering is told from the point alone: integers that share a range, each with a value that no other of them has.
"""

from ..compiler.jit import helper
from ..compiler.vectors import Vector
from ..multistart.lane import Kind, Lane, kind_of, uniform
from ..nlp.contract import ask
from .tuning import CANDIDATES

_SHORTEST_REVERSAL = 4  # a shorter stretch is reversed by exchanging its ends
_MOVES_IN_A_HOP = 3


@helper
def _share_range(lane: Lane, one: int, other: int) -> bool:
    return (
        kind_of(lane, other) != Kind.REAL
        and lane.least[one] == lane.least[other]
        and lane.most[one] == lane.most[other]
    )


@helper
def _fullness(lane: Lane, point: Vector, variable: int) -> float:
    """The share of its range that the variable's ordering takes up, or zero if it is in none."""
    options, members = lane.most[variable] - lane.least[variable] + 1, 1
    if kind_of(lane, variable) == Kind.REAL or options <= 2:
        return 0.0
    for other in range(lane.plan.size):
        if other != variable and _share_range(lane, variable, other):
            if point[other] == point[variable]:
                return 0.0
            members += 1
    return members / options if members > 1 else 0.0


@helper
def _can_reorder(lane: Lane, point: Vector, one: int, other: int) -> bool:
    """A pair in rising order stands for an exchange, and one in falling order for a reversal."""
    if not (one < other or one - other + 1 >= _SHORTEST_REVERSAL) or not _share_range(lane, one, other):
        return False
    return _fullness(lane, point, one) > 0 and _fullness(lane, point, other) > 0


@helper
def _reorder(lane: Lane, point: Vector, one: int, other: int) -> None:
    point[one], point[other] = point[other], point[one]
    low, high = other + 1, one - 1
    while low < high:
        if not _share_range(lane, one, low):
            low += 1
        elif not _share_range(lane, one, high):
            high -= 1
        else:
            point[low], point[high] = point[high], point[low]
            low, high = low + 1, high - 1


@helper
def ask_reorderings(lane: Lane) -> bool:
    """Ask for the incumbent's next exchanges and reversals. Returns whether any were left."""
    search, n = lane.search, lane.plan.size
    while search.pairs_left and lane.solver.report.asked < CANDIDATES:
        # The next incumbent goes on from here, so every pair gets its turn.
        search.pair, search.pairs_left = (search.pair + 1) % (n * n), search.pairs_left - 1
        one, other = search.pair // n, search.pair % n
        if _can_reorder(lane, lane.incumbent, one, other):
            _reorder(lane, ask(lane.solver, lane.incumbent), one, other)
    return lane.solver.report.asked > 0


@helper
def hop_by_reordering(lane: Lane, point: Vector, variable: int) -> bool:
    """A few random moves, the more likely the fuller the variable's ordering is. Returns whether it made any."""
    fullness, has_moved = _fullness(lane, point, variable), False
    if fullness == 0 or uniform(lane) > lane.integer_tuning.reordering_hops * fullness:
        return False
    for _ in range(_MOVES_IN_A_HOP):
        other = int(uniform(lane) * lane.plan.size)
        if _can_reorder(lane, point, variable, other):
            _reorder(lane, point, variable, other)
            has_moved = True
        variable = int(uniform(lane) * lane.plan.size)
    return has_moved
