"""A solve in which some points are free, so that its runs spend their budgets at different rates."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchdecWarning
from ..support.tensors import INF, on_device, take
from ..support.text import vector
from .admissible import AdmissibleRegion
from .evaluator import Evaluator, Instances
from .host import HostSearch
from .ledger import Ledger, Point, Record
from .search import Rules, Search, Steps
from .stop import Status
from .values import Values, best_member

_MOST_IDLE_GENERATIONS = 1000  # in a row, with no evaluation


class SparingSearch(Search):
    """Its `starts` and its populations meet the cheap inequalities. The best known point stands for a missing x0."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.starts is not None and self.rules.evaluator.has_cheap_inequalities:
            self.starts = torch.stack([self.moved(self.starts, row) for row in range(self.starts.shape[1])], 1)

    def region(self, row: int) -> AdmissibleRegion:
        """Of the live run at `row`, with random numbers of that run and this generation."""
        rng = np.random.default_rng([*self.key_words(row), self.generation])
        return AdmissibleRegion(self.rules.evaluator, self.box, row, rng)

    def moved(self, starts: Tensor, row: int) -> Tensor:
        """One run's of the user's `starts` (n, runs, k), as admissible points (n, k)."""
        given = self.box.snap(starts)[:, row].T.cpu().double().numpy()
        points = self.region(row).moved(given)
        if len(changed := (points != given).any(1).nonzero()[0]):
            x0 = vector(self.rules.evaluator.designs(given[changed[:1]])[0].tolist())
            notice = f"x0 = {x0} breaks a cheap inequality, so a design nearby takes its place"
            warnings.warn(notice, TorchdecWarning, stacklevel=2)
        return torch.from_numpy(points.T).to(starts)

    def admitted(self, points: Tensor) -> Tensor:
        if not self.generation and self.starts is None and self.record.best is not None:  # it knows a point
            best = Point.of(self.record.best, self.box.size).x
            points = torch.cat([best.where(best.isfinite(), points[..., :1]), points[..., 1:]], -1)
        if not self.rules.evaluator.has_cheap_inequalities:
            return points
        given = self.box.snap(points).permute(1, 2, 0).cpu().double().numpy()
        redrawn = [self.region(row).redrawn(each, self._best_of(row)) for row, each in enumerate(given)]
        return torch.from_numpy(np.stack(redrawn)).permute(2, 0, 1).to(points).contiguous()

    def _best_of(self, row: int) -> np.ndarray | None:
        """(n,), if the run has a point on record."""
        if self.record.best is None:
            return None
        x = Point.of(self.record.best[:, row, 0], self.box.size).x.cpu().double().numpy()
        return x if np.isfinite(x).all() else None

    def evaluate(self, points: Tensor) -> Steps[Values]:
        points, (size, runs, count) = self.box.snap(points), points.shape
        with HostSearch.beside(self) as host:
            columns = points.reshape(size, -1).cpu().numpy()
            outputs, _ = yield from host.evaluate_each(columns, np.arange(runs).repeat(count))
        self.latest = self.rules.evaluator.values(torch.from_numpy(outputs.reshape(-1, runs, count)).to(points.device))
        self.latest_points = points
        return self.latest


def with_known_points(record: Record, evaluator: Evaluator, instances: Instances) -> Record:
    """A blank record, with the best that each run knows. It stays blank if no run knows any."""
    box, runs, bests = instances.box, len(record.evaluations), {}
    lower, upper = (side[..., 0].T.cpu().double().expand(runs, -1).numpy() for side in (box.lower, box.upper))
    for row in range(runs):
        points, outputs = evaluator.known_points(instances.params, row, lower[row], upper[row])
        if len(points):
            columns = torch.from_numpy(np.hstack([points, outputs]).T[:, None]).to(box.lower.dtype)
            keys, place = best_member(evaluator.values(columns[box.size :]).keys)
            bests[row] = torch.cat([keys, take(columns, place)])[:, 0]
    if not bests:
        return record
    record = record.with_room(box.size, 1 + sum(map(len, evaluator.names or ())), box.lower.dtype)
    for row, best in bests.items():
        if best[1] < INF:
            record.packed[:, row] = best
    return on_device(record, box.lower.device)


def with_own_limits(before: Ledger, after: Ledger, rules: Rules) -> Ledger:
    """The standing `after` a generation, in which runs end that have spent their budget, or have long spent nothing."""
    evaluations, status = after.record.evaluations, after.status
    idle_for = (1 if before.idle_for is None else before.idle_for + 1) * (evaluations == before.record.evaluations)
    patience = _MOST_IDLE_GENERATIONS + rules.evaluator.known_count  # it may be retracing an earlier solve
    status = status.masked_fill((idle_for >= patience) & (status == 0), Status.STALLED.code)
    if rules.budget:
        is_spent = (evaluations >= rules.budget) & (status != Status.TARGET.code)
        status = status.masked_fill(is_spent, Status.MAX_EVALUATIONS.code)
    # The thesis's count makes no allowance for free points.
    return after._replace(status=status, idle_for=idle_for, surplus=torch.zeros_like(after.surplus))
