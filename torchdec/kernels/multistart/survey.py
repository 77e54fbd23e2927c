"""A survey of the Lagrangian along one variable after another, for the valleys to which a trade may move them."""

from math import inf
from typing import NamedTuple

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, fill
from ..compiler.views import Struct, ViewType
from ..nlp.contract import LocalSolver, ask
from ..space import Space, placed, uniform, unit_of

LONGEST_LINE = 64  # points along one variable. No request is longer
_MOST_POINTS, _MOST_LINES, _SHORTEST_LINE = 512, 16, 8
_BUDGET_SHARE = 0.01  # the most that the lines take of it, unless they would be too short
_NEAR_SURVEYS, _NEAR_DECADES = 0.25, 3.0  # their share, and how far short of a unit their lines may fall
_WHOLE_LINES = 0.75  # of those along a wide range
_PRICE_DOUBT = 0.15  # the multipliers are varied by this share, since at a kink they are not unique
_MOST_VALLEYS = 24
_LEAST_MOVE = 2.0  # spacings of a line. A nearer valley is the one that the variable is in
_ZOOMS, _ZOOM_FACTOR = 2, 3.0  # on each valley, whose floor lies between the points of its line


class SurveyProgress(Struct):
    lines: int  # that it is to have
    length: int  # of each
    points: int  # that have been read
    next_variable: int
    valleys: int
    zooms: int  # that have been asked for
    reach: float  # of a line on either side, in units
    price_factor: float
    near_cost: float  # the sum of the sizes of the costs, over the points near the solver's own


class Survey(NamedTuple):
    """It is made within one round, so none of it is kept."""

    progress: SurveyProgress
    variables: Vector  # of each line
    spacings: Vector
    values: Vector  # of its line's variable, at each point
    costs: Vector  # the change in the Lagrangian, or infinity if the point will not do
    changes: Vector  # (points, L) in the equalities
    valleys: Vector  # the cheapest of the points that are lower than their neighbours
    near_changes: Vector  # (L,), the sizes of those changes, summed over the points near the solver's own
    left: Vector  # (L,), room for the changes of a trade


SURVEY = ViewType(Survey, {"work": "progress"})


def survey_lengths(equalities: int) -> dict[str, int]:
    """For a problem with so many; or with none, if there are to be no surveys."""
    points, lines, valleys = (most * (equalities > 0) for most in (_MOST_POINTS, _MOST_LINES, _MOST_VALLEYS))
    lengths = {"variables": lines, "spacings": lines, "values": points, "costs": points}
    return lengths | {
        "changes": points * equalities,
        "valleys": valleys,
        "near_changes": equalities,
        "left": equalities,
    }


