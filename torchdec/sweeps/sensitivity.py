"""How each run's answer moves with its problem, by the implicit function theorem on the KKT conditions.

That holds at a KKT point that is locally unique, and around which the functions are smooth. So one step of Newton's
method is taken from each answer. It must be short, the judge must accept its end, and the slopes around there must
change as the Hessian says. A constraint whose multiplier is zero is left out, so at the edge of its activity the
gradient is that of the side on which it is slack. Two that face each other have no such side, and stay in.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ..kernels.judge import ALL_NOISE
from ..kernels.verdicts import Points, dense_pattern, verdicts_on
from ..results.result import Result
from .derivatives import Functions, OutputDerivatives
from .kkt_system import KktSystem, outer, times

# A population's answer is on a bound, or at zero, within this share of its size; or of its range or 1, if that is more.
_NEAR = {torch.float64: 1e-9, torch.float32: 1e-5}
_SHORT_STEP = {torch.float64: 1e-4, torch.float32: 1e-2}  # of Newton's, as a share of x; and a KKT residual
_NARROW_BAND = 1e-6  # of an equality's terms. A tolerance under that holds the answer, whatever its multiplier
_INSET_ROUNDINGS, _LEAST_INSET = 4, 1e-14  # the second as a share of a range, or of 1 if that is less
_PROBE_POWERS = (0.8, 0.6, 0.45)  # of eps, as shares of x. One of them must stand clear of the slopes' rounding
_LONGEST_PROBE = 1e-3  # of a range
_MISMATCH = 0.1
_SAME_SLOPE = 1e-6
_DIFFERENCE_POWER = 0.25  # of eps


class Sensitivity(NamedTuple):
    """Of the k `runs` that are differentiable, at x (k, n). All is on the CPU.

    `inwards` (k, n) is 1 where a lower bound holds a variable and -1 for an upper one. `rows` (k, 1 + a) are the
    outputs in the Lagrangian, f first, with their `weights`. Some are only padding, and not `is_used`. `response` is a
    `KktSystem`'s, and `spacings` (k, n) are fit for central differences.
    """

    runs: Tensor
    x: Tensor
    is_free: Tensor
    inwards: Tensor
    rows: Tensor
    is_used: Tensor
    weights: Tensor
    response: Tensor
    spacings: Tensor

    def of_runs(self, chosen: Tensor) -> "Sensitivity":
        return Sensitivity(*(each[chosen] for each in self))


@dataclass(frozen=True)
class _Answers:
    """The feasible runs' x and box, each (k, n), and the `rows` (k, 1 + a) of f and of what may hold them.

    Integers have a box of no width. The `multipliers` (k, a) are NaN where they are not known.
    """

    x: Tensor
    lower: Tensor
    upper: Tensor
    inwards: Tensor
    rows: Tensor
    is_used: Tensor
    is_equality: Tensor
    multipliers: Tensor
    limits: Tensor
    dtype: torch.dtype

    @property
    def is_free(self) -> Tensor:
        return (self.lower < self.upper) & (self.inwards == 0)

    @property
    def widths(self) -> Tensor:
        return self.upper - self.lower

    @property
    def sizes(self) -> Tensor:
        return self.x.abs().minimum(self.widths)

    @property
    def eps(self) -> float:
        return torch.finfo(self.dtype).eps

    def placed(self, x: Tensor) -> Tensor:
        """Points (k, P, n) inside the box, as the solve's dtype holds them."""
        lower, upper = self.lower.unsqueeze(1), self.upper.unsqueeze(1)
        placed = x.clamp(lower, upper).to(self.dtype).double()
        return placed.where((placed >= lower) & (placed <= upper), self.x.unsqueeze(1))

    def off_bounds(self, x: Tensor) -> Tensor:
        """Held variables are moved inwards by a hair, since a root or a logarithm may have no slope on its bound."""
        hair = _INSET_ROUNDINGS * self.eps * x.abs() + _LEAST_INSET * self.widths.clamp_max(1)
        return self.placed((x + hair * self.inwards).unsqueeze(1))[:, 0]


