"""The dense SQP of `kernels.nlp` on a formula of its own, such as one whose kinks have been lifted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.nlp.contract import KKT_TOLERANCE, STRICT, SqpOptions, Termination
from ..kernels.nlp.standalone import iterates
from .job import Array, FormulaModel, LocalJob, LocalSolution

_ACCURACY = 1e-7  # of f's slope across a unit
_STRICT = dict(zip(SqpOptions.dtype().names or (), STRICT, strict=True)) | {
    "central_power": 0.0,
    "kkt_tolerance": KKT_TOLERANCE,
}


class DenseSqp:
    def __init__(self, model: FormulaModel) -> None:
        self._model, self._tape = model, model.tape()

    def __call__(self, job: LocalJob, should_stop: Callable[[], bool]) -> LocalSolution:
        model, count = self._model, 0

        def values(x: Array) -> Array:
            nonlocal count
            count += 1
            return self._tape.at(x, job.params)

        def jacobian(x: Array) -> Array:
            slopes: Array = self._tape.jacobians(x[None], job.params[None], np.zeros(1, np.int64))[0]
            return slopes

        options: dict[str, Any] = dict(_STRICT) if job.is_strict else {}
        options.update(rooms=model.rooms, first_step=job.first_step, max_iterations=job.max_iterations)
        box, limits = np.stack([job.lower, job.upper], 1), (model.tolerance, model.band)
        for solver in iterates(values, jacobian, job.start, box, model.inequalities, job.units, limits, **options):  # noqa: B007
            if should_stop():
                break
        report = solver["solver.report"]
        is_optimal = report["termination"] in (Termination.KKT_POINT, Termination.NO_DECREASE)
        accuracy = _ACCURACY * report["slope"] + 4 * report["noise"]
        effort = int(report["iterations"]) + job.is_strict, count
        verdict = (
            solver["solver.bound_multipliers"],
            solver["solver.reaches"],
            report["kkt_residual"],
            report["is_refuted"],
        )
        return LocalSolution(solver["solver.x"], solver["solver.multipliers"], is_optimal, accuracy, *effort, *verdict)
