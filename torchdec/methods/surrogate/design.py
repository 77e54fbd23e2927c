"""A run's first points."""

import numpy as np

from ...support.tensors import first_of_each
from .archive import Statement
from .space import Array, UnitBox
from .trust_region import FIRST_RADIUS

_SPARES = 20  # for each point that is needed, in case integers make some the same


def first_design(statement: Statement, count: int, starts: Array, rng: np.random.Generator) -> Array:
    """Points (count, n) as searched: the `starts` (k, n) and a step along each axis, or else a Latin hypercube.

    Random points make up the number, and stand in for any that are the same or break a cheap inequality.
    """
    space = statement.space
    unit = _steps_from(statement, space.to_unit(starts[:1])[0]) if len(starts) else _hypercube(space, count, rng)
    needs_spares = statement.cheap or not space.is_real.any()
    spares = space.at_shares(rng.random((count * (_SPARES if needs_spares else 1), space.variable_count)))
    points = np.vstack([starts, space.to_searched(np.vstack([unit, spares]))])
    is_wanted = np.isin(np.arange(len(points)), first_of_each(points))
    is_wanted &= statement.admits(space.to_unit(points))
    is_wanted[: len(starts)] = True
    return points[np.argsort(~is_wanted, kind="stable")[:count]]


def _hypercube(space: UnitBox, count: int, rng: np.random.Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(count), (space.variable_count, 1)), axis=1).T
    return space.at_shares((strata + rng.random(strata.shape)) / count)


def _steps_from(statement: Statement, start: Array) -> Array:
    """Towards the middle of the box, unless a cheap inequality is in the way."""
    space = statement.space
    steps = space.inward_steps(start, FIRST_RADIUS / 2)[space.is_ordered]
    signs = np.where(statement.admits(start + steps), 1, -1)
    return np.vstack([start + steps * signs[:, None], space.relabelled(start)])
