"""Turning where a solve stands into a `Result`."""

import copy
import math

import torch
from torch import Tensor

from ..backends.state import SolveState
from ..problem.one_point import Outputs
from ..problem.problem import ConstraintNames, Problem, shown_fun
from ..results.history import History, Sample
from ..results.milestones import Milestones
from ..results.optima import OptimaTable
from ..results.result import Result
from ..results.solution import seems_active
from ..search.ledger import Answer, Ledger
from ..search.scales import inequality_scales
from ..search.stop import STATUSES, Status
from ..support.tensors import INF, map_tensors
from .claims import as_claimed
from .hiding import as_stated
from .prepared import Prepared

_POLISHED_SHARE = 1e-3  # a local search comes this much nearer to an active inequality than a population does


def result_of(
    prepared: Prepared, state: SolveState, confirmed: Tensor | None, limit: Status | None, seconds: float
) -> Result:
    """Runs that have not ended by themselves get the status `limit`. `confirmed` replaces the packed answers."""
    setup, box, names = prepared.setup, prepared.instances.box, prepared.evaluator.names or ConstraintNames((), ())
    ledger = map_tensors(lambda tensor: tensor.to("cpu", copy=True), state.standing)
    ledger = ledger._replace(record=ledger.record.with_room(setup.problem.size, 1 + sum(map(len, names)), setup.dtype))
    problem, record, size = setup.problem, ledger.record, setup.problem.size
    answer = ledger.answers(size) if confirmed is None else ledger.answers(size)._replace(best=confirmed.clone())
    best = answer.best[..., 0].T
    # A tape's answer may prove infeasible by the functions themselves, and is then no KKT point.
    is_overruled = (best[:, 1] > 0) & (record.packed[1, :, 0] == 0) & (ledger.answer is not None)
    answer = Answer(answer.best, *(each.masked_fill(is_overruled[:, None], math.nan) for each in answer[1:]))
    codes = ledger.status[:, 0]
    codes = codes.masked_fill(is_overruled & (codes == Status.CONVERGED.code), Status.STALLED.code)
    cost, violation, searched, fun, inequalities, equalities = best.split([1, 1, size, 1, *map(len, names)], 1)
    x = problem.variables.decode(searched.T).T.contiguous()
    scales = inequality_scales(searched.T[..., None], inequalities.T[..., None], state.references, box)
    scales = scales[..., 0].T.contiguous()
    logs, bound_multipliers = list(problem.variables.logs), answer.bound_multipliers.clone()
    bound_multipliers[:, logs] /= x[:, logs]
    binding = answer.binding[:, : inequalities.shape[1]]
    is_polished = ledger.answer is not None and setup.dtype == torch.float64
    rooms = inequalities.new_tensor([problem.rooms.get(name, 0.0) for name in names.inequalities])
    seeming = seems_active(
        inequalities + rooms, scales * (setup.method.clearance or (_POLISHED_SHARE if is_polished else 1))
    )
    is_flat = torch.zeros_like(fun, dtype=torch.bool) if ledger.plateau is None else fun == ledger.plateau
    stated = problem.as_stated.bounds
    result = Result(
        x=x,
        fun=shown_fun(fun[:, 0]),
        violation=violation[:, 0].clone(),
        inequalities=inequalities.contiguous(),
        equalities=equalities.contiguous(),
        inequality_scales=scales,
        is_active=(binding > 0).where(~binding.isnan(), seeming) & (inequalities <= 0),
        multipliers=answer.multipliers + 0.0,
        bound_multipliers=bound_multipliers,
        standard_errors=best.new_zeros(len(best), 1 + sum(map(len, names))),
        is_unproven=torch.zeros_like(answer.multipliers, dtype=torch.bool),
        is_flat=is_flat[:, 0],
        evaluations=record.evaluations[:, 0],
        thesis_evaluations=(record.evaluations - ledger.surplus)[:, 0],
        evaluations_to_success=record.success_at[:, 0],
        failures=record.failures[:, 0],
        generations=ledger.generations[:, 0],
        status=_statuses(codes, violation[:, 0], record.evaluations[:, 0], limit),
        history=_history(
            state, ledger._replace(record=record._replace(best=answer.best)), size, len(names.inequalities)
        ),
        problem=problem.name,
        method=setup.asked.method.name,
        settings={"method": setup.asked.method.as_json(), "stop": setup.asked.stop.as_json()},
        seed=setup.seed,
        seconds=seconds,
        constraint_names=(*names.inequalities, *names.equalities),
        equality_tolerance=problem.equality_tolerance,
        best_known=problem.best_known,
        success_threshold=problem.success_threshold,
        variable_kinds=problem.variables,
        optima_table=OptimaTable.of(x, cost[:, 0], _found(ledger, problem), _widths(problem), not problem.instances),
        device=str(setup.device),
        backend=state.backend,
        is_negated=problem.is_negated,
        requirements=problem.requirements,
        outputs=_raw_outputs(prepared, best[:, 2:]),
        kept_calls=list(prepared.evaluator.kept.calls),
        params=problem.params_of(setup.rows),
        is_sweep=(problem.instances or 0) > 1,
        bounds=stated.detach().to("cpu", torch.float64, copy=True) if stated.ndim == 2 else None,
    )
    result = as_claimed(result, ledger) if problem.noisy else result
    return as_stated(result, problem.hidden, prepared.instances.params) if problem.hidden else result


