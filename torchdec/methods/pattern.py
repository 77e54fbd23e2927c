"""Pattern search (Algorithm 3) and the pattern search filter method (Algorithm 4). Both are local."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..errors import SettingError
from ..method_settings import PatternSettings
from ..search.box import Box
from ..search.ledger import Observation, Record
from ..search.rng import Stream
from ..search.search import Rules, Search, Steps
from ..search.stop import Status, Stop
from ..search.values import Values, best_member
from ..support.tensors import INF, take
from .base import Method, View
from .filter import Filter
from .penalty import beats
from .poll import first_improvement, poll_points


class PatternState(NamedTuple):
    """The poll centre (n, runs, 1) with its keys (2, runs, 1), and the mesh size over the first one (runs, 1).

    `second_turn` marks the runs that poll their infeasible incumbent next, the feasible one having failed.
    """

    centre: Tensor
    keys: Tensor
    mesh: Tensor
    surplus: Tensor
    filter: Filter | None
    second_turn: Tensor


@dataclass(frozen=True, kw_only=True)
class PatternSearch(Method, PatternSettings):
    """Polls along each axis and refines the mesh when nothing improves. With `filter` it handles constraints."""

    state_type: ClassVar[type] = PatternState

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mesh_contraction == 1:
            raise SettingError("mesh_contraction must be below 1")

    @property
    def name(self) -> str:
        return "ps-filter" if self.filter else "ps"

    def unconstrained_only(self) -> str | None:
        return None if self.filter else "ps-filter"

    def default_stop(self, size: int) -> Stop:
        return Stop(max_generations=2000)

    def cost(self, generation: int, size: int) -> int:
        return 2 * size if generation else self.start_points

    def start(self, search: Search) -> Steps[PatternState]:
        count = self.start_points if search.starts is None else search.starts.shape[-1]
        points, values = yield from search.populate(count)
        points = search.box.snap(points)
        keys, best = best_member(values.keys)
        entries = Filter.empty(points, self.filter_capacity).add(points, values, self.limit) if self.filter else None
        zero = torch.zeros_like(best)
        return PatternState(take(points, best), keys, torch.ones_like(keys[0]), zero, entries, zero > 0)

    @property
    def limit(self) -> float:
        return INF if self.filter_limit is None else self.filter_limit

    def step(self, state: PatternState, search: Search) -> Steps[PatternState]:
        if state.filter is None:
            return (yield from search.run(self, state))
        points, _ = self.propose(state, search.box, search.stream(0))
        return self._accept_unfiltered(state, state.filter, points, (yield from search.evaluate(points)))

    def propose(self, state: PatternState, box: Box, stream: Stream) -> tuple[Tensor, None]:
        """The poll points (n, runs, 2n). One that leaves the box is moved onto its face."""
        step = (state.mesh * (box.width / 4 if self.mesh_size is None else self.mesh_size)).minimum(box.width)
        if box.integer is not None:
            step = torch.where(box.integer, step.round().clamp_min(1), step)
        return box.snap(box.clip(poll_points(state.centre, step))), None

    def accept(self, state: PatternState, points: Tensor, memo: None, values: Values) -> PatternState:
        found, first, after = first_improvement(beats(values.keys, state.keys))
        return state._replace(
            centre=torch.where(found, take(points, first), state.centre),
            keys=torch.where(found, take(values.keys, first), state.keys),
            mesh=torch.where(found, state.mesh * self.mesh_expansion, state.mesh * self.mesh_contraction),
            surplus=state.surplus + after,
        )

    def _accept_unfiltered(self, state: PatternState, old: Filter, points: Tensor, values: Values) -> PatternState:
        entries = old.add(points, values, self.limit)
        found = (entries.pairs != old.pairs).any(0).any(-1, keepdim=True)
        # The filter is in order of G, so the incumbents are its first entry or its first two.
        has_both = (entries.pairs[0, :, :1] == 0) & (entries.size > 1)
        refine = ~found & (state.second_turn | ~has_both)
        second_turn = has_both & torch.where(found, state.second_turn, ~state.second_turn)
        # Go back to the feasible incumbent whenever it improves.
        keys = best_member(values.keys)[0].minimum(state.keys)
        second_turn &= keys[0] == state.keys[0]
        mesh = torch.where(found, state.mesh * self.mesh_expansion, state.mesh)
        mesh = torch.where(refine, mesh * self.mesh_contraction, mesh)
        return PatternState(take(entries.points, second_turn.long()), keys, mesh, state.surplus, entries, second_turn)

    def observe(self, state: PatternState, record: Record, generation: int, rules: Rules) -> Observation:
        status = (state.mesh < self.mesh_tolerance) * Status.CONVERGED.code if rules.tests_convergence else None
        return Observation(status, state.surplus, state.filter.size if state.filter else None)

    def view(self, state: PatternState) -> View:
        return View(state.centre, state.filter.pairs if state.filter else None)
