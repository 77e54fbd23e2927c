"""A problem bound to the live runs of a solve."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..errors import ProblemError
from ..problem.problem import Blocks, ConstraintNames, Problem, total_violation
from ..support.tensors import INF, select_runs
from .box import Box


def order_keys(fun: Tensor, violation: Tensor) -> Tensor:
    """The keys (2, runs, P) of points, from f and G."""
    if torch.compiler.is_compiling():
        return torch.stack([torch.where(violation > 0, INF, fun), violation])
    # G / 0 is infinite and 0 / 1 is zero, which is twice as fast as a `where`.
    return torch.stack([torch.addcdiv(fun, violation, violation.clone().eq_(0.0)).nan_to_num_(INF, INF), violation])


class Values(NamedTuple):
    """A problem's values at P points of each run.

    `outputs` is f, g and h as (1 + K + L, runs, P). `keys` is (2, runs, P): f where feasible and infinity elsewhere,
    then the violation. One point is better than another exactly when either of its keys is lower.
    """

    outputs: Tensor
    keys: Tensor

    @classmethod
    def of(cls, outputs: Tensor, inequalities: int, tolerance: float) -> "Values":
        violation = total_violation(outputs, inequalities, tolerance)
        return cls(outputs, order_keys(outputs[0], violation))

    @property
    def fun(self) -> Tensor:
        return self.outputs[0]

    @property
    def violation(self) -> Tensor:
        return self.keys[1]


class Instances(NamedTuple):
    """What differs from run to run: the box, and params of shape (runs, 1, ...)."""

    box: Box
    params: dict[str, Tensor]

    def select(self, rows: Tensor) -> "Instances":
        box = select_runs(self.box, rows) if self.box.lower.shape[1] > 1 else self.box
        return Instances(box, {name: value.index_select(0, rows) for name, value in self.params.items()})


class Evaluator:
    """Calls a problem at points (n, runs, P), and holds it to the same constraints in every call."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.names: ConstraintNames | None = None
        self._axes_checked = problem.is_black_box

    @property
    def inequalities(self) -> int:
        return len(self.names.inequalities) if self.names else 0

    def __call__(self, points: Tensor, params: dict[str, Tensor]) -> Values:
        if not self._axes_checked:
            return self._first_call(points, params)
        return self.accept(self.problem.call(points.permute(1, 2, 0), params))

    def _first_call(self, points: Tensor, params: dict[str, Tensor]) -> Values:
        """Swapped axes show only if the number of points differs from both others, so split the call if need be."""
        size, runs, count = points.shape
        first = next((part for part in (count, 3, 2, 1) if part <= count and part not in (size, runs)), None)
        self._axes_checked = first is not None
        parts = [points] if first in (None, count) else [points[..., :first], points[..., first:]]
        values = [self.accept(self.problem.call(part.permute(1, 2, 0), params)) for part in parts]
        return Values(*(torch.cat(field, -1) for field in zip(*values, strict=True)))

    def accept(self, blocks: Blocks) -> Values:
        """The values of what the functions returned, or of what the user told."""
        outputs, inequalities = blocks.stack()
        if self.names is None:
            self.names = blocks.names()
        before, now = tuple(map(len, self.names)), (inequalities, outputs.shape[0] - 1 - inequalities)
        if now != before:
            raise ProblemError(
                f"the number of (inequalities, equalities) changed from {before} to {now}; return the same every time"
            )
        return Values.of(outputs, inequalities, self.problem.equality_tolerance)
