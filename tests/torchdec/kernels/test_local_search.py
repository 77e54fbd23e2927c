"""Every phase of the local search, on generated problems that have variables of each kind."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import assert_same

from torchdec import Choice, Integer, Problem, Real, Stop, from_callable, solve

KINDS = [(-2, 3), (0, None), (1.5, 1.5), Real(1e-3, 1e3, log=True), Integer(-4, 40), Integer(0, 1)]
KINDS += [Choice([0.5, 2, 9]), Choice("abcdefghijklmnopq"[:15].replace("", " ").split())]


@pytest.mark.filterwarnings("ignore:the (objective|equality)")
@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(KINDS), max_size=4),
    st.booleans(),
    st.sampled_from(["tape", "autograd", "black box"]),
    st.integers(0, 99),
)
def test_only_allowed_points_are_evaluated_and_the_answer_is_whole_and_true(kinds, relaxed, how, seed):
    bounds, seen = [Integer(0, 5), *kinds], []

    def values(x):
        seen.append(torch.as_tensor(x).detach().reshape(-1, len(bounds)))
        return ((x - 1.3) ** 2).sum(-1), 2.2 - x.sum(-1), 0.01 * (x[..., 0] - x[..., -1])

    options = {"relax_integers": relaxed, "equality_tolerance": 0.015}
    problem = Problem(
        lambda x: values(x)[0],
        bounds,
        inequalities=lambda x: values(x)[1],
        equalities=lambda x: values(x)[2],
        **options,
    )
    problem = from_callable(values, bounds, **options) if how == "black box" else problem
    arguments = {"seed": seed, "stop": Stop(max_evaluations=2500), "compile": how == "tape"}
    result = solve(problem, runs=2, **arguments)
    points, (lower, upper) = torch.cat(seen), problem.bounds.T
    assert ((points >= lower) & (points <= upper)).all()
    for index, kind in enumerate(bounds):
        column = (result.x if relaxed and isinstance(kind, Integer) else points)[:, index]
        if isinstance(kind, Choice | Integer):
            assert torch.isin(column, torch.tensor([0.5, 2, 9]) if kind == KINDS[-2] else torch.arange(-4, 41)).all()
    assert (result.evaluations <= 2500).all()
    torch.testing.assert_close(problem.evaluate(result.x).fun, result.fun)
    assert_same(solve(problem, runs=1, **arguments), result, runs=1)


def test_a_large_model_with_no_kkt_point_to_show_has_stalled():
    """Its last, strict search has no room for anything of n x n."""
    problem = Problem(
        lambda x: x.sum(-1), [(-1, 1)] * 160, inequalities=lambda x: x[..., :2].square().sum(-1) ** 2 - 1e-40
    )
    result = solve(problem, compile=True, seed=0, x0=[0] * 160)
    assert (result.status, result.best.feasible) == (("stalled",), True)


@pytest.mark.parametrize("own_box", ["bounds", "x0"])
def test_a_relaxed_point_is_never_the_answer_where_each_run_has_its_own_box(own_box):
    """A start gives each run its own box too, if a bound is missing."""
    bounds = [[(-3, 3 + run), (0, 5)] for run in range(3)] if own_box == "bounds" else [(None, None), (0, 5)]
    problem = Problem(lambda x: ((x - 1.3) ** 2).sum(-1), bounds, integrality=[False, True], relax_integers=True)
    result = solve(problem, runs=3, seed=0, x0=[0, 0] if own_box == "x0" else None)
    assert result.x[:, 1].tolist() == [1] * 3
