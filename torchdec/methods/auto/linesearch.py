"""The line search of an SQP iteration, on an l1 merit function, with a second-order correction."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...search.search import Search, Steps
from ...support.tensors import INF, map_tensors
from .algebra import back_substitute, factorise, times
from .lanes import Lanes
from .model import ON_BOUND, Model

_BACKTRACKS = 3
MOST_TRIALS = 2 + _BACKTRACKS


class Direction(NamedTuple):
    """A QP's answer for each lane, with the axes (lanes, runs) first.

    `step` is (..., n). The `multipliers`, the merit function's `weights` and which sides are `active` are (..., m).
    A lane is `restoring` (..., 1) if its linearised sides cannot all be met; its merit is then the violation alone.
    """

    step: Tensor
    multipliers: Tensor
    weights: Tensor
    active: Tensor
    restoring: Tensor


class Trial(NamedTuple):
    """A point (lanes, runs, n), its f, g and h, and its violation and merit (lanes, runs, 1)."""

    x: Tensor
    outputs: Tensor
    violation: Tensor
    merit: Tensor

    def where(self, chosen: Tensor, other: "Trial") -> "Trial":
        return map_tensors(lambda own, others: torch.where(chosen, own, others), self, other)


class LineSearch:
    """For the runs at `rows`. `promise` (lanes, runs, 1) is the fall in merit that the model predicts."""

    def __init__(self, lanes: Lanes, model: Model, direction: Direction, search: Search, rows: Tensor) -> None:
        self._lanes, self._model, self._direction, self._search, self._rows = lanes, model, direction, search, rows
        self._counts_f = ~direction.restoring
        self.start = Trial(lanes.x, lanes.outputs, lanes.violation, self._merit(lanes.outputs))
        self._predicted = model.excess(lanes.outputs) + times(model.normals, direction.step)
        descent = (model.gradient * direction.step).sum(-1, keepdim=True) * self._counts_f
        self.promise = (self.start.merit - self._breach(self._predicted) - descent).clamp_min(0)
        self._noise = 4 * torch.finfo(search.box.lower.dtype).eps * lanes.outputs[..., :1].abs() * self._counts_f

    def _breach(self, excess: Tensor) -> Tensor:
        return (self._direction.weights * excess.clamp_min(0)).sum(-1, keepdim=True)

    def _merit(self, outputs: Tensor) -> Tensor:
        """f counts from where the lane stands, so that its offset costs no digits."""
        rise = (outputs[..., :1] - self._lanes.outputs[..., :1]) * self._counts_f
        return (self._breach(self._model.excess(outputs)) + rise).nan_to_num(INF, INF, INF)

    def _try(self, move: Tensor, wanted: Tensor) -> Steps[Trial]:
        """The lanes after `move`. Only runs with a `wanted` lane are evaluated, and the others get NaN."""
        model, start, dtype = self._model, self._lanes.x, self._search.box.lower.dtype
        x = torch.addcmul(start, move.nan_to_num(0, 0, 0), model.width).clamp(model.lower, model.upper).to(dtype)
        chosen = wanted.any(0)[:, 0].nonzero()[:, 0]
        values = yield from self._search.evaluate(x[:, chosen].permute(2, 1, 0).contiguous(), self._rows[chosen])
        found = torch.cat([values.outputs, values.violation[None]]).permute(2, 1, 0).to(start.dtype)
        found = found.new_full((*x.shape[:2], found.shape[-1]), torch.nan).index_copy_(1, chosen, found)
        return Trial(x.to(start.dtype), found[..., :-1], found[..., -1:], self._merit(found[..., :-1]))

    def run(self) -> Steps[tuple[Trial, Tensor, Tensor]]:
        """Where each lane ends up; whether that is a new point; and the share of the step that it tried last."""
        step, promise, start = self._direction.step, self.promise, self.start
        share = torch.ones_like(promise)
        best = yield from self._try(step, share > 0)
        bend = self._correction(best)
        if (bends := bend.any(-1, keepdim=True)).any():
            bent = yield from self._try(step + bend, bends)
            best = bent.where(bent.merit < best.merit, best)
        for backtrack in range(_BACKTRACKS + 1):
            accepted = best.merit <= start.merit - 1e-4 * share * promise + self._noise
            pending = ~accepted & (promise > self._noise)
            if backtrack == _BACKTRACKS or not pending.any():
                break
            parabola = (0.5 * promise * share / (best.merit - start.merit + promise * share)).nan_to_num(0.1)
            share = torch.where(pending, share * torch.where(best.merit < INF, parabola.clamp(0.1, 0.5), 0.4), share)
            best = (yield from self._try(share * step + share**2 * bend, pending)).where(pending, best)
        return best.where(accepted, start), accepted, share

    def _correction(self, full: Trial) -> Tensor:
        """The shortest move (lanes, runs, n) back to the active sides that have curved away under the `full` step."""
        model, (step, _, _, active, _) = self._model, self._direction
        reached = model.excess(full.outputs)
        curved = ((reached - self._predicted).abs() * active > model.margin / 2).any(-1, keepdim=True)
        curved &= full.violation < INF
        if not curved.any():
            return torch.zeros_like(step)
        movable = (step > model.below + ON_BOUND) & (step < model.above - ON_BOUND)
        rows = model.normals * (active / model.norms).unsqueeze(-1) * movable.unsqueeze(-2)
        bend = -_least_squares(rows, (reached / model.norms * active).nan_to_num(0, 0, 0))
        return torch.where(curved & (bend.abs().amax(-1, keepdim=True) < step.abs().amax(-1, keepdim=True)), bend, 0)


def _least_squares(rows: Tensor, values: Tensor) -> Tensor:
    """The least-norm solution (..., n) of rows (..., m, n) of any rank, through the smaller Gram matrix."""
    wide = rows.shape[-2] <= rows.shape[-1]
    gram = rows @ rows.mT if wide else rows.mT @ rows
    gram.diagonal(dim1=-2, dim2=-1).add_(1e3 * torch.finfo(rows.dtype).eps)
    if wide:
        return times(rows.mT, back_substitute(factorise(gram), values))
    return back_substitute(factorise(gram), times(rows.mT, values))
