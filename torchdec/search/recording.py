"""Recording a problem as a tape, and holding the tape against the problem's functions before it is trusted."""

from collections.abc import Hashable

import numpy as np
import torch
from torch import Tensor

from ..problem.problem import ConstraintNames
from ..support.pausing import without_collecting
from ..support.tensors import HOST, on_device, on_host
from ..tape.graph import Unrecordable
from ..tape.in_torch import rounding_errors
from ..tape.recorder import record
from ..tape.tape import Tape
from .evaluator import Evaluator, Instances, flat_params
from .rng import Draws, Stream

_CHECKED_RUNS, _CHECKED_POINTS = 4, 23  # a new tape is held against the functions at so many random points of each
_CHECK_PURPOSE = 7  # no method draws random numbers for this one
# A tape agrees within this many rounding errors of a value itself, plus that many of those that add up in its formula.
_OWN_ROUNDINGS, _SUMMED_ROUNDINGS = 256, 32

_PURE_TAPES: dict[Hashable, tuple[Tape, ConstraintNames | None]] = {}


def recorded(evaluator: Evaluator, instances: Instances, rng_keys: Tensor) -> Evaluator:
    """The same with a tape, unless that raises `Unrecordable`. The runs' `rng_keys` choose the points to check."""
    problem = evaluator.problem
    if problem.is_black_box:
        raise Unrecordable("it is a black box")
    if problem.formula is not None:
        return Evaluator(problem, *problem.formula)
    key = (tuple(each.function for each in problem.functions), instances.box.lower.dtype) if problem.is_pure else None
    home = HOST if problem.is_pure else rng_keys.device  # a user's constants are on the solve's device
    found = _PURE_TAPES.get(key) or (_checked_tape(evaluator, instances, rng_keys, home), evaluator.names)
    if key:
        _PURE_TAPES[key] = found
    return Evaluator(problem, *found, home)


def _checked_tape(evaluator: Evaluator, instances: Instances, rng_keys: Tensor, home: torch.device) -> Tape:
    runs = rng_keys.shape[1]
    rows = torch.linspace(0, runs - 1, min(runs, _CHECKED_RUNS), device="cpu").long()
    box, params = on_host(instances.select(rows))
    draws = Draws(Stream.at(rng_keys.cpu()[:, rows], 0, _CHECK_PURPOSE), box.size, _CHECKED_POINTS, box.lower.dtype)
    points = box.snap(box.sample_widely(draws, widening=1)).contiguous()
    at_home = on_device((points, params), home)
    expected = evaluator.outputs(*at_home).cpu()

    point = points[:, :1, :1].to(home, copy=True)
    own_params = {name: value[:1].to(home, copy=True) for name, value in params.items()}
    with without_collecting():
        # On a tape, the clamp of a logarithmic variable would be a kink, and take the slope at its bound.
        formula = record(lambda: evaluator.call(point, own_params, clamps=False), point, list(own_params.values()))
        tape = Tape(formula)
    if not _agree(evaluator.outputs(*at_home).cpu(), expected, 16 * torch.finfo(points.dtype).eps).all():
        raise Unrecordable("it gives other values at each call")
    arrays = points.numpy(), flat_params(params, len(rows)), np.arange(len(rows)), np.zeros((len(rows), 1), np.int64)
    if first_disagreement(tape, points, params, torch.from_numpy(tape.outputs(*arrays)), expected):
        raise Unrecordable("its tape does not give its values")
    return tape


def _agree(values: Tensor, expected: Tensor, share: float, room: Tensor | float = 0) -> Tensor:
    is_near = (values - expected).abs() <= share * expected.abs().nan_to_num(0, 0) + room
    return is_near | (values == expected) | (values.isnan() & expected.isnan())


def first_disagreement(
    tape: Tape, points: Tensor, params: dict[str, Tensor], replayed: Tensor, expected: Tensor
) -> tuple[int, int, int] | None:
    """The place in the outputs (m, runs, P) at points (n, runs, P) of a difference that rounding does not explain."""
    eps = torch.finfo(points.dtype).eps
    runs, columns = (~_agree(replayed, expected, _OWN_ROUNDINGS * eps)).any(0).nonzero().unbind(-1)
    if not len(runs):
        return None
    own_params = torch.from_numpy(flat_params(params, points.shape[1]))[runs]
    room = _SUMMED_ROUNDINGS * rounding_errors(tape.formula, points[:, runs, columns].T.double(), own_params, eps).T
    differs = ~_agree(replayed[:, runs, columns], expected[:, runs, columns], _OWN_ROUNDINGS * eps, room)
    for output, place in differs.nonzero()[:1].tolist():
        return output, int(runs[place]), int(columns[place])
    return None
