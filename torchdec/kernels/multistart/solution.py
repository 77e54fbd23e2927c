"""A run's solution, which is the best point at which a solve has ended; and when that is the answer.

The best point on record may be lower only because it spends the equalities' tolerance, or the room of a model's
inequalities. Where that is not wanted, points are compared by f plus a price for what they spend.
"""

from math import inf

from ..compiler.branchless import greater
from ..compiler.jit import Array, helper
from ..compiler.vectors import Vector, copy, largest
from ..nlp.contract import Termination
from .lane import FEASIBLE_FUN, VIOLATION, Kind, Lane, X, kind_of, outputs_of, unit_of, x_of
from .tuning import TRUSTED_RESIDUAL

_TOLERANCE_PRICE, _ROOM_PRICE = 2.0, 100.0  # over a multiplier. At a cusp, room buys several times what that says


@helper
def distance(lane: Lane, one: Vector, other: Vector) -> float:
    """In units, and infinite if their integers differ."""
    longest = 0.0
    for i in range(lane.plan.size):
        if one[i] != other[i]:
            unit = unit_of(lane, i, other[i]) if kind_of(lane, i) == Kind.REAL else 0.0
            longest = greater(longest, abs(one[i] - other[i]) / unit)
    return longest


@helper
def _spent(lane: Lane, outputs: Vector, j: int) -> float:
    """Of a constraint's tolerance or room, at a feasible point."""
    if j < lane.solver.nlp.inequalities:
        return greater(0.0, outputs[1 + j] + lane.solver.rooms[j])
    return 0.0 if lane.solver.nlp.band else abs(outputs[1 + j])


@helper
def _spends(lane: Lane, outputs: Vector) -> bool:
    spends = False
    for j in range(lane.plan.outputs - 1):
        spends |= _spent(lane, outputs, j) > 0
    return spends


@helper
def _lead_over_solution(lane: Lane, outputs: Vector, multipliers: Vector) -> float:
    """How much better a feasible point is, by its own multipliers or the solution's."""
    theirs = outputs_of(lane, lane.solution)
    lead = theirs[0] - outputs[0]
    if lane.plan.aims_at_zero:
        for j in range(lane.plan.outputs - 1):
            price = greater(abs(multipliers[j]), abs(lane.multipliers[j]))
            price *= _ROOM_PRICE if j < lane.solver.nlp.inequalities else _TOLERANCE_PRICE
            lead += price * (_spent(lane, theirs, j) - _spent(lane, outputs, j))
    return lead if lane.solution[FEASIBLE_FUN] < inf else inf


@helper
def choose_best(lane: Lane) -> None:
    fun, outputs, stands_in = lane.recorded[FEASIBLE_FUN], outputs_of(lane, lane.recorded), False
    if lane.plan.aims_at_zero and lane.solution[FEASIBLE_FUN] < inf and fun > lane.plan.target:
        is_explained = fun >= lane.run.explained and _spends(lane, outputs)
        stands_in = is_explained or _lead_over_solution(lane, outputs, lane.multipliers) <= 0
    copy(lane.best, lane.solution if stands_in else lane.recorded, X + lane.plan.size + lane.plan.outputs)


@helper
def read_record(lane: Lane, best: Array, evaluations: Array, run: int) -> None:
    lane.run.evaluations = evaluations[run, 0]
    for place in range(len(best)):
        lane.recorded[place] = best[place, run, 0]
    choose_best(lane)


@helper
def offer_solution(lane: Lane) -> None:
    """The lane's solver has ended, with whole integers."""
    solver, run, before = lane.solver, lane.run, lane.best[FEASIBLE_FUN]
    if solver.report.violation > 0:
        return
    lead, ending = _lead_over_solution(lane, solver.outputs, solver.multipliers), solver.report.termination
    is_near = distance(lane, solver.x, x_of(lane, lane.solution)) < lane.tuning.same_point
    is_same = is_near and abs(lead) <= lane.search.tolerance + run.tolerance
    is_finished = ending == Termination.KKT_POINT or ending == Termination.NO_DECREASE
    is_finished |= solver.report.kkt_residual <= TRUSTED_RESIDUAL
    if is_finished if is_same else lead > 0:  # or else its prices are the worse
        copy(lane.multipliers, solver.multipliers, lane.plan.outputs - 1)
    if lead > 0:
        keep_solution(lane)
    choose_best(lane)
    if lane.best[FEASIBLE_FUN] > before:  # the record has turned out to be spent tolerance
        run.settled = greater(run.settled, lane.best[FEASIBLE_FUN])
        run.refined = inf


@helper
def offer_iterate(lane: Lane) -> None:
    """A strict solve may pass a cusp and wander off into the rows' rooms, so its end need not be its best."""
    if lane.solver.options.kkt_tolerance > 0 and largest(lane.solver.rooms, lane.solver.nlp.inequalities) > 0:
        offer_solution(lane)


@helper
def keep_solution(lane: Lane) -> None:
    lane.solution[FEASIBLE_FUN], lane.solution[VIOLATION] = lane.solver.outputs[0], 0.0
    copy(x_of(lane, lane.solution), lane.solver.x, lane.plan.size)
    copy(outputs_of(lane, lane.solution), lane.solver.outputs, lane.plan.outputs)
