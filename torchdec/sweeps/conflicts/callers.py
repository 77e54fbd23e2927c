"""How a search for conflicts calls a problem, and counts the calls. `black_box.py` has this for a black box."""

from collections.abc import Sequence

import numpy as np
import torch

from ...engine.prepared import suited_to_constants
from ...engine.setup import Setup
from ...errors import ProblemError
from ...methods import AnyMethod
from ...problem.raising import note_the_point
from ...results.result import Result
from ...search.admissible import AdmissibleRegion
from ...search.box import Box
from ...search.evaluator import Evaluator
from ...search.rng import Draws, Stream, run_keys
from ...support.tensors import HOST, first_of_each
from .demands import Demands, parts_of
from .evidence import Evidence
from .trials import Trial, TrialProblem

Points = tuple[np.ndarray, np.ndarray]
"""x (k, n) in the user's units, and f, g and h (k, 1 + K + L) there."""

_SAMPLE_PURPOSE = 8  # no method draws random numbers for this one


class NoAdmissibleDesign(ProblemError):
    """None was found that meets the cheap inequalities."""


class BatchCaller:
    """Of a problem that takes many points at once. `demands` are known once it has been called."""

    demands: Demands
    sample_size = 256
    may_solve_as_stated = True

    def __init__(self, setup: Setup, method: AnyMethod) -> None:
        """The `setup` is that of a plain solve, whose method may have been suited to it. `method` is the user's."""
        self.problem, self.setup, self.method = setup.problem.as_stated, setup, method
        self.seed, self.evaluations = setup.seed, 0
        self._untaken: list[Points] = []

    def begin(self) -> None:
        self.seed = self.problem.begin(self.seed, self.setup.seed_is_open)

    def random_points(self, count: int, batch: int) -> np.ndarray:
        """At most (count, n), all different, in the user's units. They meet any cheap inequalities."""
        problem, dtype, starts = self.problem, self.setup.dtype, self.starts[:1]
        searched = problem.variables.encode(torch.from_numpy(starts.T)).T
        box = Box.build(problem, problem.searched_bounds, dtype, HOST, searched if len(starts) else None)
        draws = Draws(Stream.at(run_keys(self.seed, 0, 1), batch, _SAMPLE_PURPOSE), box.size, count, dtype)
        points = box.snap(box.sample_widely(draws, widening=1))[:, 0].T.double().numpy()
        evaluator = Evaluator(problem, dtype=dtype)
        if problem.cheap:
            region = AdmissibleRegion(evaluator, box, 0, np.random.default_rng([self.seed, batch]))
            guide = searched[0].numpy() if problem.admits(starts).any() else None
            evaluator.cheap_values(points)  # so that a fault of the function itself is raised as it is
            try:
                points = region.redrawn(points, guide)
            except ProblemError as error:
                raise NoAdmissibleDesign(str(error)) from None
        return evaluator.designs(points[first_of_each(points)]).astype(float)

    @property
    def starts(self) -> np.ndarray:
        """The different points (k, n) of the user's x0."""
        if self.setup.x0 is None:
            return np.empty((0, self.problem.size))
        x = self.setup.x0.flatten(0, 1)[:, : self.problem.size].numpy()
        return np.asarray(x[first_of_each(x)])

    def outputs_at(self, x: np.ndarray) -> np.ndarray:
        """float64 (k, 1 + K + L) at points (k, n)."""
        dtype, device = self.setup.dtype, self.setup.device
        points, params = torch.tensor(x[None], dtype=dtype, device=device), self.problem.params_like(dtype, device)
        try:
            with torch.no_grad():
                blocks = self.problem.call(points, params)
        except Exception as error:
            if not self.problem.is_black_box:
                note_the_point(error, self.problem.call, points, params)
            if self.evaluations or isinstance(error, ProblemError):
                raise
            self.setup = suited_to_constants(self.setup, error)
            return self.outputs_at(x)
        self.evaluations += len(x)
        self.demands = Demands.of(self.problem, parts_of(blocks), blocks.names())
        outputs = blocks.stack()[0][:, 0].T.numpy(force=True).astype(float)
        self._untaken.append((x, outputs))
        return outputs

    def take_points(self) -> Points | None:
        """All that have come to hand since the last time."""
        batches, self._untaken = self._untaken, []
        return (np.vstack([x for x, _ in batches]), np.vstack([each for _, each in batches])) if batches else None

    def forget_failures(self) -> None:
        """Of a first batch without a value. A function that has failed may not have shown its constraints."""
        self._untaken.clear()

    def sweep_of(self, evidence: Evidence, trials: Sequence[Trial], places: np.ndarray) -> TrialProblem:
        return TrialProblem(self.problem, evidence, trials, places)

    def count(self, result: Result) -> None:
        """The evaluations of a solve."""
        self.evaluations += int(result.evaluations.sum())
