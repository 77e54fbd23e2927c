"""Asking the judge from Python, for points whose first and second derivatives are exact."""

from typing import NamedTuple

import numpy as np

from .compiler.jit import Array, scalar_kernel
from .judge import Case, Pattern, conclude, weigh


class Points(NamedTuple):
    """k points, with a row for each in a `Case`'s fields. The `jacobians` (k, entries) share a `pattern`."""

    x: Array
    lower: Array
    upper: Array
    values: Array
    limits: Array
    jacobians: Array
    curvatures: Array
    multipliers: Array


class Verdicts(NamedTuple):
    """A row for each point of a `Case`'s results, and the KKT `residuals` (k,)."""

    multipliers: Array
    gradient: Array
    terms: Array
    bound_multipliers: Array
    reaches: Array
    residuals: Array


def dense_pattern(outputs: int, size: int) -> Pattern:
    return Pattern(np.arange(outputs + 1) * size, np.tile(np.arange(size), outputs))


def verdicts_on(points: Points, pattern: Pattern, inequalities: int, eps: float, unseen_share: float) -> Verdicts:
    points = Points(*(np.array(each, float, order="C") for each in points))
    rows, variables = np.zeros_like(points.multipliers), np.zeros((3, *points.x.shape))
    verdicts = Verdicts(points.multipliers, *variables, rows, np.zeros(len(points.x)))  # type: ignore[call-arg]
    resolution, spans = np.full(points.values.shape[1], eps), np.full(points.x.shape[1], np.inf)
    sparsity = Pattern(*(np.array(each, np.int64) for each in pattern))
    _judge_each(points, sparsity, inequalities, (resolution, spans), unseen_share, verdicts)
    return verdicts


@scalar_kernel
def _judge_each(
    points: Points,
    pattern: Pattern,
    inequalities: int,
    noise: tuple[Array, Array],
    unseen_share: float,
    verdicts: Verdicts,
) -> None:
    resolution, spans = noise
    for k in range(len(points.x)):
        case = Case(
            points.x.shape[1],
            len(resolution),
            inequalities,
            resolution[0],
            unseen_share,
            points.x[k],
            points.lower[k],
            points.upper[k],
            points.values[k],
            resolution,
            spans,
            points.limits[k],
            points.jacobians[k],
            pattern,
            points.curvatures[k],
            verdicts.multipliers[k],
            verdicts.gradient[k],
            verdicts.terms[k],
            verdicts.bound_multipliers[k],
            verdicts.reaches[k],
        )
        weigh(case)
        verdicts.residuals[k] = conclude(case)
