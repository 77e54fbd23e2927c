"""The local searches of each run: starting them, and ending them."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...search.search import Search, Steps
from ...support.tensors import INF, map_tensors, replace_runs, select_runs
from .findings import Findings
from .jacobian import UNTESTED, jacobians
from .lanes import Lanes
from .linesearch import MOST_TRIALS
from .shade import Swarm
from .sqp import Outlook, iterate
from .starts import BEST, FRESH, choose_starts


class Local(NamedTuple):
    """`kind` (lanes, runs, 1) says where each lane started, and `idle` that it needs a new start."""

    lanes: Lanes
    kind: Tensor
    idle: Tensor
    findings: Findings

    @classmethod
    def open(cls, swarm: Swarm, outputs: int, inequalities: int, lanes: int) -> "Local":
        size, runs, _ = swarm.points.shape
        # The linear algebra wants double precision even when the problem is in single.
        dtype = swarm.points.dtype if swarm.points.device.type == "mps" else torch.float64
        zero = swarm.points.new_zeros(lanes, runs, 1, dtype=dtype)
        findings = Findings.open(torch.where(swarm.scores[1] < INF, swarm.scores[0], torch.nan).to(dtype))
        empty = Lanes.at(zero.repeat(1, 1, size), zero.repeat(1, 1, outputs), zero, zero, inequalities)
        return cls(empty, zero.long(), zero == 0, findings)


def most_evaluations(local: Local) -> Tensor:
    """What one round can cost each run, (runs, 1): a start, a Jacobian or two, and the line search."""
    lanes, _, size = local.lanes.x.shape
    return lanes * (1 + MOST_TRIALS + size * (1 + (local.findings.differentiation == UNTESTED)))


def advance(local: Local, swarm: Swarm, search: Search, rows: Tensor, turn: int) -> Steps[Local]:
    """One SQP iteration in every lane of the runs at `rows`. `turn` counts the rounds of this generation."""
    part, before = select_runs(local, rows), search.record.evaluations[rows]
    part = yield from _restart(part, swarm, search, rows, turn)
    lanes, findings = part.lanes, part.findings
    jacobian, mode = yield from jacobians(search, rows, lanes.x, lanes.outputs, findings.differentiation)
    lanes, outlook = yield from iterate(lanes, jacobian, search, rows)
    findings = findings._replace(spent=findings.spent + search.record.evaluations[rows] - before, differentiation=mode)
    return replace_runs(local, rows, _review(Local(lanes, part.kind, part.idle, findings), outlook, search, rows))


def _restart(local: Local, swarm: Swarm, search: Search, rows: Tensor, turn: int) -> Steps[Local]:
    """Give the idle lanes new starts. A run evaluates one for every lane, since a request is rectangular."""
    chosen = local.idle.any(0)[:, 0].nonzero()[:, 0]
    if not len(chosen):
        return local
    part, rows = select_runs(local, chosen), rows[chosen]
    count, _, size = part.lanes.x.shape
    best, idle = search.record.packed[:, rows], part.idle[..., 0].T
    at_best = (part.lanes.outputs[..., :1] <= best[2 + size]) & (part.lanes.violation <= best[1])
    needs_polish = part.findings.is_beaten(best[:2]) & ~(at_best & ~part.idle).any(0)
    polish = needs_polish & idle & (idle.cumsum(-1) == 1)
    starts = choose_starts(
        search.stream(2 + turn, rows),
        search.box_of(rows),
        count,
        best[2 : 2 + size],
        swarm.points[:, rows],
        swarm.order[rows],
        part.findings.fresh_share,
        polish,
    )
    values = yield from search.evaluate(starts.points, rows)
    fields = (starts.points, values.outputs, values.violation[None], starts.reach[None])
    x, outputs, violation, reach = (field.permute(2, 1, 0).to(part.lanes.x.dtype) for field in fields)
    fresh = Lanes.at(x, outputs, violation, reach, search.inequalities)
    lanes = map_tensors(lambda new, old: torch.where(part.idle, new, old), fresh, part.lanes)
    kind = torch.where(part.idle, starts.kind.T.unsqueeze(-1), part.kind)
    part = Local(lanes, kind, torch.zeros_like(part.idle), part.findings)
    return replace_runs(local, chosen, part)


def _review(local: Local, outlook: Outlook, search: Search, rows: Tensor) -> Local:
    """End the searches that have converged, are stuck, or can no longer matter, and note what they found."""
    lanes, findings = local.lanes, local.findings
    size, eps = lanes.x.shape[-1], torch.finfo(search.box.lower.dtype).eps
    best = search.record.packed[:, rows].to(lanes.x.dtype)
    fun, feasible = lanes.outputs[..., :1], lanes.violation == 0
    tolerance = 1e-7 * outlook.slope + 1e-11 * findings.spread + 16 * eps * fun.abs()

    precise = (outlook.promise <= 1e-11 * outlook.slope + 4 * eps * fun.abs()) | (outlook.length < 1e-10)
    # Only a search that may beat the best needs the last digits.
    behind = fun - findings.polished
    enough = tolerance + 1e-3 * behind.nan_to_num(0, 0, 0).clamp_min(0)
    hopeless = (behind > -tolerance) & (outlook.promise < 0.2 * enough) & (lanes.updates > 0)
    # One that is plainly closing in on the best point can stop too: it has confirmed it.
    width = search.box_of(rows).width[..., 0].T
    distance = ((lanes.x - best[2 : 2 + size, :, 0].T) / width).nan_to_num(0, 0, 0).abs().amax(-1, keepdim=True)
    near = (distance < (0.2 * lanes.step.abs().amax(-1, keepdim=True)).clamp_max(0.01)) & ~findings.is_beaten(best[:2])
    confirms = near & (best[1] == 0) & (behind.abs() < 0.1 * outlook.promise)
    converged = ~outlook.restoring & ((precise & feasible) | hopeless | confirms)
    trapped = outlook.restoring & (outlook.promise < 1e-3)
    failed = (lanes.setbacks >= 3) | (lanes.violation == INF) | trapped | (outlook.length < 1e-15)
    leads = (fun <= best[2 + size] + tolerance) & (lanes.violation <= best[1])
    ended = converged | failed | (lanes.age >= torch.where(leads, 200 + 10 * size, 40 + 2 * size))

    value = torch.where(confirms, best[0], fun)
    optima, searches = findings.optima, findings.searches
    counted = ended & (local.kind == FRESH) & (converged | feasible)
    for lane in range(len(counted)):
        is_new = counted[lane] & ~((optima - value[lane]).abs() <= 5 * enough[lane]).any(-1, keepdim=True)
        optima = torch.where(is_new, torch.cat([value[lane], optima[:, :-1]], -1), optima)
    settles = (ended & leads) | (ended & (local.kind == BEST) & ~(leads & ~ended).any(0))
    settled, gained = settles.any(0), findings.is_beaten(best[:2])
    findings = findings._replace(
        optima=optima,
        searches=searches + counted.sum(0),
        hits=findings.hits * ~(settled & gained) + (counted & (value <= best[0] + 5 * tolerance)).sum(0),
        polished=torch.where(settled, best[0], findings.polished),
        polished_violation=torch.where(settled, best[1], findings.polished_violation),
        tolerance=torch.where(settled, (tolerance * settles).nan_to_num(0, 0).amax(0), findings.tolerance),
        spent_at_gain=torch.where(gained & (settles & converged).any(0), findings.spent, findings.spent_at_gain),
    )
    return Local(lanes, local.kind, ended, findings)
