"""A run's solution: the best point at which a solve has ended, with its multipliers; and when that is the answer.

The best point on record may be lower only because it spends the equalities' tolerance. Where that is not wanted,
points are compared by f plus twice what the multipliers say that their |h| has bought.
"""

from math import inf, nan

from ..branchless import greater
from ..jit import Array, helper
from ..nlp.contract import Derivatives
from ..vectors import Vector, copy
from .lane import FEASIBLE_FUN, VIOLATION, Kind, Lane, X, kind_of, outputs_of, unit_of, x_of

_INTERIOR_GAP = 1e-6  # that an interior-point method may leave to an active bound
_DIFFERENCES_RESIDUAL = 1e-5
_TRUSTED_RESIDUAL = 1e-2  # beyond it, multipliers are not shown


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
def _lead_over_solution(lane: Lane, outputs: Vector, multipliers: Vector) -> float:
    """How much better a feasible point is, by its own multipliers or the solution's."""
    theirs = outputs_of(lane, lane.solution)
    lead = theirs[0] - outputs[0]
    for j in range(lane.solver.nlp.inequalities, lane.plan.outputs - 1 if lane.plan.aims_at_zero else 0):
        lead += 2 * greater(abs(multipliers[j]), abs(lane.multipliers[j])) * (abs(theirs[1 + j]) - abs(outputs[1 + j]))
    return lead if lane.solution[FEASIBLE_FUN] < inf else inf


@helper
def choose_best(lane: Lane) -> None:
    fun, stands_in = lane.recorded[FEASIBLE_FUN], False
    if lane.plan.aims_at_zero and lane.solution[FEASIBLE_FUN] < inf and fun > lane.plan.target:
        lead = _lead_over_solution(lane, outputs_of(lane, lane.recorded), lane.multipliers)
        stands_in = lead <= 0 or fun >= lane.run.explained
    copy(lane.best, lane.solution if stands_in else lane.recorded, X + lane.plan.size + lane.plan.outputs)


@helper
def read_record(lane: Lane, best: Array, evaluations: Array, run: int) -> None:
    lane.run.evaluations = evaluations[run, 0]
    for place in range(len(best)):
        lane.recorded[place] = best[place, run, 0]
    choose_best(lane)


@helper
def _believed_residual(lane: Lane) -> float:
    """Differences cannot show their own error, so their multipliers must give way to those that autograd finds."""
    is_rough = (
        lane.solver.options.derivatives == Derivatives.DIFFERENCES and lane.run.derivatives != Derivatives.DIFFERENCES
    )
    return greater(lane.solver.report.kkt_residual, _DIFFERENCES_RESIDUAL * (is_rough and lane.plan.is_autograd_dear))


@helper
def offer_solution(lane: Lane) -> None:
    """The lane's solver has ended, with whole integers."""
    solver, run, before = lane.solver, lane.run, lane.best[FEASIBLE_FUN]
    if solver.report.violation > 0:
        return
    lead, residual = _lead_over_solution(lane, solver.outputs, solver.multipliers), _believed_residual(lane)
    is_near = distance(lane, solver.x, x_of(lane, lane.solution)) < lane.tuning.same_point
    is_same = is_near and abs(lead) <= lane.search.tolerance + run.tolerance
    if residual < run.kkt_residual if is_same else lead > 0:
        keep_multipliers(lane)
    if lead > 0:
        keep_point(lane)
    choose_best(lane)
    if lane.best[FEASIBLE_FUN] > before:  # the record has turned out to be spent tolerance
        run.settled = greater(run.settled, lane.best[FEASIBLE_FUN])
        run.refined = inf


@helper
def keep_point(lane: Lane) -> None:
    lane.solution[FEASIBLE_FUN], lane.solution[VIOLATION] = lane.solver.outputs[0], 0.0
    copy(x_of(lane, lane.solution), lane.solver.x, lane.plan.size)
    copy(outputs_of(lane, lane.solution), lane.solver.outputs, lane.plan.outputs)


@helper
def keep_multipliers(lane: Lane) -> None:
    solver = lane.solver
    lane.run.kkt_residual = _believed_residual(lane)
    copy(lane.multipliers, solver.multipliers, lane.plan.outputs - 1)
    is_known = solver.report.iterations > 0 and solver.options.derivatives != Derivatives.DIFFERENCES
    for i in range(lane.plan.size):
        slope, x = solver.lagrangian_gradient[i], solver.x[i]
        gap = abs(x - (lane.least[i] if slope > 0 else lane.most[i]))
        is_held = kind_of(lane, i) == Kind.REAL and gap <= _INTERIOR_GAP * (1 + abs(x)) * solver.nlp.delegates
        is_hidden = lane.least[i] == lane.most[i] and not is_known  # a difference would have to leave the box
        lane.bound_multipliers[i] = (nan if is_hidden else slope) if is_held else 0.0


@helper
def write_answer(lane: Lane, answer: Array) -> None:
    """As `search.ledger.Answer` reads it. The solution's multipliers serve for a best point that is very near."""
    n, m, width = lane.plan.size, lane.plan.outputs, X + lane.plan.size + lane.plan.outputs
    is_same = distance(lane, x_of(lane, lane.best), x_of(lane, lane.solution)) < lane.tuning.same_point
    is_known = is_same and lane.solution[FEASIBLE_FUN] < inf and lane.run.kkt_residual <= _TRUSTED_RESIDUAL
    answer[0] = lane.recorded[FEASIBLE_FUN]
    for place in range(width):
        answer[1 + place] = lane.best[place]
    for place in range(m - 1 + n):
        value = lane.multipliers[place] if place < m - 1 else lane.bound_multipliers[place - (m - 1)]
        answer[1 + width + place] = value if is_known else nan
