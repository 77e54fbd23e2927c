"""Warning of noise in a problem that was not declared noisy, once a point has given two clearly different values.

It looks at repeats that happen anyway. Only a function that is seen to draw random numbers is called once more.
"""

import contextlib
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchdecWarning
from ..problem.blackbox import BlackBox
from ..problem.problem import ConstraintNames, Difference, Problem
from ..support.generators import Generators
from ..support.text import number, plain, vector
from .seen_points import Batch, SeenPoints
from .spreads import differ_clearly, first_apart, spread_of

NOISE_NOTICE = "the problem seems noisy"
_SINGLE_POINTS, _VECTORIZED_POINTS = 20_000, 3_000  # that are watched. It would slow down the second kind
_REPEATED_POINTS = 64  # in the one further call of a torch function
_LEAST_PAUSE, _PAUSE_PER_LOOK = 0.05, 100  # between looks: in seconds, and in multiples of what the last one took


class NoiseWatch:
    """For one solve. While it `is_active`, it must be shown every batch.

    That ends with the first call of a torch function, unless there is reason for suspicion. It `may_call` the problem
    again only for what its first call shows.
    """

    def __init__(self, problem: Problem, is_wanted: bool) -> None:
        self._problem = problem
        self.is_active = self.may_call = is_wanted and not (problem.noisy or problem.is_pure)
        is_vectorized = problem.objective is not None and not isinstance(problem, BlackBox)
        self._seen = SeenPoints(_VECTORIZED_POINTS if is_vectorized else _SINGLE_POINTS)
        self._looked_at, self._next_look = 0, time.perf_counter() + _LEAST_PAUSE
        self._before: tuple[Generators, list[Any]] | None = None
        self._suspect: tuple[Batch, Generators] | None = None
        self._lacks_scale = False  # for a difference that it has seen

    def before_call(self) -> None:
        if self.may_call:
            # A worker's generators cannot be put back, but only a function that names one is called again.
            has_workers = isinstance(self._problem, BlackBox) and self._problem.uses_workers
            generators = Generators([each.function for each in self._problem.functions], has_workers)
            self._before = generators, generators.states()

    def after_call(self, batch: Batch, names: ConstraintNames | None) -> None:
        """Of the problem itself, as opposed to values that were told."""
        problem = self._problem
        if self._before and self._before[0].were_drawn_from(since=self._before[1]):
            self._suspect = _part_to_repeat(batch, problem.is_black_box), self._before[0]
        self._before, self.may_call = None, False
        self.is_active = bool(problem.is_black_box or self._suspect or self._lacks_scale or problem.differences)
        if self.is_active:
            self.see(batch, names)

    def confirm(self, call: Callable[[Tensor, dict[str, Tensor]], Tensor], names: ConstraintNames | None) -> None:
        """Call a suspect again. Its generators are put back, so that the solve goes on with the same bits."""
        if self._suspect is None:
            return
        batch, generators = self._suspect
        self.look(names)  # the first points may have shown it already
        if self._suspect:
            self._suspect = None
            with contextlib.suppress(Exception), generators.restored(), torch.no_grad():  # an error proves nothing
                self._seen.add(batch._replace(outputs=call(batch.points, batch.params)))
            self.look(names)

    def see(self, batch: Batch, names: ConstraintNames | None) -> None:
        """It looks at once if calls are slow, and otherwise so seldom that it costs next to nothing."""
        self._seen.add(batch)
        self.is_active = not self._seen.is_full
        if self._seen.is_full or time.perf_counter() >= self._next_look:
            self.look(names)

    def look(self, names: ConstraintNames | None) -> None:
        """Warn if what it has seen shows noise, or what the checks of stored work have."""
        if not self._seen.count or (self._seen.count == self._looked_at and not self._problem.differences):
            return
        began, self._looked_at = time.perf_counter(), self._seen.count
        found = self._clear_difference(["f", *(name for group in names or () for name in group)])
        self._next_look = began + max(_LEAST_PAUSE, _PAUSE_PER_LOOK * (time.perf_counter() - began))
        if found:
            self.is_active, self._seen, self._suspect = False, SeenPoints(0), None
            notice = (
                f"{NOISE_NOTICE}: at x = {vector(found.x, 6)}, {plain(found.name)} was {number(found.first, 9)} in one "
                f"call and {number(found.second, 9)} in another. The answer will be a lucky draw, and may not truly be "
                "feasible; give the problem noisy=True"
            )
            warnings.warn(notice, TorchdecWarning, stacklevel=2)

    def _clear_difference(self, names: list[str]) -> Difference | None:
        problem, repeats, (points, outputs) = self._problem, np.stack(self._seen.repeats()), self._seen.tables()
        pairs = outputs[:, repeats]
        differing = ((pairs[:, 0] != pairs[:, 1]) & np.isfinite(pairs).all(1)).any(1).nonzero()[0].tolist()
        if not (differing or problem.differences):
            return None
        apart = first_apart(points, np.ptp(problem.searched_bounds.reshape(-1, problem.size, 2)[0].numpy(), 1))
        self._lacks_scale = len(apart) < 2
        if self._lacks_scale:
            return None
        for output in differing:
            for pair in differ_clearly(pairs[output], spread_of(outputs[output, apart])).nonzero()[0].tolist():
                x = problem.variables.decode(torch.from_numpy(points[:, repeats[0, pair]])).tolist()
                return Difference(x, names[output], *pairs[output, :, pair].tolist())
        places = {name: place for place, name in enumerate(names)}
        if problem.requirements:  # a cache has the simulator's own outputs
            places |= {name.removeprefix("max "): place for name, place in places.items()}
            places[problem.requirements.objective] = 0
        stored, problem.differences[:] = [each for each in problem.differences if each.name in places], []
        for each in stored:
            if differ_clearly(np.array([[each.first], [each.second]]), spread_of(outputs[places[each.name], apart]))[0]:
                return each
        return None


def _part_to_repeat(batch: Batch, is_black_box: bool) -> Batch:
    """Copies of some points of the first run; or for a black box, of the middle one that has values.

    Workers start with copies of one generator, so one of them may be about to draw what the first or last point had.
    """
    places = batch.outputs[0].isfinite().flatten().nonzero()[:, 0].tolist() if is_black_box else []
    first = places[len(places) // 2] if places else 0
    run, point = divmod(first, batch.points.shape[2])
    part = np.s_[:, run : run + 1, point : point + (1 if is_black_box else _REPEATED_POINTS)]
    row = run if batch.rows is None else int(batch.rows[run])
    params = {name: each[row : row + 1] for name, each in batch.params.items()}
    return Batch(batch.points[part].clone(), batch.outputs[part], params, None)
