"""The poll step of pattern search (chapter 5), and the partial pattern search that DE borrows (Algorithm 7)."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from ..search.box import Box
from ..search.rng import Draws, Stream
from ..search.values import Values
from ..support.tensors import fold, take
from .penalty import Penalty, beats
from .variation import distinct_members


def poll_points(centre: Tensor, step: Tensor) -> Tensor:
    """The centre (n, runs, 1) moved by `step` along e_1 .. e_n, then -e_1 .. -e_n, as (n, runs, 2n)."""
    identity = torch.eye(len(centre), dtype=centre.dtype, device=centre.device)
    return centre + step * torch.cat([identity, -identity], 1).unsqueeze(1)


def first_improvement(improves: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """From bool (runs, 2n): whether any point improves, the first that does, and how many come after it."""
    found, first = improves.int().max(-1, keepdim=True)
    return found > 0, first, (improves.shape[-1] - 1 - first) * (found > 0)


class Members(NamedTuple):
    """A population (n, runs, N) with its keys (2, runs, N), and its violations (runs, N) if they are kept."""

    points: Tensor
    keys: Tensor
    violation: Tensor | None


@dataclass(frozen=True)
class PartialPoll:
    """Polls once around one of `sample` members drawn from the best `pool`, at `step` times their mean distance."""

    scheme: Penalty
    pool: int
    sample: int
    step: float

    def propose(self, state: Members, box: Box, stream: Stream) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """The poll points (n, runs, 2n) clipped to the box; which of them were inside, and the centre's index."""
        draws = Draws(stream, self.sample, 1, state.points.dtype)
        leaders = self.scheme.fitness(state.keys).argsort(dim=-1, stable=True)
        members = leaders.gather(1, torch.cat(distinct_members(draws, self.pool, self.sample), -1))
        chosen = take(state.points, members)
        gaps = torch.stack([first - second for first, second in combinations(chosen.unbind(-1), 2)], 1)
        distance = fold(fold(gaps.square()).sqrt()).unsqueeze(-1) / gaps.shape[1]
        # The sample is in random order, so its first member is a uniform choice.
        wanted = poll_points(chosen[..., :1], (self.step * distance).nan_to_num())
        points = box.clip(wanted)
        return points, ((wanted == points).all(0), members[:, :1])

    def accept(
        self, state: Members, points: Tensor, memo: tuple[Tensor, Tensor], values: Values
    ) -> tuple[Members, Tensor]:
        """The members once the centre has moved to its first improvement; and the points (runs, 1) after that one."""
        (inside, centre), keys = memo, self.scheme.keys(values)
        found, first, after = first_improvement(beats(keys, take(state.keys, centre)) & inside)

        def move(members: Tensor, polled: Tensor) -> Tensor:
            winner = torch.where(found, take(polled, first), take(members, centre))
            return members.scatter(2, centre.expand(members.shape[0], -1, -1), winner)

        violation = None if state.violation is None else move(state.violation[None], values.violation[None])[0]
        return Members(move(state.points, points), move(state.keys, keys), violation), after
