"""A black box with a second objective. It is still one to the engine, so it keeps its cache, deadline and Ctrl-C."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..problem.blackbox import BlackBox, CutShort
from ..problem.one_point import Job, Outputs
from ..problem.problem import Blocks, ConstraintNames, Problem
from .limited import Limited


def limited_of(base: Problem, against: Any, label: str | None = None) -> Limited:
    return (LimitedBlackBox if isinstance(base, BlackBox) else Limited)(base, against, label)


class LimitedBlackBox(Limited, BlackBox):
    """The limits are applied to what the function returns, so one cache serves every sweep."""

    _base: BlackBox

    def begin(self, seed: int, may_recall_seed: bool) -> int:
        """Checking a cache costs calls, so only a front's first solve does."""
        is_first = not (self.is_swapped or self.params)
        return self._base.begin(seed, may_recall_seed) if is_first else seed

    def confirm_answers(self, x: Tensor, params: Mapping[str, Tensor]) -> None:
        """See `confirm_designs`."""

    def expect(self, names: ConstraintNames) -> None:
        """This only matters for a batch in which every point fails, so the order does not."""
        own = names.inequalities[: len(names.inequalities) - len(self.params)]
        self._base.expect(names._replace(inequalities=own + (self.against,) * (self._second is None)))

    @property
    def constraint_names(self) -> ConstraintNames | None:
        if (names := self._base.constraint_names) is None:
            return None
        inequalities = list(names.inequalities)
        if self._second is None:
            del inequalities[self._place_among(names.inequalities)]
        return names._replace(inequalities=(*inequalities, *[self.limit_row] * len(self.params)))

    @property
    def constraint_counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.constraint_names or ()))

    def call_with_outputs(self, x: Tensor, params: Mapping[str, Tensor]) -> tuple[Blocks, tuple[Outputs, ...]]:
        return self.call(x, params), ()

    def _jobs_at(self, points: np.ndarray, rows: np.ndarray, params: Mapping[str, Tensor]) -> list[Job]:
        return super()._jobs_at(points, 0 * rows, self._own_params(1, torch.from_numpy(points[:0])))

    def objectives_at(self, x: Tensor) -> Tensor:
        points = x.cpu().numpy()
        seconds = self._seconds_at(points, math.inf)
        fun, second, _ = self._split(self._base_outputs_at(points, math.inf, {}), seconds)
        return torch.from_numpy(np.stack([fun, second], 1)).to(x.dtype)

    def outputs_at(
        self,
        points: np.ndarray,
        rows: np.ndarray,
        params: Mapping[str, Tensor],
        deadline: float,
        raw: dict[int, Outputs],
        seeds: np.ndarray | None = None,
    ) -> np.ndarray:
        limits = np.array([each[:, 0].cpu().numpy()[rows] for each in params.values()]).reshape(len(params), len(rows))
        seconds = self._seconds_at(points, deadline)  # first, so that nothing is left to call after a Ctrl-C
        try:
            return self._restated(self._base_outputs_at(points, deadline, raw, seeds), seconds, limits)
        except CutShort as cut:
            if len(done := cut.finished):
                cut.outputs = self._restated(cut.outputs, None if seconds is None else seconds[done], limits[:, done])
            raise

    def _base_outputs_at(
        self, points: np.ndarray, deadline: float, raw: dict[int, Outputs], seeds: np.ndarray | None = None
    ) -> np.ndarray:
        params = self._own_params(1, torch.from_numpy(points[:0]))
        return self._base.outputs_at(points, np.zeros(len(points), np.int64), params, deadline, raw, seeds)

    def _seconds_at(self, points: np.ndarray, deadline: float) -> np.ndarray | None:
        """(k,), if the second objective is a function of its own."""
        if not isinstance(self._second, BlackBox):
            return None
        try:
            seconds: np.ndarray = self._second.outputs_at(points, np.zeros(len(points), int), {}, deadline, {})[0]
        except CutShort as cut:
            raise CutShort(cut.by_deadline, cut.finished[:0], cut.outputs[:, :0]) from None
        return seconds

    def _split(self, table: np.ndarray, seconds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """f (k,), the second objective (k,) and the constraints, from the function's own outputs (1 + K + L, k)."""
        if seconds is not None:
            return table[0], seconds, table[1:]
        assert self._base.constraint_names
        place = self._place_among(self._base.constraint_names.inequalities)
        return table[0], table[1 + place], np.delete(table[1:], place, 0)

    def _restated(self, table: np.ndarray, seconds: np.ndarray | None, limits: np.ndarray) -> np.ndarray:
        """As `call` would give them. `limits` is (1, k), or (0, k) without any."""
        fun, second, constraints = self._split(table, seconds)
        lowered, held = (second, fun) if self.is_swapped else (fun, second)
        count = self.constraint_counts[0] - len(limits)
        with np.errstate(invalid="ignore"):
            return np.vstack([lowered + 0 * held, constraints[:count], held - limits, constraints[count:]])
