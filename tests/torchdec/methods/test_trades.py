"""`auto`'s moves of a few variables against each other, under an equality."""

import numpy as np
import pytest
import torch
from kit import assert_same

from torchdec import Problem, Solver, Stop, solve

SIZE, KNOTS = 8, np.arange(0, 101, 10)


def tables(seed, total, units=1.0, weight=1.0):
    """A sum of piecewise-linear costs under a sum, and its least value. The variables are in those `units`."""
    costs = np.pad(np.random.default_rng(seed).uniform(4, 16, (SIZE, 10)).round(1).cumsum(1), ((0, 0), (1, 0)))
    table, rows, units = torch.from_numpy(costs), torch.arange(SIZE), torch.ones(SIZE, dtype=torch.float64) * units

    def cost(x):
        place = (x / units / 10).floor().clamp(0, 9).long()
        return weight * torch.lerp(table[rows, place], table[rows, place + 1], x / units / 10 - place).sum(-1)

    least = np.zeros(1)  # by the sum, in fives: at a vertex all variables but one are on knots
    for row in costs:
        steps = np.interp(np.arange(0, 101, 5), KNOTS, row)
        shifted = [np.pad(least + each, (k, 20 - k), constant_values=np.inf) for k, each in enumerate(steps)]
        least = np.min(shifted, 0)
    bounds = [(0, 100 * unit) for unit in units.tolist()]
    return Problem(cost, bounds, equalities=lambda x: (x / units).sum(-1) - total), weight * least[total // 5]


def test_tables_of_costs_under_a_sum():
    problem, least = tables(4, 435)
    assert least == pytest.approx(430.15)
    assert ((solve(problem, runs=12, seed=0).fun - least).abs() < 0.01).sum() >= 9


def test_other_tables_in_other_units():
    problem, least = tables(1, 385, units=torch.logspace(-3, 0, SIZE, dtype=torch.float64), weight=1e6)
    assert ((solve(problem, runs=12, seed=0).fun / least - 1).abs() < 3e-5).sum() >= 9


def awkward():
    """It is rugged, has a fixed variable, two equalities and an inequality, and fails in a part of its box."""
    return Problem(
        lambda x: (x**2 - 4 * (5 * x).cos()).sum(-1) + 0 * (x[..., 0] + 3).log(),
        [(-4, 4)] * 5 + [(1, 1)],
        inequalities=lambda x: x[..., 1] - x[..., 2] + 1,
        equalities=lambda x: [x.sum(-1) - 3.5, x[..., 3] - 2 * x[..., 4]],
    )


@pytest.mark.parametrize("compile", [False, True])
def test_a_survey_keeps_to_the_box_and_the_budget_and_leaves_nothing_for_a_checkpoint(compile):
    options = {"runs": 2, "seed": 0, "compile": compile}
    whole = solve(awkward(), stop=Stop(max_evaluations=30_000), **options)
    for generations in range(20, int(whole.generations.max()) + 40, 40):
        stop = Stop(max_evaluations=30_000, max_generations=generations)
        resumed = solve(awkward(), checkpoint="c", stop=stop, **options)
    assert_same(resumed, whole)
    assert whole.feasible.all() and (whole.evaluations <= 30_000).all()


def test_the_points_of_a_survey_lie_along_one_variable_and_in_the_box():
    problem, lines = awkward(), 0
    solver = Solver(problem, seed=0, stop=Stop(max_evaluations=30_000))
    while not solver.done:
        x = solver.ask()
        assert ((x >= problem.bounds[:, 0]) & (x <= problem.bounds[:, 1])).all()
        is_along_one = (x[0].diff(dim=0) != 0).sum(-1) == 1
        lines += len(is_along_one) >= 40 and bool(is_along_one.unfold(0, 40, 1).all(-1).any())
        solver.tell(problem.evaluate(x))
    assert lines >= 5
