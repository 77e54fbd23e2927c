"""What can be learnt of a problem at no cost: the part of an `Evaluator` that never calls the simulator."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..problem.blackbox import BlackBox, known_of
from ..problem.cheap import are_admissible
from ..problem.one_point import Outputs
from ..problem.problem import ConstraintNames, Problem
from ..support.tensors import HOST, first_of_each
from .box import Box
from .raw_outputs import RawOutputs, params_key

Array = np.ndarray[Any, Any]


class FreePoints:
    """Points are float64 (k, n) in searched coordinates. One is *free* if it is known, or breaks a cheap inequality."""

    def __init__(self, problem: Problem, names: ConstraintNames | None, dtype: torch.dtype) -> None:
        self.problem, self.names, self._dtype = problem, names, dtype
        self.has_free_points, self.raw_outputs = problem.has_free_points, RawOutputs()
        self._known: dict[bytes, tuple[Array, Array]] = {}  # by the runs' params

    @property
    def has_cheap_inequalities(self) -> bool:
        return self.problem.cheap is not None

    @property
    def cheap_names(self) -> tuple[str, ...]:
        if (cheap := self.problem.cheap) and cheap.parts is None:  # as in a solve that has just been resumed
            box = Box.build(self.problem, self.problem.searched_bounds, self._dtype, HOST)
            self.cheap_values(box.snap(box.middle)[:, 0].T.numpy())
        return cheap.names if cheap else ()

    @property
    def cheap_rows(self) -> Array:
        """(Kc,), the places of the cheap inequalities among the outputs. Known once something has been evaluated."""
        places = {name: 1 + place for place, name in enumerate(self.names.inequalities if self.names else ())}
        return np.array([places[name] for name in self.cheap_names], np.int64)

    def cheap_values(self, points: Array) -> Array:
        """float64 (k, Kc) at searched points (k, n). A point is simulated only if all of its values are <= 0."""
        return self.problem.cheap.values(self.designs(points)) if self.problem.cheap else np.empty((len(points), 0))

    def rounded(self, points: Array) -> Array:
        """float64 points that the solve's dtype holds exactly."""
        return points.astype(np.float32).astype(float) if self._dtype == torch.float32 else points

    def designs(self, points: Array) -> Array:
        """Searched points (k, n) as the function would get them: in the solve's dtype, and with allowed values."""
        variables, columns = self.problem.variables, torch.from_numpy(np.array(points.T, order="C")).to(self._dtype)
        relaxed = set(variables.integers) - set(variables.labels) if self.problem.relax_integers else set()
        if whole := [place for place in (*variables.integers, *variables.catalogues) if place not in relaxed]:
            columns[whole] = columns[whole].round() + 0.0
        return variables.decode(columns).numpy().T

    @property
    def known_count(self) -> int:
        """Of all runs together, and at most."""
        return len(known.entries) if (known := known_of(self.problem)) else 0

    @property
    def known_digest(self) -> int:
        """A number below 2^64 that stands for all that is known, and is 0 for nothing."""
        return int(known.digest, 16) if (known := known_of(self.problem)) and known.entries else 0

    def are_known(self, points: Array, owners: Array, params: dict[str, Tensor]) -> Array:
        """bool (k,), for points of the runs at `owners` (k,) in `params`."""
        if not (isinstance(self.problem, BlackBox) and self.problem.known):
            return np.zeros(len(points), bool)
        return self.problem.are_known(self.designs(points), owners, params)

    def known_outputs(self, points: Array, owners: Array, params: dict[str, Tensor]) -> Array:
        """f, g and h (k, 1 + K + L), as the solve's dtype holds them, at one or more points that `are_known`."""
        assert isinstance(self.problem, BlackBox)
        raw: dict[int, Outputs] = {}
        table = self.rounded(self.problem.outputs_at(self.designs(points), owners, params, math.inf, raw))
        self.names = self.names or self.problem.constraint_names
        self.note_outputs(points.T, table, params, owners, raw.items())
        return table.T

    def known_points(self, params: dict[str, Tensor], row: int, lower: Array, upper: Array) -> tuple[Array, Array]:
        """All that are known and admissible for the run at `row`, within searched bounds (n,), in a fixed order.

        Returns them (k, n) with their f, g and h (k, 1 + K + L), which are NaN for a failure. A noisy problem has a
        row for each repeat.
        """
        if (key := params_key(params, row)) not in self._known:
            points, outputs = (self._all_repeats if self.problem.noisy else self._all_known)(params, row)
            outputs[np.isnan(outputs).any(1) | np.isinf(outputs[:, 0])] = math.nan
            self._known[key] = points, outputs
        points, outputs = self._known[key]
        is_inside = ((lower <= points) & (points <= upper)).all(1)
        width = 1 + sum(map(len, self.names or ()))
        return points[is_inside], outputs[is_inside] if len(points) else np.empty((0, width))

    def _all_known(self, params: dict[str, Tensor], row: int) -> tuple[Array, Array]:
        none = np.empty((0, self.problem.size))
        if not isinstance(self.problem, BlackBox) or not len(x := self.problem.known_designs(params, row)):
            return none, none
        points = self.rounded(self.problem.variables.encode(torch.from_numpy(x.T)).numpy().T)
        points = points[first_of_each(points)]
        points = points[self.are_known(points, np.full(len(points), row), params)]  # float32 may hold another x
        if not len(points := points[are_admissible(self.cheap_values(points))]):
            return none, none
        return points, self.known_outputs(points, np.full(len(points), row), params)

    def _all_repeats(self, params: dict[str, Tensor], row: int) -> tuple[Array, Array]:
        none = np.empty((0, self.problem.size))
        if not isinstance(self.problem, BlackBox):
            return none, none
        x, table, outcomes = self.problem.known_repeats(params, row)
        if not outcomes:
            return none, none
        points = self.rounded(self.problem.variables.encode(torch.from_numpy(x.T)).numpy().T)
        self.names, named = self.names or self.problem.constraint_names, [each.outputs for each in outcomes]
        self.note_outputs(points.T, table, params, np.full(len(points), row), enumerate(named))
        return points, self.rounded(table).T

    def note_outputs(
        self,
        points: Array,
        table: Array,
        params: dict[str, Tensor],
        owners: Array,
        named: Iterable[tuple[int, Outputs | None]],
    ) -> None:
        """Keep the `named` outputs of some of the points (n, k), whose f, g and h are the `table` (1 + K + L, k)."""
        evaluated = np.vstack([points, self.rounded(table)])
        for place, outputs in named:
            if outputs:
                self.raw_outputs.note(evaluated[:, place], params, int(owners[place]), outputs)