@helper
def begin_survey(survey: Survey, space: Space, budget: int) -> None:
    progress, points = survey.progress, lesser(_MOST_POINTS, int(_BUDGET_SHARE * budget))
    progress.lines = lesser(space.nlp.size, _MOST_LINES)
    progress.length = greater(_SHORTEST_LINE, lesser(LONGEST_LINE, points // progress.lines))
    fill(survey.near_changes, 0.0, space.nlp.outputs - 1 - space.nlp.inequalities)
    progress.near_cost = 0.0
    progress.points = progress.next_variable = progress.valleys = progress.zooms = 0
    progress.reach = 10 ** -(_NEAR_DECADES * greater(0.0, 1 - uniform(space) / _NEAR_SURVEYS))
    progress.price_factor = 1 + _PRICE_DOUBT * (2 * uniform(space) - 1)


@helper
def continue_survey(survey: Survey, space: Space, solver: LocalSolver, multipliers: Vector) -> bool:
    """Around the solver's point: read any answers, and ask for more points. Returns whether it has."""
    progress = survey.progress
    if progress.zooms:
        _read_zoom(survey, solver, multipliers)
    elif solver.report.answers:
        _read_line(survey, solver, multipliers)
    if not _ask_line(survey, space, solver) and progress.zooms < _ZOOMS:
        _ask_zoom(survey, space, solver)
    return solver.report.asked > 0


@helper
def variable_at(survey: Survey, point: int) -> int:
    return int(survey.variables[point // survey.progress.length])


@helper
def cost_of_mending(survey: Survey, equality: int, broken: float) -> float:
    """About what the Lagrangian rises if small moves have to change that equality by so much."""
    return abs(broken) * survey.progress.near_cost / survey.near_changes[equality] if broken else 0.0


@helper
def _ask_line(survey: Survey, space: Space, solver: LocalSolver) -> bool:
    """Along the next of a random choice of the variables. Returns whether one was left."""
    progress, n, x = survey.progress, space.nlp.size, solver.x
    line, i = progress.points // progress.length, progress.next_variable
    while i < n and not (space.least[i] < space.most[i] and uniform(space) * (n - i) < progress.lines - line):
        i += 1
    progress.next_variable = i + 1
    if i >= n:
        return False
    # A range that counts as wide may only be in small units, so some lines cover all of one that has both bounds.
    is_whole = space.scale[i] > 0 and not (space.open_below[i] or space.open_above[i]) and uniform(space) < _WHOLE_LINES
    unit = space.most[i] - space.least[i] if is_whole else unit_of(space, i, x[i])
    reach, offset = progress.reach * unit, uniform(space)
    low, high = greater(x[i] - reach, space.least[i]), lesser(x[i] + reach, space.most[i])
    survey.variables[line], survey.spacings[line] = i, (high - low) / (progress.length - 2)
    for place in range(progress.length):  # the first and the last are at the ends
        value = placed(space, i, clip(low + (place - offset) * survey.spacings[line], low, high))
        ask(solver, x)[i] = survey.values[progress.points + place] = value
    return True


@helper
def _keep_if_cheaper(survey: Survey, solver: LocalSolver, multipliers: Vector, answer: int, point: int) -> None:
    """A point that breaks an inequality will not do, unless a multiplier says what mending that costs."""
    nlp, factor, first = solver.nlp, survey.progress.price_factor, answer * solver.nlp.outputs
    cost, equalities = solver.asked_outputs[first] - solver.outputs[0], nlp.outputs - 1 - nlp.inequalities
    for j in range(nlp.outputs - 1):
        value = solver.asked_outputs[first + 1 + j]
        is_unpriced = j < nlp.inequalities and multipliers[j] == 0 and value > 0
        cost += inf if is_unpriced else factor * multipliers[j] * (value - solver.outputs[1 + j])
    if -inf < cost < survey.costs[point]:
        survey.costs[point], survey.values[point] = cost, solver.asked[answer * nlp.size + variable_at(survey, point)]
        for j in range(nlp.inequalities, nlp.outputs - 1):
            change = solver.asked_outputs[first + 1 + j] - solver.outputs[1 + j]
            survey.changes[point * equalities + j - nlp.inequalities] = change


@helper
def _read_line(survey: Survey, solver: LocalSolver, multipliers: Vector) -> None:
    first, end, costs = survey.progress.points, survey.progress.points + survey.progress.length, survey.costs
    for point in range(first, end):
        costs[point] = inf
        _keep_if_cheaper(survey, solver, multipliers, point - first, point)
    equalities = solver.nlp.outputs - 1 - solver.nlp.inequalities
    here, spacing = solver.x[variable_at(survey, first)], survey.spacings[first // survey.progress.length]
    for point in range(first, end):
        is_valley = costs[point] <= lesser(costs[greater(first, point - 1)], costs[lesser(end - 1, point + 1)])
        is_near = abs(survey.values[point] - here) <= _LEAST_MOVE * spacing
        if costs[point] < inf and is_near:
            survey.progress.near_cost += abs(costs[point])
            for j in range(equalities):
                survey.near_changes[j] += abs(survey.changes[point * equalities + j])
        elif costs[point] < inf and is_valley:
            _list_valley(survey, point)
    survey.progress.points = end


@helper
def _list_valley(survey: Survey, point: int) -> None:
    """In the order of their costs. The dearest drops out if there is no room."""
    place = survey.progress.valleys
    survey.progress.valleys = lesser(place + 1, _MOST_VALLEYS)
    while place and survey.costs[point] < survey.costs[int(survey.valleys[place - 1])]:
        if place < _MOST_VALLEYS:
            survey.valleys[place] = survey.valleys[place - 1]
        place -= 1
    if place < _MOST_VALLEYS:
        survey.valleys[place] = point


@helper
def _ask_zoom(survey: Survey, space: Space, solver: LocalSolver) -> None:
    """A point on either side of each valley."""
    survey.progress.zooms += 1
    for place in range(survey.progress.valleys):
        point = int(survey.valleys[place])
        i, step = variable_at(survey, point), survey.spacings[point // survey.progress.length]
        step /= _ZOOM_FACTOR**survey.progress.zooms
        ask(solver, solver.x)[i] = placed(space, i, survey.values[point] - step)
        ask(solver, solver.x)[i] = placed(space, i, survey.values[point] + step)


@helper
def _read_zoom(survey: Survey, solver: LocalSolver, multipliers: Vector) -> None:
    for answer in range(solver.report.answers):
        _keep_if_cheaper(survey, solver, multipliers, answer, int(survey.valleys[answer // 2]))
