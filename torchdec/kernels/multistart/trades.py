"""A *trade*: a hop that moves a few variables against each other, so that the equalities still nearly hold.

After a hop of one variable, the first step of a solve spreads what it broke over all the others, and may knock each out
of its own valley. So a trade begins with a `survey` along each variable from the best point. Adding up those effects
predicts any combination at no cost, exactly so if the problem is separable. The search starts from the cheapest that
sends up to three variables to other valleys, and one more to wherever it best makes up for them. Pairs alone would not
do: on tables of costs under a sum, four in five descents by pairs end short of the optimum.
"""

from math import inf

from ..compiler.branchless import greater
from ..compiler.jit import helper
from ..compiler.vectors import fill
from ..nlp.contract import LocalSolver, ask, plan_solve
from .starts import NEAR_STEP
from .survey import Survey, cost_of_mending, variable_at

MOST_EQUALITIES = 3  # so few variables cannot keep more
_NONE = -1


@helper
def _valley_at(survey: Survey, place: int) -> int:
    return _NONE if place == _NONE else int(survey.valleys[place])


@helper
def _balance(survey: Survey, moves: tuple[int, int, int], equalities: int, to_beat: float) -> tuple[float, int]:
    """The cost of these moves with the point that best makes up for them, and that point; if it is below `to_beat`."""
    length, cost, balancing = survey.progress.length, 0.0, int(_NONE)
    lines = moves[0] // length, moves[1] // length, moves[2] // length
    if lines[0] == lines[1] or lines[0] == lines[2] or lines[1] == lines[2] != _NONE:
        return inf, balancing
    fill(survey.left, 0.0, equalities)
    for move in moves:
        if move != _NONE:
            cost += survey.costs[move]
            for j in range(equalities):
                survey.left[j] += survey.changes[move * equalities + j]
    for line in range(survey.progress.points // length):
        if line != lines[0] and line != lines[1] and line != lines[2]:
            for point in range(line * length, (line + 1) * length):
                total = cost + survey.costs[point]
                if total < to_beat:
                    for j in range(equalities):
                        total += cost_of_mending(survey, j, survey.left[j] + survey.changes[point * equalities + j])
                    if total < to_beat:
                        to_beat, balancing = total, point
    return to_beat, balancing


@helper
def ask_best_trade(survey: Survey, solver: LocalSolver) -> bool:
    """Once the survey is complete. Returns whether there is any."""
    none, equalities = int(_NONE), solver.nlp.outputs - 1 - solver.nlp.inequalities
    best, lowest = (none, none, none, none), inf
    for first in range(survey.progress.valleys):
        for second in range(_NONE, first):
            for third in range(_NONE, greater(second, 0)):
                moves = _valley_at(survey, first), _valley_at(survey, second), _valley_at(survey, third)
                cost, balancing = _balance(survey, moves, equalities, lowest)
                if cost < lowest:
                    best, lowest = (moves[0], moves[1], moves[2], balancing), cost
    if lowest == inf:
        return False
    start = ask(solver, solver.x)
    for point in best:
        if point != _NONE:
            start[variable_at(survey, point)] = survey.values[point]
    plan_solve(solver, NEAR_STEP, False)
    return True
