"""Descent over the integers, by steps and by swaps.

The lane surveys every single move from its incumbent. Adding up their effects predicts each pair at no
cost, exactly so if the problem is separable, and only the promising ones are tried. Where there are real variables,
their multipliers price each constraint, and each neighbour is polished before it is judged.
"""

from math import floor, inf, nan

from ..compiler.branchless import clip, greater
from ..compiler.jit import helper
from ..compiler.vectors import copy, row
from ..multistart.archive import is_rugged, known_optimum
from ..multistart.lane import (
    Kind,
    Lane,
    Phase,
    is_better,
    kind_of,
    leads,
    move_to_best_answer,
    solve_next,
    uniform,
    unit_of,
)
from ..nlp.contract import ask, move_to
from .orderings import ask_reorderings
from .tuning import LONGEST_COMBINATION, MOST_LABELS, NEIGHBOURS


@helper
def make_incumbent(lane: Lane) -> None:
    copy(lane.incumbent, lane.solver.x, lane.plan.size)
    copy(lane.incumbent_outputs, lane.solver.outputs, lane.plan.outputs)
    lane.search.incumbent_violation, lane.search.has_incumbent = lane.solver.report.violation, True


@helper
def _return_to_incumbent(lane: Lane) -> bool:
    """Returns whether there are reals to solve for."""
    move_to(lane.solver, lane.incumbent, lane.incumbent_outputs, lane.search.incumbent_violation)
    has_reals = False
    for i in range(lane.plan.size):
        has_reals |= kind_of(lane, i) == Kind.REAL and lane.lower[i] < lane.upper[i]
    return has_reals


@helper
def after_solve(lane: Lane) -> None:
    """Make a better point the incumbent, or else go on to the incumbent's next neighbour."""
    search = lane.search
    if search.is_listing:
        search.phase = Phase.END
        return
    violation = 0.0 if search.has_converged else lane.solver.report.violation
    fun, incumbent_fun = lane.solver.outputs[0], lane.incumbent_outputs[0]
    if search.has_incumbent and not is_better(
        fun, violation, incumbent_fun, search.incumbent_violation, search.tolerance
    ):
        _try_next(lane)
    elif violation == inf:
        search.phase, search.value = Phase.END, inf
    else:
        make_incumbent(lane)
        search.incumbent_violation = violation
        _keep_multipliers(lane)
        search.phase = Phase.SURVEY


@helper
def _keep_multipliers(lane: Lane) -> None:
    solver = lane.solver
    for j in range(lane.plan.outputs - 1):
        lane.incumbent_multipliers[j] = solver.multipliers[j] if solver.scales[j] > 0 else nan


@helper
def _stride_of(lane: Lane, variable: int) -> float:
    return greater(1.0, floor(lane.search.stride * unit_of(lane, variable, lane.incumbent[variable])))


@helper
def _add_move(lane: Lane, variable: int, value: float) -> None:
    value = clip(value, lane.least[variable], lane.most[variable])
    if value != lane.incumbent[variable]:
        lane.moved[lane.solver.report.asked], lane.moved_to[lane.solver.report.asked] = variable, value
        ask(lane.solver, lane.incumbent)[variable] = value


@helper
def survey(lane: Lane) -> None:
    for i in range(lane.plan.size):
        here, options = lane.incumbent[i], int(lane.most[i] - lane.least[i]) + 1
        if kind_of(lane, i) == Kind.LABEL:
            skipped = int(uniform(lane) * (options - MOST_LABELS)) if options > MOST_LABELS + 1 else 0
            for other in range(1, options if options <= MOST_LABELS else MOST_LABELS + 1):
                _add_move(lane, i, float((int(here) + skipped + other) % options))
        elif kind_of(lane, i) != Kind.REAL:
            _add_move(lane, i, here - _stride_of(lane, i))
            _add_move(lane, i, here + _stride_of(lane, i))
    lane.search.moves, lane.search.phase, lane.search.told = lane.solver.report.asked, Phase.READ_SURVEY, 0


@helper
def _score(lane: Lane, one: int, two: int) -> float:
    """The predicted gain of one or two moves as a negative number, or infinity if they break what nothing can mend."""
    m, here, broken, told = (
        lane.plan.outputs,
        lane.incumbent_outputs,
        lane.search.incumbent_violation,
        lane.solver.asked_outputs,
    )
    nlp, cost, violation = lane.solver.nlp, 0.0, 0.0
    for output in range(m):
        change = told[one * m + output] - here[output]
        change += told[two * m + output] - here[output] if two >= 0 else 0.0
        multiplier, value = lane.incumbent_multipliers[output - 1] if output else 1.0, here[output] + change
        if not abs(change) < inf:
            return inf
        cost += change * (multiplier if multiplier == multiplier else 0.0)
        if output and (multiplier != multiplier or broken > 0):
            passed = value if output <= nlp.inequalities else abs(value) - nlp.tolerance
            violation += passed if passed > 4 * nlp.eps * abs(change) else 0.0
            if violation > 0 and broken == 0:
                return inf
    if broken == 0:
        return cost
    # Any move to a feasible point comes first, and the cheaper the better.
    return violation / broken - 1 if violation > 0 else cost / (abs(cost) + abs(here[0]) + 1e-300) - 2


