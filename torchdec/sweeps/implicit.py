"""Putting answers in the autograd graph, by changes that are zero but depend on all that a problem reads."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .derivatives import Functions, gradient_of, weighted
from .sensitivity import Sensitivity


class Changes(NamedTuple):
    """Of x (k, n) and of f (k,) in these `runs` (k,), on the device of their solve."""

    runs: Tensor
    moves: Tensor
    gains: Tensor
    shift: Tensor  # of x by zero, as the leaf by which the slopes were taken


def changes_of(found: Sensitivity, functions: Functions, bounds: Tensor | None) -> list[Changes]:
    """For the runs whose gradients are finite. `bounds` (runs, n, 2) are given if they are in a graph.

    An infinite slope in a variable that cannot move spoils autograd's second pass, and then differences stand in.
    """
    changes = []
    for by_differences in (False, True):
        if len(found.runs):
            is_finite = _has_finite_gradients(found, functions, by_differences)
            if len((chosen := found.of_runs(is_finite)).runs):
                changes.append(_changes(chosen, functions, functions.params_of(chosen.runs), bounds, by_differences))
            found = found.of_runs(~is_finite)
    return changes


def _changes(
    found: Sensitivity, functions: Functions, params: Mapping[str, Tensor], bounds: Tensor | None, by_differences: bool
) -> Changes:
    runs, x, is_free, inwards, _, is_used, weights, response, spacings = map(functions.placed, found)
    carried = torch.zeros_like(x)  # by the bounds that hold them
    if bounds is not None:
        lower, upper = functions.placed(bounds)[runs].unbind(-1)
        is_fixed = (lower == upper) & functions.placed(functions.problem.is_real)  # whatever its multiplier
        held_at = lower.where(inwards > 0, upper.where(inwards < 0, ((lower + upper) / 2).where(is_fixed, 0)))
        carried = held_at - held_at.detach()
    x, weights, shift = x + carried, weights.unsqueeze(1), torch.zeros_like(x, requires_grad=True)
    if by_differences:
        steps = spacings.diag_embed()
        ends = x.unsqueeze(1) + torch.cat([torch.zeros_like(x[:, None]), steps, -steps], 1)
        outputs = functions.at(ends, params, found.rows)
        rises, spans = (torch.sub(*each[:, 1:].chunk(2, 1)) for each in (weighted(outputs, weights), ends.detach()))
        gradient = rises / spans.diagonal(dim1=1, dim2=2).where(is_free, 1)
    else:
        outputs = functions.at((x + shift).unsqueeze(1), params, found.rows)
        gradient = gradient_of(weighted(outputs, weights).sum(), shift, create_graph=True)
    lagrangian = weighted(outputs[:, :1], weights)[:, 0]
    residual = torch.cat([gradient.where(is_free, 0), outputs[:, 0, 1:].where(is_used[:, 1:], 0)], 1)
    moves = (response @ (residual - residual.detach()).unsqueeze(-1)).squeeze(-1)
    return Changes(runs, moves + carried, lagrangian - lagrangian.detach(), shift)


def _has_finite_gradients(found: Sensitivity, functions: Functions, by_differences: bool) -> Tensor:
    """bool (k,), by a backward pass on trial. It stops at the params, and goes on into whatever else is read."""
    given = functions.params_of(found.runs)
    own = {name: each.detach().requires_grad_(each.requires_grad) for name, each in given.items()}
    _, moves, gains, shift = _changes(found, functions, own, None, by_differences)
    total, is_finite = moves.sum() + gains.sum(), (moves.sum(-1) + gains).isfinite().cpu()
    params = [each for each in own.values() if each.requires_grad]
    others = [each for each in _leaves(total) if not any(each is own for own in (*params, shift))]
    if not params and not others:
        return is_finite
    gradients = torch.autograd.grad(total, params + others, retain_graph=True, materialize_grads=True)
    for gradient in gradients[: len(params)]:
        is_finite &= gradient.reshape(len(gradient), -1).isfinite().all(-1).cpu()
    if all(each.isfinite().all() for each in gradients[len(params) :]):
        return is_finite
    if len(is_finite) == 1:
        return ~torch.ones_like(is_finite)
    halves = torch.arange(len(is_finite), device="cpu").chunk(2)  # all runs share those, so find the ones to blame
    return torch.cat([_has_finite_gradients(found.of_runs(half), functions, by_differences) for half in halves])


def _leaves(value: Tensor) -> Iterator[Tensor]:
    waiting: list[Any] = [value.grad_fn]
    seen = {None, value.grad_fn}
    while waiting and (node := waiting.pop()):
        if hasattr(node, "variable"):
            yield node.variable
        for earlier, _ in node.next_functions:
            if earlier not in seen:
                seen.add(earlier)
                waiting.append(earlier)


class FirstOrderOnly(torch.autograd.Function):
    """The identity. Differentiating its gradient raises, since the changes are linear and would silently give zero."""

    @staticmethod
    def forward(ctx: Any, value: Tensor) -> Tensor:
        ctx.save_for_backward(value)
        return value.clone()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        if not torch.is_grad_enabled():
            return gradient
        guarded: Tensor = _Refusing.apply(gradient, *ctx.saved_tensors)  # type: ignore[no-untyped-call]
        return guarded


class _Refusing(torch.autograd.Function):
    """It takes the answer too, so that it lies on the way to all that the answer depends on."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, answer: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        raise RuntimeError("argmin is once_differentiable: it has no second derivatives, and no forward mode")
