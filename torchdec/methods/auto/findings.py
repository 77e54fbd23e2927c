"""What a run's local searches have shown: the evidence for their effort, and for stopping."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...support.tensors import INF
from .jacobian import UNTESTED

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

    @classmethod
    def open(cls, fun: Tensor) -> "Findings":
        """Nothing found yet. `fun` (runs, N) is f at uniform points, NaN where one failed."""
        deviations = (fun - fun.nanmedian(-1, keepdim=True).values).abs()
        spread = deviations.nanmedian(-1, keepdim=True).values.nan_to_num(0)
        count, unset = torch.zeros_like(spread, dtype=torch.int64), torch.full_like(spread, INF)
        return cls(
            optima=unset.repeat(1, _OPTIMA),
            searches=count,
            hits=count,
            polished=unset,
            polished_violation=unset,
            spread=spread,
            tolerance=torch.zeros_like(spread),
            spent=count,
            spent_at_gain=count,
            differentiation=count + UNTESTED,
        )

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
