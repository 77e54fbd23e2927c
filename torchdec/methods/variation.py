"""DE's operators (chapter 2): choosing partners, crossover and the repair of mutants that leave the box."""

import torch
from torch import Tensor

from ..search.rng import Draws


def distinct_members(draws: Draws, population: int, count: int, besides: Tensor | None = None) -> list[Tensor]:
    """`count` indices below `population` that differ from each other and from `besides`.

    Each is (runs, members) and takes one row of `draws`. It is drawn from those that are left, and then steps over
    each that is taken.
    """
    taken = [] if besides is None else [besides]  # in rising order
    chosen = []
    for turn in range(count):
        index = draws.index(population - len(taken))
        for earlier in taken:
            index = index + (index >= earlier)
        chosen.append(index)
        if turn + 1 < count:
            for place, earlier in enumerate(taken):
                taken[place], index = earlier.minimum(index), earlier.maximum(index)
            taken.append(index)
    return chosen


def _coordinates(size: int, like: Tensor) -> Tensor:
    return torch.arange(size, device=like.device).view(-1, 1, 1)


def binomial_mask(draws: Draws, size: int, rate: float | Tensor) -> Tensor:
    """Where the trial takes the mutant's coordinate (equation 2.5), as bool (n, runs, N). Takes n + 1 rows."""
    by_chance, forced = draws.chance(size, rate), draws.index(size)
    return by_chance | (_coordinates(size, forced) == forced)


def exponential_mask(draws: Draws, size: int, rate: float) -> Tensor:
    """A cyclic stretch from a random coordinate, which goes on with probability `rate`. Takes 2 rows."""
    chance, first = draws.uniform(1), draws.index(size)
    offset = (_coordinates(size, first) - first) % size
    mask: Tensor = chance <= rate ** offset.to(chance.dtype)
    return mask


def repair(
    mutant: Tensor, parent: Tensor, lower: Tensor, upper: Tensor, rule: str, fresh: Tensor | None = None
) -> Tensor:
    """Bring the coordinates of `mutant` (n, runs, N) back between their bounds. "redraw" takes them from `fresh`."""
    clipped = mutant.clamp(lower, upper)
    if rule == "clip":
        return clipped
    if rule == "reflect":
        return (clipped + (clipped - mutant)).clamp(lower, upper)
    return torch.where(mutant == clipped, mutant, (clipped + parent) * 0.5 if fresh is None else fresh)
