"""Helpers with which a problem reads like its mathematics.

Each gives a point the same bits wherever it stands in a batch, which torch's `sum`, `@` and `**` do not. A run then
does not depend on the others, and an answer on a constraint is still feasible when it is evaluated alone.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchdec.support.tensors import fold


def variables(formula: Callable[..., Any]) -> Callable[[Tensor], Any]:
    """Turn formula(x1, x2, ...) into a function of x (..., n)."""

    @functools.wraps(formula, assigned=("__name__", "__doc__"))
    def function(x: Tensor) -> Any:
        return formula(*x.unbind(-1))

    del function.__wrapped__  # or its signature would be the formula's
    return function


def total(x: Tensor) -> Tensor:
    """The sum over the last axis."""
    return fold(x.movedim(-1, 0))


def product(x: Tensor) -> Tensor:
    return fold(x.movedim(-1, 0), torch.mul)


def power(x: Tensor, exponent: float) -> Tensor:
    """x ** exponent for x >= 0."""
    return (x.log() * exponent).exp()


def fourth(x: Tensor) -> Tensor:
    return (x**2) ** 2


class Constant:
    """A vector or a matrix that follows x to its device and dtype."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._values = torch.tensor(values, dtype=torch.float64, device="cpu")
        self._copies: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def like(self, x: Tensor) -> Tensor:
        key = x.device, x.dtype
        if key not in self._copies:
            self._copies[key] = self._values.to(*key)
        return self._copies[key]

    def dot(self, x: Tensor) -> Tensor:
        """For x (..., n): a vector's dot product (...), or a matrix's product (..., K)."""
        values = self.like(x)
        if values.ndim == 1:
            return total(x * values)
        columns = values.T.reshape(*values.shape[::-1], *[1] * (x.ndim - 1))
        first, *rest = zip(columns.unbind(), x.unbind(-1), strict=True)
        result = first[0] * first[1]
        for column, variable in rest:
            result = torch.addcmul(result, column, variable)
        return result.movedim(0, -1)


def at_most(matrix: Sequence[Sequence[float]], limits: Sequence[float]) -> Callable[[Tensor], Tensor]:
    """The inequalities A x <= b."""
    a, b = Constant(matrix), Constant(limits)
    return lambda x: a.dot(x) - b.like(x)
