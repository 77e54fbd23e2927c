"""Moving a run's region to the optimum of its estimate, and fitting it to what noise leaves undecided."""

import numpy as np
from scipy.optimize import minimize

from .ellipsoid import Ellipsoid
from .estimate import MANY_COLUMNS, MeanEstimate
from .tallies import Array

_RADIUS, _SETTLING_RADIUS = 1.5, 0.3  # of a step, in multiples of a draw's typical distance
_CANDIDATES, _CANDIDATES_PER_COLUMN = 200, 30
_WIDER = 1.3  # than the region, so that it grows where all its points look alike
_LEAST_VIOLATED, _SELECTED = 0.5, 0.15  # shares of the candidates
_BLUR = 3.0  # the noise under which they are selected, in standard errors of a design's mean
_MOST_MISFIT, _NARROWER = 0.1, 0.8  # a region that is too wide for the models shrinks by this factor too
_PENALTY, _ITERATIONS, _TOLERANCE = 100.0, 30, 1e-8  # of SLSQP, for outputs whose spread is 1
_ON_BOUND = 1e-9  # of the region's width


def _candidates(estimate: MeanEstimate, region: Ellipsoid, rng: np.random.Generator) -> Array:
    count = _CANDIDATES + _CANDIDATES_PER_COLUMN * min(len(region.centre), MANY_COLUMNS)
    # They are reflected at the bounds, since points on one would narrow a region that no comparison has narrowed.
    return estimate.statement.space.snap(1 - np.abs(1 - np.abs(region.draws(count, rng, _WIDER))))


def _best_of(estimate: MeanEstimate, points: Array) -> Array:
    fun, excess = estimate.predicted(points)
    order = np.lexsort([fun, excess])
    best: Array = next((each for each in points[order] if estimate.statement.admits(each[None])[0]), points[0])
    return best


def next_centre(estimate: MeanEstimate, region: Ellipsoid, is_settling: bool, rng: np.random.Generator) -> Array:
    """The best allowed point (d,) that the models show within a step, or else at a design that they have.

    A run that `is_settling` takes short steps, so that the repeats of its centres all bear on its answer.
    """
    space, radius = estimate.statement.space, _SETTLING_RADIUS if is_settling else _RADIUS
    points = np.vstack([estimate.points, _candidates(estimate, region, rng)])
    is_near = np.linalg.norm(estimate.inputs(points), axis=1) <= radius
    is_near[: 1 if is_settling else len(estimate.points)] = True
    best = _best_of(estimate, points[is_near])
    found = [best, space.snap(_optimum(estimate, best, space.is_ordered, radius)[None])[0]]
    if space.is_stepped.any() and space.is_real.any():
        found += [space.snap(_optimum(estimate, each, space.is_real, radius)[None])[0] for each in found]
    return _best_of(estimate, np.array(found))


def _optimum(estimate: MeanEstimate, start: Array, is_free: Array, radius: float) -> Array:
    """A local one (d,), in which only the free columns have moved. SLSQP also has a slack for the worst side."""
    if not is_free.any():
        return start
    rows = estimate.whitening[is_free]
    precisions, axes = np.linalg.eigh(rows @ rows.T)
    basis = np.eye(len(start))[:, is_free] @ (axes / np.sqrt(precisions))  # of unit steps in the models' inputs
    radius, widths = max(radius, float(np.linalg.norm(estimate.inputs(start)))), np.linalg.norm(basis, axis=1)
    signs, columns = np.nonzero(np.stack([start, 1 - start]) < 2 * radius * widths)
    outwards = (2 * signs - 1) / widths[columns]
    latest: dict[bytes, tuple[Array, Array]] = {}

    def at(step: Array) -> tuple[Array, Array]:
        """f, the sides less the slack, the trust region and the bounds; with their slopes."""
        if step.tobytes() not in latest:
            point = start + basis @ step[:-1]
            (values, slopes), inputs = estimate.expansion(point), estimate.inputs(point)
            by_slack = np.concatenate([[_PENALTY], np.full(len(values) - 1, -1), np.zeros(1 + len(columns))])
            values = np.concatenate([values, [inputs @ inputs - radius**2], (point[columns] - signs) * outwards])
            slopes = np.vstack(
                [np.vstack([slopes, 2 * estimate.whitening @ inputs]) @ basis, basis[columns] * outwards[:, None]]
            )
            latest.clear()
            latest[step.tobytes()] = values + by_slack * step[-1], np.column_stack([slopes, by_slack])
        return latest[step.tobytes()]

    first = at(np.zeros(basis.shape[1] + 1))[0]
    found = minimize(
        lambda step: at(step)[0][0] - first[0],
        np.append(np.zeros(basis.shape[1]), first[1:].max(initial=0)),
        jac=lambda step: at(step)[1][0].copy(),
        method="SLSQP",
        bounds=[(None, None)] * basis.shape[1] + [(0, None)],
        constraints={"type": "ineq", "fun": lambda step: -at(step)[0][1:], "jac": lambda step: -at(step)[1][1:]},
        options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
    )
    point = start + basis @ found.x[:-1]
    if not np.linalg.norm(estimate.inputs(point)) < 2 * radius:  # it has gone astray
        return start
    return np.asarray(np.where(np.minimum(point, 1 - point) < _ON_BOUND * widths, point.round(), point))


def reshaped(estimate: MeanEstimate, region: Ellipsoid, repeats: float, rng: np.random.Generator) -> Ellipsoid:
    """To the shape of the points that would seem the best, if each were evaluated so many times.

    That is an evolution strategy's step, taken on the models. The region shrinks along each direction in which a
    comparison is clear, and grows along any other.
    """
    region = region.scaled(_NARROWER) if estimate.misfit > _MOST_MISFIT else region
    points = _candidates(estimate, region, rng)
    errors = _BLUR * np.sqrt(estimate.model.variances[0] / repeats)
    fun, excess = estimate.predicted(points, errors * rng.standard_normal((len(points), len(errors))))
    order = np.lexsort([fun, excess > np.quantile(excess, _LEAST_VIOLATED)])
    return region.fitted_to(points[order[: int(_SELECTED * len(points))]], estimate.statement.space)
