"""Keeping a run's milestones: the twin of `search.milestones`. Only points that beat the record can change them."""

from .budgets import BUDGET_RATIO, FIRST_BUDGET
from .compiler.branchless import greater
from .compiler.jit import Array, helper
from .ranking import beats


@helper
def note_targets(reached_at: Array, reached_fun: Array, costs: Array, first: int, winner: int, before: int) -> None:
    """For one run's targets (T,). The `costs` (P,) from the place `first` on follow its first `before` points."""
    last = len(reached_at) - 1
    # All but the last are reached in their order. Looking at each would add 7% to the time of a small problem.
    target, end = 0, last
    while target < end:
        middle = (target + end) >> 1
        target, end = (middle + 1, end) if reached_at[middle] else (target, middle)
    while target <= last:
        if reached_at[target] == 0 and costs[winner] <= reached_fun[target]:
            point = first
            while costs[point] > reached_fun[target]:
                point += 1
            reached_at[target], reached_fun[target] = before + point - first + 1, costs[point]
            target += 1
        else:
            target = greater(target + 1, last)


@helper
def note_budgets(
    at_budgets: Array, best: Array, run: int, outputs: Array, keys: Array, span: tuple[int, int, int], before: int
) -> None:
    """`span` is the row of the points, the place of the first, and that of the best. `best` is the record before."""
    (slot, first, winner), budget = span, FIRST_BUDGET
    for place in range(at_budgets.shape[2]):
        chosen, end = winner, first + budget - before
        if end <= winner:
            chosen, cost, violation = -1, best[0, run, 0], best[1, run, 0]
            for point in range(first, end):
                if beats(keys[0, slot, point], keys[1, slot, point], cost, violation):
                    chosen, cost, violation = point, keys[0, slot, point], keys[1, slot, point]
        if chosen >= 0:
            at_budgets[0, run, place] = keys[1, slot, chosen]
            for row in range(len(outputs)):
                at_budgets[1 + row, run, place] = outputs[row, slot, chosen]
        budget *= BUDGET_RATIO
