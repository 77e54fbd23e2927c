"""On a small budget, a hop from the best point first tries a few single moves, and starts from the most promising.

They are compared by the Lagrangian, since the other variables can then make up for what a move does to a constraint.
"""

from math import inf

from ..compiler.jit import helper
from ..compiler.vectors import Vector, row
from ..nlp.contract import LocalSolver, ask, move_to_answer, plan_solve
from ..space import Space, placed, uniform, unit_of

SCREENED_STARTS = 6  # short moves, or fresh points. Trying several is cheaper than a search from a poor one
_SHORTEST_MOVE, _LONGEST_MOVE = 0.04, 0.15  # in units
_SCREENED_STEP = 0.03  # shorter than any move, so that the search does not fall back into the old basin


@helper
def ask_moves(space: Space, solver: LocalSolver, x: Vector) -> None:
    """Each variable at its farther bound, and a few short hops."""
    n = space.nlp.size
    for move in range(n + SCREENED_STARTS):
        point, i = ask(solver, x), move % n
        if move < n and not space.scale[i]:
            point[i] = space.least[i] if 2 * point[i] > space.least[i] + space.most[i] else space.most[i]
        else:
            step = (_SHORTEST_MOVE + (_LONGEST_MOVE - _SHORTEST_MOVE) * uniform(space)) * unit_of(space, i, point[i])
            point[i] = placed(space, i, point[i] + (step if uniform(space) < 0.5 else -step))
    plan_solve(solver, _SCREENED_STEP, False)


@helper
def take_best_move(solver: LocalSolver, multipliers: Vector) -> None:
    chosen, lowest = 0, inf
    for move in range(solver.report.answers):
        outputs = row(solver.asked_outputs, move, solver.nlp.outputs)
        value = outputs[0]
        for j in range(solver.nlp.outputs - 1):
            is_unpriced = multipliers[j] == 0 and j < solver.nlp.inequalities and outputs[1 + j] > 0
            value += inf if is_unpriced else multipliers[j] * outputs[1 + j]
        if value < lowest:
            chosen, lowest = move, value
    move_to_answer(solver, chosen)
