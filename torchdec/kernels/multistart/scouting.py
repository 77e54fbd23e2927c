"""On a small budget, a hop from the best point first tries a few single moves, and starts from the most promising.

They are judged by the Lagrangian, since the other variables can then make up for what a move does to a constraint.
"""

from math import inf

from ..compiler.jit import helper
from ..compiler.vectors import row
from ..nlp.contract import ask, move_to_answer
from .lane import FEASIBLE_FUN, SCREENED_STARTS, Lane, Origin, is_budget_small, placed, uniform, unit_of, x_of


@helper
def is_scouting(lane: Lane) -> bool:
    has_multipliers = lane.solution[FEASIBLE_FUN] < inf
    return lane.search.origin == Origin.HOP and is_budget_small(lane) and not lane.plan.moves and has_multipliers


@helper
def ask_scouts(lane: Lane) -> None:
    """Each variable at its farther bound, and a few short hops."""
    n, tuning = lane.plan.size, lane.tuning
    for scout in range(n + SCREENED_STARTS):
        point, i = ask(lane.solver, x_of(lane, lane.best)), scout % n
        if scout < n and not lane.scale[i]:
            point[i] = lane.least[i] if 2 * point[i] > lane.least[i] + lane.most[i] else lane.most[i]
        else:
            step = tuning.shortest_scout + (tuning.longest_scout - tuning.shortest_scout) * uniform(lane)
            step *= unit_of(lane, i, point[i])
            point[i] = placed(lane, i, point[i] + (step if uniform(lane) < 0.5 else -step))


@helper
def move_to_best_scout(lane: Lane) -> None:
    chosen, lowest = 0, inf
    for scout in range(lane.search.told):
        outputs = row(lane.solver.asked_outputs, scout, lane.plan.outputs)
        value = outputs[0]
        for j in range(lane.plan.outputs - 1):
            is_unpriced = lane.multipliers[j] == 0 and j < lane.solver.nlp.inequalities and outputs[1 + j] > 0
            value += inf if is_unpriced else lane.multipliers[j] * outputs[1 + j]
        if value < lowest:
            chosen, lowest = scout, value
    move_to_answer(lane.solver, chosen)
