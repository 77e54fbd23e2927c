"""A black box in a search for conflicts. Each point is paid for once, and is evidence for every subset."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from ...engine.setup import Setup
from ...methods import AnyMethod
from ...problem.blackbox import BlackBox, CutShort
from ...problem.cheap import CheapInequalities
from ...problem.one_point import Job, Outcome, Outputs
from ...problem.problem import ConstraintNames
from ...problem.reuse import are_allowed
from ...results.result import Result
from ...support.tensors import HOST, first_of_each
from .budget import OutOfBudget, SearchBudget
from .callers import BatchCaller
from .demands import Demands, Parts
from .evidence import Evidence
from .trials import MET, Trial, TrialProblem


class MeteredBlackBox(BlackBox):
    """It counts the `calls` of the function, those that check a cache too, and makes no more than the `most`."""

    def __init__(self, base: BlackBox, most: float) -> None:
        store = base._open_store() if base.cache is True else None  # so that it stays the base's
        vars(self).update(vars(base), _store=store, _pool=None)
        self.calls, self._most = 0, most

    @property
    def parts(self) -> Parts:
        return [part for group in self._layout or self._fallback or () for part in group]

    def _evaluate(self, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        if self.calls + len(jobs) > self._most:
            raise OutOfBudget
        pending = len(jobs)
        try:
            for returned in super()._evaluate(jobs, deadline):
                self.calls, pending = self.calls + 1, pending - 1
                yield returned
        finally:  # calls that were cut short have been paid for too
            self.calls += min(pending, self.workers)


class BlackBoxCaller(BatchCaller):
    """As in a solve, a point from the problem's cache is an evaluation. So a second search retraces the first."""

    problem: MeteredBlackBox
    sample_size = 32
    may_solve_as_stated = False  # it has no formula to gain from, and the points would be lost as evidence

    def __init__(self, setup: Setup, method: AnyMethod, budget: SearchBudget) -> None:
        super().__init__(setup, method)
        assert isinstance(setup.problem, BlackBox)
        self.problem = MeteredBlackBox(setup.problem, budget.evaluations)
        self._budget, self._params = budget, self.problem.params_like(setup.dtype, HOST)
        self._seen: dict[bytes, np.ndarray] = {}

    def begin(self) -> None:
        try:
            super().begin()
        finally:
            self.evaluations = self.problem.calls
        if len(known := self.problem.known_designs(self._params, 0)):
            self.recalled(known, math.inf)

    def outputs_at(self, x: np.ndarray) -> np.ndarray:
        try:
            outputs = self.recalled(x, time.monotonic() + self._budget.seconds_left)
        except CutShort as cut:
            raise (OutOfBudget if cut.by_deadline else KeyboardInterrupt) from None
        assert self.problem.constraint_names
        self.demands = Demands.of(self.problem, self.problem.parts, self.problem.constraint_names)
        return outputs

    def recalled(self, x: np.ndarray, deadline: float) -> np.ndarray:
        """f, g and h (k, 1 + K + L) at points (k, n). The function is called for the new ones alone."""
        x = x.astype(float)
        new = x[[place for place in first_of_each(x) if x[place].tobytes() not in self._seen]]
        if len(new):
            rows = np.zeros(len(new), np.int64)
            try:
                self._note(new, self.problem.outputs_at(self._as_given(new), rows, self._params, deadline, {}).T)
            except CutShort as cut:
                self._note(new[cut.finished], cut.outputs.T)
                raise
        return np.array([self._seen[point.tobytes()] for point in x])

    def _as_given(self, x: np.ndarray) -> np.ndarray:
        return torch.from_numpy(x).to(self.setup.dtype).numpy()

    def _note(self, x: np.ndarray, outputs: np.ndarray) -> None:
        if len(x):
            self._seen.update(zip((point.tobytes() for point in x), outputs, strict=True))
            is_admitted, is_known = self.problem.admits(x), np.zeros(len(x), bool)
            if self.problem.known:
                is_known = self.problem.are_known(self._as_given(x), np.zeros(len(x), np.int64), self._params)
            is_design = is_admitted & are_allowed(self.problem, x)  # relaxed integers may be fractions
            self._untaken.append((x[is_design], outputs[is_design]))
            self.evaluations += int((is_admitted & ~is_known).sum())
        self.evaluations = max(self.evaluations, self.problem.calls)

    def forget_failures(self) -> None:
        if self._seen and not any(math.isfinite(each[0]) for each in self._seen.values()):
            super().forget_failures()
            self._seen.clear()

    def sweep_of(self, evidence: Evidence, trials: Sequence[Trial], places: np.ndarray) -> TrialProblem:
        return TrialBlackBox(self, evidence, trials, places)

    def count(self, result: Result) -> None:
        """They were counted as they were made."""


class TrialBlackBox(TrialProblem, BlackBox):
    """It is still a black box to the engine, so it keeps its deadline, its Ctrl-C and its cheap inequalities."""

    def __init__(self, caller: BlackBoxCaller, evidence: Evidence, trials: Sequence[Trial], places: np.ndarray) -> None:
        super().__init__(caller.problem, evidence, trials, places)
        self._caller, self.known, self.cache = caller, None, None
        self._is_asked = np.array([[each in trial.subset for each in range(len(evidence.scales))] for trial in trials])
        if cheap := caller.problem.cheap:
            self.cheap = CheapInequalities(_of_first(caller.problem.size, cheap.function))

    @property
    def constraint_names(self) -> ConstraintNames:
        return self.names

    @property
    def constraint_counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.names))

    def was_begun_with_symmetric_keys(self, seed: int, telling_points: Callable[[], Tensor]) -> bool:
        return False

    def confirm_answers(self, x: Tensor, params: Mapping[str, Tensor]) -> None:
        """It has no cache of its own."""

    def outputs_at(
        self,
        points: np.ndarray,
        rows: np.ndarray,
        params: Mapping[str, Tensor],
        deadline: float,
        raw: dict[int, Outputs],
        seeds: np.ndarray | None = None,
    ) -> np.ndarray:
        try:
            outputs = self._caller.recalled(points[:, : self._base.size], deadline)
        except CutShort as cut:  # the caller has kept what returned
            raise CutShort(cut.by_deadline, cut.finished[:0], np.empty((1, 0))) from None
        own = {name: each.cpu()[rows] for name, each in params.items()}
        fun, sides, equalities = self.restated(torch.from_numpy(outputs)[:, None], torch.tensor(points[:, -1:]), own)
        table = torch.cat([fun, sides[:, 0], equalities[:, 0]], 1).numpy()
        # A run that has met its subset ends at once, without paying to bring its level down too.
        has_met = ((self._demands.excesses(outputs) <= 0) | ~self._is_asked[rows]).all(1) & np.isfinite(outputs[:, 0])
        table[has_met] = [MET] * (1 + sides.shape[-1]) + [0] * equalities.shape[-1]
        return np.asarray(table.T)


def _of_first(size: int, function: Callable[[np.ndarray], object]) -> Callable[[np.ndarray], object]:
    """The function of x without the level."""
    return lambda x: function(x[:size])
