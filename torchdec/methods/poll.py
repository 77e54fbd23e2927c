"""The poll step of pattern search (chapter 5), and the partial pattern search that DE borrows (Algorithm 7)."""

from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from ..box import Box
from ..rng import Draws
from ..tensors import fold, take
from .variation import distinct_members


def poll_points(centre: Tensor, step: Tensor) -> Tensor:
    """The centre (n, runs, 1) moved by `step` along e_1 .. e_n, then -e_1 .. -e_n, as (n, runs, 2n)."""
    identity = torch.eye(len(centre), dtype=centre.dtype, device=centre.device)
    return centre + step * torch.cat([identity, -identity], 1).unsqueeze(1)


def first_improvement(improves: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """From a float mask (runs, 2n): whether any point improves, the first that does, and how many come after it."""
    found, first = improves.max(-1, keepdim=True)
    return found > 0, first, (improves.shape[-1] - 1 - first) * (found > 0)


class PartialPoll(NamedTuple):
    """Polls once around one of `sample` members drawn from the best `pool`, at `step` times their mean distance."""

    pool: int
    sample: int
    step: float

    def propose(self, population: Tensor, fitness: Tensor, box: Box, draws: Draws) -> tuple[Tensor, Tensor, Tensor]:
        """The poll points (n, runs, 2n) clipped to the box, which of them were inside, and the centre's index."""
        leaders = fitness.topk(self.pool, largest=False).indices
        members = leaders.gather(1, torch.cat(distinct_members(draws, self.pool, self.sample), -1))
        chosen = take(population, members)
        gaps = torch.stack([first - second for first, second in combinations(chosen.unbind(-1), 2)], 1)
        distance = fold(fold(gaps.square()).sqrt()).unsqueeze(-1) / gaps.shape[1]
        # The sample is in random order, so its first member is a uniform choice.
        wanted = poll_points(chosen[..., :1], (self.step * distance).nan_to_num())
        points = box.clip(wanted)
        return points, wanted.eq_(points).amin(0), members[:, :1]
