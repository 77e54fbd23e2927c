"""The method `sqp`'s use of a lane: one search, from one of its run's first points.

Each solve ends before the judge. After a verdict against the point it *tries* again with stricter options: with its
curvature if it was nearly there, and else afresh, in the units that the judge's measurements suggest.
"""

from math import inf

from ..compiler.jit import helper
from ..compiler.vectors import fill
from ..compiler.views import assign
from ..judge import ALL_NOISE
from ..nlp.contract import Command, Need, Termination, is_better, send
from ..nlp.descent import move_downhill
from ..nlp.verdict import adopt_measurements
from ..space import LEAST_UNIT
from ..statuses import UNBOUNDED
from .answer import offer_iterate, offer_solution
from .lane import Lane, Origin
from .point import move_to_point
from .probes import remoteness
from .starts import NEAR_STEP
from .verdict import accepted_residual, resolvable

_FRUITLESS_TRIES, _MOST_TRIES = 3, 10  # the first in a row; then it has stalled
_NEARLY_THERE = 1e-3  # a KKT residual
# Exact slopes lead further than f can show. Only after these tries is less asked of them, and then still less.
_EXACTING_TRIES, _LENIENT_TRIES = 2, 4
_RESTORING_ITERATIONS, _RESTORING_PER_VARIABLE = 30, 2  # of a solve, beyond which it seldom finds the constraints
_SOME_NOISE = 0.01  # as the judge's `unseen_share`


@helper
def _unseen_share(tries: int) -> float:
    return 0.0 if tries < _EXACTING_TRIES else _SOME_NOISE if tries < _LENIENT_TRIES else ALL_NOISE


@helper
def begin_try(lane: Lane) -> None:
    solver, options, report, tries = lane.solver, lane.solver.options, lane.solver.report, lane.search.tries
    is_first, derivatives = tries == 0, options.derivatives
    is_hessian_sound = report.termination != Termination.KKT_POINT and report.kkt_residual < _NEARLY_THERE
    is_resumed = tries % 2 == 1 and is_hessian_sound  # every other try is afresh in any case
    assign(options, lane.ordinary if is_first else lane.strict)
    # Differences in the wrong units may have spoken against autograd, so it is checked again in new ones.
    options.derivatives = derivatives if is_resumed else lane.findings.known.derivatives
    options.stops_at_kkt_point, options.keeps_hessian = True, not is_first
    options.max_iterations, options.unseen_share = lane.ordinary.max_iterations, _unseen_share(tries)
    seems_flat = not is_first and report.variation == 0
    options.measures_noise = seems_flat or not (is_resumed or lane.findings.known.knows_noise)
    if is_first:
        if lane.plan.lanes == 1 or lane.search.origin == Origin.BEST:  # several have been put at their starts
            move_to_point(solver, lane.best)
        for i in range(lane.plan.size):
            solver.lower[i], solver.upper[i], solver.floors[i] = lane.space.least[i], lane.space.most[i], LEAST_UNIT
    else:
        options.least_iterations = 1  # the judge has refused this very point
        move_downhill(solver)
        if not is_resumed:
            adopt_measurements(solver)
            options.first_step = NEAR_STEP
    lane.search.start_fun, lane.search.start_violation = solver.outputs[0], report.violation
    send(solver, Command.START.value)


@helper
def forget_search(lane: Lane) -> None:
    search, solver = lane.search, lane.solver
    search.tries, search.fruitless_tries, search.has_converged, solver.report.variation = 0, 0, False, 0.0
    fill(solver.fitted_units, 0.0, lane.plan.size)


@helper
def is_lost(lane: Lane) -> bool:
    """Whether it is still crawling towards the constraints, though another search of its run has converged."""
    report, patience = lane.solver.report, _RESTORING_ITERATIONS + _RESTORING_PER_VARIABLE * lane.plan.size
    is_crawling = report.request == Need.PAUSE and report.is_restoring and report.iterations >= patience
    return is_crawling and _is_behind(lane)


@helper
def _is_behind(lane: Lane) -> bool:
    """Another search, which has converged."""
    claim, solver = lane.verdict.claim, lane.solver
    return claim.kkt_residual < inf and (solver.report.violation > 0 or solver.outputs[0] > claim.fun)


@helper
def continue_try(lane: Lane) -> bool:
    """Returns whether it could go on without another turn."""
    if lane.solver.report.request == Need.PAUSE:
        if not lane.search.has_turn:
            return False
        offer_iterate(lane)
        lane.search.has_turn = False
        lane.solver.options.kkt_tolerance = resolvable(lane.solver, lane.ordinary.kkt_tolerance)
    send(lane.solver, Command.CONTINUE.value)
    return True


@helper
def ask_verdict_on_try(lane: Lane) -> None:
    solver, tries = lane.solver, lane.search.tries
    solver.options.kkt_tolerance = resolvable(solver, lane.ordinary.kkt_tolerance)
    solver.options.unseen_share = _unseen_share(tries + 1 if tries else 0)
    send(solver, Command.JUDGE.value)


@helper
def end_try(lane: Lane) -> bool:
    """Returns whether the search has ended, or else needs another try."""
    search, solver, report = lane.search, lane.solver, lane.solver.report
    is_slow = report.termination == Termination.ITERATION_LIMIT and search.tries > 0
    is_too_slow = is_slow and search.origin != Origin.GIVEN and _is_behind(lane)
    is_on_plateau = report.variation == 0 and report.iterations == 1  # measuring the noise then looks farther
    fun, violation = solver.outputs[0], report.violation
    is_accepted = violation == 0 and report.kkt_residual <= accepted_residual(solver, lane.ordinary.kkt_tolerance)
    has_gained = is_better(fun, violation, search.start_fun, search.start_violation, report.noise)
    search.fruitless_tries = 0 if has_gained else search.fruitless_tries + 1
    offer_solution(lane)
    if remoteness(lane.space, lane.best) == inf:  # what holds it there only stands for a missing bound
        lane.run.status = UNBOUNDED
        return True
    search.has_converged = is_accepted and not is_on_plateau
    if search.has_converged or is_too_slow or search.fruitless_tries >= _FRUITLESS_TRIES or search.tries >= _MOST_TRIES:
        return True
    search.tries += 1
    return False
