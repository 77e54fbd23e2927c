"""How each run's answer moves with its problem, by the implicit function theorem on the KKT conditions.

With A the Jacobian of the constraints that hold the answer, H the Hessian of the Lagrangian L and P the projector onto
A's null space, a change of the problem by d(grad L) and dc moves x by

    -R d(grad L) - (I - R H) A+ dc,    where R = (P H P)+.

The pseudo-inverses let constraints be dependent. One whose multiplier is zero is left out, so at the edge of its
activity the gradient is that of the side on which it is slack.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ..problem.problem import Problem
from ..results.result import Result

_LEAST_UNIT, _UNIT_OVER_VALUE = 100.0, 10.0
_NARROW_BAND = 1e-7  # an equality with a tolerance below this holds the answer, whatever its multiplier
_CURVATURE_OVER_RESIDUAL = 30.0  # a residual gradient alone shows about its own size as curvature


class _Tolerances(NamedTuple):
    """In the variables' units, and relative to the largest of their kind."""

    on_bound: float
    inset: float
    multiplier: float
    rank: float
    curvature: float
    newton_step: float


_TOLERANCES = {
    torch.float64: _Tolerances(1e-9, 1e-13, 1e-8, 1e-7, 1e-10, 1e-4),
    torch.float32: _Tolerances(1e-5, 1e-6, 1e-4, 1e-4, 1e-6, 1e-2),
}


@dataclass(frozen=True)
class Functions:
    problem: Problem
    params: Mapping[str, Tensor]
    dtype: torch.dtype
    device: torch.device

    def at(self, x: Tensor, runs: Tensor) -> Tensor:
        """f, g and h (k, P, m) at x (k, P, n) of these `runs` (k,)."""
        placed = {
            name: each.to(self.device, self.dtype if each.is_floating_point() else each.dtype)
            for name, each in self.params.items()
        }
        params = {name: each.unsqueeze(1) for name, each in self.problem.params_of(runs, placed).items()}
        return self.problem.call(x, params).stack()[0].permute(1, 2, 0)


class Sensitivity(NamedTuple):
    """Of the k `runs` that are differentiable, at x (k, n).

    `rows` (k, 1 + a) are the outputs in the Lagrangian, f first, with their `weights`. Some are only padding, and not
    `is_used`. `response` (k, n, n + a) takes the changes of its gradient and of those constraints to that of x.
    """

    runs: Tensor
    x: Tensor
    is_free: Tensor
    rows: Tensor
    is_used: Tensor
    weights: Tensor
    response: Tensor


def sensitivity_at(result: Result, problem: Problem, functions: Functions) -> Sensitivity:
    runs, device, limits = result.feasible.nonzero()[:, 0], functions.device, _TOLERANCES[functions.dtype]
    if not len(runs):
        return Sensitivity(*[runs.to(device)] * len(Sensitivity._fields))
    result, bounds = result[runs], problem.bounds.expand(len(result), -1, -1)[runs]
    x, units, is_free, inwards = (each.to(device) for each in _variables(result, problem, bounds, limits))
    rows, is_used, known = (each.to(device) for each in _candidate_rows(result))
    runs, precise = runs.to(device), functions.dtype if device.type == "mps" else torch.float64

    def slopes(x: Tensor, weights: Tensor, create_graph: bool = False) -> Tensor:
        """Of a weighted sum of the rows at each copy of x (k, copies, n). `weights` are (k, copies, 1 + a)."""
        outputs = functions.at(x, runs).gather(2, rows.unsqueeze(1).expand(-1, x.shape[1], -1))
        return _gradient((outputs * weights.to(outputs.dtype)).where(weights != 0, 0).sum(), x, create_graph)

    def copies(count: int) -> Tensor:
        return x.unsqueeze(1).repeat(1, count, 1).requires_grad_()

    with torch.enable_grad():
        scaled = (slopes(copies(rows.shape[1]), is_used.diag_embed()) * units.unsqueeze(1)).to(precise)
    is_finite = scaled.where(is_free.unsqueeze(1), 0).isfinite().all(-1).all(-1)
    scaled = scaled.nan_to_num(0, 0, 0)
    steepest, sizes = scaled[:, 0].norm(dim=-1, keepdim=True), (scaled * is_free.unsqueeze(1))[:, 1:].norm(dim=-1)
    is_equality = rows[:, 1:] > result.inequalities.shape[1]
    always_holds = is_equality & (not problem.is_tolerance_given or problem.equality_tolerance < _NARROW_BAND)
    holds = is_used[:, 1:] & (sizes > 0) & (always_holds | ~(known.abs() * sizes <= limits.multiplier * steepest))
    per_size = (1 / sizes).where(holds, 0)
    normals = scaled[:, 1:] * is_free.unsqueeze(1) * per_size.unsqueeze(-1)
    inverse = torch.linalg.pinv(normals, rtol=limits.rank)
    multipliers = (known.to(precise).nan_to_num(0) * sizes).where(holds, 0)
    multipliers -= _times(inverse.mT, scaled[:, 0] + _times(normals.mT, multipliers))
    weights = torch.cat([torch.ones_like(steepest), multipliers * per_size], 1)
    gradient = _times(scaled.mT, weights)
    is_wrong_sign = (multipliers.where(~is_equality, 0) < -limits.newton_step * steepest).any(-1)
    is_wrong_sign |= (gradient * inwards < -limits.newton_step * steepest).any(-1)

    with torch.enable_grad():
        points = copies(x.shape[1])
        first = slopes(points, weights.unsqueeze(1).expand(-1, x.shape[1], -1), create_graph=True)
        hessian = _gradient(first.diagonal(dim1=1, dim2=2).where(is_free, 0).sum(), points).to(precise)
    hessian = (hessian * _outer(units)).where(_outer(is_free), 0)
    is_finite &= hessian.isfinite().all(-1).all(-1)
    hessian = (hessian + hessian.mT).nan_to_num(0, 0, 0) / 2
    projector = is_free.to(precise).diag_embed() - inverse @ normals
    residual = _times(projector, gradient)
    reduced, is_unique = _reduced_inverse(hessian, projector, residual, steepest[:, 0], limits)
    is_stationary = _times(reduced, residual).abs().amax(-1) <= limits.newton_step
    by_rows = (inverse - reduced @ hessian @ inverse) * per_size.unsqueeze(1)
    response = -units.unsqueeze(-1) * torch.cat([reduced * units.unsqueeze(1), by_rows], -1)
    is_used = torch.cat([is_used[:, :1], holds], 1)
    found = Sensitivity(runs, x, is_free, rows, is_used, weights.to(x.dtype), response * is_free.unsqueeze(-1))
    is_good = is_finite & is_unique & is_stationary & ~is_wrong_sign
    return Sensitivity(*(each[is_good] for each in found))


