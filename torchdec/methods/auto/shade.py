"""The global search: success-history adaptive DE (Tanabe and Fukunaga, 2014), with epsilon-level comparison
(Takahama and Sakai, 2006) where there are equalities."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.evolution.shade_tuning import LEADING_PERCENT, LEAST_SCALE, SHADE_ROWS, SPREAD, WIDEST_ANGLE
from ...search.box import Box
from ...search.rng import Draws, Stream
from ...search.values import Values, best_first, order_keys
from ...support.tensors import take
from ..penalty import beats
from ..variation import binomial_mask, distinct_members, repair

_MEMORIES = 6
_RELAXED_FOR = 0.8  # of a cycle
_LEVEL_POWER = 3
_FIRST_LEVEL_QUANTILE = 0.7


def level_share(share_of_cycle: float) -> float:
    """How much of the first level is left."""
    return float(max(1 - share_of_cycle / _RELAXED_FOR, 0) ** _LEVEL_POWER)


class Population(NamedTuple):
    """A population (n, runs, N), with f and G as `scores` (2, runs, N).

    `archive` holds the parent that each place last lost. `memory` (2, runs, H) is the F and cr that lately did well,
    newest first. A violation up to `level` (runs, 1) counts as none; it falls from `first_level`. `order` ranks the
    members, best first.
    """

    points: Tensor
    scores: Tensor
    archive: Tensor
    memory: Tensor
    first_level: Tensor
    level: Tensor
    order: Tensor

    @classmethod
    def of(cls, points: Tensor, values: Values, inequalities: int) -> "Population":
        relaxed = len(values.outputs) > 1 + inequalities
        scores = torch.stack([values.fun, values.violation])
        place = max(1, int(points.shape[-1] * _FIRST_LEVEL_QUANTILE))
        level = values.violation.sort().values[:, place - 1 : place].nan_to_num(0, 0) * relaxed  # MPS lacks kthvalue
        memory = points.new_full((2, points.shape[1], _MEMORIES), 0.5)
        return cls(points, scores, points.clone(), memory, level, level.clone(), _rank(scores, level))

    def filled_to(self, population: int) -> "Population":
        """With at least so many members, for which the best are repeated."""
        if population <= self.order.shape[-1]:
            return self
        chosen = self.order[:, torch.arange(population, device=self.order.device) % self.order.shape[-1]]
        points, scores, archive = (take(each, chosen).contiguous() for each in self[:3])
        return self._replace(points=points, scores=scores, archive=archive, order=_rank(scores, self.level))

    def at_level(self, level: Tensor) -> "Population":
        return self._replace(level=level, order=_rank(self.scores, level))

    def aged(self, share: float, population: int) -> "Population":
        """Ready for the generation `share` of the way through its cycle, with the best `population` members."""
        ranked = self.at_level(self.first_level * level_share(share))
        if population == (order := ranked.order).shape[-1]:
            return ranked
        points, scores, archive = (take(each, order[:, :population]) for each in self[:3])
        order = torch.arange(population, device=order.device).repeat(len(order), 1)
        return Population(points, scores, archive, self.memory, self.first_level, ranked.level, order)


def _keys(scores: Tensor, level: Tensor) -> Tensor:
    return order_keys(scores[0], torch.where(scores[1] > level, scores[1], 0))


def _rank(scores: Tensor, level: Tensor) -> Tensor:
    return best_first(_keys(scores, level))


@dataclass(frozen=True)
class Shade:
    """One generation of current-to-pbest/1/bin."""

    def propose(self, state: Population, box: Box, stream: Stream) -> tuple[Tensor, Tensor]:
        """The trials (n, runs, N), and the F and cr (2, runs, N) that made them."""
        population = state.points.shape[-1]
        draws = Draws(stream, box.size + SHADE_ROWS, population, state.points.dtype)
        centre_scale, centre_rate = take(state.memory, draws.index(_MEMORIES))
        least = torch.atan(-centre_scale / SPREAD)
        angle = least + (WIDEST_ANGLE - least) * draws.uniform(1)[0]
        scale = (centre_scale + SPREAD * angle.tan()).clamp(LEAST_SCALE, 1)
        rate = (centre_rate + SPREAD * draws.bell()).clamp(0, 1)

        leader = state.order.gather(1, draws.index(2 + population * LEADING_PERCENT // 100))
        plus, minus = distinct_members(draws, population, 2, torch.arange(population, device=scale.device))
        minus = minus + draws.index(2) * population
        # Wide variables mutate in their magnitudes.
        stated = state.points, state.archive, box.lower, box.upper
        points, archive, lower, upper = map(box.asinh_scale.bend, stated) if box.asinh_scale else stated
        move = take(points, leader) - points + take(points, plus) - take(torch.cat([points, archive], -1), minus)
        mutant = repair(points + scale * move, points, lower, upper, "midpoint")
        mutant = box.clip(box.asinh_scale.unbend(mutant)) if box.asinh_scale else mutant
        return torch.where(binomial_mask(draws, box.size, rate), mutant, state.points), torch.stack([scale, rate])

    def accept(self, state: Population, points: Tensor, memo: Tensor, values: Values) -> Population:
        scores = torch.stack([values.fun, values.violation])
        new, old = _keys(scores, state.level), _keys(state.scores, state.level)
        # A tie goes to the trial, so that the population can cross a plateau.
        moves = ~beats(old, new)
        gains = (old - new).nan_to_num(0, 0, 0).clamp_min(0)
        weights = (gains / gains.sum(-1, keepdim=True)).nan_to_num(0, 0, 0).sum(0)
        first, second = (weights * memo).sum(-1, keepdim=True), (weights * memo**2).sum(-1, keepdim=True)
        learnt = torch.cat([(second / first).nan_to_num(0), state.memory[..., :-1]], -1)
        return state._replace(
            points=torch.where(moves, points, state.points),
            scores=torch.where(moves, scores, state.scores),
            archive=torch.where(moves, state.points, state.archive),
            memory=torch.where(first[0] > 0, learnt, state.memory),
        )
