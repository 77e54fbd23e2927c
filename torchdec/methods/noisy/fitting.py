"""Fitting one output's Gaussian process: its transform, its kernels' amplitudes, and the variance of its noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from .tallies import Array, Tallies

_CONSTANT = 10.0  # the variance of the constant term, for an output whose own is 1
_FIRST_AMPLITUDES = (1.0, 0.3, 0.3, 0.3, 0.1, 0.01, 1e-3)  # in the order of a `Smoother`'s kernels
_LEAST_AMPLITUDE, _JITTER = 1e-12, 1e-11
_ROUNDS, _ROUNDS_WITH_ONE_VARIANCE = 7, 2
_WINDOW = 0.15  # the share of the designs, in order of their level, over which a variance is averaged
_POOLED_FREEDOMS = 0.5  # the weight in each window of the variance of all designs
_UNSEEN = 3.0  # times the variance of the repeats, up to which scatter is taken for noise that they have missed
_EXTREME = 1.5  # times the range of the lower three quarters of the means, beyond their median
_LONG_TAIL = 3.0  # times as far from the median as the pole, from which a logarithm is tried
_POLE_DISTANCE = 0.5  # beyond the short end of the values, as a share of its way to the median
_POLE_RANGES = 2.0  # from each design, in ranges of its noise
_LARGEST_EXPONENT = 50.0


class OutputFit(NamedTuple):
    """Of an output y at k designs: log(1 + `bend` y) / `bend` is `origin` + `unit` times a sum of weighted kernels.

    `evidence` is the logarithm of the marginal likelihood. The `weights` are (G - 1, k), since the last kernel is only
    scatter. The rest are (k,), and as in a `Smoother`.
    """

    evidence: float
    bend: float
    origin: float
    unit: float
    weights: Array
    means: Array
    errors: Array
    variances: Array
    misses: Array


def best_fit(kernels: Array, tallies: Tallies) -> OutputFit:
    """`kernels` are (G, k, k). The `tallies` are of one output, whose means have a median of 0."""
    side = 1 if tallies.means.max() > -tallies.means.min() else -1
    is_extreme = _are_extreme(tallies, side)
    fits = [_fit(kernels, tallies, is_extreme, bend) for bend in _bends(tallies, is_extreme, side)]
    return max(fits, key=lambda fit: fit.evidence)


def unbent(values: Array, bends: Array | float) -> tuple[Array, Array]:
    """Outputs from their transforms, with the derivatives."""
    grown = np.expm1(np.minimum(values * bends, _LARGEST_EXPONENT))
    return np.where(bends == 0, values, grown / np.where(bends == 0, 1, bends)), 1 + grown


def _are_extreme(tallies: Tallies, side: int) -> Array:
    """bool (k,): the designs all of whose repeats lie far out on that side, unlike those that had a rare event.

    Their noise may be of another order than the others', and says nothing of it.
    """
    values = side * tallies.means[:, 0]
    nearest_calls = values + (side * tallies.skews[:, 0] - tallies.ranges[:, 0]) / 2
    is_extreme: Array = (tallies.counts > 1) & (nearest_calls > _EXTREME * (np.quantile(values, 0.75) - values.min()))
    return is_extreme & tallies.squares[~is_extreme].any()


def _bends(tallies: Tallies, is_extreme: Array, side: int) -> list[float]:
    """Those worth trying, to tame an output that spans decades on that side.

    The pole lies so far off that an ordinary design's noise sees little of a bend, which would bias its mean.
    """
    values = side * tallies.means[:, 0]
    pole = max(-(1 + _POLE_DISTANCE) * values.min(), (_POLE_RANGES * tallies.ranges[:, 0] - values)[~is_extreme].max())
    return [0.0, side / pole] if values.max() > _LONG_TAIL * pole > 0 else [0.0]


def _fit(kernels: Array, tallies: Tallies, is_extreme: Array, bend: float) -> OutputFit:
    """The amplitudes come from the fixed point of the evidence (MacKay, 1992)."""
    values, squares, cubes = (field[:, 0] for field in tallies[2:])
    bent, stretches = np.log1p(bend * values) / bend if bend else values, 1 + bend * values
    origin, unit = bent.mean(), np.sqrt(bent.var() + (squares / stretches**2).sum() / tallies.counts.sum()) or 1.0
    targets, squares, cubes = (bent - origin) / unit, squares / (unit * stretches) ** 2, cubes / (unit * stretches) ** 3
    count, flat, amplitudes = len(values), kernels.reshape(len(kernels), -1), np.array(_FIRST_AMPLITUDES)
    floors = _in_proportion(values / stretches / unit, squares, tallies.freedoms, is_extreme)
    squares, cubes, freedoms = (each * ~is_extreme for each in (squares, cubes, tallies.freedoms))
    variances = np.maximum(squares.sum() / max(freedoms.sum(), 1), floors)
    for number in range(1, _ROUNDS + 1):
        covariance = (amplitudes @ flat).reshape(count, count) + _CONSTANT
        covariance.flat[:: count + 1] += variances / tallies.counts + _JITTER * covariance.diagonal().max()
        inverse, half_log_determinant = _inverted(covariance)
        weights = inverse @ targets
        noise = (variances + np.minimum(amplitudes[-1], _UNSEEN * variances)) / tallies.counts
        if number < _ROUNDS:
            ratios = np.nan_to_num((kernels @ weights) @ weights / (flat @ inverse.ravel()), nan=0, posinf=0)
            amplitudes = (amplitudes * ratios).clip(_LEAST_AMPLITUDE, 1 / _LEAST_AMPLITUDE)
        if number == _ROUNDS_WITH_ONE_VARIANCE and squares.any():
            variances = np.maximum(_by_level(targets - noise * weights, squares, cubes, freedoms), floors)
    means, slopes = unbent(origin + unit * (targets - noise * weights), bend)
    return OutputFit(
        evidence=-targets @ weights / 2 - half_log_determinant - np.log(unit * stretches).sum(),
        bend=bend,
        origin=origin + unit * _CONSTANT * weights.sum(),
        unit=unit,
        weights=amplitudes[:-1, None] * weights,
        means=means,
        errors=np.sqrt((noise - noise**2 * inverse.diagonal()).clip(0)) * unit * slopes,
        variances=variances * (unit * slopes) ** 2,
        misses=np.abs(weights / inverse.diagonal()) * unit * slopes,
    )


def _inverted(covariance: Array) -> tuple[Array, float]:
    """With half the logarithm of its determinant."""
    factor = dpotrf(covariance, lower=True, clean=True)[0]
    lower = dpotri(factor, lower=True)[0]
    return lower + lower.T - np.diag(lower.diagonal()), np.log(factor.diagonal()).sum()


def _in_proportion(sizes: Array, squares: Array, freedoms: Array, is_extreme: Array) -> Array:
    """Variances (k,) of the extreme designs, if their noise is in proportion to their `sizes`. The rest get zero."""
    share = (squares[is_extreme] / sizes[is_extreme] ** 2).sum() / max(freedoms[is_extreme].sum(), 1)
    variances: Array = share * sizes**2 * is_extreme
    return variances


def _by_level(levels: Array, squares: Array, cubes: Array, freedoms: Array) -> Array:
    """Variances (k,) from designs with similar fitted levels. A design's own would be least where it was lucky.

    If the noise is of rare events, each window is given one more of them.
    """
    ranks, pooled = levels.argsort().argsort() / len(levels), squares.sum() / freedoms.sum()
    nearness = np.exp(-0.5 * ((ranks[:, None] - ranks) / _WINDOW) ** 2)
    prior = _POOLED_FREEDOMS + (cubes.sum() / squares.sum()) ** 2 / pooled
    variances: Array = (nearness @ squares + prior * pooled) / (nearness @ freedoms + prior)
    return variances
