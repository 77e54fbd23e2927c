"""Earning "converged": a last, strict search from the best point, which must find nothing to gain.

Its stages are a solve, another with each step measured against its
variable's own value, the judge's verdict, and probes along each axis at lengths from a hundredth of a unit down. After
a verdict against the point, it solves again in the units that the judge's measurements suggest. Where f seems to fall
without limit, at a pole or towards a missing bound, a few more points test whether it levels off.
"""

from math import floor, inf, sqrt

from ..compiler.branchless import greater, lesser
from ..compiler.jit import helper
from ..compiler.views import assign
from ..judge import zero_of
from ..nlp.contract import UNIT_OVER_VALUE, Command, Need, Termination, ask, send
from ..nlp.descent import move_downhill
from ..nlp.verdict import adopt_measurements
from .answer import accepted_residual, has_verdict, offer_verdict, resolvable, serves_for_best
from .lane import (
    FEASIBLE_FUN,
    PROBE_LEVELS,
    TREND_LEVELS,
    Kind,
    Lane,
    Phase,
    kind_of,
    move_to_best,
    placed,
    solve_next,
    unit_of,
    x_of,
)
from .tuning import KKT_TOLERANCE

_AFRESH, _FIRST_PROBES = 1, 2  # stages
_PROBE_SHRINK, _OUTWARD_SHRINK = 0.01, 1e-4  # from one level to the next
_UNIT_OVER_ZERO = 1e5  # or else a first step would not cross the margin of a row


@helper
def is_refined(lane: Lane) -> bool:
    fun, tuning = lane.best[FEASIBLE_FUN], lane.tuning
    plain = (tuning.plain_share + 16 * lane.resolution[0]) * abs(fun) + tuning.plain_tolerances * lane.run.tolerance
    if lane.plan.is_sparse:  # a solve that leads is judged at once, and then needs no second opinion
        return fun < inf and (has_verdict(lane) or fun >= lane.run.refined - lane.run.tolerance)
    plain += lane.run.judged_within if has_verdict(lane) else 0.0
    return fun < inf and fun >= lane.run.refined - plain


@helper
def _remoteness_of(lane: Lane, i: int) -> float:
    """How far the best point lies towards a missing bound. At what stands for that bound it is infinite."""
    x = x_of(lane, lane.best)[i]
    if not (lane.open_above[i] if x > lane.centre[i] else lane.open_below[i]):
        return 0.0
    is_at_end = x > lane.most[i] - 0.01 * abs(lane.most[i]) if x > lane.centre[i] else x < 0.99 * lane.least[i]
    return inf if is_at_end else abs(x - lane.centre[i]) / greater(1.0, abs(lane.centre[i]))


@helper
def remoteness(lane: Lane) -> float:
    farthest = 0.0
    for i in range(lane.plan.size if lane.best[FEASIBLE_FUN] < inf else 0):
        farthest = greater(farthest, _remoteness_of(lane, i))
    return farthest


@helper
def begin_refinement(lane: Lane) -> None:
    solver = lane.solver
    lane.run.is_refining, lane.search.stage = True, 0
    lane.search.retries = 0
    assign(solver.options, lane.strict)
    move_to_best(lane)
    solve_next(lane, lane.strict.first_step, False)


@helper
def next_stage(lane: Lane) -> None:
    """After one of its solves."""
    search, solver, tuning = lane.search, lane.solver, lane.tuning
    if lane.plan.is_sparse:  # that solve was judged, and nothing as long as n may be probed
        _end_refinement(lane, lane.best[FEASIBLE_FUN])
        return
    if not search.stage:
        move_to_best(lane)
        for i in range(lane.plan.size):
            is_off_bounds = solver.x[i] != 0 and lane.lower[i] < solver.x[i] < lane.upper[i]
            unit = greater(UNIT_OVER_VALUE * abs(solver.x[i]), _UNIT_OVER_ZERO * zero_of(lane.upper[i] - lane.lower[i]))
            solver.floors[i] = lesser(tuning.floor, unit if is_off_bounds else inf)
        search.stage, solver.options.kkt_tolerance = _AFRESH, resolvable(solver, KKT_TOLERANCE)
        solve_next(lane, lane.strict.first_step, False)
        return
    if not search.retries:
        in_reach = greater(solver.report.first_reduction, 0.0 if search.is_precise else 1e-3 * solver.report.slope)
        is_held_back = in_reach > 0.1 * lane.strict.first_step * abs(lane.best[FEASIBLE_FUN])
        search.is_running_off = remoteness(lane) > (tuning.far_out if is_held_back else tuning.run_off)
    if solver.nlp.delegates:  # that solve was judged too
        lane.run.is_refuted = solver.report.is_refuted
        _begin_probes(lane)
        return
    if not serves_for_best(lane):
        move_to_best(lane)
        solver.report.termination = Termination.NONE
    search.phase, solver.options.kkt_tolerance = Phase.JUDGE, resolvable(solver, KKT_TOLERANCE)
    send(solver, Command.JUDGE.value)


