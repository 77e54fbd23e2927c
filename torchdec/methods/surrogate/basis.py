"""Cubic radial basis functions around some points, with a tail of linear terms and squares."""

import numpy as np

from .space import Array

# The ridges let a few points suffice: of the tails that fit, they choose one that is nearly linear.
_NUGGET, _LINEAR_RIDGE, _SQUARE_RIDGE = 1e-10, 1e-9, 1e-4


class Basis:
    """Its inputs are centred and scaled to its k points. With `offsets`, those of a `UnitBox`, they are logarithms.

    A function is given by weights (k + 1 + 2 d,), and by how much of the kernel (z . z')^2 is added to the cubic one.
    That kernel spans the products of two inputs, without a term for each.
    """

    def __init__(self, points: Array, centre: Array, offsets: Array | None) -> None:
        offsets = np.full(len(centre), np.inf) if offsets is None else offsets
        self._logarithmic = np.flatnonzero(np.isfinite(offsets))
        self._offsets = offsets[self._logarithmic]
        self._stretches = 1 / np.log1p(1 / self._offsets)  # so that a column still has the width 1
        self._origin = self._warped(centre)
        self._width = float(np.linalg.norm(self._warped(points) - self._origin, axis=1).max()) or 1.0
        self._nodes = self._inputs(points)
        self._squares = (self._nodes**2).sum(1)
        self._cubes, self._squared_dots = self._kernels(self._nodes)

    def _warped(self, points: Array) -> Array:
        if len(self._logarithmic):
            points = points.copy()
            points[..., self._logarithmic] = np.log(points[..., self._logarithmic] + self._offsets) * self._stretches
        return points

    def _inputs(self, points: Array) -> Array:
        inputs: Array = (self._warped(points) - self._origin) / self._width
        return inputs

    def _kernels(self, inputs: Array) -> tuple[Array, Array]:
        """|z - z'|^3 and (z . z')^2, each (P, k). The cube hides what cancellation does to a short distance."""
        dots = inputs @ self._nodes.T
        squares = np.maximum((inputs**2).sum(1)[:, None] + self._squares - 2 * dots, 0)
        return squares * np.sqrt(squares), dots * dots

    def inverse(self, products: float) -> Array:
        """(k + 1 + 2 d, k), from values at the points to the weights that interpolate them."""
        (count, size), nodes = self._nodes.shape, self._nodes
        system = np.zeros((count + 1 + 2 * size,) * 2)
        system[:count, :count] = self._cubes + products * self._squared_dots if products else self._cubes
        system[:count, count:] = np.hstack([np.ones((count, 1)), nodes, nodes**2])
        system[count:, :count] = system[:count, count:].T
        system.flat[:: len(system) + 1] += np.repeat(
            [_NUGGET, 0, -_LINEAR_RIDGE, -_SQUARE_RIDGE], [count, 1, size, size]
        )
        return np.linalg.inv(system)[:, :count]

    def values(self, points: Array, weights: Array, products: Array) -> Array:
        """(P, m) at points (P, d), of m functions with weights (k + 1 + 2 d, m) and products (m,)."""
        inputs, count = self._inputs(points), len(self._nodes)
        cubes, squared_dots = self._kernels(inputs)
        tail = np.hstack([np.ones((len(points), 1)), inputs, inputs**2]) @ weights[count:]
        values: Array = cubes @ weights[:count] + squared_dots @ weights[:count] * products + tail
        return values

    def expansion(self, point: Array, weights: Array, products: Array) -> tuple[Array, Array]:
        """Their values (m,) and slopes (m, d) at a point (d,)."""
        inputs, (count, size) = self._inputs(point), self._nodes.shape
        away = inputs - self._nodes
        distances = np.sqrt(np.einsum("ij,ij->i", away, away))
        radial, linear, squares = weights[:count], weights[count + 1 : count + 1 + size], weights[count + 1 + size :]
        values = np.concatenate([distances**3, [1], inputs, inputs**2]) @ weights
        slopes = 3 * (radial.T * distances) @ away + linear.T + 2 * squares.T * inputs
        if products.any():
            dots = self._nodes @ inputs
            values += products * (dots**2 @ radial)
            slopes += 2 * products[:, None] * ((radial.T * dots) @ self._nodes)
        if len(self._logarithmic):
            slopes[:, self._logarithmic] *= self._stretches / (point[self._logarithmic] + self._offsets)
        return values, slopes / self._width