def _raw_outputs(prepared: Prepared, answers: Tensor) -> tuple[Outputs, ...]:
    """At each run's searched x, f, g and h, (runs, n + 1 + K + L)."""
    if not prepared.setup.problem.requirements:
        return ()
    raw, params = prepared.evaluator.raw_outputs, prepared.instances.params
    return tuple(copy.deepcopy(raw.at(answer, params, run)) for run, answer in enumerate(answers.numpy()))


def _statuses(codes: Tensor, violation: Tensor, evaluations: Tensor, limit: Status | None) -> tuple[Status, ...]:
    codes = codes.masked_fill(codes == 0, (limit or Status.RUNNING).code)
    unfinished = (codes == Status.RUNNING.code) | (codes == Status.INTERRUPTED.code)
    never_began = (codes == Status.CALLBACK.code) & (evaluations == 0)  # as an external solver's later runs
    codes = codes.masked_fill((violation == INF) & ~unfinished & ~never_began, Status.FAILED.code)
    return tuple(STATUSES[code] for code in codes.tolist())


def _history(state: SolveState, ledger: Ledger, size: int, inequalities: int) -> History:
    last = int(ledger.generations.max())
    samples = {number: sample for number, sample in state.samples.items() if number < last}
    samples[last] = map_tensors(lambda tensor: tensor.to(state.rng_keys.device), Sample.of(ledger, size))
    populations = {number: points for number, points in state.populations.items() if points.isfinite().all()}
    milestones = ledger.record.milestones and Milestones.of(ledger.record.milestones, inequalities)
    history = History.of(samples, populations, milestones)
    # From its end on, a run shows its answer and not its record, however long the others in its batch go on.
    has_ended = history.generations[:, None] >= ledger.generations[:, 0]
    for column in (history.fun, history.violation):
        torch.where(has_ended, column[-1].clone(), column, out=column)
    return history


def _found(ledger: Ledger, problem: Problem) -> Tensor | None:
    if ledger.optima is None:
        return None
    rows = ledger.optima.view(len(ledger.run), -1, 2 + problem.size)
    x = problem.variables.decode(rows[..., 2:].movedim(-1, 0)).movedim(0, -1)
    return torch.cat([rows[..., :2], x], -1).double()


def _widths(problem: Problem) -> Tensor:
    """As `OptimaTable` takes them."""
    widths: Tensor = torch.atleast_2d(problem.bounds.diff()[..., 0]).amax(0)
    widths[list(problem.variables.logs)] = -1
    return widths.masked_fill(~problem.is_real, 0)
