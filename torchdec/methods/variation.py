"""DE's operators (chapter 2): choosing partners, crossover and the repair of mutants that leave the box."""

import torch
from torch import Tensor

from ..search.box import Box
from ..search.rng import Draws
from ..support.tensors import blend, stored

_FEW_VARIABLES = 3


def distinct_members(draws: Draws, population: int, count: int, besides: Tensor | None = None) -> list[Tensor]:
    """`count` int64 indices below `population` that differ from each other and from int32 `besides`.

    Each is (runs, members) and takes one row of `draws`.
    """
    taken = [] if besides is None else [besides]  # in rising order
    chosen = []
    for turn in range(count):
        index = draws.index(population - len(taken))
        for earlier in taken:
            index = index + index.clone().ge_(earlier)
        chosen.append(stored(index.long()))
        if turn + 1 < count:
            for place, earlier in enumerate(taken):
                taken[place], index = earlier.minimum(index), earlier.maximum(index)
            taken.append(index)
    return chosen


def binomial_mask(draws: Draws, size: int, rate: float | Tensor) -> Tensor:
    """Where the trial takes the mutant's coordinate (equation 2.5), as (n, runs, N). Takes n + 1 rows."""
    mask, forced = draws.chance(size, rate), draws.index(size)
    if size > _FEW_VARIABLES and not torch.compiler.is_compiling():  # a scatter would split the fused loop
        return mask.scatter_(0, forced.long().unsqueeze(0), 1.0)
    coordinate = torch.arange(size, dtype=mask.dtype, device=mask.device).view(-1, 1, 1)
    return mask.clamp_min_((stored(forced.to(mask.dtype)) - coordinate).eq_(0.0))


def exponential_mask(draws: Draws, size: int, rate: float) -> Tensor:
    """A cyclic stretch from a random coordinate, which goes on with probability `rate`. Takes 2 rows."""
    luck, first = draws.uniform(1), draws.index(size)
    offset = (torch.arange(size, dtype=torch.int32, device=luck.device).view(-1, 1, 1) - first) % size
    return (luck <= rate ** offset.to(luck.dtype)).to(luck.dtype)


def repair(mutant: Tensor, parent: Tensor, box: Box, fresh: Tensor | None, rule: str) -> Tensor:
    """Bring the coordinates of `mutant` (n, runs, N) back into the box. "redraw" takes them from `fresh`."""
    clipped = box.clip(mutant)
    if rule == "clip":
        return clipped
    if rule == "reflect":
        return box.clip(clipped + (clipped - mutant))
    inside = fresh if rule == "redraw" and fresh is not None else (clipped + parent).mul_(0.5)
    return blend(mutant.ne_(clipped), inside, clipped)
