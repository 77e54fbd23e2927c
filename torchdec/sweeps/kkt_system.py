"""The linearised KKT conditions of many runs, solved in units of their own so that no threshold depends on the user's.

With A the Jacobian of the constraints that hold the answer, H the Hessian of the Lagrangian L and P the projector onto
A's null space, a change of the problem by d(grad L) and dc moves x by

    -R d(grad L) - (I - R H) A+ dc,    where R = (P H P)+.

The pseudo-inverses let constraints be dependent.
"""

from typing import NamedTuple

import torch
from torch import Tensor

_RUIZ_PASSES = 6
_RIDGE = 1e-10  # of the least squares, whose matrix holds counts
# Of the equilibrated matrix, the least singular value of A and the least curvature that are not rounding errors.
_LEAST_RANK = {torch.float64: 1e-7, torch.float32: 1e-4}
_LEAST_CURVATURE = {torch.float64: 1e-10, torch.float32: 1e-6}


class KktSystem(NamedTuple):
    """For k runs, with n variables and a constraints.

    In `units` (k, n) the matrix has entries up to about 1. `response` (k, n, n + a) takes the changes of the gradient
    and of the constraints to that of x, and `pricing` (k, a, n) a gradient to the multipliers that best cancel it.
    `softest` (k, n) is the way of least curvature in which x may move, in those units, or zero if there is none.
    """

    units: Tensor
    response: Tensor
    pricing: Tensor
    softest: Tensor
    is_unique: Tensor

    @classmethod
    def of(cls, hessian: Tensor, normals: Tensor, is_free: Tensor, dtype: torch.dtype) -> "KktSystem":
        """H (k, n, n) and A (k, a, n) are zero but for the free variables (k, n). They were computed in `dtype`."""
        size, count = hessian.shape[-1], normals.shape[1]
        corner = normals.new_zeros(len(normals), count, count)
        matrix = torch.cat([torch.cat([hessian, normals.mT], 2), torch.cat([normals, corner], 2)], 1)
        units, row_weights = _equilibrating(matrix.abs()).split([size, count], 1)
        hessian, normals = hessian * outer(units, units), normals * outer(row_weights, units)
        inverse = torch.linalg.pinv(normals, rtol=_LEAST_RANK[dtype])
        projector = is_free.double().diag_embed() - inverse @ normals
        filler = (1 + torch.linalg.matrix_norm(hessian))[:, None, None] * (torch.eye(size, device="cpu") - projector)
        curvatures, directions = torch.linalg.eigh(projector @ hessian @ projector + filler)
        reduced = (directions / curvatures.where(curvatures > 0, 1).unsqueeze(1)) @ directions.mT
        reduced = projector @ reduced @ projector
        by_rows = (inverse - reduced @ hessian @ inverse) * row_weights.unsqueeze(1)
        response = -(units * is_free).unsqueeze(-1) * torch.cat([reduced * units.unsqueeze(1), by_rows], -1)
        pricing = -inverse.mT * outer(row_weights, units)
        softest = times(projector, directions[..., 0])
        softest *= softest.norm(dim=-1, keepdim=True) > 0.5
        return cls(units, response, pricing, softest, curvatures[:, 0] > _LEAST_CURVATURE[dtype])


def _equilibrating(sizes: Tensor) -> Tensor:
    """The scales (k, r) that give each row of a symmetric matrix (k, r, r) a largest entry of about 1.

    Least squares on the logarithms (Curtis and Reid, 1972) give the same matrix whatever its units were. Ruiz's passes
    (2001) then undo the pull of entries that are all but zero.
    """
    pattern = (sizes > 0).double()
    counts = (pattern.sum(-1) + _RIDGE).diag_embed() + pattern
    scales: Tensor = torch.linalg.solve(counts, -sizes.log().nan_to_num(0, 0, 0).sum(-1)).exp()
    for _ in range(_RUIZ_PASSES):
        largest = (sizes * scales.unsqueeze(1)).amax(-1) * scales
        scales = scales / largest.where(largest > 0, 1).sqrt()
    return scales


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors.unsqueeze(-2)).sum(-1)


def outer(left: Tensor, right: Tensor) -> Tensor:
    return left.unsqueeze(-1) * right.unsqueeze(-2)
