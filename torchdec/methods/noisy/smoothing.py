"""Gaussian-process regression of each output's means, with noise that may depend on the output's level."""

import numpy as np

from .fitting import best_fit, unbent
from .tallies import Array, Tallies

_LENGTHS = (1.5, 0.6)  # of the two Gaussian kernels, for inputs whose typical norm is 1


class Smoother:
    """A model of the means of m outputs, from the tallies of k designs at `inputs` (k, d).

    Its kernel is a sum: of linear terms, squares, their sum and products, of two Gaussians for what those miss, and of
    scatter that repeats have not shown. Each output has its own amplitudes. So the model is a plain quadratic
    regression where that fits, and interpolates an output that has no noise.

    Attributes:
        scales: (m,), the spread of each output over the designs.
        means, errors: (k, m), the estimates at the designs and their standard errors.
        variances: (k, m), of single evaluations.
        misses: (k, m), the error at each design had it been left out.
    """

    def __init__(self, inputs: Array, tallies: Tallies) -> None:
        self._nodes = inputs
        kernels = np.stack([*self._kernels(inputs), np.diag(1 / tallies.counts)])
        self._shifts = np.median(tallies.means, 0)
        shifted = tallies._replace(means=tallies.means - self._shifts)
        fits = [best_fit(kernels, shifted.of_output(column)) for column in range(len(self._shifts))]
        _, self._bends, self._origins, self._units, self._weights, means, self.errors, self.variances, self.misses = (
            np.moveaxis(np.array(field), 0, -1) for field in zip(*fits, strict=True)
        )
        self.means = np.where(tallies.squares.any(0), (means + self._shifts).clip(tallies.means.min(0)), tallies.means)
        spreads = np.hypot(np.median(np.abs(tallies.means - self._shifts), 0), np.sqrt(self.variances[0]))
        sizes = [spreads, np.ptp(tallies.means, axis=0), np.abs(self._shifts)]
        self.scales = np.select([each > 0 for each in sizes], sizes, 1.0)

    def _kernels(self, inputs: Array) -> list[Array]:
        """Each (P, k), at inputs (P, d)."""
        dots, squares, own = inputs @ self._nodes.T, inputs**2, self._nodes**2
        distances = squares.sum(1)[:, None] + own.sum(1) - 2 * dots
        gaussians = [np.exp(distances * (-0.5 / length**2)) for length in _LENGTHS]
        return [dots, squares @ own.T, np.outer(squares.sum(1), own.sum(1)), dots * dots, *gaussians]

    def values(self, inputs: Array) -> Array:
        """(P, m) at inputs (P, d)."""
        return self._outputs(np.sum(list(map(np.matmul, self._kernels(inputs), self._weights)), 0))[0]

    def _outputs(self, sums: Array) -> tuple[Array, Array]:
        """From sums of weighted kernels (..., m), with their derivatives."""
        values, slopes = unbent(self._origins + self._units * sums, self._bends)
        return values + self._shifts, slopes * self._units

    def expansion(self, point: Array) -> tuple[Array, Array]:
        """The values (m,) and slopes (m, d) at an input (d,)."""
        nodes, kernels = self._nodes, np.concatenate(self._kernels(point[None]))
        terms = kernels[..., None] * self._weights
        linear, squares, radial, products = self._weights[:4]
        pulls = np.tensordot(np.array(_LENGTHS) ** -2.0, terms[4:], 1)
        along_point = 2 * squares.T @ nodes**2 + (2 * (nodes**2).sum(1) @ radial - pulls.sum(0))[:, None]
        slopes = (linear + 2 * kernels[0, :, None] * products + pulls).T @ nodes + along_point * point
        values, stretches = self._outputs(terms.sum((0, 1)))
        return values, slopes * stretches[:, None]
