"""Calling a black box's function, in this process or in workers: the part of a `BlackBox` that knows of no cache."""

import math
import time
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import ProblemError
from ..support.text import vector
from .cheap import are_admissible
from .deadline import OutOfTime
from .jobs import with_seeds_for
from .one_point import Job, Outcome, evaluate_point
from .pool import WorkerPool
from .problem import Problem
from .requirements import as_required

_Source = Callable[[list[Job], float], Iterator[tuple[int, Outcome]]]
"""From jobs and a deadline to each job's index and outcome, as they come."""


class Caller(Problem):
    is_black_box = True
    workers: int
    timeout: float | None
    _pool: WorkerPool | None

    @property
    def takes_seed(self) -> bool:
        return self.noisy and "seed" in self.functions[0].named and "seed" not in self.params

    def _simulate(self, job: Job) -> Outcome:
        ((_, outcome),) = self._evaluate([job], math.inf)
        return as_required(outcome, self.requirements)

    def _guarded(self, source: _Source, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        """Each job's index and outcome, with the cheap inequalities. The `source` gets only jobs that meet them."""
        if not self.cheap:
            yield from source(jobs, deadline)
            return
        values = self.cheap.values(np.array([point for point, _, _ in jobs]))
        rows, is_admitted = values.tolist(), are_admissible(values)
        yield from ((index, self.cheap.barred(rows[index])) for index in (~is_admitted).nonzero()[0].tolist())
        admitted = is_admitted.nonzero()[0].tolist()
        for place, outcome in source([jobs[index] for index in admitted], deadline):
            yield admitted[place], self.cheap.added_to(outcome, rows[admitted[place]])

    def _evaluate_anew(self, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        for index, outcome in self._evaluate(jobs, deadline):
            yield index, as_required(outcome, self.requirements)

    @property
    def uses_workers(self) -> bool:
        return self.workers > 1 or self.timeout is not None

    def _evaluate(self, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        fn, skip = self.functions[0].function, self.on_error == "skip"
        jobs = with_seeds_for(self.takes_seed, jobs) if self.noisy else jobs
        if not self.uses_workers:
            for index, job in enumerate(jobs):
                if time.monotonic() >= deadline:
                    raise OutOfTime
                yield index, evaluate_point(fn, skip, job)
            return
        if self._pool is None:
            self._pool = WorkerPool(fn, skip, self.workers, self.timeout, self.noisy and not self.takes_seed)
            weakref.finalize(self, self._pool.close)
        pool = self._pool
        try:
            for index, outcome in pool.outcomes(jobs, deadline):
                if not (outcome.has_returned or skip):
                    raise ProblemError(
                        f"the function failed at x = {vector(jobs[index][0].tolist())}: {outcome.error}; "
                        "on_error='skip' would count the point as failed and go on"
                    )
                yield index, outcome
        except BaseException:
            pool.close()
            raise
