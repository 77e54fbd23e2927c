"""What code on the host may see and do: local search under any back end, and the twins of the CPU back end.

It is `Search` on NumPy arrays, which kernels change in place. They are held in the same named tuples as the tensors.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..kernels import ledger
from ..kernels.evolution import de
from ..problem.cheap import are_admissible
from ..support.tensors import as_arrays, as_tensors, map_tensors, places_in_groups
from ..support.threads import WORTH_A_THREAD, over_runs
from .evaluator import Instances, flat_params, params_at
from .kernel_ledger import record_arrays, threshold_of
from .search import Rules, Search, Steps, at_once

Array = np.ndarray[Any, Any]
_SECONDS_PER_NUMBER = 1e-9  # that a typical kernel takes; it only decides when threads are worth waking
_FEW_NUMBERS = WORTH_A_THREAD / _SECONDS_PER_NUMBER


@functools.cache
def absent(dtype: np.dtype[Any], axes: int) -> Array:
    """What a kernel is given for a part of the state that is None."""
    return np.empty((0,) * axes, dtype)


class HostSearch:
    """Some live runs during one or more generations. Those whose `status` (runs, 1) is not zero have ended."""

    def __init__(self, rules: Rules, instances: Instances, rng_keys: Tensor, record: Any, status: Array) -> None:
        self.rules, self.instances, self.record, self.status = rules, instances, record, status
        self.box: Any = map_tensors(lambda tensor: tensor.numpy(force=True), instances.box)
        self.sides: tuple[Any, ...] = tuple(self.box[:4])
        self.rng_keys = rng_keys.cpu().contiguous().numpy()
        self.generation, self.runs, self.threads = 0, len(status), torch.get_num_threads()
        self.tape = rules.evaluator.tape if rules.is_recorded else None
        self.params = flat_params(instances.params if self.tape else {}, self.runs)
        self.workspace: object = None  # what a twin keeps from one generation to the next, besides its state
        self._rows, self._device = np.arange(self.runs), instances.box.lower.device
        self._relaxed = np.array(rules.variables.integers if rules.relaxes_integers else (), np.int64)
        self.threshold = threshold_of(rules.evaluator)
        self._may_bind = self._device.type == "cpu" and not rules.asks_caller

    @classmethod
    @contextmanager
    def beside(cls, search: Search) -> Iterator["HostSearch"]:
        """For the part of a definition that runs on the host. Its points count even if the generation is cut short."""
        status = np.zeros((search.rng_keys.shape[1], 1), np.int64)
        host = cls(search.rules, search.instances, search.rng_keys, as_arrays(search.record), status)
        host.generation = search.generation
        try:
            yield host
        finally:
            search.record = map_tensors(lambda array: torch.from_numpy(array).to(search.rng_keys.device), host.record)

    @property
    def stream(self) -> tuple[Array, int]:
        """What a kernel needs to draw this generation's random numbers."""
        return self.rng_keys, self.generation

    @property
    def bookkeeping(self) -> tuple[Array, tuple[Array, ...], tuple[int, float, float]]:
        """What a kernel needs to put single points on record; see `ledger.rank_and_record_each`."""
        rules = self.rules.inequalities, self.rules.equality_tolerance, self.threshold
        return self._relaxed, record_arrays(self.record), rules

    def over_runs(self, kernel: Callable[..., None], numbers: int, *arguments: Any) -> None:
        """Call a kernel that takes a range of runs, and whose work in all is like that of passing over `numbers`."""
        if numbers < _FEW_NUMBERS:
            kernel(0, self.runs, *arguments)
        else:
            self.over_rows(kernel, self.runs, numbers, *arguments)

    def over_rows(self, kernel: Callable[..., None], rows: int, numbers: int, *arguments: Any) -> None:
        """The same for a kernel that takes a range of places in a list of `rows` runs."""
        over_runs(kernel, rows, numbers * _SECONDS_PER_NUMBER, self.threads, *arguments)

    def snap(self, points: Array) -> Array:
        if self.box.integer is None:
            return points
        rounded = np.empty_like(points)
        de.round_integers(points, self.box.integer, rounded)
        return rounded

    def evaluate(self, points: Array) -> Steps[tuple[Array, Array]]:
        """The outputs (1 + K + L, runs, P) and keys (2, runs, P) of points (n, runs, P) inside the box."""
        points = self.snap(points)
        if self.tape:
            outputs = self.tape.outputs(points, self.params, self._rows, self.status, self.threads)
        else:
            outputs = yield from self.call(points)
        keys = np.empty((2, *points.shape[1:]), points.dtype)
        limits = self.rules.inequalities, self.rules.equality_tolerance
        self.over_runs(ledger.fill_keys, outputs.size, self.status, outputs, *limits, keys)
        ledger.record_all(self.status, record_arrays(self.record), points, outputs, keys, self.threshold)
        return outputs, keys

    def call(self, points: Array, rows: Array | None = None) -> Steps[Array]:
        """The outputs (1 + K + L, rows, P) at points (n, rows, P), from the functions. They are not yet on record."""
        evaluator, params = self.rules.evaluator, self.instances.params
        chosen = None if rows is None else torch.from_numpy(rows)
        if self._may_bind and not evaluator.problem.is_black_box:
            table = np.empty((self.rules.output_count, *points.shape[1:]), points.dtype)
            if fill := evaluator.bound_to(points, params_at(params, chosen), table):
                fill()
                return table
        is_handed_over = self.rules.asks_caller or evaluator.problem.is_black_box  # and may be used again
        on_device = torch.from_numpy(points.copy() if is_handed_over else points).to(self._device)
        outputs = yield from self.rules.outputs(on_device, params, chosen)
        return np.ascontiguousarray(outputs.detach().cpu().numpy())

    def bound_call(self, points: Array, outputs: Array) -> Callable[[], None] | None:
        """A quicker `call`, for arrays that are filled again and again; unless the problem has no such way."""
        return self.rules.evaluator.bound_to(points, self.instances.params, outputs) if self._may_bind else None

    def evaluate_each(self, points: Array, owners: Array) -> Steps[tuple[Array, Array]]:
        """The outputs (1 + K + L, k) and violations (k,) of points (n, k), for the runs `owners` (k,) in rising order.

        The points are evaluated as they are, so they may have fractions where integers are relaxed. A known one is not
        counted. Nor is one that breaks a cheap inequality, which has NaN for its other outputs.
        """
        points = np.ascontiguousarray(points, self.box.lower.dtype)
        if self.rules.evaluator.has_free_points:
            return (yield from self._evaluate_sparingly(points, owners))
        outputs = yield from self._call_each(points, owners)
        return outputs, self.take_in(points, owners, outputs)

    def _call_each(self, points: Array, owners: Array) -> Steps[Array]:
        if (independence := self.rules.evaluator.independence) and not self.rules.asks_caller:
            return independence.outputs(lambda *some: at_once(self._call_together(*some)), points, owners)
        return (yield from self._call_together(points, owners))

    def _call_together(self, points: Array, owners: Array) -> Steps[Array]:
        if self.tape:
            return self.tape.outputs(points[..., None], self.params, owners, self.status, self.threads)[..., 0]
        if self.rules.evaluator.problem.is_black_box and not self.rules.asks_caller:
            return (yield from self.call(points[..., None], owners))[..., 0]
        if self._fit_one_call(owners):
            return (yield from self.call(points[:, None], owners[:1]))[:, 0]
        parts = []
        for rows, places in _rectangles(owners):
            parts.append((places, (yield from self.call(np.ascontiguousarray(points[:, places]), rows))))
        outputs = np.empty((self.rules.output_count, len(owners)), points.dtype)
        for places, part in parts:
            outputs[:, places] = part
        return outputs

    def _evaluate_sparingly(self, points: Array, owners: Array) -> Steps[tuple[Array, Array]]:
        """No method can tell what its points will cost. So those past a run's budget are left out, and are NaN."""
        evaluator, params = self.rules.evaluator, self.instances.params
        cheap = evaluator.cheap_values(points.T)
        is_admissible = are_admissible(cheap)
        is_known = is_admissible & evaluator.are_known(points.T, owners, params)
        paid = (is_admissible & ~is_known).nonzero()[0]
        # No known point beats the record, which began with the best of them.
        known = evaluator.known_outputs(points.T[is_known], owners[is_known], params).T if is_known.any() else 0
        if self.rules.budget:
            earlier = places_in_groups(owners[paid])
            paid = paid[self.record.evaluations[owners[paid], 0] + earlier < self.rules.budget]
        if len(paid):
            simulated = yield from self._call_each(np.ascontiguousarray(points[:, paid]), owners[paid])
            self.take_in(points[:, paid], owners[paid], simulated)
        assert evaluator.names, "a run's first points must be admissible"
        outputs = np.full((self.rules.output_count, len(owners)), np.nan, points.dtype)
        if len(paid):
            outputs[:, paid] = simulated
        outputs[:, is_known], outputs[evaluator.cheap_rows] = known, cheap.T
        return outputs, evaluator.values(torch.from_numpy(outputs[:, None])).violation[0].numpy()

    def take_in(self, points: Array, owners: Array, outputs: Array) -> Array:
        """Put points (n, k) with their outputs (m, k) on the record of their `owners` (k,).

        Returns their violations.
        """
        if self.record.best is None:
            blank = as_tensors(self.record).with_room(len(points), len(outputs), self.instances.box.lower.dtype)
            self.record = as_arrays(blank)
        evaluated = np.ascontiguousarray(points)[:, None], np.ascontiguousarray(outputs, points.dtype)[:, None]
        keys = np.empty((2, 1, len(owners)), points.dtype)
        ledger.rank_and_record_each(owners, *self.bookkeeping, evaluated, keys)
        violation: Array = keys[1, 0]
        return violation

    def jacobians(self, points: Array, owners: Array) -> Array:
        """float64 (k, 1 + K + L, n) at points (k, n), NaN where autograd fails. Each counts as n evaluations."""
        count, size = points.shape
        self.record.evaluations[:, 0] += size * np.bincount(owners, minlength=self.runs)
        if self.tape:
            return self.tape.jacobians(points, self.params, owners, self.threads)
        jacobians, like = np.full((count, self.rules.output_count, size), np.nan), self.instances.box.lower
        batches = [(owners[:1], np.arange(count)[None])] if self._fit_one_call(owners) else _rectangles(owners)
        for rows, places in batches:
            found = self.rules.evaluator.jacobians(points.T[:, places], like, self.instances.params, rows)
            if found is not None:
                jacobians[places] = found
        return jacobians

    def _fit_one_call(self, owners: Array) -> bool:
        """Whether the points of these runs may all pass as the first one's."""
        return not (self.instances.params or self.rules.asks_caller) or owners[0] == owners[-1]


def _rectangles(owners: Array) -> Iterator[tuple[Array, Array]]:
    """Few batches in which each run has as many points as the others: their runs (r,) and places (r, P) in `owners`.

    Padding would make a run's count depend on the others. So runs go together if their counts are equal, or else by the
    binary digits of their counts, whichever takes fewer calls.
    """
    runs, first, counts = np.unique(owners, return_index=True, return_counts=True)
    lengths, digits = np.unique(counts), int(np.bitwise_or.reduce(counts))
    by_digit = digits.bit_count() < len(lengths)
    for length in [1 << bit for bit in range(digits.bit_length()) if digits >> bit & 1] if by_digit else lengths:
        chosen = (counts & length) > 0 if by_digit else counts == length
        yield runs[chosen], first[chosen, None] + np.arange(length)
        first[chosen] += length
