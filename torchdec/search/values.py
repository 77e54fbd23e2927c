"""A problem's values at points, and the keys by which points are compared."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..problem.problem import total_violation
from ..support.tensors import INF


def order_keys(fun: Tensor, violation: Tensor) -> Tensor:
    """The keys (2, runs, P) of points, from f and G."""
    return torch.stack([torch.where(violation > 0, INF, fun), violation])


def best_member(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The keys (2, runs, 1) and the index (runs, 1) of the first best point of each run, from keys (2, runs, P)."""
    lowest, index = keys.min(-1, keepdim=True)
    return lowest, torch.where(lowest[0] < INF, index[0], index[1])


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


def lowest_fitness(keys: Tensor) -> Tensor:
    """The fitness (runs, 1) of the best point, from its keys alone: the penalty's Theta is zero for it."""
    cost, penalised = keys.amin(-1, keepdim=True)
    return torch.where(cost < INF, cost, penalised)


def best_first(keys: Tensor) -> Tensor:
    """The indices (runs, P) of points in order, from their keys (2, runs, P). Equal ones keep theirs."""
    by_cost = keys[0].argsort(dim=-1, stable=True)
    return by_cost.gather(1, keys[1].gather(1, by_cost).argsort(dim=-1, stable=True))
