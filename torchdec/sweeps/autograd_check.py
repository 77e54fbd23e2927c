"""Refusing what autograd cannot follow. A part that is detached, in either pass, would give wrong gradients in silence.

Slopes along random lines are held against differences, and so are the slopes of slopes. A difference counts only if one
twice as long agrees with it. A kink then spoils a few, and a detached part most.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd import forward_ad

from ..errors import ProblemError, describe
from ..problem.functions import Block
from ..problem.raising import Call
from .derivatives import Functions, gradient_of

_LINES = 12  # in each of two regions, of which half move x and half the params
_REACH = 3.0  # of the nearer region, in multiples of the answer, or of 1 if that is more
_STEP = 1e-3  # as a share of a region or of a param, and long enough for a function in float32
_STENCIL = (0.0, 1.0, -1.0, 2.0, -2.0)
_AGREEMENT, _DISAGREEMENT = 0.005, 0.02
_LEAST_ROUNDINGS = 1e3  # in a difference
_FORWARD_MODE = "argmin has no forward mode; use backward, torch.autograd.grad or torch.autograd.functional.jacobian"


class _Lines(NamedTuple):
    """Each line is a run of its own: points x (lines, 1, n) and params (lines, 1, ...), each with a step.

    The lines fall into groups of equal size: by region, and by what moves. `across` is another step of x, for all.
    """

    x: Tensor
    step: Tensor
    across: Tensor
    params: dict[str, Tensor]
    param_steps: dict[str, Tensor]


def refuse_forward_mode(values: Iterable[Any]) -> None:
    if any(forward_ad.unpack_dual(each).tangent is not None for each in values):
        raise ProblemError(_FORWARD_MODE)


def refuse_opaque_functions(functions: Functions, answers: Tensor, checks_second_pass: bool) -> None:
    """`answers` (runs, n) show where to look."""
    lines = _lines(functions, answers)
    for function in functions.problem.functions:
        if fault := _fault(functions.problem.guarded(function), lines, checks_second_pass):
            name = f"the {function.role}" + (f" {function.label!r}" if function.label else "")
            raise ProblemError(f"argmin needs autograd to follow {name}{function.place}, but {fault}")


def _lines(functions: Functions, answers: Tensor) -> _Lines:
    """Around the answers, and all over the box. One of the two is likely to suit the problem's units."""
    problem, generator = functions.problem, torch.Generator("cpu").manual_seed(0)

    def uniform(*shape: int) -> Tensor:
        return torch.rand(*shape, generator=generator, dtype=torch.float64, device="cpu")

    places = torch.arange(2 * _LINES, device="cpu")
    runs, is_wide, moves_x = places % len(answers), (places >= _LINES)[:, None], (places // (_LINES // 2) % 2 == 0)
    lower, upper = problem.bounds.expand(len(answers), -1, -1)[runs].unbind(-1)
    some_value = torch.where(problem.integrality, torch.zeros_like(lower).clamp(lower.ceil(), upper.floor()), lower)
    centre = answers[runs].double()
    centre = centre.where(centre.isfinite(), some_value.nan_to_num(0, 0, 0).clamp(lower, upper))
    reach = _REACH * centre.abs().clamp_min(1)
    lower = lower.where(is_wide & lower.isfinite(), lower.maximum(centre - reach))
    upper = upper.where(is_wide & upper.isfinite(), upper.minimum(centre + reach))
    x = torch.where(problem.is_real, lower + (0.1 + 0.8 * uniform(*lower.shape)) * (upper - lower), centre)
    step, across = _STEP * (2 * uniform(2, *lower.shape) - 1) * (upper - lower) * problem.is_real
    params = functions.params_of(runs)
    learnt = {name: each.detach().cpu() for name, each in params.items() if each.requires_grad}
    param_steps = {
        name: (_STEP * uniform(*each.shape) * each).where(~moves_x.view(-1, *[1] * (each.ndim - 1)), 0).unsqueeze(1)
        for name, each in learnt.items()
    }
    step = step.where(moves_x[:, None], 0) if learnt else step
    return _Lines(
        x=functions.placed(x).unsqueeze(1),
        step=functions.placed(step).unsqueeze(1),
        across=functions.placed(across).unsqueeze(1),
        params={name: each.detach().unsqueeze(1) for name, each in params.items()},
        param_steps={name: functions.placed(each) for name, each in param_steps.items()},
    )


def _fault(function: Call[list[Block]], lines: _Lines, checks_second_pass: bool) -> str | None:
    count = len(lines.x)

    def repeated(value: Tensor) -> Tensor:
        return value.repeat(len(_STENCIL), *[1] * (value.ndim - 1))

    def values(places: Tensor, sideways: Tensor) -> Tensor:
        """(rows, stencil x lines), that far along each line and across it."""
        params = {name: repeated(each) for name, each in lines.params.items()}
        for name, step in lines.param_steps.items():
            params[name] = params[name] + repeated(step) * places.view(-1, *[1] * (step.ndim - 1))
        on_line = repeated(lines.x) + repeated(lines.step) * places[:, None, None]
        x = on_line + repeated(lines.across) * sideways[:, None, None]
        return torch.cat([rows.reshape(-1, len(x)) for _, rows in function(x, params)] or [places[None][:0]])

    places = lines.x.new_tensor(_STENCIL).repeat_interleave(count)
    with torch.no_grad():
        plain = values(places, torch.zeros_like(places))
    refuse_forward_mode([plain])
    try:
        with torch.enable_grad():
            along, sideways = places.clone().requires_grad_(), torch.zeros_like(places, requires_grad=True)
            outputs = values(along, sideways)
            if _is_wrong(plain, _slopes(outputs, along)):
                return "its slopes differ from its values' changes: a part of it is detached, or leaves torch"
            if not checks_second_pass:
                return None
            # Each row counts by its own changes, whatever its unit.
            spread = (plain[:, count : 2 * count] - plain[:, :count]).abs().nan_to_num(0, 0).mean(-1, keepdim=True)
            slopes = gradient_of((outputs / spread.where(spread > 0, 1)).sum(), sideways, create_graph=True)
            if _is_wrong(slopes.detach()[None], gradient_of(slopes.sum(), along)[None]):
                return (
                    "its double backward is wrong: the backward of an autograd.Function must be differentiable itself"
                )
    except (RuntimeError, TypeError) as error:
        return f"it fails there: {describe(error)}"
    return None


def _slopes(outputs: Tensor, along: Tensor) -> Tensor:
    """Of each output (rows, k) by its own place (k,). A backward pass is linear in its weights."""
    if not outputs.requires_grad:
        return torch.zeros_like(outputs)
    weights = torch.zeros_like(outputs, requires_grad=True)
    (backward,) = torch.autograd.grad(outputs, along, weights, create_graph=True, materialize_grads=True)
    if not backward.requires_grad:
        return torch.zeros_like(outputs)
    return torch.autograd.grad(backward.sum(), weights, retain_graph=True, materialize_grads=True)[0]


def _is_wrong(values: Tensor, slopes: Tensor) -> bool:
    """Both are (rows, stencil x lines)."""
    here, after, before, far_after, far_before = values.chunk(len(_STENCIL), -1)
    slope, difference = slopes[:, : here.shape[1]], (after - before) / 2
    is_tried = ((far_after - far_before) / 4 - difference).abs() <= _AGREEMENT * difference.abs()
    is_tried &= (difference.abs() > _LEAST_ROUNDINGS * torch.finfo(values.dtype).eps * here.abs()) & slope.isfinite()
    is_wrong = is_tried & ((slope - difference).abs() > _DISAGREEMENT * difference.abs())
    wrong, tried = (each.unflatten(-1, (-1, _LINES // 2)).sum(-1) for each in (is_wrong, is_tried))
    return bool(((2 * wrong > tried) & (2 * tried >= _LINES // 2)).any())