def sensitivity_at(result: Result, functions: Functions) -> Sensitivity:
    runs = result.feasible.nonzero()[:, 0]
    if not len(runs):
        return Sensitivity(*[runs] * len(Sensitivity._fields))
    answers = _answers(result, runs, functions)
    derivatives, is_free = OutputDerivatives(functions, runs, answers.rows), answers.is_free
    x = answers.off_bounds(answers.x)
    values, jacobians = derivatives.jacobians(x)
    slopes = jacobians.where(answers.is_used.unsqueeze(-1) & is_free.unsqueeze(1), 0)
    is_finite, slopes = slopes.isfinite().all(-1).all(-1), slopes.nan_to_num(0, 0, 0)
    holds = _holding_rows(answers, slopes[:, 1:])
    normals = slopes[:, 1:] * holds.unsqueeze(-1)
    weights = _first_weights(answers, slopes[:, 0], normals)
    hessians = _hessians(answers, derivatives, x, weights)
    is_finite, hessians = is_finite & hessians.isfinite().all(-1).all(-1), hessians.nan_to_num(0, 0, 0)
    system = KktSystem.of(hessians, normals, is_free, answers.dtype)

    gradient = times(slopes.mT, weights)
    gaps = (values[:, 1:] - answers.limits * weights[:, 1:].sign().where(answers.is_equality, 1)).where(holds, 0)
    step = times(system.response, torch.cat([gradient, gaps], 1))
    polished = answers.placed((x + step).unsqueeze(1))[:, 0]
    weights[:, 1:] += times(system.pricing, gradient + times(hessians, step))
    curvatures = hessians.diagonal(dim1=1, dim2=2).abs()

    def is_accepted(point: Tensor, values: Tensor, jacobians: Tensor) -> Tensor:
        return _residuals(answers, point, (values, jacobians, curvatures), weights) <= _SHORT_STEP[answers.dtype]

    is_near = is_accepted(x, values, jacobians) | _is_short(step, answers, system.units)
    is_good = is_finite & system.is_unique & is_near & is_accepted(polished, *derivatives.jacobians(polished))
    fun_length = values[:, :1].abs().sqrt() * system.units * (curvatures > 0)  # over which f changes by its own size
    terms = times(slopes.abs().mT, weights.abs())
    reach = torch.stack([x.abs() * is_free, fun_length, terms * system.units**2]).amax(0)
    is_good &= _is_smooth(answers, derivatives, polished, weights, hessians, system, reach)
    is_used = torch.cat([answers.is_used[:, :1], holds], 1)
    spacings = _spacings(answers, answers.sizes.maximum(fun_length))
    found = runs, x, is_free, answers.inwards, answers.rows, is_used, weights, system.response, spacings
    return Sensitivity(*found).of_runs(is_good)


def _answers(result: Result, runs: Tensor, functions: Functions) -> _Answers:
    problem, count = functions.problem, result.inequalities.shape[1]
    bounds, result = problem.bounds.expand(len(result), -1, -1)[runs], result[runs]
    x = result.x.double()
    lower, upper = (side.where(problem.is_real, x) for side in bounds.unbind(-1))
    near = _NEAR[result.x.dtype] * (upper - lower).minimum(x.abs().clamp_min(1))
    side = (x - lower <= near).double() - (upper - x <= near).double()
    inwards = side.where(result.bound_multipliers.isnan(), result.bound_multipliers.sign().double()) * problem.is_real

    known = result.multipliers.double()
    may_hold = result.is_active | (known[:, :count] > 0)
    is_candidate = torch.cat([result.feasible[:, None], may_hold, torch.ones_like(result.equalities).bool()], 1)
    rows = (~is_candidate).to(torch.int8).argsort(dim=1, stable=True)[:, : int(is_candidate.sum(1).max())]
    is_used, band = is_candidate.gather(1, rows), problem.equality_tolerance * problem.is_tolerance_given
    names = result.constraint_names
    limits = [-problem.rooms.get(name, 0.0) if row < count else band for row, name in enumerate(names)]
    multipliers = known.gather(1, rows[:, 1:] - 1).where(is_used[:, 1:], 0)
    row_fields = rows, is_used, rows[:, 1:] > count, multipliers, x.new_tensor(limits)[rows[:, 1:] - 1]
    return _Answers(x, lower, upper, inwards, *row_fields, result.x.dtype)


def _holding_rows(answers: _Answers, normals: Tensor) -> Tensor:
    """bool (k, a), from their slopes (k, a, n) in the free variables."""
    is_narrow = answers.limits <= _NARROW_BAND * times(normals.abs(), answers.sizes)
    is_unpriced = (answers.multipliers == 0) & ~answers.is_equality
    is_paired = _has_opposite(normals * is_unpriced.unsqueeze(-1))
    return normals.any(-1) & ((answers.multipliers != 0) | (answers.is_equality & is_narrow) | is_paired)


def _has_opposite(normals: Tensor) -> Tensor:
    """bool (k, a), of (k, a, n). Logarithms make the comparison relative in every variable."""
    shares = normals / normals.abs().sum(-1, keepdim=True)
    keys = (shares.sign() * (1 - shares.abs().log())).where(normals != 0, 0)
    return (torch.cdist(keys, -keys, torch.inf) < _SAME_SLOPE).any(-1)


def _first_weights(answers: _Answers, gradient: Tensor, normals: Tensor) -> Tensor:
    """(k, 1 + a). Multipliers that the solve has not given are found by least squares."""
    multipliers = answers.multipliers
    if multipliers.isnan().any():
        flat = gradient.new_zeros(*gradient.shape, gradient.shape[-1])
        fitted = times(KktSystem.of(flat, normals, answers.is_free, answers.dtype).pricing, gradient)
        multipliers = fitted.where(multipliers.isnan(), multipliers)
    return torch.cat([torch.ones_like(gradient[:, :1]), multipliers], 1)


