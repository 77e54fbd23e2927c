"""When a local search ends, and where the next begins."""

import numpy as np
from scipy.spatial.distance import cdist

from .archive import PointArchive
from .estimate import ProblemEstimate
from .trust_region import COARSE_RADIUS, FIRST_RADIUS, Region

_POINTS_PER_DIGIT, _MOST_DIGITS = 12, 4  # after each 12 (n + 2) points, the best optimum is refined tenfold
SAME_OPTIMUM = 0.01  # a distance
_REOPENING = 4.0  # the radius with which a search goes on, as a multiple of that with which it ended
_CANDIDATE_STARTS = 400
_OWN_BASIN = 0.15  # a start's distance from better points and earlier searches, as a share of the box's diagonal
_HOPELESS, _HOPELESS_RADIUS = 3.0, 0.05  # the lag behind the best f, in diagonals of the region; and from what radius
_MERGING, _MERGING_RADIUS = 0.05, 0.02  # a share of the diagonal to a better optimum; and down to what radius


def _final_radius(archive: PointArchive) -> float:
    """For a search at the best point. It does not depend on the budget, so a larger one takes the same path."""
    digits = len(archive) // (_POINTS_PER_DIGIT * (archive.statement.space.variable_count + 2))
    return float(COARSE_RADIUS * 0.1 ** min(digits, _MOST_DIGITS))


def begin_search(region: Region, estimate: ProblemEstimate) -> None:
    """At the best point if that is not yet refined, and else in the best basin that no search has been in."""
    archive = estimate.archive
    radii = archive.entries.last_radius
    refined_to = radii[archive.distances_from(archive.points[archive.best]) < SAME_OPTIMUM].min()
    if archive.has_feasible and np.isinf(refined_to) and np.isfinite(radii).any():
        region.move_to(archive.best, FIRST_RADIUS / 2)
    elif archive.has_feasible and _final_radius(archive) < refined_to < np.inf:
        region.move_to(archive.best, _REOPENING * refined_to)
    else:
        region.move_to(_new_basin(estimate), FIRST_RADIUS)
    archive.entries.is_start[region.centre] = True
    region.misses = np.zeros_like(region.misses)


def _new_basin(estimate: ProblemEstimate) -> int:
    """By nearest-better clustering (Preuss, 2010)."""
    archive = estimate.archive
    order = np.argsort(estimate.merits_at(), kind="stable")[:_CANDIDATE_STARTS]
    order = order[archive.has_values[order]]
    points, is_searched = archive.points[order], archive.entries.is_start | np.isfinite(archive.entries.last_radius)
    to_better = np.where(np.tri(len(order), k=-1, dtype=bool), cdist(points, points), np.inf).min(1)
    room = np.minimum(to_better, cdist(points, archive.points[is_searched]).min(1, initial=np.inf))
    return int(order[np.argmax(room >= min(_OWN_BASIN * points.shape[1] ** 0.5, room.max()))])


def end_search(region: Region, archive: PointArchive, radius: float) -> None:
    archive.entries.last_radius[region.centre] = radius
    region.centre = -1


def is_over(region: Region, estimate: ProblemEstimate) -> bool:
    """Whether the search has converged, cannot catch up with the best point, or nears an optimum that is known."""
    archive, radius = estimate.archive, region.radius
    distances, diagonal = archive.distances_from(archive.points[region.centre]), archive.points.shape[1] ** 0.5
    is_leading = archive.has_feasible and distances[archive.best] < SAME_OPTIMUM
    if radius < (_final_radius(archive) if is_leading else COARSE_RADIUS):
        return True
    own, best = estimate.model.scaled(archive.outputs[[region.centre, archive.best], :])[:, 0]
    if archive.has_feasible and radius < _HOPELESS_RADIUS and own - best > _HOPELESS * radius * diagonal:
        return True
    ends = np.flatnonzero(np.isfinite(archive.entries.last_radius))
    nearest = distances[ends[estimate.merits_at(ends) < estimate.merits_at(region.centre)]].min(initial=np.inf)
    return bool(radius > _MERGING_RADIUS and SAME_OPTIMUM < nearest < _MERGING * diagonal)
