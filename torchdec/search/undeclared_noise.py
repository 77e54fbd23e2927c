"""Warning of noise in a problem that was not declared noisy, once a point has given two clearly different values.

It looks at repeats that happen anyway. Only a function that is seen to draw random numbers is called once more.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..errors import TorchdecWarning
from ..problem.problem import ConstraintNames, Difference, Problem
from ..support.generators import Generators
from ..support.text import number, plain, vector
from .raw_outputs import params_key
from .spreads import Spreads

Array = np.ndarray[Any, Any]
Params = dict[str, Tensor]

NOISE_NOTICE = "the problem seems noisy"
_MOST_OF_A_CALL, _MOST_POINTS, _MOST_NUMBERS = 512, 20_000, 1_000_000  # that are remembered
_MOST_DIFFERENCES = 200  # that wait for a scale; and batches with mere jitter, after which it stops looking
_REPEATED_POINTS = 64  # in the one further call of a function of many points


class Batch(NamedTuple):
    """Searched `points` (n, r, P) with their `outputs` (m, r, P), for the runs at `rows` (r,) of `params`."""

    points: Tensor
    outputs: Tensor
    params: Params
    rows: Tensor | None


class NoiseWatch:
    """For one solve. While it `is_active`, it must be shown every batch.

    That ends with the first call of a torch function, unless there is reason for suspicion. It `may_call` the problem
    again only for what its first call shows.
    """

    def __init__(self, problem: Problem, is_wanted: bool) -> None:
        self._problem, self.is_active = problem, is_wanted and not (problem.noisy or problem.is_pure)
        self.may_call = self.is_active
        self._is_silent = not self.is_active
        self._seen: dict[tuple[int, bytes], bytes] = {}
        self._count, self._judged, self._unjudged = 0, 0, list[Difference]()
        self._spreads: Spreads | None = None
        self._before: tuple[Generators, list[Any]] | None = None
        self._suspect: tuple[Batch, Generators] | None = None

    def before_call(self) -> None:
        if self.may_call:
            generators = Generators(each.function for each in self._problem.functions)
            self._before = generators, generators.states()

    def after_call(self, batch: Batch, names: ConstraintNames | None) -> None:
        """Of the problem itself, as opposed to values that were told."""
        problem = self._problem
        if self._before and self._before[0].were_drawn_from(since=self._before[1]):
            self._suspect = _part_to_repeat(batch, is_single=problem.is_black_box), self._before[0]
        self._before, self.may_call = None, False
        self.is_active = bool(problem.is_black_box or self._suspect or self._unjudged or problem.differences)
        if self.is_active:
            self.see(batch, names)

    def confirm(self, call: Callable[[Tensor, Params], Tensor], names: ConstraintNames | None) -> None:
        """Call a suspect again. Its generators are put back, so that the solve goes on with the same bits."""
        suspect, self._suspect = self._suspect, None
        if suspect is None or self._is_silent:
            return
        (batch, generators), outputs = suspect, None
        with contextlib.suppress(Exception), generators.restored(), torch.no_grad():  # an error proves nothing
            outputs = call(batch.points, batch.params)
        if outputs is not None:
            self.see(batch._replace(outputs=outputs), names)

    def see(self, batch: Batch, names: ConstraintNames | None) -> None:
        count = batch.points.shape[2]
        runs = max(1, _MOST_OF_A_CALL // count)
        points, values = (_by_point(each[:, :runs, :_MOST_OF_A_CALL]) for each in batch[:2])
        if self._spreads is None:
            self._spreads = Spreads(np.ptp(self._problem.searched_bounds.reshape(-1, points.shape[1], 2)[0].numpy(), 1))
        self._spreads.add(points, values)
        owners = [0] * len(points)
        if batch.params:
            rows = range(min(runs, batch.points.shape[1])) if batch.rows is None else batch.rows[:runs].tolist()
            keys = {row: hash(params_key(batch.params, row)) for row in set(rows)}
            owners = [keys[row] for row in rows for _ in range(min(count, _MOST_OF_A_CALL))]
        for key, now in zip(zip(owners, _as_bytes(points), strict=True), _as_bytes(values), strict=True):
            if (then := self._seen.setdefault(key, now)) != now and len(self._unjudged) < _MOST_DIFFERENCES:
                self._note(np.frombuffer(key[1], points.dtype), np.frombuffer(then + now, values.dtype), names)
        self._count += len(points)
        if self._unjudged or self._problem.differences:
            self.judge(names)
        numbers = self._count * (points.shape[1] + values.shape[1])
        if self._count >= _MOST_POINTS or numbers >= _MOST_NUMBERS or self._judged >= _MOST_DIFFERENCES:
            self.is_active, self._seen = False, {}

    def _note(self, point: Array, both: Array, names: ConstraintNames | None) -> None:
        """The outputs in which two calls (2 m,) at a searched point (n,) differ. A failure is no value."""
        x = self._problem.variables.decode(torch.from_numpy(point.copy())).tolist()
        for name, (first, second) in zip(_flat(names), both.reshape(2, -1).T.tolist(), strict=False):
            if 0 < abs(first - second) < np.inf:
                self._unjudged.append(Difference(x, name, first, second))

    def judge(self, names: ConstraintNames | None) -> None:
        """Those differences too that the checks of stored work have met. Without a scale they must wait."""
        if self._is_silent or not (self._spreads and self._spreads.are_known):
            return
        differences, self._unjudged = [*self._unjudged, *self._problem.differences], []
        self._problem.differences.clear()
        self._judged += bool(differences)
        places = {name: place for place, name in enumerate(_flat(names))}
        if requirements := self._problem.requirements:  # a cache has the simulator's own outputs
            places |= {name.removeprefix("max "): place for name, place in places.items()} | {requirements.objective: 0}
        for x, name, first, second in differences:
            if name in places and self._spreads.differ_clearly(places[name], first, second):
                self._is_silent, self.is_active, self._seen = True, False, {}
                notice = (
                    f"{NOISE_NOTICE}: at x = {vector(x, 6)}, {plain(name)} was {number(first, 9)} in one call and "
                    f"{number(second, 9)} in another. The answer will be a lucky draw, and may not truly be feasible; "
                    "give the problem noisy=True"
                )
                warnings.warn(notice, TorchdecWarning, stacklevel=2)
                return


def _part_to_repeat(batch: Batch, is_single: bool) -> Batch:
    """Copies of some points of the first run; or for a black box, of the first one that has values."""
    first = int(batch.outputs[0].isfinite().flatten().byte().argmax()) if is_single else 0
    run, point = divmod(first, batch.points.shape[2])
    part = np.s_[:, run : run + 1, point : point + (1 if is_single else _REPEATED_POINTS)]
    row = run if batch.rows is None else int(batch.rows[run])
    params = {name: each[row : row + 1] for name, each in batch.params.items()}
    return Batch(batch.points[part].clone(), batch.outputs[part].clone(), params, None)


def _flat(names: ConstraintNames | None) -> list[str]:
    return ["f", *(name for group in names or () for name in group)]


def _by_point(table: Tensor) -> Array:
    """A copy (r P, k) of a table (k, r, P)."""
    return np.array(table.numpy(force=True).reshape(len(table), -1).T, order="C")


def _as_bytes(rows: Array) -> list[bytes]:
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()  # type: ignore[no-any-return]
