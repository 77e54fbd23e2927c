"""The local searches of each run: starting them, ending them, and what they have shown so far."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...search import Search, Steps
from ...tensors import INF, map_tensors, replace_runs, select_runs
from .jacobian import UNTESTED, jacobians
from .lanes import Lanes
from .linesearch import MOST_TRIALS
from .shade import Swarm
from .sqp import Outlook, iterate
from .starts import BEST, FRESH, choose_starts

_OPTIMA = 16
"""Distinct local optima that a run remembers. One that finds more is rugged."""
_SEARCHES = 24
_SEARCHES_PER_OPTIMUM = 10
_MOST_SEARCHES = 120
_FEW_HITS, _MANY_HITS = 3, 16


class Findings(NamedTuple):
    """What the local searches of a run have shown, each (runs, 1) but for `optima` (runs, _OPTIMA).

    `optima` holds the distinct f at which searches from fresh points ended, `searches` counts those searches,
    and `hits` those of them that ended at the best point.
    `polished` and `polished_violation` are the best point's values when a search last ended there. Two values of f
    within `tolerance` are the same; it comes from `spread`, the range of f in the box, and from its slope.
    """

    optima: Tensor
    searches: Tensor
    hits: Tensor
    polished: Tensor
    polished_violation: Tensor
    spread: Tensor
    tolerance: Tensor
    spent: Tensor
    spent_at_gain: Tensor
    differentiation: Tensor

    @property
    def distinct(self) -> Tensor:
        return (self.optima < INF).sum(-1, keepdim=True)

    @property
    def rugged(self) -> Tensor:
        return self.optima[:, -1:] < INF

    @property
    def is_smooth(self) -> Tensor:
        """Searches converge, and to few optima."""
        return ~self.rugged & (self.hits > 0)

    @property
    def exhausted(self) -> Tensor:
        """Fresh starts keep finding the same optima, or at least the best one, so more are unlikely to beat it."""
        needed = (_SEARCHES + _SEARCHES_PER_OPTIMUM * self.distinct).clamp_max(_MOST_SEARCHES)
        enough = (self.searches >= needed) & (~self.rugged | (self.hits >= _FEW_HITS))
        return enough | ((self.hits >= _MANY_HITS) & (self.searches >= 2 * _SEARCHES))

    @property
    def fresh_share(self) -> Tensor:
        """The share of searches that start afresh. On a rugged problem, hops from the best point pay better."""
        return torch.where(self.rugged, torch.where(self.searches < _MOST_SEARCHES, 0.5, 0.15), 0.7)

    def is_beaten(self, keys: Tensor) -> Tensor:
        """Whether points with `keys` (2, runs, 1) are clearly better than anything that a search has ended at."""
        return (keys[0] < self.polished - self.tolerance) | (keys[1] < 0.5 * self.polished_violation)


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
        fun = torch.where(swarm.scores[1] < INF, swarm.scores[0], torch.nan).to(dtype)
        spread = (fun - fun.nanmedian(-1, keepdim=True).values).abs().nanmedian(-1, keepdim=True).values.nan_to_num(0)
        count, unset = zero[0].long(), zero[0] + INF
        findings = Findings(
            unset.repeat(1, _OPTIMA), count, count, unset, unset, spread, zero[0], count, count, count + UNTESTED
        )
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
    holds_best = (~part.idle & (part.lanes.outputs[..., :1] <= best[2 + size]) & (part.lanes.violation <= best[1])).any(
        0
    )
    polish = part.findings.is_beaten(best[:2]) & ~holds_best & idle & (idle.cumsum(-1) == 1)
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
    fresh = Lanes.at(x, outputs, violation, reach, search.inequalities), starts.kind.T.unsqueeze(-1)
    lanes = map_tensors(lambda new, old: torch.where(part.idle, new, old), fresh[0], part.lanes)
    part = Local(lanes, torch.where(part.idle, fresh[1], part.kind), torch.zeros_like(part.idle), part.findings)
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
    # So does one that is plainly closing in on the best point: it has only confirmed it.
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
