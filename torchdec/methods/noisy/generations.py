"""A generation of the regression search. Each live run chooses its points, and all are evaluated together."""

import math

import numpy as np
import torch
from torch import Tensor

from ...search.ledger import Ledger, Uncertainty
from ...search.search import Search, Steps
from ...search.stop import Status, Stop
from ...search.values import order_keys
from ..surrogate.hosting import as_table, evaluate_runs, of_run, on_one_thread, statement_of
from .allotment import Allotment
from .beginning import first_points, run_after, run_in_whole_box
from .mean_outputs import note_means
from .memory import rows_of, run_at
from .run import RegressionRun
from .state import RegressionState, shown_designs
from .tallies import Array


def start(search: Search, stop: Stop) -> Steps[RegressionState]:
    """With no stage before it."""
    rows = range(search.rng_keys.shape[1])
    points = first_points(search, stop.max_evaluations, [_rng(search, row, -1) for row in rows])
    outputs = (yield from search.evaluate(points)).outputs
    runs = [run_in_whole_box(search, row) for row in rows]
    return _closed(runs, [of_run(points, row) for row in rows], [of_run(outputs, row) for row in rows], search, stop)


def take_over(search: Search, ledger: Ledger) -> RegressionState:
    runs = [run_after(ledger, search, row) for row in range(len(ledger.run))]
    return _state_of(runs, [0] * len(runs), search)


def step(state: RegressionState, search: Search, stop: Stop) -> Steps[RegressionState]:
    runs = [run_at(state.rows, row, statement_of(search, row)) for row in range(search.rng_keys.shape[1])]
    proposed = [
        run.propose(_allotment(run, search, row, stop), _rng(search, row, 2 * run.generations))
        for row, run in enumerate(runs)
    ]
    earlier = search.record.packed
    with search.rules.evaluator.raw_outputs.collecting() as named:
        outputs = yield from evaluate_runs(search, proposed)
    for run in runs:
        run.generations += 1
    counts = {row: run.fresh.counts[0] for row, run in enumerate(runs) if run.fresh_wanted}
    after = _closed(runs, proposed, outputs, search, stop)
    if named:
        note_means(search, earlier, counts, named)
    return after


def _closed(
    runs: list[RegressionRun], points: list[Array], outputs: list[Array], search: Search, stop: Stop
) -> RegressionState:
    """Once each run has taken in the outputs (k, m) at its points (k, n)."""
    statuses = []
    with on_one_thread():
        for row, run in enumerate(runs):
            allotment = _allotment(run, search, row, stop)
            if len(points[row]):
                run.accept(points[row], outputs[row])
            if not run.fresh_wanted:
                run.learn(allotment, stop.target, _rng(search, row, 2 * run.generations + 1))
            statuses.append(_status(run, allotment, stop.target, is_stuck=not len(points[row])))
    return _state_of(runs, statuses, search)


def _status(run: RegressionRun, allotment: Allotment, target: float | None, is_stuck: bool) -> int:
    if allotment.left and not is_stuck and not 0 < run.fresh_wanted <= run.fresh_calls:
        return 0
    confirmed = run.confirmed
    if target is not None and confirmed and confirmed.reaches(target):
        return Status.TARGET.code
    return (Status.STALLED if allotment.left else allotment.limit).code


def _allotment(run: RegressionRun, search: Search, row: int, stop: Stop) -> Allotment:
    return Allotment.of(stop, search.rules, int(search.record.evaluations[row]), int(run.generations))


def _rng(search: Search, row: int, turn: float) -> np.random.Generator:
    """By the run's own count, since the solve's generations depend on how long the other runs' first stage took."""
    return np.random.default_rng([int(turn) + 1, *search.key_words(row)])


def _state_of(runs: list[RegressionRun], statuses: list[int], search: Search) -> RegressionState:
    """The record gets each run's answer, in place of its luckiest call."""
    size, on_record = search.box.size, search.record.packed
    answers, outputs = np.array([run.answer for run in runs]), search.rules.output_count
    errors, excesses = np.full((len(runs), outputs), math.nan), np.zeros((len(runs), outputs - 1))
    for row, run in enumerate(runs):
        if run.fresh_calls and not run.fresh.have_values[0]:
            answers[row, size:] = math.nan
        elif confirmed := run.confirmed:
            answers[row, size:], errors[row], excesses[row] = confirmed
    packed = as_table(list(answers[:, None]), search)
    uncertainty = Uncertainty(*(torch.from_numpy(each).to(packed) for each in (errors, excesses)))
    violation = search.rules.evaluator.values(packed[size:]).violation
    violation = violation.maximum(torch.from_numpy(excesses.sum(1, keepdims=True)).to(packed))
    best = torch.cat([order_keys(packed[size], violation), packed])
    search.record = search.record._replace(best=best.where(packed[:1].isfinite(), on_record))
    return RegressionState(_latest(runs, search), uncertainty, rows_of(runs, statuses))


def _latest(runs: list[RegressionRun], search: Search) -> Tensor:
    count = shown_designs(search.box.size)
    shown = [
        np.vstack([run.statement.space.to_searched(run.region.centre[None]), run.designs.points[::-1]]) for run in runs
    ]
    return as_table([each[np.resize(np.arange(len(each)), count)] for each in shown], search)
