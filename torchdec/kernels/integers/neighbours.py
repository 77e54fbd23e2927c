"""Descent over the integers, by steps and by swaps.

It surveys every single move from its incumbent. Adding up their effects predicts each pair and triple at no cost,
exactly so if the problem is separable, and the most promising are tried. Where there are real variables, their
multipliers price each constraint, and each neighbour is polished by a solve before it is compared.
"""

from enum import IntEnum, auto
from math import floor, inf, nan
from typing import NamedTuple

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, row
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver, ask, move_to, move_to_best_answer, plan_solve
from ..space import Kind, Space, is_kind, uniform, unit_of
from .orderings import MOST_NEIGHBOURS, ask_reorderings

MOST_LABELS = 12  # other labels of one variable that a survey tries
NEIGHBOUR_STEP = 0.05  # the first of a neighbour's solve, in units
ROUNDINGS = 4.0  # within which two values of an output are the same
_FEW_NEIGHBOURS = 4  # that are tried from an incumbent, unless it is a new best point
_MOST_PAIRED, _MOST_TRIPLED = 400, 24  # single moves, beyond which their combinations would take too long to predict
_FIRST_STRIDE, _STRIDE_SHRINK = 0.25, 0.25  # the first is a share of each range, for a descent from a fresh point
_LONGEST_COMBINATION, _NO_MOVE = 3, -1
Moves = tuple[int, int, int]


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
    combinations: Vector  # the `Moves` of each candidate
    scores: Vector


DESCENT = ViewType(Descent, {"kept": "progress", "work": "scores"})


def descent_lengths(n: int, m: int, moves: int) -> dict[str, int]:
    most = MOST_NEIGHBOURS if moves else 0
    candidates = {"combinations": most * _LONGEST_COMBINATION, "scores": most}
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
def _score(descent: Descent, solver: LocalSolver, moves: Moves) -> float:
    """The predicted gain of the moves as a negative number, or infinity if they break what nothing can mend."""
    nlp, here, broken, cost, violation = solver.nlp, descent.outputs, descent.progress.violation, 0.0, 0.0
    for output in range(nlp.outputs):
        change = 0.0
        for move in moves:
            change += solver.asked_outputs[move * nlp.outputs + output] - here[output] if move != _NO_MOVE else 0.0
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
def _consider(descent: Descent, space: Space, solver: LocalSolver, moves: Moves, is_thorough: bool) -> None:
    """Keep the candidates with the lowest scores, in order. Ties are settled by chance."""
    progress, scores, score = descent.progress, descent.scores, _score(descent, solver, moves)
    room, worst_tried = (MOST_NEIGHBOURS, inf) if is_thorough else (_FEW_NEIGHBOURS, 0.0)
    if not score < worst_tried or (progress.candidates == room and score > scores[room - 1]):
        return
    place = lesser(progress.candidates, room - 1)
    progress.candidates = place + 1
    while place and (score < scores[place - 1] or (score == scores[place - 1] and uniform(space) * (place + 1) > 1)):
        scores[place] = scores[place - 1]
        copy(_moves_of(descent, place), _moves_of(descent, place - 1), _LONGEST_COMBINATION)
        place -= 1
    scores[place], kept = score, _moves_of(descent, place)
    kept[0], kept[1], kept[2] = moves


@helper
def _moves_of(descent: Descent, candidate: int) -> Vector:
    return row(descent.combinations, candidate, _LONGEST_COMBINATION)


@helper
def _has_long_strides(descent: Descent, space: Space) -> bool:
    for i in range(space.nlp.size):
        is_ordered = is_kind(space, i, Kind.ORDERED) or is_kind(space, i, Kind.RELAXABLE)
        if is_ordered and _stride_of(descent, space, i) > 1:
            return True
    return False


@helper
def read_survey(descent: Descent, space: Space, solver: LocalSolver, is_new_best: bool) -> int:
    """Returns what comes `Next`. The predictions may be wrong, so a new best point gets many more neighbours tried."""
    progress, moved, count, none = descent.progress, descent.moved, solver.report.answers, int(_NO_MOVE)
    is_thorough = is_new_best and not _has_long_strides(descent, space)
    tries_pairs, tries_triples = count <= _MOST_PAIRED, count <= _MOST_TRIPLED and not has_reals(space)
    progress.candidates = progress.tried = 0
    for first in range(count):
        _consider(descent, space, solver, (first, none, none), is_thorough)
        if not tries_pairs:
            continue
        for second in range(first + 1, count):
            if moved[second] != moved[first]:
                _consider(descent, space, solver, (first, second, none), is_thorough)
                if tries_triples:
                    for third in range(second + 1, count):
                        if moved[third] != moved[second]:
                            _consider(descent, space, solver, (first, second, third), is_thorough)
    if has_reals(space):
        return try_next(descent, space, solver)
    # With nothing to polish, the single moves can be compared already, and the others are asked for together.
    move_to_best_answer(solver)
    progress.tried, progress.reorderings_left = progress.candidates, space.nlp.size**2
    for candidate in range(progress.candidates):
        if _moves_of(descent, candidate)[1] != _NO_MOVE:
            _ask_candidate(descent, solver, candidate)
    return Next.COMPARE.value


@helper
def _ask_candidate(descent: Descent, solver: LocalSolver, candidate: int) -> None:
    asked = ask(solver, descent.incumbent)
    for place in range(_LONGEST_COMBINATION):
        move = int(_moves_of(descent, candidate)[place])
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
    if not _has_long_strides(descent, space):
        return Next.END.value
    progress.stride *= _STRIDE_SHRINK
    return Next.SURVEY.value
