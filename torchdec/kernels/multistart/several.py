"""The end of a run of `sqp`, each of whose lanes makes one search: which is the best, and what may be claimed of it."""

from math import inf

from ..compiler.jit import helper
from ..nlp.contract import is_better
from ..statuses import CONVERGED, STALLED
from .lane import Lane, Origin, Tables, idle_lane_at
from .phases import has_ended, search_again
from .point import keep_feasible
from .verdict import accuracy_of_fun, is_at, keep_verdict


@helper
def weigh_searches(tables: Tables, run: int) -> None:
    """After one has ended. The best so far gives the run its verdict, and once all have ended its status."""
    best = _best_search(tables, run)
    lane = idle_lane_at(tables, run, best)
    solver, has_converged, beyond_last = (
        lane.solver,
        lane.search.has_converged,
        lane.archive.counts.ended - lane.plan.lanes,
    )
    keep_verdict(lane.verdict, lane.space, solver, solver.report.kkt_residual if has_converged else inf, True)
    if beyond_last < 0 or lane.run.status:
        return
    # A search that stalled may have passed a lower point than any that converged. One more starts from there.
    is_passed = lane.plan.lanes > 1 and lane.best.keys.fun < solver.outputs[0] - accuracy_of_fun(solver)
    if has_converged and is_passed and not beyond_last:
        search_again(idle_lane_at(tables, run, int(best == 0)))
    elif has_converged and not (is_passed and _has_stalled_elsewhere(tables, run, lane)):
        keep_feasible(lane.solution, solver)
        lane.run.status = CONVERGED
    else:
        lane.run.status = STALLED


@helper
def _best_search(tables: Tables, run: int) -> int:
    """Of those that have converged, or else ended. Of two that cannot be told apart, the earlier, as from `x0`."""
    best, has_converged, fun, violation, within = -1, False, inf, inf, 0.0
    for index in range(tables.kept.shape[1]):
        lane = idle_lane_at(tables, run, index)
        solver, is_as_sure = lane.solver, lane.search.has_converged == has_converged
        is_lower = is_better(solver.outputs[0], solver.report.violation, fun, violation, within)
        if has_ended(lane) and (best < 0 or (is_lower if is_as_sure else lane.search.has_converged)):
            best, has_converged, within = index, lane.search.has_converged, accuracy_of_fun(solver)
            fun, violation = solver.outputs[0], solver.report.violation
    return best


@helper
def _has_stalled_elsewhere(tables: Tables, run: int, winner: Lane) -> bool:
    """The search from the lowest point, away from the best one that has converged."""
    has_stalled = False
    for index in range(2):
        search = idle_lane_at(tables, run, index).search
        has_stalled |= search.origin == Origin.BEST and not search.has_converged
    return has_stalled and not is_at(winner.space, winner.solver.x, winner.best)
