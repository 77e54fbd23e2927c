"""Descent over the integers, by steps and by swaps.

It surveys every single move from its incumbent. Adding up their effects predicts each pair at no cost, exactly so if
the problem is separable, and only the most promising are tried. Where there are real variables, their multipliers
price each constraint, and each neighbour is polished by a solve before it is compared.
"""

from enum import IntEnum, auto
from math import floor, inf, nan
from typing import NamedTuple

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver, ask, move_to, move_to_best_answer, plan_solve
from ..space import Kind, Space, is_kind, uniform, unit_of
from .orderings import ask_reorderings

MOST_LABELS = 12  # other labels of one variable that a survey tries
NEIGHBOUR_STEP = 0.05  # the first of a neighbour's solve, in units
ROUNDINGS = 4.0  # within which two values of an output are the same
_NEIGHBOURS = 4  # that are tried from each incumbent
_MOST_PAIRED = 400  # single moves, beyond which pairs would take too long to predict
_FIRST_STRIDE, _STRIDE_SHRINK = 0.25, 0.25  # the first is a share of each range, for a descent from a fresh point
_NO_MOVE = -1


class Next(IntEnum):
    """What a descent needs."""

    SURVEY = 0
    SOLVE = auto()  # from the point that it has asked for
    COMPARE = auto()  # the points that it has asked for, which have no reals to polish
    END = auto()


class DescentProgress(Struct):
    candidates: int  # neighbours to try
    tried: int
    reordering: int  # the last that was tried
    reorderings_left: int
    stride: float  # of a move, as a share of its variable's range
    violation: float  # of the incumbent
    has_incumbent: bool


class Descent(NamedTuple):
    progress: DescentProgress
    incumbent: Vector
    outputs: Vector
    multipliers: Vector  # NaN for a constraint that no real variable changes
    moved: Vector  # the variable of each single move
    moved_to: Vector
    first_moves: Vector  # of each candidate
    second_moves: Vector
    scores: Vector


DESCENT = ViewType(Descent, {"kept": "progress", "work": "scores"})


def descent_lengths(n: int, m: int, moves: int) -> dict[str, int]:
    candidates = dict.fromkeys(("first_moves", "second_moves", "scores"), _NEIGHBOURS)
    return {"incumbent": n, "outputs": m, "multipliers": m - 1, "moved": moves, "moved_to": moves} | candidates


@helper
def reset_descent(descent: Descent, is_fresh: bool) -> None:
    progress = descent.progress
    progress.candidates = progress.tried = progress.reorderings_left = 0
    progress.has_incumbent, progress.stride = False, _FIRST_STRIDE if is_fresh else 0.0


@helper
def make_incumbent(descent: Descent, solver: LocalSolver, violation: float) -> None:
    copy(descent.incumbent, solver.x, solver.nlp.size)
    copy(descent.outputs, solver.outputs, solver.nlp.outputs)
    descent.progress.violation, descent.progress.has_incumbent = violation, True
    for j in range(solver.nlp.outputs - 1):
        descent.multipliers[j] = solver.multipliers[j] if solver.scales[j] > 0 else nan


@helper
def return_to_incumbent(descent: Descent, solver: LocalSolver) -> None:
    move_to(solver, descent.incumbent, descent.outputs, descent.progress.violation)


@helper
def has_reals(space: Space) -> bool:
    """To solve for."""
    has_any = False
    for i in range(space.nlp.size):
        has_any |= is_kind(space, i, Kind.REAL) and space.least[i] < space.most[i]
    return has_any


@helper
def _stride_of(descent: Descent, space: Space, variable: int) -> float:
    return greater(1.0, floor(descent.progress.stride * unit_of(space, variable, descent.incumbent[variable])))


@helper
def _ask_move(descent: Descent, space: Space, solver: LocalSolver, variable: int, value: float) -> None:
    value = clip(value, space.least[variable], space.most[variable])
    if value != descent.incumbent[variable]:
        descent.moved[solver.report.asked], descent.moved_to[solver.report.asked] = variable, value
        ask(solver, descent.incumbent)[variable] = value


@helper
def ask_survey(descent: Descent, space: Space, solver: LocalSolver) -> None:
    for i in range(space.nlp.size):
        here, labels = descent.incumbent[i], int(space.most[i] - space.least[i]) + 1
        if is_kind(space, i, Kind.LABEL):
            skipped = int(uniform(space) * (labels - MOST_LABELS)) if labels > MOST_LABELS + 1 else 0
            for other in range(1, lesser(labels, MOST_LABELS + 1)):
                _ask_move(descent, space, solver, i, float((int(here) + skipped + other) % labels))
        elif not is_kind(space, i, Kind.REAL):
            _ask_move(descent, space, solver, i, here - _stride_of(descent, space, i))
            _ask_move(descent, space, solver, i, here + _stride_of(descent, space, i))


