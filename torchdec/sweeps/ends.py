"""The two ends of a front. An end has the least of one objective, and of the other among the designs that tie in it."""

import math

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError
from ..results.result import Result
from ..search.stop import Status
from .designs import Designs
from .gaps import SAME
from .limited import Limited
from .stages import Stages

_ROUNDINGS = 16  # by which a limit is raised, so that the design at an end is sure to meet it
# Shares of its range that an objective may rise while the other is lowered. Along a curved valley a search needs some.
_ROOMS = np.array([0, 1e-12, 1e-10])
# A tie gives its gain with any room, so at least this share of the most. A trade gives more for more room.
_AGREEMENT = 0.9
_CURVED = 10.0  # near a smooth minimum a trade gains about the root of what it gives up, and a tie this many times that
_TIES_OF_A_TAIL = 1e-13  # of the range. Along a tail, far smaller differences than usual tell designs apart
_MOST_SETTLINGS = 3  # of one end, since each needs a design beyond the last
RUNS_FOR_TIES = 2 * len(_ROOMS) + 1


class Ends:
    """Side 0 is the end with the least f, and side 1 that with the least second objective."""

    def __init__(self, limited: Limited, stages: Stages, designs: Designs) -> None:
        self._problems, self._stages, self._designs = (limited, limited.swapped()), stages, designs
        self._unlisted: list[tuple[int, Result]] = []  # the best runs of solves, whose objectives are still to find
        self._searched = [math.inf, math.inf]  # the least that each objective has had when minimised alone
        self._settled: tuple[list[float], list[float]] = [], []  # the least of each, whenever its ties were broken

    def first_limits(self, runs: int, count: int) -> tuple[Tensor, Tensor | None]:
        """From one end of the curve to the other, each with the designs at both ends (1, 2, n) to start from."""
        self._stages.later += runs
        self._minimise(0, runs=runs)
        self._stages.later -= runs
        self._minimise(1, runs=runs)
        starts = [best.x[0] for _, best in self._unlisted]
        if len(objectives := self.list_designs()) < 2:
            return torch.zeros(1, dtype=torch.float64, device="cpu"), None
        high, low = (objectives[:, 1] + 0 * objectives[:, 0]).double().nan_to_num(0, 0, 0).tolist()
        room = self._rounding(max(abs(high), abs(low)), objectives.dtype)
        limits = np.linspace(high + room, low + room, count if high > low else 1)
        return torch.from_numpy(limits), torch.stack(starts)[None]

    @staticmethod
    def _rounding(size: float, dtype: torch.dtype) -> float:
        return _ROUNDINGS * torch.finfo(dtype).eps * size

    def _minimise(self, side: int, **options: object) -> None:
        if (result := self._stages.solve(self._problems[side], **options)) is None:
            return
        if Status.UNBOUNDED in result.status:
            name = ("f", self._problems[0].against)[side]
            raise ProblemError(f"{name} alone seems to fall without limit, so the curve has no end; bound it")
        if (best := result.best).x.isfinite().all():
            self._unlisted.append((side, result[[best.run]]))
        if best.feasible:
            self._searched[side] = min(self._searched[side], best.fun)

    def list_designs(self) -> Tensor:
        """Make designs of the answers so far, so that no later failure can lose them. Gives their objectives (k, 2)."""
        if not self._unlisted or self._stages.allowance.evaluations_left < len(self._unlisted):
            return torch.empty(0, 2, device="cpu")
        objectives = self._stages.objectives_at(torch.cat([best.x for _, best in self._unlisted]))
        unlisted, self._unlisted = self._unlisted, []
        for (side, best), pair in zip(unlisted, objectives, strict=True):
            if best.feasible[0]:
                self._designs.add_stand_in(best, pair[None], is_swapped=bool(side))
        return objectives

    def settle(self) -> None:
        """Break the ties at each end that is new. One that its own search had missed is first followed further."""
        designs = self._designs
        for side, settled in enumerate(self._settled):
            if len(settled) == _MOST_SETTLINGS or not designs.has_feasible:
                continue
            tip = designs.lowest(side)
            beyond = designs.objectives[tip, side] + SAME * designs.spans[side]
            if settled and settled[-1] <= beyond:
                continue
            designs.ceilings[1 - side] = math.inf
            if self._searched[side] > beyond + self._rounding(abs(beyond), designs.result.fun.dtype):
                self._minimise(side, runs=1, x0=designs.result.x[tip])
                self.list_designs()
            self._break_ties(side)
            settled.append(designs.objectives[designs.lowest(side), side])

    def _break_ties(self, side: int) -> None:
        """The other objective is minimised, with this one held at its least."""
        designs, other = self._designs, 1 - side
        tip, spans = designs.lowest(side), designs.spans
        if not spans.all():  # one design is the best in both
            return
        at_tip, x = designs.objectives[tip], designs.result.x
        limits = at_tip[side] + _ROOMS * spans[side] + (_ROOMS > 0) * self._rounding(abs(at_tip[side]), x.dtype)
        starts = x[[tip, designs.gaps().kept[-side]]][None]
        result = self._stages.solve(self._problems[other].with_limits(torch.from_numpy(limits)), x0=starts)
        if result is None or not result.feasible.any():
            return
        lowered, held = result.objectives.double().numpy().T
        gains = np.where(result.feasible.numpy(), (at_tip[other] - lowered) / spans[other], -math.inf)
        losses = (held - at_tip[side]) / spans[side]
        if (run := _tie_among(gains, losses)) is None:
            designs.ties[side] = _TIES_OF_A_TAIL if _is_tail(gains, losses) else SAME
            return
        if side:
            designs.add(result[[run]])
        else:
            self._unlisted.append((1, result[[run]]))
            if not len(self.list_designs()):
                return
        designs.ceilings[other] = lowered[run]
        if not side and (swept := self._swept_at(result.x[run], lowered[run])):
            designs.add(swept)

    def _swept_at(self, x: Tensor, second: float) -> Result | None:
        """The design as a sweep finds it, with the least f for its second objective and with multipliers."""
        limit = torch.tensor([second + self._rounding(abs(second), x.dtype)], dtype=torch.float64, device="cpu")
        return self._stages.solve(self._problems[0].with_limits(limit), x0=x)


def _has_used_room(losses: np.ndarray) -> np.ndarray:
    is_used: np.ndarray = losses > _ROOMS / 2
    return is_used


def _is_tail(gains: np.ndarray, losses: np.ndarray) -> bool:
    """Whether the curve only flattens, as exp(-x) does: each run with room gained much, but by using it."""
    return bool(((gains > _CURVED * np.sqrt(losses.clip(0))) & _has_used_room(losses))[1:].all())


def _tie_among(gains: np.ndarray, losses: np.ndarray) -> int | None:
    """The run, one for each of `_ROOMS`, that has broken a tie. Both arguments are shares of the objectives' ranges."""
    is_tie = (gains > SAME) & (gains >= _AGREEMENT * gains.max()) & (gains**2 > _CURVED**2 * losses)
    # No run has more room than the last to hold it against. So it counts only if the one before has told nothing.
    is_tie[-1] &= not (_has_used_room(losses)[-2:].all() and gains[-2] > 0)
    if not is_tie.any():
        return None
    # The least room, unless more of it gained more than a trade could.
    by_a_trade = _CURVED * math.sqrt(losses[is_tie].max(initial=0))
    return int((is_tie & (gains >= gains[is_tie].max() - by_a_trade)).argmax())
