"""Linear algebra on many small systems at once. No system's result depends on the others in its batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...support.tensors import fold


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """(..., m, n) by (..., n). Torch's batched product is slower than a sum on tiny matrices."""
    if matrices.shape[-1] * matrices.shape[-2] < 400:
        return (matrices * vectors.unsqueeze(-2)).sum(-1)
    return (vectors.unsqueeze(-2) @ matrices.mT).squeeze(-2)


def _rounding_shift(dtype: torch.dtype) -> float:
    """Multiplies a diagonal, so that rounding errors cannot make a matrix indefinite."""
    return 1 + 16 * torch.finfo(dtype).eps


def factorise(matrices: Tensor) -> Tensor:
    """The Cholesky factors of (..., n, n), whose diagonal is overwritten."""
    matrices.diagonal(dim1=-2, dim2=-1).mul_(_rounding_shift(matrices.dtype))
    factors: Tensor = torch.linalg.cholesky_ex(matrices.mT)[0]
    return factors


def back_substitute(factors: Tensor, vectors: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(factors, vectors.unsqueeze(-1), upper=False)
    solved: Tensor = torch.linalg.solve_triangular(factors.mT, half, upper=True)
    return solved.squeeze(-1)


class BatchFirst(NamedTuple):
    """A program's B (batch, n, n) and A (batch, m, n), for vectors (batch, k). LAPACK does the work."""

    hessian: Tensor
    rows: Tensor

    @property
    def axes(self) -> tuple[int, int]:
        """The axis of a vector's entries, and that of the batch."""
        return -1, 0

    def total(self, vectors: Tensor) -> Tensor:
        return vectors.sum(-1, keepdim=True)

    def hessian_times(self, vectors: Tensor) -> Tensor:
        return times(self.hessian, vectors)

    def rows_times(self, vectors: Tensor) -> Tensor:
        return times(self.rows, vectors)

    def columns_times(self, vectors: Tensor) -> Tensor:
        return times(self.rows.mT, vectors)

    def factors(self, weights: Tensor, diagonal: Tensor) -> list[Tensor]:
        """Of B + A' diag(weights) A + diag(diagonal)."""
        normal = torch.baddbmm(self.hessian, self.rows.mT, self.rows * weights.unsqueeze(-1))
        normal.diagonal(dim1=-2, dim2=-1).add_(diagonal)
        return [factorise(normal)]

    def solve(self, factors: list[Tensor], vectors: Tensor) -> Tensor:
        return back_substitute(factors[0], vectors)


class BatchLast(NamedTuple):
    """The same for B (n, n, batch), A (m, n, batch) and vectors (k, batch), written out as operations along the batch.

    With few variables that is several times as fast as a LAPACK call for each system.
    """

    hessian: Tensor
    rows: Tensor

    @property
    def axes(self) -> tuple[int, int]:
        return 0, -1

    def total(self, vectors: Tensor) -> Tensor:
        return fold(vectors).unsqueeze(0)

    def hessian_times(self, vectors: Tensor) -> Tensor:
        return fold(self.hessian * vectors.unsqueeze(1))

    def rows_times(self, vectors: Tensor) -> Tensor:
        return fold((self.rows * vectors).transpose(0, 1))

    def columns_times(self, vectors: Tensor) -> Tensor:
        return fold(self.rows * vectors.unsqueeze(1))

    def factors(self, weights: Tensor, diagonal: Tensor) -> list[Tensor]:
        """L D L', as the columns of L beneath its diagonal, and then D."""
        rest = self.hessian + fold((self.rows * weights.unsqueeze(1)).unsqueeze(1) * self.rows.unsqueeze(2))
        rest.diagonal().add_(diagonal.T).mul_(_rounding_shift(rest.dtype))
        columns, pivots = [], []
        while len(rest) > 1:
            pivot, row = rest[0].split_with_sizes([1, len(rest) - 1])
            pivots.append(pivot)
            columns.append(row / pivot)
            rest = torch.addcmul(rest[1:, 1:], columns[-1].unsqueeze(1), row, value=-1)
        return [*columns, torch.cat([*pivots, rest[0]])]

    def solve(self, factors: list[Tensor], vectors: Tensor) -> Tensor:
        *columns, pivots = factors
        entries = vectors.unbind()
        for index, column in enumerate(columns):
            vectors[index + 1 :].addcmul_(column, entries[index], value=-1)
        vectors.div_(pivots)
        for index in reversed(range(len(columns))):
            entries[index].sub_(fold(columns[index] * vectors[index + 1 :]))
        return vectors
