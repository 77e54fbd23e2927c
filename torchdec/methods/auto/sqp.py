"""Sequential quadratic programming, one iteration at a time, in every lane of some runs."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...search.search import Search, Steps
from .lanes import Lanes, curvature
from .linesearch import Direction, LineSearch
from .model import Model
from .qp import Program, solve_qp

_PRICE = 1e5  # of breaking a side, in units in which f and each side have a slope of 1
_QP_ACCURACY = 1e-4


class Outlook(NamedTuple):
    """What an iteration found, each (lanes, runs, 1).

    `promise` is the fall in merit that its model predicted, `slope` the change of f across the box to first order,
    and `length` the size of the full step. `restoring` marks lanes whose linearised constraints could not all be met.
    """

    promise: Tensor
    slope: Tensor
    length: Tensor
    restoring: Tensor


def iterate(lanes: Lanes, jacobian: Tensor, search: Search, rows: Tensor) -> Steps[tuple[Lanes, Outlook]]:
    """One iteration for the runs at `rows`, from the Jacobians (lanes, runs, 1 + K + L, n)."""
    model = Model.at(lanes.x, jacobian, search.box_of(rows), search.inequalities, search.equality_tolerance)
    hessian, updates = curvature(lanes, model.lagrangian_gradient(lanes.multipliers), model.slope, model.inside)
    direction = _direction(lanes, model, hessian)
    line = LineSearch(lanes, model, direction, search, rows)
    end, accepted, share = yield from line.run()

    length, restoring = direction.step.abs().amax(-1, keepdim=True), direction.restoring
    radius = torch.where(share < 1, share * length * torch.where(accepted, 4, 0.25), lanes.radius * 4).clamp(1e-14, 1)
    moved = Lanes(
        x=end.x,
        outputs=end.outputs,
        violation=end.violation,
        hessian=hessian.flatten(-2),
        step=torch.where((model.width > 0) & ~restoring, (end.x - lanes.x) / model.width, 0),
        slope=model.lagrangian_gradient(direction.multipliers),
        multipliers=direction.multipliers,
        penalties=direction.weights * ~restoring,
        radius=radius,
        reach=torch.where(accepted, lanes.reach, radius),
        updates=torch.where(accepted & ~restoring, updates, -1),
        age=lanes.age + 1,
        setbacks=lanes.setbacks + ~accepted,
    )
    return moved, Outlook(line.promise / torch.where(restoring, line.start.merit, 1), model.slope, length, restoring)


def _direction(lanes: Lanes, model: Model, hessian: Tensor) -> Direction:
    offsets = model.excess(lanes.outputs) / model.norms
    # The unit of f must also cover what it costs, in curvature, to get back to the sides.
    stiffness = hessian.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True)
    unit = model.slope + stiffness * offsets.clamp(0, 1).sum(-1, keepdim=True).clamp(1e-7, 1)
    program = Program(
        hessian / unit.unsqueeze(-1),
        model.gradient / unit,
        model.normals / model.norms.unsqueeze(-1),
        offsets.clamp(-1e6, 1e6),
        model.below.maximum(-lanes.radius),
        model.above.minimum(lanes.radius),
    )
    answer = solve_qp(Program(*(part.flatten(0, 1) for part in program)), _PRICE, _QP_ACCURACY)
    step, prices, slack = (part.unflatten(0, lanes.x.shape[:2]) for part in answer)
    # An interior point never quite reaches a bound.
    step = torch.where(
        step - model.below < 1e-11, model.below, torch.where(model.above - step < 1e-11, model.above, step)
    )
    broken = prices > _PRICE / 2
    restoring = broken.any(-1, keepdim=True)

    # The two sides of a narrow band push against each other, and only the difference is the multiplier.
    net = (prices - model.opposite(prices)).clamp_min(0)
    needed = (1.5 * (net + model.opposite(net)) + 1e-3) * unit / model.norms
    weights = torch.where(restoring, 1 / model.norms, needed.maximum(0.3 * (lanes.penalties + needed)))
    multipliers = torch.where(restoring, 0, net * unit / model.norms)
    return Direction(step * (model.width > 0), multipliers, weights, (prices > slack) & ~broken & (net > 0), restoring)
