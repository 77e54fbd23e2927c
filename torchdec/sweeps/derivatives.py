"""A problem's derivatives at its runs' answers, by autograd. They come back on the CPU, in float64."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from ..problem.problem import Problem


@dataclass(frozen=True)
class Functions:
    """The problem's, with these params, on the device and in the dtype of its solve."""

    problem: Problem
    params: Mapping[str, Tensor]
    dtype: torch.dtype
    device: torch.device

    def placed(self, value: Tensor) -> Tensor:
        return value.to(self.dtype if value.is_floating_point() else value.dtype).to(self.device)

    def params_of(self, runs: Tensor) -> dict[str, Tensor]:
        """Each (k, ...)."""
        params = {name: self.placed(each) for name, each in self.params.items()}
        return self.problem.params_of(runs.to(self.device), params)

    def at(self, x: Tensor, params: Mapping[str, Tensor], rows: Tensor) -> Tensor:
        """The outputs at `rows` (k, r) as (k, P, r), at x (k, P, n) with its `params` (k, ...)."""
        blocks = self.problem.call(x, {name: each.unsqueeze(1) for name, each in params.items()})
        return blocks.stack()[0].permute(1, 2, 0).gather(2, self.placed(rows).unsqueeze(1).expand(-1, x.shape[1], -1))


def on_host(value: Tensor) -> Tensor:
    return value.detach().cpu().double()


def gradient_of(total: Tensor, x: Tensor, create_graph: bool = False) -> Tensor:
    if not total.requires_grad:
        return torch.zeros_like(x)
    return torch.autograd.grad(total, x, create_graph=create_graph, materialize_grads=True)[0]


def weighted(outputs: Tensor, weights: Tensor) -> Tensor:
    """Their sum over the last axis. An output without weight may be NaN."""
    return (outputs.where(weights != 0, 0) * weights).sum(-1)


@dataclass(frozen=True)
class OutputDerivatives:
    """Of the outputs at `rows` (k, r) of these `runs` (k,). `weights` (k, r) make a Lagrangian of them."""

    functions: Functions
    runs: Tensor
    rows: Tensor

    def _outputs(self, x: Tensor) -> tuple[Tensor, Tensor]:
        points = self.functions.placed(x).clone().requires_grad_()
        return points, self.functions.at(points, self.functions.params_of(self.runs), self.rows)

    @torch.enable_grad()
    def jacobians(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs (k, r) and their slopes (k, r, n) at x (k, n)."""
        count = self.rows.shape[1]
        points, outputs = self._outputs(x.unsqueeze(1).expand(-1, count, -1))
        return on_host(outputs[:, 0]), on_host(gradient_of(outputs.diagonal(dim1=1, dim2=2).sum(), points))

    @torch.enable_grad()
    def gradients(self, x: Tensor, weights: Tensor) -> Tensor:
        """(k, P, n) at x (k, P, n)."""
        points, outputs = self._outputs(x)
        return on_host(gradient_of(weighted(outputs, self.functions.placed(weights).unsqueeze(1)).sum(), points))

    @torch.enable_grad()
    def hessians(self, x: Tensor, weights: Tensor, is_free: Tensor) -> Tensor:
        """(k, n, n) at x (k, n). Only the rows of variables that are free (k, n) are filled in."""
        points, outputs = self._outputs(x.unsqueeze(1).expand(-1, x.shape[1], -1))
        first = gradient_of(weighted(outputs, self.functions.placed(weights).unsqueeze(1)).sum(), points, True)
        own_slopes = first.diagonal(dim1=1, dim2=2).where(self.functions.placed(is_free), 0)
        return on_host(gradient_of(own_slopes.sum(), points))
