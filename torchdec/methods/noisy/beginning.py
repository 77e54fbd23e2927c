"""Where a run of the regression search begins: across the box, or around what an earlier stage has found."""

import math

import numpy as np
import torch
from torch import Tensor

from ...search.ledger import Ledger, Point
from ...search.search import Search
from ..surrogate.design import first_design
from ..surrogate.hosting import as_table, given_starts, of_run, statement_of
from .designs import RepeatedDesigns
from .ellipsoid import Ellipsoid, moments_of
from .run import RegressionRun
from .tallies import Array

# The first design takes the less of a share of the budget and a number for each variable, and never more than a third.
_FIRST_SHARE, _FIRST_PER_VARIABLE, _MOST_FIRST_SHARE = 0.15, 12, 1 / 3
_REPEATED = 0.25  # the share of its points that are evaluated twice
_WHOLE_BOX, _AROUND_A_POINT, _LEAST_DEVIATION = 0.3, 0.15, 1e-3  # of a first region, in the unit box
_AROUND_MEMBERS, _FEWEST_MEMBERS = 0.8, 4  # a first region is so many times as wide as at least so many members


def first_points(search: Search, budget: int | None, rngs: list[np.random.Generator]) -> Tensor:
    """(n, runs, P): the user's starts and a design, of which the first are then repeated."""
    box, starts = search.box, given_starts(search)
    wanted = max(min(_FIRST_SHARE * (budget or 0), _FIRST_PER_VARIABLE * box.size), 2 * box.size + 2)
    count = max(int(min(wanted, _MOST_FIRST_SHARE * (budget or math.inf))), starts.shape[-1])
    designs = [first_design(statement_of(search, row), count, of_run(starts, row), rng) for row, rng in enumerate(rngs)]
    points = search.admitted(as_table(designs, search))
    repeated = math.ceil(_REPEATED * min(count, (budget or math.inf) - count))
    return torch.cat([points, points[..., :repeated]], -1)


def run_in_whole_box(search: Search, row: int) -> RegressionRun:
    """Or around the user's start, if there is just one; or around the best that is known."""
    space = statement_of(search, row).space
    if search.starts is not None and search.starts.shape[-1] == 1:
        centre, deviation = space.to_unit(of_run(search.box.snap(search.starts), row)), _AROUND_A_POINT
    else:
        centre, deviation = space.at_shares(np.full((1, space.variable_count), 0.5)), _WHOLE_BOX
    run = _first_run(search, row, centre[0], deviation**2 * np.eye(space.size))
    if search.rules.evaluator.known_count:
        run.move_to_most_promising(_AROUND_A_POINT)
    return run


def run_after(ledger: Ledger, search: Search, row: int) -> RegressionRun:
    """Around an earlier stage's best point, as wide as its optima lie. Its lucky values are dropped."""
    size, space = search.box.size, statement_of(search, row).space
    x = of_run(search.box.snap(Point.of(ledger.record.packed, size).x), row)
    centre, covariance = space.to_unit(np.where(np.isfinite(x), x, space.lower))[0], np.eye(space.size)
    optima = np.empty((0, 2 + size)) if ledger.optima is None else ledger.optima[row].view(-1, 2 + size).cpu().numpy()
    members = optima[np.isfinite(optima[:, 0]), 2:].astype(float).clip(space.lower, space.upper)
    if len(members) >= _FEWEST_MEMBERS and space.size:
        covariance = _AROUND_MEMBERS**2 * moments_of(space.to_unit(members) - centre) + _LEAST_DEVIATION**2 * covariance
    else:
        covariance *= _AROUND_A_POINT**2
    run = _first_run(search, row, centre, covariance)
    run.generations = int(ledger.generations[row])
    return run


def _first_run(search: Search, row: int, centre: Array, covariance: Array) -> RegressionRun:
    evaluator, statement = search.rules.evaluator, statement_of(search, row)
    designs, space = RepeatedDesigns.none(search.box.size, search.rules.output_count), statement.space
    if evaluator.known_count:
        points, outputs = evaluator.known_points(search.instances.params, row, space.lower, space.upper)
        designs = designs.with_calls(points, outputs, statement.inequalities) if len(points) else designs
    return RegressionRun.starting(statement, designs, Ellipsoid.of(centre, covariance, space))
