"""The thesis's two penalty schemes (chapter 3): superiority of feasible points, and the parameter-free penalty."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ..method_settings import PenaltySettings
from ..search.values import Values
from ..support.tensors import INF
from .base import Method


class Penalty(NamedTuple):
    """`scheme` is "sfp" or "pfp"; `coefficient` is the R of SFP."""

    scheme: str
    coefficient: float

    def keys(self, values: Values) -> Tensor:
        """Keys (2, runs, P) that order points as the fitness does, without the population's Theta.

        Feasible points compare on the first key, f, and beat infeasible ones (section 6.1.1). Those compare on the
        second, G or f + R G: the Theta common to both cancels.
        """
        if self.scheme == "pfp":
            return values.keys
        penalised = (values.fun + self.coefficient * values.violation).nan_to_num(INF, INF)
        return torch.stack([values.keys[0], torch.where(values.violation > 0, penalised, -INF)])

    def fitness(self, keys: Tensor) -> Tensor:
        """The fitness (runs, N) of a whole population from its keys, by equation 3.7 or 3.11."""
        cost, penalised = keys
        feasible = cost < INF
        worst_feasible = cost.nan_to_num(posinf=-INF).amax(-1, keepdim=True)
        if self.scheme == "pfp":
            theta = worst_feasible.nan_to_num(neginf=0)
        else:
            best_infeasible = penalised.nan_to_num(posinf=INF, neginf=INF).amin(-1, keepdim=True)
            theta = (worst_feasible - best_infeasible).clamp_min(0)
        return torch.where(feasible, cost, penalised + theta)


@dataclass(frozen=True, kw_only=True)
class Penalised(Method, PenaltySettings):
    """A method that ranks points by a penalty scheme."""

    @property
    def scheme(self) -> Penalty:
        return Penalty(self.penalty, self.penalty_coefficient)


def beats(keys: Tensor, rivals: Tensor) -> Tensor:
    """bool (runs, P): the points whose keys (2, runs, P) are strictly better than their rivals'."""
    return (keys < rivals).any(0)
