"""The first points of a solve with their outputs, among which to find those that were evaluated twice."""

from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from .raw_outputs import params_key
from .rng import splitmix

Array = np.ndarray[Any, Any]

_MOST_OF_A_BATCH, _MOST_NUMBERS = 256, 1_000_000


class Batch(NamedTuple):
    """Searched `points` (n, r, P) with their `outputs` (m, r, P), for the runs at `rows` (r,) of `params`."""

    points: Tensor
    outputs: Tensor
    params: dict[str, Tensor]
    rows: Tensor | None


class SeenPoints:
    """Adding a batch only copies it, since that happens between all the calls of a black box."""

    def __init__(self, most_points: int) -> None:
        self.count, self.is_full, self._most_points = 0, False, most_points
        self._points, self._outputs, self._instances = list[Array](), list[Array](), list[int]()

    def add(self, batch: Batch) -> None:
        points, outputs = batch.points.numpy(force=True), batch.outputs.numpy(force=True)
        if points[0].size > _MOST_OF_A_BATCH:
            part = np.s_[:, : max(1, _MOST_OF_A_BATCH // points.shape[2]), :_MOST_OF_A_BATCH]
            points, outputs = points[part], outputs[part]
        size, runs, count = points.shape
        self._points.append(points.reshape(size, -1).astype(float))
        self._outputs.append(outputs.reshape(len(outputs), -1).astype(float))
        if batch.params:
            rows = range(runs) if batch.rows is None else batch.rows[:runs].tolist()
            keys = {row: hash(params_key(batch.params, row)) for row in set(rows)}
            self._instances += [keys[row] for row in rows for _ in range(count)]
        self.count += runs * count
        self.is_full = self.count >= self._most_points or self.count * (size + len(outputs)) >= _MOST_NUMBERS

    def tables(self) -> tuple[Array, Array]:
        """The points (n, k) and their outputs (m, k), in the order in which they came."""
        self._points, self._outputs = [np.hstack(self._points)], [np.hstack(self._outputs)]
        return self._points[0], self._outputs[0]

    def repeats(self) -> tuple[Array, Array]:
        """The places of points that came again with the same params, and those at which they did; each (j,)."""
        words = self.tables()[0].view(np.uint64)
        if self._instances:
            words = np.vstack([words, np.array(self._instances, np.int64).view(np.uint64)])
        hashes = splitmix(np.arange(len(words), dtype=np.uint64)) @ (words ^ words >> np.uint64(32))
        if np.diff(np.sort(hashes)).all():  # far quicker than finding the order
            return np.empty(0, np.int64), np.empty(0, np.int64)
        order = hashes.argsort(kind="stable")
        pairs = (np.diff(hashes[order]) == 0).nonzero()[0]
        first, second = order[pairs], order[pairs + 1]
        are_same = (words[:, first] == words[:, second]).all(0)
        return first[are_same], second[are_same]
