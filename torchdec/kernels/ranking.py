"""Comparing points by their keys (2, runs, P): the twins of `search.values` and `methods.penalty`."""

from math import inf

from .compiler.branchless import greater, lesser
from .compiler.jit import Array, helper, inlined, kernel
from .compiler.packs import DOUBLE_WIDTH, least_lane, load_double, truths, where


@inlined
def beats(cost: float, penalised: float, rival_cost: float, rival_penalised: float) -> bool:
    return (cost < rival_cost) | (penalised < rival_penalised)


@helper
def lowest(values: Array) -> float:
    """There is no NaN among keys."""
    least, done = values[0], len(values) // DOUBLE_WIDTH * DOUBLE_WIDTH
    if done:
        lows = load_double(values, 0)
        for first in range(DOUBLE_WIDTH, done, DOUBLE_WIDTH):
            others = load_double(values, first)
            lows = where(others < lows, others, lows)
        least = least_lane(lows)
    for place in range(done, len(values)):
        least = lesser(least, values[place])
    return least


@helper
def best_member(keys: Array, run: int) -> int:
    """The first of the feasible points with the lowest f, or else of the least penalised."""
    values = keys[0, run]
    least = lowest(values)
    if least == inf:
        values = keys[1, run]
        least = lowest(values)
    first = 0
    while first + DOUBLE_WIDTH < len(values) and not truths(load_double(values, first) == least):
        first += DOUBLE_WIDTH
    for member in range(first, len(values)):
        if values[member] == least:
            return member
    return 0


@helper
def fill_fitness(fitness: Array, keys: Array, run: int, is_sfp: bool) -> None:
    """Equation 3.7 or 3.11, for the whole population (N,)."""
    cost, penalised, real = keys[0, run], keys[1, run], keys.dtype.type
    worst_feasible, best_infeasible = real(-inf), real(inf)
    for member in range(len(cost)):
        if cost[member] < inf:
            worst_feasible = greater(worst_feasible, cost[member])
        else:
            best_infeasible = lesser(best_infeasible, penalised[member])
    theta = worst_feasible if worst_feasible > -inf else real(0)
    if is_sfp:
        theta = greater(worst_feasible - best_infeasible, real(0))
    for member in range(len(cost)):
        fitness[member] = cost[member] if cost[member] < inf else penalised[member] + theta


@helper
def find_lowest(chosen: Array, values: Array) -> None:
    """Fill `chosen` with the places of the lowest `values`, in rising order. Of equal ones, the earlier goes first."""
    count = 0
    if len(chosen):
        for place in range(len(values)):
            if count < len(chosen) or values[place] < values[chosen[count - 1]]:
                count = lesser(count + 1, len(chosen))
                slot = count - 1
                while slot > 0 and values[place] < values[chosen[slot - 1]]:
                    chosen[slot] = chosen[slot - 1]
                    slot -= 1
                chosen[slot] = place


@kernel
def penalise(keys: Array, outputs: Array, coefficient: float, penalised: Array) -> None:
    """The keys of the SFP scheme, from the plain ones."""
    for run in range(keys.shape[1]):
        penalise_run(run, keys, outputs, coefficient, penalised)


@helper
def penalise_run(run: int, keys: Array, outputs: Array, coefficient: float, penalised: Array) -> None:
    real = keys.dtype.type
    for point in range(keys.shape[2]):
        violation = keys[1, run, point]
        value = outputs[0, run, point] + real(coefficient) * violation
        penalised[0, run, point] = keys[0, run, point]
        penalised[1, run, point] = real(-inf) if violation == 0 else value if value == value else real(inf)


@helper
def fold(rows: Array, count: int) -> None:
    """Add the first `count` rows into the first, in the order of `tensors.fold`, which gives the same bits."""
    left = count
    while left > 3:
        left //= 2
        for row in range(left):
            _add(rows[row], rows[row + left])
    for row in range(1, left):
        _add(rows[0], rows[row])
    while count > 3:
        if count % 2:
            _add(rows[0], rows[count - 1])
        count //= 2


@inlined
def _add(total: Array, row: Array) -> None:
    for point in range(len(total)):
        total[point] += row[point]
