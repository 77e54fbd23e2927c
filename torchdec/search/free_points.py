"""What can be learnt of a problem at no cost: the part of an `Evaluator` that never calls the simulator."""

from typing import Any

import numpy as np
import torch

from ..problem.problem import ConstraintNames, Problem
from ..support.tensors import HOST
from .box import Box

Array = np.ndarray[Any, Any]


class FreePoints:
    """Points are float64 (k, n) in searched coordinates. One is *free* if it breaks a cheap inequality."""

    def __init__(self, problem: Problem, names: ConstraintNames | None, dtype: torch.dtype) -> None:
        self.problem, self.names, self._dtype = problem, names, dtype
        self.has_free_points = problem.has_free_points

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
