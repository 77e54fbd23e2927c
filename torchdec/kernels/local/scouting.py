"""On a small budget, a hop from the best point first tries a few single moves, and starts from the most promising.

They are judged by the Lagrangian, since the other variables can then make up for what a move does to a constraint.
"""

from math import inf

from ..jit import helper
from ..vectors import row
from .basics import ask, best_x, excess, is_budget_small, placed, scale_at, stand_at_answer, uniform
from .state import SCREENED_STARTS, Lane, Origin

_SHORTEST_HOP, _LONGEST_HOP = 0.04, 0.15  # of a variable's scale
SCOUTED_REACH = 0.03  # of the first step: shorter than any hop, so that it does not fall back into the old basin


@helper
def is_scouting(lane: Lane) -> bool:
    return lane.search.origin == Origin.HOP and is_budget_small(lane) and not lane.plan.moves and lane.best[1] == 0


@helper
def ask_scouts(lane: Lane) -> None:
    """Each variable at its farther bound, and a few short hops."""
    n = lane.plan.size
    for scout in range(n + SCREENED_STARTS):
        point, i = ask(lane, best_x(lane)), scout % n
        if scout < n and not lane.scale[i]:
            point[i] = lane.least[i] if 2 * point[i] > lane.least[i] + lane.most[i] else lane.most[i]
        else:
            length = _SHORTEST_HOP + (_LONGEST_HOP - _SHORTEST_HOP) * uniform(lane)
            step = length * scale_at(lane, i, point[i], lane.floor[i])
            point[i] = placed(lane, i, point[i] + (step if uniform(lane) < 0.5 else -step))


@helper
def stand_at_best_scout(lane: Lane) -> None:
    chosen, lowest = 0, inf
    for scout in range(lane.search.attempt):
        outputs = row(lane.told, scout, lane.plan.outputs)
        value = outputs[0]
        for side in range(lane.plan.sides):
            price, over = lane.best_multipliers[side], excess(lane, outputs, side)
            value += price * over if price > 0 or over <= 0 or side >= lane.plan.inequalities else inf
        if value < lowest:
            chosen, lowest = scout, value
    stand_at_answer(lane, chosen)
