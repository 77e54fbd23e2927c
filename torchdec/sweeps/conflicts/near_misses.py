"""Telling a row that a search has missed only by rounding, as where two requirements just touch, from a broken one."""

import numpy as np
import torch

from ...problem.problem import Problem
from .demands import Demands, sizes_in

PROBES = 3
"""Points close to a near miss, which show how much its rows change there."""
_NEAR_QUANTILE = 0.1  # of the sample's sizes and distances. Far out in the box they may be astronomical
_NEGLIGIBLE, _ROUNDINGS = 1e-9, 100  # a share of such a size is negligible below either


class NearMisses:
    """A row's excess is forgiven if it is negligible both beside the row's sizes in the sample, and on the spot.

    The first alone would not do: a product of twenty variables is vast at every random point.
    """

    def __init__(self, problem: Problem, demands: Demands, x: np.ndarray, outputs: np.ndarray, dtype: torch.dtype):
        """From the sample's points (k, n) and their f, g and h (k, 1 + K + L)."""
        self._problem, self._demands, self._sample = problem, demands, x
        self._rounding = _ROUNDINGS * torch.finfo(dtype).eps
        shares = np.full(len(demands.owners), self._rounding)
        shares[: len(demands.rows.inequalities)] += _NEGLIGIBLE  # an equality has its tolerance instead
        self._most = shares * sizes_in(demands.row_excesses(outputs), _NEAR_QUANTILE, default=0)

    def among(self, outputs: np.ndarray) -> np.ndarray:
        """The places of the points, with f, g and h (k, 1 + K + L), that break a row by what may be negligible."""
        excesses = self._demands.row_excesses(outputs)
        return np.flatnonzero(((excesses > 0) & (excesses <= self._most)).any(1))

    def probes(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points (PROBES, n) in the box, at a negligible distance from x (n,)."""
        reach = _NEGLIGIBLE * sizes_in(self._sample - x, _NEAR_QUANTILE, default=0) + self._rounding * np.abs(x)
        steps = reach * self._problem.is_real.numpy() * rng.uniform(-1, 1, (PROBES, len(x)))
        return np.asarray((x + steps).clip(*self._problem.bounds.reshape(-1, 2).numpy().T))

    def forgiven(self, outputs: np.ndarray, at_probes: np.ndarray) -> np.ndarray:
        """The excess (K + L,) that each row may have at a point with these f, g and h (1 + K + L,)."""
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.abs(at_probes - outputs)[:, 1:], nan=0, posinf=0)
        return np.asarray(np.minimum(changes.max(0), self._most))
