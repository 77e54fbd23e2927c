"""Answering the lanes that ask for a whole solution, by one of `solvers`."""

import numpy as np

from ..kernels.multistart.lane import Origin
from ..kernels.nlp.contract import UNIT_OVER_VALUE, Need, Termination
from ..search.evaluator import Unfinished
from ..search.host import Array, HostSearch
from ..search.search import Steps
from ..solvers.choice import can_lift
from ..solvers.job import ITERATION_COST, FormulaModel, LocalJob, LocalSolution
from ..solvers.running import run_jobs

_SMALL_SPREAD = 1e-2
_SPARE_ITERATIONS = 3  # for each variable. Along a chain, Newton's method may mend only one link at a time
_LEAST_ITERATIONS_FOR_KINKS = 1000  # in the budget. With fewer, racing and screening are worth more than lifting


def model_of(search: HostSearch) -> FormulaModel:
    assert search.tape
    rules, scale, tolerance = search.rules, search.box.asinh_scale, search.rules.equality_tolerance
    unbounded = (scale.open_below & scale.open_above).all((1, 2)).nonzero()[0].tolist() if scale else []
    reals = frozenset(unbounded) - set(rules.variables.integers)
    band = tolerance * rules.may_spend_tolerance
    rooms = tuple(rules.rooms[: rules.inequalities].tolist())
    tape, params = search.tape, search.params.shape[1]
    return FormulaModel(tape.formula, rules.inequalities, params, tolerance, band, reals, rooms, tape)


def should_delegate(search: HostSearch, budget: int) -> bool:
    """A large model goes to Ipopt, and a small one with kinks to a solver of its lifted formula."""
    if not search.tape or search.box.lower.dtype != np.float64:
        return False
    is_ample = budget > _LEAST_ITERATIONS_FOR_KINKS * (search.box.size + 2)
    return search.rules.is_sparse or (is_ample and can_lift(model_of(search)))


def answer_whole_solves(own: Array, shared: Array, rows: Array, search: HostSearch, name: str) -> Steps[bool]:
    """`own` (runs, lanes) and `shared` (runs,) are the lanes' fields. Returns whether a run at `rows` asked."""
    report = own["solver.report"][rows]
    places, lanes = ((report["request"] == Need.SOLUTION) & (report["asked"] > 0)).nonzero()
    if not len(runs := rows[places]):
        return False
    rules, evaluations = search.rules, search.record.evaluations[:, 0]
    promised = shared["lane.run"]["evaluations"]  # with what the other lanes have just asked for
    left = ((rules.budget or 2**62) - promised) // np.bincount(runs, minlength=search.runs).clip(1)
    jobs = [_job(own[run, lane], shared[run], search, run, left[run]) for run, lane in zip(runs, lanes, strict=True)]
    model, deadline = model_of(search), rules.evaluator.deadline
    solutions, is_interrupted, is_late = run_jobs(model, name, jobs, deadline, search.threads * rules.is_sparse)
    found = [(run, lane, each) for run, lane, each in zip(runs, lanes, solutions, strict=True) if each]
    for run, lane, solution in found:
        cost = max(0, min(solution.iterations * search.box.size + solution.values, left[run]))
        evaluations[run] += cost
        shared["lane.run"]["spent"][run] += cost
        shared["lane.run"]["spent_diving"][run] += cost * own["dive.progress"]["is_diving"][run, lane]
    if found:
        points, owners = np.stack([each.x for *_, each in found], 1), np.array([run for run, *_ in found])
        outputs, violations = yield from search.evaluate_each(points, owners)
        for place, (run, lane, solution) in enumerate(found):
            _write(own[run, lane], solution, outputs[:, place], violations[place])
    if is_interrupted or is_late:
        raise Unfinished.between_calls(by_deadline=not is_interrupted)
    return True


def _job(lane: Array, run: Array, search: HostSearch, place: int, evaluations_left: int) -> LocalJob:
    options, x = lane["solver.options"], lane["solver.x"].copy()
    units = np.minimum(lane["solver.widths"], np.maximum(UNIT_OVER_VALUE * np.abs(x), lane["solver.floors"]))
    origin, spread = lane["lane.search"]["origin"], run["lane.run"]["spread"]
    best, target = float(run["best.keys"]["fun"]), search.rules.stop.target
    is_relaxed, affordable = lane["dive.progress"]["is_relaxed"], int(evaluations_left // (len(x) + ITERATION_COST) - 1)
    iterations = min(int(options["max_iterations"]), affordable)
    spare = _SPARE_ITERATIONS * len(x) if search.rules.is_sparse and not is_relaxed else 0
    return LocalJob(
        start=x,
        lower=lane["solver.lower"].copy(),
        upper=lane["solver.upper"].copy(),
        units=units,
        params=search.params[place],
        scale=10.0 ** round(np.log10(spread)) if 0 < spread < _SMALL_SPREAD else 1.0,
        first_step=float(options["first_step"]),
        penalty_start=float(options["penalty_start"]),
        max_iterations=iterations,
        is_strict=bool(origin == Origin.REFINE),
        target=-np.inf if target is None else target,
        to_beat=-np.inf if is_relaxed else best,
        spare_iterations=min(spare, affordable - iterations),
    )


def _write(lane: Array, solution: LocalSolution, outputs: Array, violation: float) -> None:
    lane["solver.x"], lane["solver.outputs"], lane["solver.multipliers"] = solution.x, outputs, solution.multipliers
    lane["solver.bound_multipliers"], lane["solver.reaches"] = solution.bound_multipliers, solution.reaches
    lane["solver.scales"] = 1  # they are not known, but zero would say that no real variable changes a row
    report, is_solved = lane["solver.report"], solution.is_optimal and violation < np.inf
    report["termination"] = Termination.KKT_POINT if is_solved else Termination.STALLED
    report["violation"], report["kkt_residual"] = violation, solution.kkt_residual
    report["is_refuted"] = solution.is_refuted
    report["iterations"] = max(solution.iterations, 1)
    report["noise"], report["first_reduction"] = solution.accuracy / 4, 0
