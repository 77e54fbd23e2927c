"""A model of each output, in whichever form and on whichever scale predicts it best."""

from typing import NamedTuple

import numpy as np

from .basis import Basis
from .space import Array


class Form(NamedTuple):
    """See `Basis`."""

    is_logarithmic: bool
    products: float


_PRODUCTS = 100.0
PLAIN = Form(False, 0.0)
FORMS = PLAIN, Form(True, 0.0), Form(False, _PRODUCTS), Form(True, _PRODUCTS)

LARGE = 40
"""The columns from which there are too few points to learn products, and a model takes long to fit."""

_POLE_DISTANCES = (1.0, 0.1)  # beyond the extreme value, as shares of the way from there to the median
_FAR_POLE, _LEAST_SPREAD = 1e7, 1e-9  # as multiples of an output's range
_NEAR_POLE = 1e-3  # the share of the way to a pole that is left where its transform goes on as a straight line
_LEAST_SLOPE = 1e-3  # as a share of the mean slope across the points


class OutputModel:
    """Interpolates outputs (k, m) at points (k, d), which are in order of their distance from the centre (d,).

    An output y is modelled as s log(1 + y / s), which keeps its sign and tames its decades. The pole s and the form are
    those with the least leave-one-out error (Rippa, 1999) at the first `judged` points. Each output is then scaled to a
    slope of 1 at the centre, so that all are lengths in the unit box, whatever their units.
    """

    def __init__(
        self, points: Array, outputs: Array, centre: Array, offsets: Array, judged: int, forms: tuple[Form, ...] = FORMS
    ) -> None:
        columns = np.arange(outputs.shape[1])
        self._shift = np.where(columns == 0, outputs[:, 0].min(), 0)  # only a constraint's zero means something
        self._units = np.abs(outputs - self._shift).max(0)
        self._units[self._units == 0] = 1
        outputs = (outputs - self._shift) / self._units
        poles = _poles(outputs)[:, None]
        transformed = poles * np.log1p(outputs / poles)
        # Errors on different scales are compared as Box and Cox (1964) do, by the geometric mean of the stretching.
        stretches = np.exp(np.log1p(outputs[:judged] / poles).mean(1))

        forms = tuple(form for form in forms if not form.is_logarithmic or np.isfinite(offsets).any())
        forms = tuple(form for form in forms if not form.products or len(centre) < LARGE)
        kinds = sorted({form.is_logarithmic for form in forms})
        bases = {is_logarithmic: Basis(points, centre, offsets if is_logarithmic else None) for is_logarithmic in kinds}
        inverses = [bases[form.is_logarithmic].inverse(form.products) for form in forms]
        errors = np.vstack([np.abs(_left_out(each, judged) @ transformed).mean(1) * stretches for each in inverses])
        form_of, pole_of = np.divmod(np.nan_to_num(errors, nan=np.inf).argmin(0), len(poles))

        self._poles, targets = poles[pole_of, 0, columns], transformed[pole_of, :, columns].T
        weights = np.empty((len(inverses[0]), len(columns)))
        for place, inverse in enumerate(inverses):
            weights[:, form_of == place] = inverse @ targets[:, form_of == place]
        is_logarithmic, products = (np.array(field)[form_of] for field in zip(*forms, strict=True))
        rows_of = {kind: np.flatnonzero(is_logarithmic == kind) for kind in kinds}
        self._parts = [
            (bases[kind], rows, weights[:, rows], products[rows]) for kind, rows in rows_of.items() if len(rows)
        ]

        self._slopes = np.ones(len(columns))
        mean_slopes = np.ptp(targets, axis=0) / (np.linalg.norm(points[-1] - centre) or 1)
        slopes = np.maximum(np.linalg.norm(self.expansion(centre)[1], axis=1), _LEAST_SLOPE * mean_slopes)
        self._slopes = np.where(mean_slopes > 0, slopes, 1)

    def scaled(self, outputs: Array) -> Array:
        """True outputs (..., m) on the model's scale."""
        ratios = (outputs - self._shift) / self._units / self._poles
        held = np.maximum(ratios, _NEAR_POLE - 1)
        scaled: Array = self._poles * (np.log1p(held) + (ratios - held) / _NEAR_POLE) / self._slopes
        return scaled

    def values(self, points: Array) -> Array:
        """(P, m) at points (P, d)."""
        values = np.empty((len(points), len(self._slopes)))
        for basis, rows, weights, products in self._parts:
            values[:, rows] = basis.values(points, weights, products)
        return values / self._slopes

    def expansion(self, point: Array) -> tuple[Array, Array]:
        """The values (m,) and slopes (m, d) at a point (d,)."""
        values, slopes = np.empty(len(self._slopes)), np.empty((len(self._slopes), len(point)))
        for basis, rows, weights, products in self._parts:
            values[rows], slopes[rows] = basis.expansion(point, weights, products)
        return values / self._slopes, slopes / self._slopes[:, None]


def _poles(outputs: Array) -> Array:
    """(T, m) for outputs (k, m) of size 1 at most. The first is so far away that its transform changes nothing."""
    low, middle, high = np.minimum(outputs.min(0), 0), np.median(outputs, 0), np.maximum(outputs.max(0), 0)
    least = _LEAST_SPREAD * (high - low) + (high == low)
    below, above = middle - low + least, high - middle + least
    lower = [share * below - low for share in _POLE_DISTANCES]
    return np.array([_FAR_POLE * (above + below), *lower, *(-high - share * above for share in _POLE_DISTANCES)])


def _left_out(inverse: Array, judged: int) -> Array:
    """From the values at all the points to the error at each of the first, had it been left out."""
    rows = inverse[: min(judged, inverse.shape[1])]
    return rows / rows.diagonal()[:, None]