def _variables(result: Result, problem: Problem, bounds: Tensor, limits: _Tolerances) -> tuple[Tensor, ...]:
    """Each (k, n): x, its units, which variables are free, and the way inwards from a bound that holds one.

    A held one is moved inwards by a hair, since a root or a logarithm may have no slope on its bound.
    """
    x, (lower, upper) = result.x, bounds.to(result.x.dtype).unbind(-1)
    units = (upper - lower).minimum((_UNIT_OVER_VALUE * x.abs()).clamp_min(_LEAST_UNIT))
    units[:, list(problem.variables.logs)] = x[:, list(problem.variables.logs)]
    is_movable = problem.is_real & (lower < upper)
    side = (x - lower <= limits.on_bound * units).to(x.dtype) - (upper - x <= limits.on_bound * units).to(x.dtype)
    known = result.bound_multipliers
    inwards = side.where(known.isnan(), known.sign()) * is_movable
    return x + limits.inset * units * inwards, units.where(is_movable, 0), is_movable & (inwards == 0), inwards


def _candidate_rows(result: Result) -> tuple[Tensor, Tensor, Tensor]:
    """The outputs (k, 1 + a) of f and of the constraints that may hold the answer, which of them are no padding, and
    those constraints' multipliers (k, a) where they are known."""
    known, count = result.multipliers, result.inequalities.shape[1]
    is_active = result.is_active.where(
        known[:, :count].isnan(), known[:, :count] > 0
    )
    is_candidate = torch.cat(
        [result.feasible[:, None], is_active, torch.ones_like(result.equalities, dtype=torch.bool)], 1
    )
    rows = (~is_candidate).to(torch.int8).argsort(dim=1, stable=True)[:, : int(is_candidate.sum(1).max())]
    return rows, is_candidate.gather(1, rows), known.gather(1, rows[:, 1:] - 1)


def _reduced_inverse(
    hessian: Tensor, projector: Tensor, residual: Tensor, steepest: Tensor, limits: _Tolerances
) -> tuple[Tensor, Tensor]:
    """R (k, n, n), and whether f curves upwards along every direction in which x may move (k,)."""
    reduced = projector @ hessian @ projector
    largest = torch.linalg.matrix_norm(hessian) + steepest
    filler = largest.where(largest > 0, 1)[:, None, None] * (
        torch.eye(hessian.shape[-1], device=hessian.device) - projector
    )
    least = limits.curvature * largest + _CURVATURE_OVER_RESIDUAL * residual.norm(dim=-1)
    curvatures, directions = torch.linalg.eigh(reduced + filler)
    inverse = (directions / curvatures.where(curvatures > 0, 1).unsqueeze(1)) @ directions.mT
    return projector @ inverse @ projector, curvatures[:, 0] > least


def _gradient(total: Tensor, x: Tensor, create_graph: bool = False) -> Tensor:
    if not total.requires_grad:
        return torch.zeros_like(x)
    return torch.autograd.grad(total, x, create_graph=create_graph, materialize_grads=True)[0]


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors.unsqueeze(-2)).sum(-1)


def _outer(vectors: Tensor) -> Tensor:
    return vectors.unsqueeze(-1) * vectors.unsqueeze(-2)