def _spacings(answers: _Answers, lengths: Tensor) -> Tensor:
    lengths = lengths.where(lengths > 0, 1).minimum(answers.widths)
    room = (answers.x - answers.lower).minimum(answers.upper - answers.x)
    return torch.minimum(answers.eps**_DIFFERENCE_POWER * lengths, room) * answers.is_free


def _hessians(answers: _Answers, derivatives: OutputDerivatives, x: Tensor, weights: Tensor) -> Tensor:
    """An infinite slope in a variable that cannot move spoils autograd's, and then differences stand in."""
    is_free = outer(answers.is_free, answers.is_free)
    hessians = derivatives.hessians(x, weights, answers.is_free).where(is_free, 0)
    if not hessians.isfinite().all():
        moves = _spacings(answers, answers.sizes).diag_embed()
        ends = answers.placed(x.unsqueeze(1) + torch.cat([moves, -moves], 1))
        changes, spans = (torch.sub(*each.chunk(2, 1)) for each in (derivatives.gradients(ends, weights), ends))
        differences = (changes / spans.diagonal(dim1=1, dim2=2).unsqueeze(-1)).where(is_free, 0)
        hessians = hessians.where(hessians.isfinite(), differences)
    return (hessians + hessians.mT) / 2


def _residuals(answers: _Answers, x: Tensor, derivatives: tuple[Tensor, Tensor, Tensor], weights: Tensor) -> Tensor:
    """The judge's (k,). The runs' rows differ, so each equality goes as the inequality that its multiplier makes it."""
    (values, jacobians, curvatures), is_used = derivatives, answers.is_used
    signs = torch.cat([weights[:, :1], weights[:, 1:].sign().where(answers.is_equality, 1)], 1) * is_used
    jacobians = (jacobians * signs.unsqueeze(-1)).where(signs.unsqueeze(-1) != 0, 0)
    on_bounds = answers.lower.where(answers.inwards > 0, answers.upper.where(answers.inwards < 0, x))
    values, multipliers = (values * signs).where(signs != 0, 0), (weights * signs)[:, 1:]
    fields = on_bounds, answers.lower, answers.upper, values, answers.limits * is_used[:, 1:], jacobians.flatten(1)
    points = Points(*(each.numpy() for each in (*fields, curvatures, multipliers)))
    pattern = dense_pattern(*jacobians.shape[1:])
    return torch.from_numpy(verdicts_on(points, pattern, multipliers.shape[1], answers.eps, ALL_NOISE).residuals)


def _is_short(step: Tensor, answers: _Answers, units: Tensor) -> Tensor:
    at_zero = _NEAR[answers.dtype] * answers.widths.clamp_max(1)
    length = ((step.abs() - at_zero) / units).amax(-1)
    return length <= _SHORT_STEP[answers.dtype] * (answers.sizes * answers.is_free / units).amax(-1)


def _is_smooth(
    answers: _Answers,
    derivatives: OutputDerivatives,
    x: Tensor,
    weights: Tensor,
    hessians: Tensor,
    system: KktSystem,
    reach: Tensor,
) -> Tensor:
    """bool (k,): the gradient changes as the Hessian says, both ways along a general line and along the softest one.

    A kink fails the first, and a valley of equal optima the second. Rounding is relative to the `reach` (k, n).
    """
    units, is_free, size = system.units, answers.is_free, x.shape[1]
    general = (torch.arange(1.0, size + 1, dtype=x.dtype, device="cpu").square().sin() / 2).expand_as(x)
    lines = torch.stack([(general + general.sign() / 2) * is_free, system.softest], 1) * units.unsqueeze(1)
    scale = (reach / units).amax(-1, keepdim=True)
    scale = scale.where(scale > 0, (answers.widths.clamp_max(1) * is_free / units).amax(-1, keepdim=True))
    lengths = scale * x.new_tensor([answers.eps**power for power in _PROBE_POWERS])
    longest = (_LONGEST_PROBE * answers.widths.unsqueeze(1) / lines.abs()).nan_to_num(torch.inf).amin(-1)
    moves = lines.unsqueeze(2) * lengths.unsqueeze(1).minimum(longest.unsqueeze(2)).unsqueeze(-1)
    moves = torch.stack([moves, -moves], 3)  # (k, line, length, way, n)
    points = answers.placed(x.unsqueeze(1) + torch.cat([torch.zeros_like(x[:, None]), moves.flatten(1, 3)], 1))
    gradients = derivatives.gradients(points, weights).where(is_free.unsqueeze(1), 0)
    moved = points[:, 1:] - points[:, :1]
    expected = moved @ hessians
    errors = (gradients[:, 1:] - gradients[:, :1] - expected).unflatten(1, moves.shape[1:4])
    moved, expected = moved.view_as(errors), expected.view_as(errors)
    by_units = units[:, None, None]
    is_general = (errors[:, 0] * by_units).abs().amax(-1) <= _MISMATCH * (moved[:, 0] / by_units).abs().amax(-1)
    is_soft = (errors * moved)[:, 1].sum(-1).abs() <= _MISMATCH * (expected * moved)[:, 1].sum(-1).abs()
    return torch.logical_and(is_general.all(-1).any(-1), is_soft.all(-1).any(-1))