@helper
def continue_verdict(lane: Lane) -> None:
    search, solver = lane.search, lane.solver
    if solver.report.request != Need.DONE:
        send(solver, Command.CONTINUE.value)
        return
    offer_verdict(lane, True)
    lane.run.is_refuted = solver.report.is_refuted
    is_accepted = solver.report.kkt_residual <= accepted_residual(solver, KKT_TOLERANCE)
    search.is_running_off &= not is_accepted or remoteness(lane) == inf
    is_at_kink = not (solver.state.is_smooth or solver.state.is_obstructed or solver.state.has_lower_point)
    if is_accepted or is_at_kink or search.retries == lane.tuning.most_rescalings:
        _begin_probes(lane)
        return
    search.retries, solver.options.stops_at_kkt_point = search.retries + 1, True
    move_to_best(lane)
    move_downhill(solver)
    adopt_measurements(solver)
    solve_next(lane, lane.tuning.near_step, True)


@helper
def _begin_probes(lane: Lane) -> None:
    move_to_best(lane)
    lane.search.stage = _FIRST_PROBES
    _ask_probes(lane)


@helper
def _ask_probes(lane: Lane) -> None:
    """The levels past `PROBE_LEVELS` follow a trend: from far off towards the best point, in steps of equal ratio."""
    solver, x, level = lane.solver, lane.solver.x, lane.search.stage - _FIRST_PROBES
    remaining = PROBE_LEVELS + TREND_LEVELS - 1.0 - level
    if level >= PROBE_LEVELS and lane.search.is_running_off:
        point = ask(solver, x)
        for i in range(lane.plan.size):
            if _remoteness_of(lane, i) > sqrt(lane.tuning.far_out):
                moved = lane.centre[i] + (x[i] - lane.centre[i]) * _OUTWARD_SHRINK**remaining
                point[i] = placed(lane, i, moved if kind_of(lane, i) == Kind.REAL else float(floor(moved)))
    for probe in range(0 if solver.report.asked else 2 * lane.plan.size):
        i = probe // 2
        length = _PROBE_SHRINK ** (1.0 + lesser(level, PROBE_LEVELS - 1)) * unit_of(lane, i, x[i])
        if level >= PROBE_LEVELS:  # a pole at zero is nearer than x is large, and a value on a bound is no pole
            length = lesser(length, abs(x[i]) / _PROBE_SHRINK) * _PROBE_SHRINK**-remaining
            length *= lane.lower[i] < x[i] < lane.upper[i]
        moved = placed(lane, i, x[i] + (length if probe % 2 else -length))
        if moved != x[i] and kind_of(lane, i) == Kind.REAL:
            ask(solver, x)[i] = moved
    lane.search.phase, lane.search.told = Phase.READ_PROBES, 0


@helper
def read_probes(lane: Lane) -> None:
    search, run, solver, highest = lane.search, lane.run, lane.solver, -inf
    for probe in range(search.told):
        highest = greater(
            highest, solver.asked_outputs[probe * lane.plan.outputs] if solver.violations[probe] < inf else -inf
        )
    lane.scores[search.stage - _FIRST_PROBES] = highest
    search.stage += 1
    levels = search.stage - _FIRST_PROBES
    is_suspect = levels == PROBE_LEVELS and (search.is_running_off or _is_at_pole(lane))
    if is_suspect or (levels != PROBE_LEVELS and levels < PROBE_LEVELS + TREND_LEVELS):
        _ask_probes(lane)
        return
    run.seems_unbounded |= levels > PROBE_LEVELS and _falls_steadily(lane, PROBE_LEVELS)
    _end_refinement(lane, search.start_fun)


@helper
def _end_refinement(lane: Lane, refined: float) -> None:
    search, run = lane.search, lane.run
    run.refined, run.spent_at_refinement, run.is_refining = refined, run.spent, False
    run.refinements_due = not is_refined(lane)
    # Small gains that go on for ever, as they do on a noisy function, must not starve the rest of the search.
    run.refinements_due *= run.spent < lane.tuning.most_refining * lane.plan.budget
    run.refinements += 1
    search.tolerance, search.has_converged, search.is_precise = run.tolerance, True, True
    search.phase = Phase.END


@helper
def _falls_steadily(lane: Lane, level: int) -> bool:
    fall, next_fall = lane.scores[level] - lane.scores[level + 1], lane.scores[level + 1] - lane.scores[level + 2]
    is_clear = 1e3 * lane.resolution[0] * abs(lane.scores[level]) < fall
    return is_clear and lane.tuning.steady_fall * fall <= next_fall < inf


@helper
def _is_at_pole(lane: Lane) -> bool:
    return _falls_steadily(lane, PROBE_LEVELS - 4) and _falls_steadily(lane, PROBE_LEVELS - 3)
