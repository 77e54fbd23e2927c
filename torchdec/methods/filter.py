"""The filter set (chapter 4) of every run, as one padded tensor."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..search.values import Values
from ..support.tensors import INF, take


class Filter(NamedTuple):
    """Points that no other dominates in (G, f), least violated first.

    `points` is (n, runs, C), `pairs` is (G, f) as (2, runs, C), and `size` (runs, 1) counts the entries. The places
    after them have an infinite pair.
    """

    points: Tensor
    pairs: Tensor
    size: Tensor

    @classmethod
    def empty(cls, like: Tensor, capacity: int) -> "Filter":
        """No entries, for the runs of points `like` (n, runs, P)."""
        runs = like.shape[1]
        size = torch.zeros(runs, 1, dtype=torch.int64, device=like.device)
        return cls(like[..., :1].repeat(1, 1, capacity), like.new_full((2, runs, capacity), INF), size)

    def add(self, points: Tensor, values: Values, limit: Tensor | float) -> "Filter":
        """The filter once points (n, runs, P) have been offered.

        Entries violated by more than `limit` (runs, 1) leave, except the least violated. So do the most violated
        when there is no room.
        """
        capacity = self.pairs.shape[-1]
        offered = torch.stack([values.violation, values.fun.nan_to_num(INF, INF, INF)])
        pairs = torch.cat([self.pairs, offered], -1)
        order = pairs[0].argsort(dim=-1, stable=True)
        violation, fun = take(pairs, order)

        # In order of G, a pair is undominated if its f is below all before it...
        lowest = fun.cummin(-1).values
        keep = torch.cat([lowest[:, :1] < INF, lowest[:, 1:] < lowest[:, :-1]], -1)
        places, kept = _pack(keep, pairs.shape[-1])
        violation = violation.gather(1, places).masked_fill_(_beyond(kept, pairs.shape[-1]), INF)
        # ...and the next such pair does not have the same G.
        keep = violation < torch.cat([violation[:, 1:], torch.full_like(violation[:, :1], INF)], -1)
        keep &= violation <= violation[:, :1].clamp_min(limit)
        final, size = _pack(keep, capacity)
        size = size.clamp_max(capacity)

        chosen = order.gather(1, places.gather(1, final))
        pairs = take(pairs, chosen).masked_fill_(_beyond(size, capacity), INF)
        return Filter(take(torch.cat([self.points, points], -1), chosen), pairs, size)


def _pack(keep: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """The first `width` columns at which `keep` (runs, M) holds, then zeros; and how many there are in all."""
    rank = keep.cumsum(-1)
    columns = torch.arange(keep.shape[-1], device=keep.device).expand_as(rank)
    packed = rank.new_zeros(len(keep), keep.shape[-1] + 1).scatter_(1, rank * keep, columns)
    return packed[:, 1 : width + 1], rank[:, -1:]


def _beyond(size: Tensor, width: int) -> Tensor:
    return torch.arange(width, device=size.device) >= size
