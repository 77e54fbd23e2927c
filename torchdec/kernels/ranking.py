"""Comparing points by their keys (2, runs, P): the twins of `search.values` and `methods.penalty`."""

from math import inf

from numpy import uint64

from .branchless import greater, lesser
from .jit import Array, helper, inlined, kernel


@inlined
def beats(cost: float, penalised: float, rival_cost: float, rival_penalised: float) -> bool:
    return (cost < rival_cost) | (penalised < rival_penalised)


@helper
def lowest(values: Array) -> float:
    """Four chains, since each comparison waits for the one before it. There is no NaN among keys."""
    first = second = third = fourth = values[0]
    for quad in range(len(values) // 4):
        first, second = lesser(first, values[4 * quad]), lesser(second, values[4 * quad + 1])
        third, fourth = lesser(third, values[4 * quad + 2]), lesser(fourth, values[4 * quad + 3])
    for place in range(len(values) // 4 * 4, len(values)):
        first = lesser(first, values[uint64(place)])
    return lesser(lesser(first, second), lesser(third, fourth))


@helper
def best_member(keys: Array, run: int) -> int:
    """The first of the feasible points with the lowest f, or else of the least penalised."""
    values = keys[0, run]
    least = lowest(values)
    if least == inf:
        values = keys[1, run]
        least = lowest(values)
    for member in range(len(values)):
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
    for place in range(len(values) if len(chosen) else 0):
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
