"""Keeping the repeats of a noisy function independent, though it takes many points in one call.

A function may draw one sample for all of a call's points. Repeats within that call would then be copies, and their mean
would seem far more certain than it is.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ..problem.problem import Problem
from ..support.generators import Generators
from ..support.tensors import places_in_groups

Array = np.ndarray[Any, Any]
CallEach = Callable[[Array, Array], Array]
"""From points (n, k) and their runs (k,), in rising order, to outputs (m, k)."""

_PROBED = 3  # points: one in a call of its own, and two in the next


class _DrawCounter(TorchDispatchMode):
    """Counts the random numbers that torch draws."""

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.count = 0

    def __torch_dispatch__(
        self, operation: Any, types: Any, args: Sequence[Any] = (), kwargs: Mapping[str, Any] | None = None
    ) -> Any:
        returned = operation(*args, **(kwargs or {}))
        if torch.Tag.nondeterministic_seeded in operation.tags:
            self.count += (returned[0] if isinstance(returned, tuple) else returned).numel()
        return returned


class Independence:
    """A run gets one point in each call, unless the function `draws_for_each_point`. That is None until it is known."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.draws_for_each_point: bool | None = None

    def outputs(self, call: CallEach, points: Array, owners: Array) -> Array:
        """As `call` gives them."""
        if self.draws_for_each_point is None and len(owners) > _PROBED and owners[0] == owners[_PROBED - 1]:
            first = self._probe(call, points, owners)
            return np.hstack([first, self.outputs(call, points[:, _PROBED:], owners[_PROBED:])])
        if self.draws_for_each_point:
            return call(points, owners)
        turns = places_in_groups(owners)
        order = turns.argsort(kind="stable")
        parts = [
            call(points[:, places], owners[places]) for places in np.split(order, np.bincount(turns).cumsum()[:-1])
        ]
        return np.ascontiguousarray(np.hstack(parts)[:, order.argsort()])

    def _probe(self, call: CallEach, points: Array, owners: Array) -> Array:
        """Two points must take twice as many of torch's random numbers as one does, and none of any other source."""
        generators = Generators([each.function for each in self._problem.functions])
        before = generators.states()
        with _DrawCounter() as for_one:
            one = call(points[:, :1], owners[:1])
        with _DrawCounter() as for_two:
            two = call(points[:, 1:_PROBED], owners[1:_PROBED])
        is_in_proportion = 0 < 2 * for_one.count == for_two.count
        self.draws_for_each_point = is_in_proportion and not generators.has_drawn_outside_torch(since=before)
        return np.hstack([one, two])