@helper
def _score(descent: Descent, solver: LocalSolver, first: int, second: int) -> float:
    """The predicted gain of one or two moves as a negative number, or infinity if they break what nothing can mend."""
    nlp, here, broken, cost, violation = solver.nlp, descent.outputs, descent.progress.violation, 0.0, 0.0
    for output in range(nlp.outputs):
        change = solver.asked_outputs[first * nlp.outputs + output] - here[output]
        if second != _NO_MOVE:
            change += solver.asked_outputs[second * nlp.outputs + output] - here[output]
        if not abs(change) < inf:
            return inf
        multiplier, value = descent.multipliers[output - 1] if output else 1.0, here[output] + change
        can_reals_mend = multiplier == multiplier
        cost += change * (multiplier if can_reals_mend else 0.0)
        if output and (broken > 0 or not can_reals_mend):
            passed = value if output <= nlp.inequalities else abs(value) - nlp.tolerance
            violation += passed if passed > ROUNDINGS * nlp.eps * abs(change) else 0.0
            if violation > 0 and broken == 0:
                return inf
    if broken == 0:
        return cost
    # Any move to a feasible point comes first, and the cheaper the better.
    return violation / broken - 1 if violation > 0 else cost / (abs(cost) + abs(here[0]) + 1e-300) - 2


@helper
def _consider(descent: Descent, space: Space, solver: LocalSolver, first: int, second: int) -> None:
    """Keep the candidates with the lowest scores, in order. Ties are settled by chance."""
    progress, scores, score = descent.progress, descent.scores, _score(descent, solver, first, second)
    if not score < 0 or (progress.candidates == _NEIGHBOURS and score > scores[_NEIGHBOURS - 1]):
        return
    place = lesser(progress.candidates, _NEIGHBOURS - 1)
    progress.candidates = place + 1
    firsts, seconds = descent.first_moves, descent.second_moves
    while place and (score < scores[place - 1] or (score == scores[place - 1] and uniform(space) * (place + 1) > 1)):
        scores[place], firsts[place], seconds[place] = scores[place - 1], firsts[place - 1], seconds[place - 1]
        place -= 1
    scores[place], firsts[place], seconds[place] = score, first, second


@helper
def read_survey(descent: Descent, space: Space, solver: LocalSolver) -> int:
    """Returns what comes `Next`."""
    progress, moves = descent.progress, solver.report.answers
    return_to_incumbent(descent, solver)
    progress.candidates = progress.tried = 0
    for first in range(moves):
        _consider(descent, space, solver, first, _NO_MOVE)
        if moves <= _MOST_PAIRED:
            for second in range(first + 1, moves):
                if descent.moved[second] != descent.moved[first]:
                    _consider(descent, space, solver, first, second)
    if has_reals(space):
        return try_next(descent, space, solver)
    # With nothing to polish, the single moves can be compared already, and the pairs are asked for together.
    move_to_best_answer(solver)
    progress.tried, progress.reorderings_left = progress.candidates, space.nlp.size**2
    for candidate in range(progress.candidates):
        if descent.second_moves[candidate] != _NO_MOVE:
            _ask_candidate(descent, solver, candidate)
    return Next.COMPARE.value


@helper
def _ask_candidate(descent: Descent, solver: LocalSolver, candidate: int) -> None:
    asked = ask(solver, descent.incumbent)
    for move in (int(descent.first_moves[candidate]), int(descent.second_moves[candidate])):
        if move != _NO_MOVE:
            asked[int(descent.moved[move])] = descent.moved_to[move]


@helper
def try_next(descent: Descent, space: Space, solver: LocalSolver) -> int:
    """After a neighbour that was no better than the incumbent. Returns what comes `Next`."""
    progress = descent.progress
    if progress.tried < progress.candidates:
        _ask_candidate(descent, solver, progress.tried)
        progress.tried += 1
        plan_solve(solver, NEIGHBOUR_STEP, True)
        return Next.SOLVE.value
    if progress.reorderings_left:
        return_to_incumbent(descent, solver)
        ask_reorderings(progress, space, solver, descent.incumbent)
        if solver.report.asked:
            return Next.COMPARE.value
    for i in range(space.nlp.size):
        is_ordered = is_kind(space, i, Kind.ORDERED) or is_kind(space, i, Kind.RELAXABLE)
        if is_ordered and _stride_of(descent, space, i) > 1:
            progress.stride *= _STRIDE_SHRINK
            return Next.SURVEY.value
    return Next.END.value
