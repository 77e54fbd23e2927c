"""The region in which a run samples: a normal distribution in the unit box, which is also its trust region."""

from typing import NamedTuple

import numpy as np

from ..surrogate.space import UnitBox
from .tallies import Array

_LEAST_STEPS, _LEAST_FOR_LABEL = 0.5, 0.2  # deviations at which neighbouring values are still drawn
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-9, 0.35
_MOST_ELONGATION = 1e5
_DEPENDENCE = 1.3  # by which chance is greater than for independent steps
_LEAST_FACTOR, _MOST_FACTOR = 0.6, 1.6  # of each axis, in one generation


class Ellipsoid(NamedTuple):
    """Its points are `centre` (d,) plus a symmetric `shape` (d, d) times standard normal numbers."""

    centre: Array
    shape: Array

    @classmethod
    def of(cls, centre: Array, covariance: Array, space: UnitBox) -> "Ellipsoid":
        """No narrower than the gaps between allowed values."""
        least = np.where(space.is_ordered, _LEAST_STEPS * space.gaps_at(centre), _LEAST_FOR_LABEL)
        units = np.maximum(least, _LEAST_DEVIATION)
        variances, axes = np.linalg.eigh(covariance / units / units[:, None])
        covariance = covariance + (axes * (1 - variances).clip(0)) @ axes.T * units * units[:, None]
        variances, axes = np.linalg.eigh(covariance)
        shortest = max(np.sqrt(variances.max(initial=0)) / _MOST_ELONGATION, _LEAST_DEVIATION)
        return cls(centre, axes * np.sqrt(variances.clip(0)).clip(shortest, _MOST_DEVIATION) @ axes.T)

    def scaled(self, factor: float) -> "Ellipsoid":
        return self._replace(shape=factor * self.shape)

    def whitened(self, points: Array) -> Array:
        """Points (k, d) in coordinates in which a draw's typical norm is 1."""
        whitened: Array = (points - self.centre) @ self.whitening
        return whitened

    @property
    def whitening(self) -> Array:
        whitening: Array = np.linalg.inv(self.shape) / np.sqrt(len(self.centre))
        return whitening

    def draws(self, count: int, rng: np.random.Generator, width: float = 1.0) -> Array:
        """(count, d), in mirrored pairs. They may lie outside the box."""
        steps = rng.standard_normal(((count + 1) // 2, len(self.centre))) @ self.shape * width
        draws: Array = self.centre + np.vstack([steps, -steps])[:count]
        return draws

    def fitted_to(self, points: Array, space: UnitBox) -> "Ellipsoid":
        """With the same centre, and a shape that has moved towards that of these points (k, d) around it."""
        steps = (points - self.centre) @ np.linalg.inv(self.shape)
        variances, axes = np.linalg.eigh(moments_of(steps))
        change = axes * variances.clip(_LEAST_FACTOR**2, _MOST_FACTOR**2) @ axes.T
        return Ellipsoid.of(self.centre, self.shape @ change @ self.shape, space)


def moments_of(steps: Array) -> Array:
    """The second moments (d, d) of steps (k, d), less what chance accounts for (after Ledoit and Wolf, 2004).

    Few steps in many columns would show a strong elongation where there is none.
    """
    count, size = steps.shape
    moments = steps.T @ steps / count
    deviations = np.sqrt(moments.diagonal()).clip(_LEAST_DEVIATION)
    correlations = (moments / deviations / deviations[:, None]) * (1 - np.eye(size))
    chance = _DEPENDENCE * ((1 - correlations**2) ** 2 * (1 - np.eye(size))).sum() / count
    correlations *= max(1 - chance / max((correlations**2).sum(), chance, 1e-300), 0)
    logarithms = np.log(deviations) - np.log(deviations).mean()
    chance = _DEPENDENCE * (size - 1) / (2 * count)
    deviations = deviations * np.exp(-logarithms * chance / max(logarithms @ logarithms, chance, 1e-300))
    shrunk: Array = (correlations + np.eye(size)) * deviations * deviations[:, None]
    return shrunk
