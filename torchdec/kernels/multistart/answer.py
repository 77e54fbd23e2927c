"""Which point is a run's answer: the best on record, or its *solution*, the best at which a solve has ended.

The point on record may be lower only because it spends the equalities' tolerance, or the room of a model's
inequalities. Where that is not wanted, points are compared by f plus a price for what they spend.
"""

from math import inf, nan

from ..compiler.branchless import greater
from ..compiler.jit import Array, Arrays, helper
from ..compiler.vectors import Vector, copy, largest
from ..judge import binds
from ..nlp.contract import LocalSolver, has_finished
from .lane import Lane
from .point import copy_point, keep_feasible, unpack
from .verdict import TRUSTED_RESIDUAL, is_at, vouches_for

_TOLERANCE_PRICE, _ROOM_PRICE = 2.0, 100.0  # over a multiplier. At a cusp, room buys several times what that says


@helper
def _spent(solver: LocalSolver, outputs: Vector, j: int) -> float:
    """Of a constraint's tolerance or room, at a feasible point."""
    if j < solver.nlp.inequalities:
        return greater(0.0, outputs[1 + j] + solver.rooms[j])
    return 0.0 if solver.nlp.band else abs(outputs[1 + j])


@helper
def _lead_over_solution(lane: Lane, outputs: Vector, multipliers: Vector) -> float:
    """How much better a feasible point is, by its own multipliers or the solution's."""
    solver, theirs = lane.solver, lane.solution.outputs
    lead = theirs[0] - outputs[0]
    if lane.plan.aims_at_zero:
        for j in range(solver.nlp.outputs - 1):
            price = greater(abs(multipliers[j]), abs(lane.multipliers[j]))
            price *= _ROOM_PRICE if j < solver.nlp.inequalities else _TOLERANCE_PRICE
            lead += price * (_spent(solver, theirs, j) - _spent(solver, outputs, j))
    return lead if lane.solution.keys.fun < inf else inf


@helper
def choose_best(lane: Lane) -> None:
    fun, outputs, stands_in = lane.recorded.keys.fun, lane.recorded.outputs, False
    if lane.plan.aims_at_zero and lane.solution.keys.fun < inf and fun > lane.plan.target:
        stands_in = _lead_over_solution(lane, outputs, lane.multipliers) <= 0
    copy_point(lane.best, lane.solution if stands_in else lane.recorded, lane.solver.nlp)


@helper
def read_record(lane: Lane, record: Arrays, run: int) -> None:
    """`record` has the runs' best points and evaluations."""
    best, evaluations = record
    lane.run.evaluations = evaluations[run, 0]
    unpack(lane.recorded, best, run, lane.solver.nlp)
    choose_best(lane)


@helper
def offer_solution(lane: Lane) -> None:
    """The lane's solver has ended, with whole integers."""
    solver, run, before = lane.solver, lane.run, lane.best.keys.fun
    if solver.report.violation > 0:
        return
    lead = _lead_over_solution(lane, solver.outputs, solver.multipliers)
    is_same = is_at(lane.space, solver.x, lane.solution) and abs(lead) <= lane.search.tolerance + run.tolerance
    is_finished = has_finished(solver) or solver.report.kkt_residual <= TRUSTED_RESIDUAL
    has_better_prices = is_finished if is_same else lead > 0
    if has_better_prices:
        copy(lane.multipliers, solver.multipliers, solver.nlp.outputs - 1)
    if lead > 0:
        keep_feasible(lane.solution, solver)
    choose_best(lane)
    if lane.best.keys.fun > before:  # the record has turned out to be spent tolerance
        run.settled, lane.refinement.fun = greater(run.settled, lane.best.keys.fun), inf


@helper
def offer_iterate(lane: Lane) -> None:
    """A strict solve may pass a cusp and wander off into the rows' rooms, so its end need not be its best."""
    if lane.solver.options.kkt_tolerance > 0 and largest(lane.solver.rooms, lane.solver.nlp.inequalities) > 0:
        offer_solution(lane)


@helper
def write_answer(lane: Lane, answer: Array) -> None:
    """As `search.ledger.Answer` reads it."""
    best, verdict, n, rows = lane.best, lane.verdict, lane.plan.size, lane.solver.nlp.outputs - 1
    answer[0], answer[1], answer[2] = lane.recorded.keys.fun, best.keys.fun, best.keys.violation
    x, outputs = answer[3:], answer[3 + n :]
    multipliers = outputs[1 + rows :]
    bound_multipliers, binding = multipliers[rows:], multipliers[rows + n :]
    is_known = vouches_for(verdict, lane.space, best)
    has_reaches = verdict.claim.fun < inf and is_at(lane.space, verdict.x, best)
    outputs[0] = best.outputs[0]
    for i in range(n):
        x[i], bound_multipliers[i] = best.x[i], verdict.bound_multipliers[i] if is_known else nan
    for j in range(rows):
        outputs[1 + j], multipliers[j] = best.outputs[1 + j], verdict.multipliers[j] if is_known else nan
        is_binding = binds(outputs[1 + j], -lane.solver.rooms[j], verdict.reaches[j], multipliers[j])
        binding[j] = 1.0 * is_binding if is_known or (has_reaches and verdict.reaches[j]) else nan
