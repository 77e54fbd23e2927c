"""Recording a problem as a tape, and holding the tape against the problem's functions before it is trusted."""

from collections.abc import Hashable

import numpy as np
import torch
from torch import Tensor

from ..problem.problem import ConstraintNames
from ..tape.graph import Unrecordable
from ..tape.recorder import record
from ..tape.tape import Tape
from .evaluator import Evaluator, Instances, flat_params
from .rng import Draws, Stream, run_keys

_CHECKED_RUNS, _CHECKED_POINTS = 4, 23
_AGREEMENT = {torch.float64: 1e-10, torch.float32: 1e-4}
"""As a share of the value and of its typical size. It allows for another order of summing, and little more."""

_PURE_TAPES: dict[Hashable, tuple[Tape, ConstraintNames | None]] = {}


def attach_tape(evaluator: Evaluator, instances: Instances, runs: int) -> None:
    """Give the evaluator a tape of its problem, or raise `Unrecordable`."""
    problem = evaluator.problem
    if problem.formula is not None:
        evaluator.tape, evaluator.names = problem.formula
        return
    key = (tuple(each.function for each in problem.functions), instances.box.lower.dtype) if problem.is_pure else None
    if key in _PURE_TAPES:
        evaluator.tape, evaluator.names = _PURE_TAPES[key]
        return
    evaluator.tape = _checked_tape(evaluator, instances, runs)
    if key:
        _PURE_TAPES[key] = evaluator.tape, evaluator.names


def _checked_tape(evaluator: Evaluator, instances: Instances, runs: int) -> Tape:
    rows = torch.linspace(0, runs - 1, min(runs, _CHECKED_RUNS), device="cpu").long()
    box, params = instances.select(rows)
    draws = Draws(Stream.at(run_keys(0, 0, len(rows)), 0, 0), box.size, _CHECKED_POINTS, box.lower.dtype)
    points = box.snap(box.sample_widely(draws, widening=1)).contiguous()
    expected = evaluator.outputs(points, params)

    point = points[:, :1, :1].clone()
    own_params = {name: value[:1].clone() for name, value in params.items()}
    tape = Tape(record(lambda: evaluator.call(point, own_params), point, list(own_params.values())))
    if not torch.equal(expected.nan_to_num(), (again := evaluator.outputs(points, params)).nan_to_num()):
        _require_agreement(again, expected, 16 * torch.finfo(points.dtype).eps, "it gives other values at each call")
    arrays = points.numpy(), flat_params(params, len(rows)), np.arange(len(rows)), np.zeros((len(rows), 1), np.int64)
    replayed = torch.from_numpy(tape.outputs(*arrays))
    _require_agreement(replayed, expected, _AGREEMENT[points.dtype], "its tape does not give its values")
    return tape


def _require_agreement(values: Tensor, expected: Tensor, share: float, otherwise: str) -> None:
    sizes = expected.abs().nan_to_num(0, 0)
    allowed = share * (sizes + sizes.flatten(1).median(-1).values.view(-1, 1, 1))
    if not ((values == expected) | ((values - expected).abs() <= allowed) | (values.isnan() & expected.isnan())).all():
        raise Unrecordable(otherwise)
