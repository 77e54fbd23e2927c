"""The external back end: a solver with a loop of its own, a whole run at a time. Checkpoints hold finished runs."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from ..errors import SettingError
from ..methods.own.external import ExternalMethod
from ..results.history import Sample
from ..search.evaluator import Unfinished
from ..search.ledger import Record
from ..search.search import Steps
from ..search.stop import Status
from ..support.clock import working_time
from ..support.tensors import as_tensors, map_tensors
from .base import Backend, Progress, Workload
from .state import SolveState

if TYPE_CHECKING:
    from .external_run import ExternalRun


class ExternalBackend(Backend):
    name = "external"

    _interrupted: Record | None = None  # with the points of a run that Ctrl-C has cut short

    @staticmethod
    def obstacle(work: Workload) -> str | None:
        return None if work.method.has_own_loop else "the method has no loop of its own"

    def advance(self, most: int, asks_caller: bool) -> Steps[None]:
        """The first run that is due, however many generations it takes."""
        from .external_run import ExternalRun, call_solver  # it loads Numba

        work, method, before, self._interrupted = self._work, self._work.method, self._state, None
        assert isinstance(method, ExternalMethod)
        if asks_caller:
            method.refuse_asking()
        row = int((before.live.status[:, 0] == 0).nonzero()[0])
        run, place = ExternalRun(work, before, row), int(before.live.run[row])
        work.evaluator.deadline = working_time() + (work.stop.max_seconds or math.inf)
        call_solver(method, run, _starts_of(work, before, row), int(before.rng_keys[1, row]) % 2**31)
        if run.error and not (isinstance(run.error, KeyboardInterrupt) and run.ledger.record.evaluations[row]):
            raise run.error
        if not (run.calls or run.error):
            raise SettingError(f"{method.name} returned without calling evaluate")
        is_late = isinstance(run.error, Unfinished) and run.error.by_deadline
        by_itself = Status.STALLED if run.is_flat else Status.CONVERGED
        status = Status.MAX_SECONDS if is_late else by_itself if run.status == Status.RUNNING else run.status
        run.ledger.status[row], run.ledger.generations[row] = status.code, max(run.calls - 1, 0)
        live = map_tensors(lambda tensor: tensor.to(work.device), as_tensors(run.ledger))
        if run.error and not is_late:
            self._interrupted = live.record
            raise Unfinished.between_calls(by_deadline=False)
        generation = max(before.generation, run.calls - 1, 0)
        after = replace(before, live=live, generation=generation, over=bool(live.status.all()), backend=self.name)
        self._state = replace(after, samples=_with_samples(after, run, place, work.size))
        yield from ()

    def salvage(self, cut: Unfinished) -> Record | None:
        return self._interrupted

    @property
    def progress(self) -> Progress:
        """Runs that have ended stay in the batch."""
        return super().progress._replace(live_runs=int((self._state.live.status == 0).sum()))


def _starts_of(work: Workload, state: SolveState, row: int) -> np.ndarray | None:
    """(k, n). With cheap inequalities there is always one, since only a simulation shows what the constraints are."""
    if not work.evaluator.has_cheap_inequalities:
        return None if work.starts is None else work.starts[:, int(state.live.run[row])].T.cpu().numpy()
    from ..search.sparing import SparingSearch  # it loads Numba

    search = SparingSearch(work.rules(), state.instances, state.rng_keys, state.live.record, 0)
    if work.starts is not None:
        return search.moved(work.starts, row).T.cpu().numpy()
    middle = search.box.snap(search.box.middle).expand(-1, len(state.live.run), -1)
    return search.region(row).redrawn(middle[:, row].T.cpu().double().numpy())


def _with_samples(state: SolveState, run: "ExternalRun", place: int, size: int) -> dict[int, Sample]:
    """Past a run's end, its samples have its last values."""
    samples, last = {}, Sample.of(state.standing, size)
    for number in sorted(state.samples.keys() | run.samples.keys()):
        samples[number] = sample = map_tensors(torch.clone, state.samples.get(number, last))
        for column, value in zip(sample, run.samples.get(number, run.sample()), strict=True):
            column[place] = np.asarray(value).item()
    return samples
