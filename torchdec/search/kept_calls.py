"""A few single calls of a noisy problem, which a checkpoint or a result keeps so that a change can be noticed.

An answer's own values will not do. They are a lucky draw or a mean, and either may hold a rare shock.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ..problem.noisy_change import KeptCall
from ..problem.problem import Problem

_AT_EACH_END = 12
_OF_A_BATCH = 4  # for a function of many points, which may all share one random number


class KeptCalls:
    """The first and the latest `calls`. `runs` (live runs,) are the places in the solve of those in the batch."""

    def __init__(self) -> None:
        self.calls: list[KeptCall] = []
        self.runs = np.zeros(1, np.int64)

    def note(
        self, problem: Problem, points: Tensor, outputs: Tensor, rows: Tensor | None, seeds: np.ndarray | None = None
    ) -> None:
        """Searched points (n, r, P) of the live runs at `rows` (r,), their outputs (m, r, P) and any `seeds` (r P,)."""
        _, runs, count = points.shape
        most = _OF_A_BATCH if seeds is None else _AT_EACH_END
        places = np.linspace(0, runs * count - 1, min(most, runs * count)).astype(np.int64)
        owners = places // count if rows is None else rows.cpu().numpy()[places // count]
        chosen = torch.from_numpy(places).to(points.device)
        x, values = problem.variables.decode(points.flatten(1)[:, chosen]), outputs.flatten(1)[:, chosen]
        for place, run, point, own in zip(
            places, self.runs[owners].tolist(), x.T.tolist(), values.T.tolist(), strict=True
        ):
            seed, finite = None if seeds is None else int(seeds[place]), [_finite(each) for each in own]
            self.calls.append({"run": run, "x": point, "seed": seed, "values": finite})
        del self.calls[_AT_EACH_END:-_AT_EACH_END]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
