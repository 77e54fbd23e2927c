"""Depth-first branching on the continuous relaxation, for integers that may be evaluated at fractions.

A relaxation is solved only locally, so its value is no true bound, and a dive is a heuristic. It has a limit of nodes.
"""

from math import floor, inf

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import row
from ..multistart.lane import BRANCH_FIELDS, FEASIBLE_FUN, Kind, Lane, Phase, kind_of, placed, solve_next, uniform
from ..nlp.contract import ask
from .neighbours import make_incumbent
from .tuning import BRANCHES_PER_INTEGER

# A branch is its variable with its earlier bounds, the whole number below the split, and the parent's f, which becomes
# infinite once both sides have been tried.
_VARIABLE, _LOWER, _UPPER, _SPLIT, _PARENT = range(BRANCH_FIELDS)


@helper
def _fraction(lane: Lane, variable: int) -> float:
    value = lane.incumbent[variable]
    return abs(value - floor(value + 0.5)) if kind_of(lane, variable) == Kind.RELAXABLE else 0.0


@helper
def _could_improve(lane: Lane, bound: float) -> bool:
    return bound < lane.best[FEASIBLE_FUN] - greater(lane.run.tolerance, 1e-7 * abs(bound))


@helper
def after_node(lane: Lane) -> None:
    """After the solve of a relaxation, or of its rounded point."""
    search = lane.search
    if not search.is_relaxed:
        is_feasible = search.has_converged or lane.solver.report.violation == 0
        search.found = lesser(search.found, lane.solver.outputs[0] if is_feasible else inf)
        _branch(lane)
        return
    search.nodes += 1
    is_solved = search.has_converged or lane.solver.report.violation == 0
    if is_solved:
        make_incumbent(lane)
    if not (is_solved and _could_improve(lane, lane.solver.outputs[0])):
        _backtrack(lane)
        return
    farthest = 0.0
    for i in range(lane.plan.size):
        farthest = greater(farthest, _fraction(lane, i))
    if farthest < lane.integer_tuning.whole or search.nodes == 1:
        _go_on_from_incumbent(lane, False)
    else:
        _branch(lane)


@helper
def _go_on_from_incumbent(lane: Lane, is_relaxed: bool) -> None:
    asked = ask(lane.solver, lane.incumbent)
    for i in range(lane.plan.size):
        is_rounded = kind_of(lane, i) == Kind.RELAXABLE and not is_relaxed
        asked[i] = placed(lane, i, floor(asked[i] + 0.5) + 0.0 if is_rounded else asked[i])
    lane.search.is_relaxed, lane.solver.options.penalty_start = is_relaxed, 0.0
    solve_next(lane, lane.integer_tuning.node_step, True)


@helper
def _branch(lane: Lane) -> None:
    search, tuning, chosen, highest = lane.search, lane.integer_tuning, -1, 0.0
    for i in range(lane.plan.size):
        if _fraction(lane, i) > tuning.whole:
            weight = _fraction(lane, i) * uniform(lane)
            chosen, highest = (i, weight) if weight > highest else (chosen, highest)
    is_too_deep = search.depth == BRANCHES_PER_INTEGER * lane.plan.relaxable
    if chosen < 0 or is_too_deep or not _could_improve(lane, lane.incumbent_outputs[0]):
        _backtrack(lane)
        return
    below = float(floor(lane.incumbent[chosen]))
    goes_up = (uniform(lane) < tuning.nearer_side) == (lane.incumbent[chosen] - below > 0.5)
    branch = row(lane.branches, search.depth, BRANCH_FIELDS)
    branch[_VARIABLE], branch[_LOWER], branch[_UPPER] = chosen, lane.lower[chosen], lane.upper[chosen]
    branch[_SPLIT], branch[_PARENT] = below, lane.incumbent_outputs[0]
    search.depth += 1
    _narrow(lane, chosen, below, goes_up)


@helper
def _narrow(lane: Lane, variable: int, below: float, goes_up: bool) -> None:
    if goes_up:
        lane.lower[variable] = below + 1
    else:
        lane.upper[variable] = below
    _go_on_from_incumbent(lane, True)


@helper
def _backtrack(lane: Lane) -> None:
    search, tuning = lane.search, lane.integer_tuning
    while search.depth and search.nodes < tuning.nodes + tuning.nodes_per_integer * lane.plan.relaxable:
        branch = row(lane.branches, search.depth - 1, BRANCH_FIELDS)
        variable, is_worth_it = int(branch[_VARIABLE]), _could_improve(lane, branch[_PARENT])
        went_up = lane.lower[variable] > branch[_SPLIT]
        lane.lower[variable], lane.upper[variable], branch[_PARENT] = branch[_LOWER], branch[_UPPER], inf
        if is_worth_it:
            _narrow(lane, variable, branch[_SPLIT], not went_up)
            return
        search.depth -= 1
    # A tree that was searched to its end has confirmed the best point, unless its very root was worse than that.
    is_complete = search.depth == 0 and search.has_incumbent
    is_root_as_good = lane.incumbent_outputs[0] <= lane.best[FEASIBLE_FUN] + lane.tuning.same_value * search.tolerance
    is_confirmed = is_complete and (search.nodes > 1 or is_root_as_good)
    search.value = lane.best[FEASIBLE_FUN] if is_confirmed else search.found
    search.phase = Phase.END
