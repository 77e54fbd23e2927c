"""Descent over the integers, by steps and by swaps.

The lane surveys every single move from its anchor. Adding up their effects predicts each pair and triple of moves at no
cost, exactly so if the problem is separable, and only the promising ones are tried. Where there are real variables,
their multipliers price each constraint, and each neighbour is polished before it is judged.
"""

from math import floor, inf

from ..branchless import clip, greater
from ..jit import helper
from ..vectors import copy, largest, row
from .basics import (
    ORDINARY_FLOOR,
    ask,
    begin_polish,
    drop_anchor,
    is_better,
    kind_of,
    leads,
    output_of,
    scale_at,
    set_units,
    stand_at,
    stand_at_best_answer,
    uniform,
)
from .findings import NEAR, is_rugged, known_optimum
from .state import CANDIDATES, LONGEST_COMBINATION, Kind, Lane, Phase

MOST_LABELS = 12
"""Other labels of one variable that a survey tries."""
FIRST_STRIDE = 0.25  # of a range, for a search from a fresh point
_STRIDE_SHRINK = 0.25
_TRIPLES_UP_TO, _PAIRS_UP_TO = 24, 400  # single moves
_PATIENCE = 4  # neighbours that a search tries from each anchor, unless it leads
_REACH = 0.05
_HOLDING = 1e-8  # an inequality this near to zero may be what holds a variable


@helper
def after_polish(lane: Lane) -> None:
    """Make a better point the anchor, or else go on to the anchor's next neighbour."""
    search = lane.search
    if search.is_listing:
        search.phase = Phase.END
        return
    violation = 0.0 if search.has_converged else search.violation
    fun, anchor_fun = lane.outputs[0], lane.anchor_outputs[0]
    if search.has_anchor and not is_better(fun, violation, anchor_fun, search.anchor_violation, search.tolerance):
        _try_next(lane)
    elif violation == inf:
        search.phase, search.value = Phase.END, inf
    else:
        drop_anchor(lane)
        search.anchor_violation = violation
        _price_outputs(lane)
        search.phase = Phase.SURVEY


@helper
def _price_outputs(lane: Lane) -> None:
    n = lane.plan.size
    for output in range(lane.plan.outputs):
        is_adjustable = lane.search.age > 0 and largest(row(lane.jacobian, output, n), n) > 0
        lane.prices[output] = 0.0 if is_adjustable else inf - inf
    for side in range(lane.plan.sides):
        output, sign = output_of(lane, side)
        lane.prices[output] += sign * lane.multipliers[side]
    for output in range(1, 1 + lane.plan.inequalities):
        if lane.prices[output] == 0 and lane.outputs[output] > -_HOLDING:
            lane.prices[output] = _price_of_holding(lane, output)
    lane.search.highest_price = 0.0
    for output in range(1, 1 + lane.plan.inequalities):
        lane.search.highest_price = greater(lane.search.highest_price, lane.prices[output])


@helper
def _price_of_holding(lane: Lane, output: int) -> float:
    """What an inequality such as w <= z costs by holding a variable on its bound. The model gives it no multiplier."""
    slopes, price = row(lane.jacobian, output, lane.plan.size), 0.0
    for i in range(lane.plan.size):
        if slopes[i] != 0 and lane.x[i] == (lane.lower[i] if slopes[i] > 0 else lane.upper[i]):
            price = greater(price, -lane.last_gradient[i] / slopes[i])
    return price


@helper
def _stride_of(lane: Lane, variable: int) -> float:
    return greater(1.0, floor(lane.search.stride * scale_at(lane, variable, lane.anchor[variable], ORDINARY_FLOOR)))


@helper
def _add_move(lane: Lane, variable: int, value: float) -> None:
    value = clip(value, lane.least[variable], lane.most[variable])
    if value != lane.anchor[variable]:
        lane.moved[lane.search.asked], lane.move_to[lane.search.asked] = variable, value
        ask(lane, lane.anchor)[variable] = value


@helper
def survey(lane: Lane) -> None:
    for i in range(lane.plan.size):
        here, options = lane.anchor[i], int(lane.most[i] - lane.least[i]) + 1
        if kind_of(lane, i) == Kind.LABEL:
            skipped = int(uniform(lane) * (options - MOST_LABELS)) if options > MOST_LABELS + 1 else 0
            for other in range(1, options if options <= MOST_LABELS else MOST_LABELS + 1):
                _add_move(lane, i, float((int(here) + skipped + other) % options))
        elif kind_of(lane, i) != Kind.REAL:
            _add_move(lane, i, here - _stride_of(lane, i))
            _add_move(lane, i, here + _stride_of(lane, i))
    lane.search.moves, lane.search.phase = lane.search.asked, Phase.READ_SURVEY


