"""Curves of two objectives."""

import itertools

import pytest
import torch
from fronts import FRONTS, hypervolume
from kit import assert_same, sphere

from torchdec import (
    Choice,
    Integer,
    Problem,
    ProblemError,
    SettingError,
    Stop,
    TorchdecWarning,
    from_callable,
    load_result,
    trade_off,
)


def assert_is_a_front(front, problem, against, points):
    values = problem.evaluate(front.x)
    assert len(front.x) == len(front.result) <= points
    assert not values.violation.any()
    torch.testing.assert_close(front.objectives, torch.stack([values.fun, against(front.x)], 1))
    assert (front.objectives.diff(dim=0) * torch.tensor([1, -1]) > 0).all()


@pytest.mark.parametrize(("name", "area"), [("bnh", 6430), ("osy", 15_850), ("welded_beam", 0.585), ("tnk", 0.53)])
def test_convex_concave_and_broken_curves(name, area):
    problem, against, reference = FRONTS[name]
    front = trade_off(problem, against, points=40, seed=0, compile=True)
    assert_is_a_front(front, problem, against, 40)
    assert len(front.x) >= 36
    assert hypervolume(front.objectives, reference) > area


def test_discrete_designs_are_all_found():
    problem, against = (
        Problem(lambda x: x[..., 0] * x[..., 1], [Integer(1, 5), Choice([1, 1.7, 4])]),
        lambda x: 9 / x[..., 0] ** 2 + 1 / x[..., 1],
    )
    front = trade_off(problem, against, seed=0, stop=Stop(max_evaluations=300))
    designs = torch.tensor(list(itertools.product(range(1, 6), [1, 1.7, 4])), dtype=torch.float64)
    pairs = torch.stack([problem.objective(designs), against(designs)], 1)
    undominated = [pair.tolist() for pair in pairs if not ((pairs <= pair).all(1) & (pairs < pair).any(1)).any()]
    torch.testing.assert_close(front.objectives.tolist(), sorted(undominated))


@pytest.mark.parametrize("kind", ["torch", "black box"])
def test_an_inequality_becomes_the_second_objective(kind):
    problem = Problem(sphere, [(-3, 3)], inequalities=lambda x: {"wide": -x[..., 0] - 9, "far": 2 - x[..., 0]})
    if kind == "black box":
        problem = from_callable(lambda x: (x @ x, {"wide": -x[0] - 9, "far": 2 - x[0]}), [(-3, 3)])
    front = trade_off(problem, "far", points=7, seed=0, method="sqp")
    assert front.objectives[[0, -1]].tolist() == [pytest.approx([0, 2], abs=1e-6), pytest.approx([9, -1], abs=1e-6)]
    front.result.save("front")
    assert "7 designs that trade f against far" in str(load_result("front"))
    assert front.result.to_pandas()["far"].tolist() == front.objectives[:, 1].tolist()


def test_a_seed_and_a_checkpoint_give_the_same_front():
    first = trade_off(*FRONTS["bnh"][:2], points=6, method="sqp", checkpoint="file")
    for options in ({"seed": first.result.seed}, {"checkpoint": "file"}):
        assert_same(trade_off(*FRONTS["bnh"][:2], points=6, method="sqp", **options).result, first.result)


def test_objectives_that_agree_give_one_design_and_nothing_feasible_none():
    assert len(trade_off(Problem(sphere, [(1, 2)]), sphere, method="sqp").x) == 1
    with pytest.warns(TorchdecWarning, match="the front is empty"):
        front = trade_off(Problem(sphere, [(1, 2)], inequalities=lambda x: x), lambda x: -sphere(x), method="sqp")
    assert front.objectives.shape == (0, 2)


@pytest.mark.parametrize(
    ("against", "options", "words"),
    [
        ([sphere, sphere], {}, "two objectives"),
        (lambda x: x, {}, "two objectives"),
        ("g3", {}, "unknown inequality 'g3'"),
        (sphere, {"points": 1}, "at least 2"),
        (sphere, {"runs": 3}, "in place of runs"),
    ],
)
def test_bad_input(against, options, words):
    with pytest.raises((ProblemError, SettingError), match=words):
        trade_off(FRONTS["bnh"][0], against, **options)
