"""The global search: points that models of the whole box find promising, far from those that are taken."""

import numpy as np

from .choosing import SAME_POINT, Chooser
from .estimate import ProblemEstimate
from .space import Array

_POINTS, _POINTS_PER_COLUMN = 150, 2  # in a model
_RANDOM, _MOVED, _MOVED_TO_BOUNDS = (
    200,
    100,
    100,
)  # candidates: anywhere, and the best point with some variables changed
_MOVED_SHARE = 0.3  # of the variables
_DISTANCES = (None, 0.5, None, 0.25, None, 0.1)
"""A cycle, as in CORS (Regis and Shoemaker, 2005): how far a point keeps from the taken ones, as a share of the most
that any candidate does. None stands for a local optimum of the models."""
_START_DISTANCE, _FALLBACK_DISTANCE = 0.25, 0.1  # such shares: to look for that optimum, and if it promises nothing
_OTHER_OPTIMUM = 0.03  # its least distance from a taken point, as a share of the box's diagonal


def whole_box_estimate(chooser: Chooser, penalty: float) -> ProblemEstimate:
    size = chooser.space.size
    count = _POINTS + _POINTS_PER_COLUMN * size
    places = chooser.archive.thinned(count)
    if not chooser.archive.has_values[places].all():  # failures must not crowd out the values
        places = np.union1d(places, chooser.archive.best_first[: size + 1])
    return ProblemEstimate(chooser.archive, places, np.full(size, 0.5), count, count, penalty)


def explore(estimate: ProblemEstimate, chooser: Chooser, turn: int) -> Array | None:
    """The point (d,) for that turn of the global search, unless no candidate is new."""
    merits, space = estimate.merits_at(), chooser.space
    candidates = _candidates(chooser, chooser.archive.points[merits.argmin()])
    gaps, predicted = chooser.gaps(candidates), estimate.predicted_merits(candidates)
    if gaps.max() <= SAME_POINT:
        return None

    def best_beyond(share: float) -> Array:
        best: Array = candidates[np.lexsort([predicted, gaps <= max(SAME_POINT, share * gaps.max())])[0]]
        return best

    if (distance := _DISTANCES[turn % len(_DISTANCES)]) is None:
        starts = best_beyond(_START_DISTANCE), chooser.rng.choice(candidates[_RANDOM:])
        optima = np.array([chooser.optimum(estimate, start, np.ones(space.size), 0)[0] for start in starts])
        optima = optima[chooser.gaps(optima) > _OTHER_OPTIMUM * space.size**0.5]
        if len(optima) and estimate.predicted_merits(optima).min() < merits.min():
            return chooser.best(estimate, optima, 0)
    return best_beyond(distance or _FALLBACK_DISTANCE)


def _candidates(chooser: Chooser, best: Array) -> Array:
    space, points = chooser.space, chooser.random_points(_RANDOM + _MOVED + _MOVED_TO_BOUNDS)
    points[-_MOVED_TO_BOUNDS:, space.is_ordered] = points[-_MOVED_TO_BOUNDS:, space.is_ordered].round()
    draws = chooser.rng.random((_MOVED + _MOVED_TO_BOUNDS, space.variable_count))
    is_moved = draws[:, space.owners] < max(_MOVED_SHARE, 1 / space.variable_count)
    points[_RANDOM:] = np.where(is_moved, points[_RANDOM:], best)
    return chooser.allowed(points, best)