@helper
def _score(lane: Lane, one: int, two: int, three: int) -> float:
    """The predicted gain of up to three moves as a negative number, or infinity if they break what nothing can mend."""
    m, anchor, anchor_violation = lane.plan.outputs, lane.anchor_outputs, lane.search.anchor_violation
    cost = violation = 0.0
    for output in range(m):
        change = lane.told[one * m + output] - anchor[output]
        change += lane.told[two * m + output] - anchor[output] if two >= 0 else 0.0
        change += lane.told[three * m + output] - anchor[output] if three >= 0 else 0.0
        price, value = lane.prices[output], anchor[output] + change
        if not abs(change) < inf:
            return inf
        cost += change * (1.0 if output == 0 else price if price == price else 0.0)
        if 0 < output <= lane.plan.inequalities and price == 0 and value > 0:  # the reals will have to give way
            cost += value * lane.search.highest_price
        if output and (price != price or anchor_violation > 0):
            passed = value if output <= lane.plan.inequalities else abs(value) - lane.plan.tolerance
            violation += passed if passed > 4 * lane.plan.eps * abs(change) else 0.0
            if violation > 0 and anchor_violation == 0:
                return inf
    if anchor_violation == 0:
        return cost
    # Any move to a feasible point comes first, and the cheaper the better.
    return violation / anchor_violation - 1 if violation > 0 else cost / (abs(cost) + abs(anchor[0]) + 1e-300) - 2


@helper
def _consider(lane: Lane, one: int, two: int, three: int, room: int, is_thorough: bool) -> None:
    """Keep the `room` combinations with the lowest scores, in order. Ties are settled by chance."""
    search, score = lane.search, _score(lane, one, two, three)
    if not score < (inf if is_thorough else 0.0) or (search.candidates == room and score > lane.scores[room - 1]):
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
    lane.scores[place], combination[0], combination[1], combination[2] = score, one, two, three


@helper
def _has_long_strides(lane: Lane) -> bool:
    for i in range(lane.plan.size):
        if kind_of(lane, i) != Kind.REAL and kind_of(lane, i) != Kind.LABEL and _stride_of(lane, i) > 1:
            return True
    return False


@helper
def read_survey(lane: Lane) -> None:
    search, count = lane.search, lane.search.moves
    stand_at(lane, lane.anchor, lane.anchor_outputs, search.anchor_violation)
    has_reals = set_units(lane) > 0
    # The predictions may be wrong, so a new best point gets all its neighbours tried.
    is_thorough = leads(lane) and lane.best[0] < lane.run.polished - lane.run.tolerance and not _has_long_strides(lane)
    room = CANDIDATES if is_thorough else _PATIENCE
    search.candidates = search.tried = 0
    for one in range(count):
        _consider(lane, one, -1, -1, room, is_thorough)
        for two in range(one + 1, count if count <= _PAIRS_UP_TO else 0):
            if lane.moved[two] != lane.moved[one]:
                _consider(lane, one, two, -1, room, is_thorough)
                for three in range(two + 1, count if count <= _TRIPLES_UP_TO and not has_reals else 0):
                    if lane.moved[three] != lane.moved[two]:
                        _consider(lane, one, two, three, room, is_thorough)
    if has_reals:
        _try_next(lane)
        return
    # With nothing to polish, the single moves have been judged already, and the others are asked for together.
    stand_at_best_answer(lane, count)
    for candidate in range(search.candidates):
        if lane.combinations[candidate * LONGEST_COMBINATION + 1] >= 0:
            _ask_combination(lane, candidate)
    search.phase, search.tried = Phase.READ_NEIGHBOURS, search.asked


@helper
def _ask_combination(lane: Lane, candidate: int) -> None:
    asked = ask(lane, lane.anchor)
    for place in range(LONGEST_COMBINATION):
        move = int(lane.combinations[candidate * LONGEST_COMBINATION + place])
        if move >= 0:
            asked[int(lane.moved[move])] = lane.move_to[move]


@helper
def read_neighbours(lane: Lane) -> None:
    search = lane.search
    stand_at_best_answer(lane, search.tried)
    search.has_converged, search.tried = 0, search.candidates
    search.tolerance = 4 * lane.plan.eps * abs(lane.outputs[0])
    search.phase = Phase.POLISHED


@helper
def _try_next(lane: Lane) -> None:
    search = lane.search
    if search.tried < search.candidates:
        _ask_combination(lane, search.tried)
        search.tried += 1
        begin_polish(lane, _REACH, True)
    elif _has_long_strides(lane):
        search.stride *= _STRIDE_SHRINK
        search.phase = Phase.SURVEY
    else:
        _end_descent(lane)


@helper
def _end_descent(lane: Lane) -> None:
    """Its polishes may have ended early, so an optimum that is not yet listed gets a precise one."""
    search = lane.search
    stand_at(lane, lane.anchor, lane.anchor_outputs, search.anchor_violation)
    has_reals, is_feasible = set_units(lane) > 0, search.violation == 0
    search.has_converged, search.is_precise = is_feasible, is_feasible and not has_reals
    search.phase, search.value, search.updates = Phase.END, lane.outputs[0] if is_feasible else inf, -1
    if has_reals and is_feasible and (leads(lane) or not is_rugged(lane)) and known_optimum(lane, NEAR) < 0:
        search.is_listing = 1
        ask(lane, lane.anchor)
        begin_polish(lane, _REACH, False)
