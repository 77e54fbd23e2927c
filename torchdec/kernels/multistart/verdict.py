"""What a run may claim of its answer: the judge's verdict on it, or on a point that cannot be told from it."""

from math import inf, nan
from typing import NamedTuple

from ..compiler.branchless import clip, greater, lesser
from ..compiler.jit import helper
from ..compiler.vectors import Vector, copy, largest
from ..compiler.views import Struct, ViewType
from ..nlp.contract import KKT_TOLERANCE, Derivatives, LocalSolver
from ..space import Kind, Space, distance, is_kind
from .archive import SAME_POINT
from .point import SearchPoint

TRUSTED_RESIDUAL = 1e-4  # beyond it multipliers are not believed, unless the derivatives are too coarse for better
_OVER_TOLERANCE = 100.0  # is accepted of a search that has ended
_OVER_DIFFERENCES = 2.0  # the same for what differences resolve, which is coarse already
_LOOSEST_TOLERANCE = 5e-3
_TOLERANCE_OVER_ERROR = 10.0
_EXACT_ROUNDINGS = 10.0  # the error of an exact derivative
_SAME_FUN = 16.0  # times its noise and what the solver saw left to gain


class Claim(Struct):
    kkt_residual: float = inf
    fun: float = inf  # at the point that it is on
    within: float  # by how much f may differ at a point that it also serves for
    is_measured: bool  # or else it rests on the slopes that a search happened to have
    is_refuted: bool  # the judge has found that the best point is no optimum


class KeptVerdict(NamedTuple):
    claim: Claim
    x: Vector
    multipliers: Vector
    bound_multipliers: Vector
    reaches: Vector


VERDICT = ViewType(KeptVerdict, {"run": "claim"})


@helper
def resolvable(solver: LocalSolver, tolerance: float) -> float:
    """That tolerance, but none finer than the derivatives are."""
    resolution = largest(solver.resolution, solver.nlp.outputs)
    error = resolution**0.5 if solver.options.derivatives == Derivatives.DIFFERENCES else _EXACT_ROUNDINGS * resolution
    return greater(tolerance, clip(_TOLERANCE_OVER_ERROR * error, 0.0, _LOOSEST_TOLERANCE))


@helper
def accepted_residual(solver: LocalSolver, tolerance: float) -> float:
    over = _OVER_DIFFERENCES if solver.options.derivatives == Derivatives.DIFFERENCES else _TOLERANCE_OVER_ERROR
    loosened = greater(_OVER_TOLERANCE * tolerance, over * resolvable(solver, 0.0))
    return greater(tolerance, lesser(loosened, _LOOSEST_TOLERANCE))


@helper
def is_at(space: Space, x: Vector, point: SearchPoint) -> bool:
    return distance(space, x, point.x) < SAME_POINT


@helper
def vouches_for(verdict: KeptVerdict, space: Space, best: SearchPoint) -> bool:
    """Whether that point has multipliers that the judge has accepted."""
    is_same_fun = abs(verdict.claim.fun - best.keys.fun) <= verdict.claim.within
    return verdict.claim.kkt_residual < inf and is_same_fun and is_at(space, verdict.x, best)


@helper
def accuracy_of_fun(solver: LocalSolver) -> float:
    """At the solver's point. A better one may be on record just because it keeps less margin to the rows."""
    left = solver.report.noise + solver.report.predicted_reduction
    return _SAME_FUN * (left + solver.report.margins_cost)


@helper
def stands_for(solver: LocalSolver, space: Space, best: SearchPoint) -> bool:
    """Whether a verdict on the solver's point would serve for that one."""
    is_same_fun = abs(solver.outputs[0] - best.keys.fun) <= accuracy_of_fun(solver)
    return solver.report.violation == 0 and is_same_fun and is_at(space, solver.x, best)


@helper
def offer_verdict(
    verdict: KeptVerdict, space: Space, solver: LocalSolver, best: SearchPoint, is_measured: bool
) -> None:
    """That of a solver which has ended, with whole integers."""
    claim, report = verdict.claim, solver.report
    if not is_at(space, solver.x, best):
        return
    has_as_good = vouches_for(verdict, space, best) and (claim.is_measured or not is_measured)
    is_trusted = report.kkt_residual <= greater(TRUSTED_RESIDUAL, accepted_residual(solver, KKT_TOLERANCE))
    if is_trusted and stands_for(solver, space, best):
        is_closer = report.kkt_residual < claim.kkt_residual and is_measured == claim.is_measured
        if is_closer or not has_as_good:
            keep_verdict(verdict, space, solver, report.kkt_residual, is_measured)
    elif is_measured and (report.is_refuted or not has_as_good):
        keep_verdict(verdict, space, solver, inf, is_measured)


@helper
def keep_verdict(verdict: KeptVerdict, space: Space, solver: LocalSolver, residual: float, is_measured: bool) -> None:
    """With an infinite residual it only says which rows are at their limits."""
    claim, n, rows = verdict.claim, solver.nlp.size, solver.nlp.outputs - 1
    claim.kkt_residual, claim.is_measured = residual, is_measured
    claim.fun, claim.within = solver.outputs[0], accuracy_of_fun(solver)
    copy(verdict.x, solver.x, n)
    copy(verdict.multipliers, solver.multipliers, rows)
    copy(verdict.reaches, solver.reaches, rows)
    has_slopes = solver.report.iterations > 0 and solver.options.derivatives != Derivatives.DIFFERENCES
    for i in range(n):
        is_hidden = space.least[i] == space.most[i] and not has_slopes  # a difference would have to leave the box
        multiplier = nan if is_hidden else solver.bound_multipliers[i]
        verdict.bound_multipliers[i] = multiplier if is_kind(space, i, Kind.REAL) else 0.0
