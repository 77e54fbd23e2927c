"""The filter set (chapter 4): the twin of `methods.filter`. It takes points one at a time, as Algorithm 6 does."""

from math import inf

import numpy as np

from ..compiler.branchless import lesser
from ..compiler.jit import Array, Arrays, allocating, helper, kernel

LEAST_VIOLATION = -1.0
"""As a limit: the least positive violation in the run's population."""


@kernel
def update_filters(
    first: int,
    end: int,
    status: Array,
    entries: Arrays,
    offered: Arrays,
    population_violation: Array,
    limit: float,
    upkeep: bool,
    changed: Array,
) -> None:
    """Offer points (n, runs, P), with their f and G (runs, P), to the filters' `entries`: points, pairs and size.

    Without `upkeep`, a run whose members are all feasible is passed over. `changed` (runs, 1) marks the new fronts.
    """
    room = make_room(entries[1], offered[0].shape[2])
    for run in range(first, end):
        if not status[run, 0]:
            changed[run, 0] = update_filter(run, entries, offered, run, population_violation[run], limit, upkeep, room)


@allocating
def make_room(pairs: Array, offered: int) -> tuple[Array, Array, Array]:
    """For a front, where each of its pairs comes from, and one coordinate of its points."""
    capacity = pairs.shape[2]
    return (
        np.empty((2, capacity + offered), pairs.dtype),
        np.empty(capacity + offered, np.int64),
        np.empty(capacity, pairs.dtype),
    )


@helper
def update_filter(
    run: int,
    entries: Arrays,
    offered: Arrays,
    slot: int,
    population_violation: Array,
    limit: float,
    upkeep: bool,
    room: tuple[Array, Array, Array],
) -> bool:
    """From row `slot` of the offered points. Returns whether the front has changed."""
    (points, pairs, size), (front, sources, moved) = entries, room
    capacity, length, least = pairs.shape[2], size[run, 0], _least_positive(population_violation)
    if not (upkeep or least == least):
        return False
    own_limit = pairs.dtype.type(limit if limit != LEAST_VIOLATION else least if least == least else inf)
    for place in range(length):
        front[0, place], front[1, place], sources[place] = pairs[0, run, place], pairs[1, run, place], place
    for point in range(offered[0].shape[2]):
        violation = offered[2][slot, point]
        if violation < inf and (violation <= own_limit or not length or violation <= front[0, 0]):
            length = _insert(front, sources, length, violation, offered[1][slot, point], capacity + point)
    length = lesser(length, capacity)
    while length > 1 and front[0, length - 1] > own_limit:
        length -= 1
    if length == size[run, 0] and not _any_from(sources[:length], capacity):
        return False
    size[run, 0] = length
    for place in range(capacity):
        pairs[0, run, place] = front[0, place] if place < length else inf
        pairs[1, run, place] = front[1, place] if place < length else inf
    for row in range(len(points)):
        _rearrange(points[row, run], offered[0][row, slot], sources[:length], moved)
    return True


@helper
def _least_positive(values: Array) -> float:
    """NaN if there is none."""
    least, count = values.dtype.type(inf), 0
    for member in range(len(values)):
        count += values[member] > 0
    if count:
        for member in range(len(values)):
            least = lesser(least, values[member] if values[member] > 0 else least)
    return least if count else np.nan


@helper
def _insert(front: Array, sources: Array, length: int, violation: float, fun: float, source: int) -> int:
    """Put a pair into the `front`, in which G rises and f falls, unless it is dominated. Returns the new length."""
    place = 0
    while place < length and front[0, place] < violation:
        place += 1
    rival = place if place < length and front[0, place] == violation else place - 1
    if rival >= 0 and front[1, rival] <= fun:
        return length
    survivor = place
    while survivor < length and front[1, survivor] >= fun:
        survivor += 1
    shift = place + 1 - survivor
    if shift:
        for step in range(length - survivor):
            old = length - 1 - step if shift > 0 else survivor + step
            front[0, old + shift], front[1, old + shift] = front[0, old], front[1, old]
            sources[old + shift] = sources[old]
    front[0, place], front[1, place], sources[place] = violation, fun, source
    return length + shift


@helper
def _rearrange(held: Array, offered: Array, sources: Array, moved: Array) -> None:
    for place in range(len(sources)):
        source = sources[place]
        moved[place] = held[source] if source < len(held) else offered[source - len(held)]
    for place in range(len(sources)):
        held[place] = moved[place]


@helper
def _any_from(sources: Array, first: int) -> bool:
    for source in sources:  # noqa: SIM110
        if source >= first:
            return True
    return False
