"""What a run may claim of its answer: the judge's verdict on it, or on a point that cannot be told from it."""

from math import inf, nan

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import Array, helper
from ..compiler.vectors import Vector, copy, largest
from ..judge import binds
from ..nlp.contract import Derivatives, LocalSolver
from .lane import FEASIBLE_FUN, Kind, Lane, X, kind_of, outputs_of, x_of
from .solution import distance
from .tuning import KKT_TOLERANCE, TRUSTED_RESIDUAL

_OVER_TOLERANCE = 100.0  # is accepted of a search that has ended
_OVER_DIFFERENCES = 2.0  # the same for what differences resolve, which is coarse already
_LOOSEST_TOLERANCE = 5e-3
_TOLERANCE_OVER_ERROR = 10.0
_SAME_FUN = 16.0  # times its noise and what the solver saw left to gain


@helper
def resolvable(solver: LocalSolver, tolerance: float) -> float:
    """That tolerance, but none finer than the derivatives are."""
    resolution = largest(solver.resolution, solver.nlp.outputs)
    error = 10 * resolution if solver.options.derivatives != Derivatives.DIFFERENCES else resolution**0.5
    return greater(tolerance, clip(_TOLERANCE_OVER_ERROR * error, 0.0, _LOOSEST_TOLERANCE))


@helper
def accepted_residual(solver: LocalSolver, tolerance: float) -> float:
    over = _OVER_DIFFERENCES if solver.options.derivatives == Derivatives.DIFFERENCES else _TOLERANCE_OVER_ERROR
    loosened = greater(_OVER_TOLERANCE * tolerance, over * resolvable(solver, 0.0))
    return greater(tolerance, lesser(loosened, _LOOSEST_TOLERANCE))


@helper
def _is_near_best(lane: Lane, x: Vector) -> bool:
    return distance(lane, x, x_of(lane, lane.best)) < lane.tuning.same_point


@helper
def has_verdict(lane: Lane) -> bool:
    """Whether the best point has multipliers that the judge has accepted."""
    is_same_fun = abs(lane.run.judged_fun - lane.best[FEASIBLE_FUN]) <= lane.run.judged_within
    return lane.run.kkt_residual < inf and is_same_fun and _is_near_best(lane, lane.judged)


@helper
def _accuracy(solver: LocalSolver) -> float:
    """Of f at the solver's point. A better one may be on record just because it keeps less margin to the rows."""
    left = solver.report.noise + solver.report.predicted_reduction
    return _SAME_FUN * (left + solver.report.margins_cost)


@helper
def serves_for_best(lane: Lane) -> bool:
    """Whether a verdict on the solver's point would."""
    solver = lane.solver
    is_same_fun = abs(solver.outputs[0] - lane.best[FEASIBLE_FUN]) <= _accuracy(solver)
    return solver.report.violation == 0 and is_same_fun and _is_near_best(lane, solver.x)


@helper
def _may_go_unmeasured(lane: Lane) -> bool:
    """A search's own slopes stand in until the first refinement, unless a wide range leaves their lengths in doubt."""
    return not lane.run.refinements and largest(lane.scale, lane.plan.size) == 0


@helper
def offer_verdict(lane: Lane, is_measured: bool) -> None:
    """That of a solver which has ended, with whole integers."""
    solver, run, report = lane.solver, lane.run, lane.solver.report
    if not (is_measured or _may_go_unmeasured(lane)) or not _is_near_best(lane, solver.x):
        return
    has_better = has_verdict(lane) and (run.is_verdict_measured or not is_measured)
    is_trusted = report.kkt_residual <= greater(TRUSTED_RESIDUAL, accepted_residual(solver, KKT_TOLERANCE))
    if is_trusted and serves_for_best(lane):
        if not has_better or (report.kkt_residual < run.kkt_residual and is_measured == run.is_verdict_measured):
            keep_verdict(lane, report.kkt_residual, is_measured)
    elif is_measured and (report.is_refuted or not has_better):
        keep_verdict(lane, inf, is_measured)


@helper
def keep_verdict(lane: Lane, residual: float, is_measured: bool) -> None:
    """With an infinite residual it only says which rows are at their limits."""
    solver, run, n, rows = lane.solver, lane.run, lane.plan.size, lane.plan.outputs - 1
    run.kkt_residual, run.judged_fun, run.judged_within = residual, solver.outputs[0], _accuracy(solver)
    run.is_verdict_measured = is_measured
    copy(lane.judged, solver.x, n)
    copy(lane.judged_multipliers, solver.multipliers, rows)
    copy(lane.reaches, solver.reaches, rows)
    has_slopes = solver.report.iterations > 0 and solver.options.derivatives != Derivatives.DIFFERENCES
    for i in range(n):
        is_hidden = lane.least[i] == lane.most[i] and not has_slopes  # a difference would have to leave the box
        multiplier = nan if is_hidden else solver.bound_multipliers[i]
        lane.bound_multipliers[i] = multiplier if kind_of(lane, i) == Kind.REAL else 0.0


@helper
def write_answer(lane: Lane, answer: Array) -> None:
    """As `search.ledger.Answer` reads it."""
    n, rows, first = lane.plan.size, lane.plan.outputs - 1, 1 + X + lane.plan.size + lane.plan.outputs
    is_known, has_reaches = has_verdict(lane), lane.run.judged_fun < inf and _is_near_best(lane, lane.judged)
    answer[0] = lane.recorded[FEASIBLE_FUN]
    for place in range(first - 1):
        answer[1 + place] = lane.best[place]
    for i in range(n):
        answer[first + rows + i] = lane.bound_multipliers[i] if is_known else nan
    for j in range(rows):
        answer[first + j] = multiplier = lane.judged_multipliers[j] if is_known else nan
        is_binding = binds(outputs_of(lane, lane.best)[1 + j], -lane.solver.rooms[j], lane.reaches[j], multiplier)
        answer[first + rows + n + j] = 1.0 * is_binding if is_known or (has_reaches and lane.reaches[j]) else nan
