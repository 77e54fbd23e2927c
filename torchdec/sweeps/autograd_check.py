"""Refusing a function that autograd cannot follow. A part that is detached would give wrong gradients in silence."""

import torch
from torch import Tensor

from ..errors import ProblemError, describe
from ..problem.functions import Block
from ..problem.problem import Problem
from ..problem.raising import Call

_RUNS, _POINTS = 3, 7
_REACH = 3.0  # of the points, past a variable's only bound or zero
_STEP = 1e-3  # as a share of the range in which they lie, and long enough for a function in float32
_DISAGREEMENT = 0.02


def refuse_opaque_functions(problem: Problem, dtype: torch.dtype, device: torch.device) -> None:
    """Slopes along random lines are held against differences. A kink spoils a few, and a detached part most."""
    runs, generator = slice(0, _RUNS), torch.Generator("cpu").manual_seed(0)
    lower, upper = problem.bounds.expand(problem.instances or 1, -1, -1)[runs, None].unbind(-1)
    centre = torch.zeros_like(lower).clamp(lower, upper)
    reach = _REACH * centre.abs().clamp_min(1)
    lower, upper = lower.maximum(centre - reach), upper.minimum(centre + reach)
    place, way = torch.rand(2, len(lower), _POINTS, problem.size, generator=generator, dtype=lower.dtype, device="cpu")
    x = torch.where(problem.is_real, lower + (0.1 + 0.8 * place) * (upper - lower), _whole(problem, centre))
    x, step = (each.to(device, dtype) for each in (x, _STEP * (2 * way - 1) * (upper - lower) * problem.is_real))
    for function in problem.functions:
        if fault := _fault(problem.guarded(function), x, step, problem.params_like(dtype, device, runs)):
            name = f"the {function.role}" + (f" {function.label!r}" if function.label else "")
            raise ProblemError(f"argmin needs autograd to follow {name}{function.place}, but {fault}")


def _whole(problem: Problem, x: Tensor) -> Tensor:
    """An allowed value near x (runs, 1, n) for each variable that is not real."""
    lower, upper = problem.bounds.expand(problem.instances or 1, -1, -1)[:_RUNS, None].unbind(-1)
    whole = x.round().clamp(lower.ceil(), upper.floor())
    return torch.where(problem.integrality, whole, lower)


def _fault(function: Call[list[Block]], x: Tensor, step: Tensor, params: dict[str, Tensor]) -> str | None:
    def values(x: Tensor) -> Tensor:
        return torch.cat([rows.reshape(-1, *x.shape[:2]) for _, rows in function(x, params)] or [x[None, ..., 0][:0]])

    with torch.no_grad():
        before, here, after = values(torch.cat([x - step, x, x + step], 1)).chunk(3, -1)
    try:
        with torch.enable_grad():
            slope = torch.autograd.functional.jvp(values, x, step)[1]
    except (RuntimeError, TypeError) as error:
        return f"it fails there: {describe(error)}"
    difference = (after - before) / 2
    room = _DISAGREEMENT * difference.abs() + (after + before - 2 * here).abs() + 1e-6 * here.abs()
    is_tried = (difference + slope).isfinite() & (difference != 0)
    wrong, tried = (is_tried & ((slope - difference).abs() > room)).sum((1, 2)), is_tried.sum((1, 2))
    is_opaque = bool(((2 * wrong > tried) & (2 * tried > x.shape[0] * x.shape[1])).any())
    return (
        "its slopes differ from its values' changes: a part of it is detached, or leaves torch" if is_opaque else None
    )