@helper
def _consider(lane: Lane, one: int, two: int) -> None:
    """Keep the `room` combinations with the lowest scores, in order. Ties are settled by chance."""
    search, score = lane.search, _score(lane, one, two)
    room = NEIGHBOURS
    if not score < 0 or (search.candidates == room and score > lane.scores[room - 1]):
        return
    place = search.candidates if search.candidates < room else room - 1
    search.candidates = place + 1
    while place and (
        score < lane.scores[place - 1] or (score == lane.scores[place - 1] and uniform(lane) * (place + 1) > 1)
    ):
        lane.scores[place] = lane.scores[place - 1]
        copy(
            row(lane.combinations, place, LONGEST_COMBINATION),
            row(lane.combinations, place - 1, LONGEST_COMBINATION),
            LONGEST_COMBINATION,
        )
        place -= 1
    combination = row(lane.combinations, place, LONGEST_COMBINATION)
    lane.scores[place], combination[0], combination[1] = score, one, two


@helper
def _has_long_strides(lane: Lane) -> bool:
    for i in range(lane.plan.size):
        if kind_of(lane, i) != Kind.REAL and kind_of(lane, i) != Kind.LABEL and _stride_of(lane, i) > 1:
            return True
    return False


@helper
def read_survey(lane: Lane) -> None:
    search, count, tuning, has_reals = lane.search, lane.search.moves, lane.integer_tuning, _return_to_incumbent(lane)
    search.candidates = search.tried = 0
    for one in range(count):
        _consider(lane, one, -1)
        for two in range(one + 1, count if count <= tuning.pairs_up_to else 0):
            if lane.moved[two] != lane.moved[one]:
                _consider(lane, one, two)
    if has_reals:
        _try_next(lane)
        return
    # With nothing to polish, the single moves have been judged already, and the others are asked for together.
    move_to_best_answer(lane)
    search.pairs_left = lane.plan.size**2
    for candidate in range(search.candidates):
        if lane.combinations[candidate * LONGEST_COMBINATION + 1] >= 0:
            _ask_combination(lane, candidate)
    search.phase, search.told = Phase.READ_NEIGHBOURS, 0


@helper
def _ask_combination(lane: Lane, candidate: int) -> None:
    asked = ask(lane.solver, lane.incumbent)
    for place in range(LONGEST_COMBINATION):
        move = int(lane.combinations[candidate * LONGEST_COMBINATION + place])
        if move >= 0:
            asked[int(lane.moved[move])] = lane.moved_to[move]


@helper
def read_neighbours(lane: Lane) -> None:
    search = lane.search
    move_to_best_answer(lane)
    search.has_converged, search.tried = False, search.candidates
    search.tolerance = 4 * lane.solver.nlp.eps * abs(lane.solver.outputs[0])
    search.phase = Phase.SOLVED


@helper
def _try_next(lane: Lane) -> None:
    search = lane.search
    if search.tried < search.candidates:
        _ask_combination(lane, search.tried)
        search.tried += 1
        solve_next(lane, lane.integer_tuning.neighbour_step, True)
    elif search.pairs_left and not _return_to_incumbent(lane) and ask_reorderings(lane):
        search.phase, search.told = Phase.READ_NEIGHBOURS, 0
    elif _has_long_strides(lane):
        search.stride *= lane.integer_tuning.stride_shrink
        search.phase = Phase.SURVEY
    else:
        _end_descent(lane)


@helper
def _end_descent(lane: Lane) -> None:
    """Its polishes may have ended early, so an optimum that is not yet listed gets a precise one."""
    search, has_reals, is_feasible = lane.search, _return_to_incumbent(lane), lane.search.incumbent_violation == 0
    search.has_converged, search.is_precise = is_feasible, is_feasible and not has_reals
    search.phase, search.value = Phase.END, lane.incumbent_outputs[0] if is_feasible else inf
    is_new = (leads(lane) or not is_rugged(lane)) and known_optimum(lane, lane.tuning.near) < 0
    if has_reals and is_feasible and is_new:
        search.is_listing = True
        ask(lane.solver, lane.incumbent)
        solve_next(lane, lane.integer_tuning.neighbour_step, False)
