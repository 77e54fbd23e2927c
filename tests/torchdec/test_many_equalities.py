"""Coupled equalities, their tolerance, and multipliers."""

import pytest
import torch
from coupled_problems import CHAIN_ENERGY, TRAJECTORY_EFFORT, chain, many_limits, parabola, trajectory
from kit import disc, generations, sphere

from torchdec import Integer, Problem, Real, Stop, from_callable, load_result, solve

local_methods = pytest.mark.parametrize("method", ["auto", "sqp"])


@pytest.mark.parametrize(("kind", "x0"), [("equalities", None), ("inequalities", None), ("equalities", parabola())])
def test_a_hanging_chain(kind, x0):
    result = solve(chain(kind), runs=2, seed=0, x0=x0)
    assert result.fun.tolist() == pytest.approx([CHAIN_ENERGY] * 2, abs=1e-6)
    assert result.feasible.all()
    assert set(result.status) == {"converged"}


def test_a_chain_as_a_black_box():
    formula = chain("inequalities", links=20)
    box = from_callable(lambda z: (0.1 * z[19:].sum(), formula.inequalities(torch.tensor(z)).numpy()), formula.bounds)
    assert solve(box, seed=0, stop=Stop(max_evaluations=8000)).best.fun == pytest.approx(solve(formula, "sqp").best.fun)


@local_methods
def test_the_tolerance_is_not_spent_unless_it_is_given(method):
    result = solve(trajectory(), method, seed=0)
    assert result.best.fun == pytest.approx(TRAJECTORY_EFFORT, abs=1e-6)
    assert "equalities met exactly" not in str(result)
    given = solve(trajectory(equality_tolerance=1e-4), method, seed=0)
    assert given.best.fun == pytest.approx(0.111292, abs=1e-6)
    assert "lower than with the equalities met exactly" in str(given)


@pytest.mark.parametrize("seed", range(3))
def test_nor_is_it_where_an_equality_has_no_slope(seed):
    problem = Problem(lambda x: -x.sum(-1), [(0, 1)] * 2, equalities=lambda x: [x.prod(-1), x[..., 0] - x[..., 1]])
    assert solve(problem, seed=seed).x.max() < 1e-4


def test_very_many_constraints_take_few_calls_of_few_points():
    problem, numbers = many_limits(10_000), []
    limits = problem.inequalities
    counted = Problem(problem.objective, problem.bounds, inequalities=lambda x: numbers.append(x.numel()) or limits(x))
    assert solve(counted, seed=0, stop=generations(3)).best.fun < 1e-9
    assert sum(numbers) < 20_000


@local_methods
def test_a_multiplier_is_in_the_result_its_constraint_and_its_file(method):
    result = solve(Problem(sphere, [(-5, 5)] * 2, inequalities=lambda x: 2 - x.sum(-1)), method, seed=0)
    assert result.multipliers.tolist() == [[pytest.approx(2)]]
    assert result.best.constraints[0].multiplier == pytest.approx(2)
    assert "active  multiplier 2" in str(result)
    result.save("result")
    assert torch.equal(load_result("result").multipliers, result.multipliers)


def moved(shift, integer):
    """`shift` raises an inequality, an equality, a logarithmic variable's lower bound and another's upper one."""
    bounds = [(-3, 3), (-3, 3), Real(0.5 + shift[2], 100, log=True), (-1, 0.2 + shift[3]), (-3, 3)]
    return Problem(
        lambda x: 1e3 * (sphere(x[..., :2] - 1) + x[..., 2] * x[..., 0].exp() - x[..., 3] + sphere(x[..., 4:] - 0.3)),
        bounds + [Integer(0, 4)] * integer,
        inequalities=lambda x: [1e-2 * (x[..., 1] + x[..., 3] ** 2) + shift[0], x[..., 0] - 2.5],
        equalities=lambda x: 50 * (x[..., 4] - x[..., 0] ** 2 - 0.5) + shift[1],
    )


@pytest.mark.parametrize(("method", "integer"), [("auto", False), ("auto", True), ("sqp", False)])
@pytest.mark.parametrize("compile", [False, True])
def test_multipliers_predict_what_moving_a_limit_does(method, integer, compile):
    def optimum(shift):
        return solve(moved(shift.tolist(), integer), method, seed=0, compile=compile)

    result, shifts = optimum(torch.zeros(4)), 1e-6 * torch.eye(4, dtype=torch.float64)
    slopes = [(optimum(shift).best.fun - optimum(-shift).best.fun) / 2e-6 for shift in shifts]
    assert [*result.multipliers[0, [0, 2]], *result.bound_multipliers[0, 2:4]] == pytest.approx(slopes, rel=1e-3)
    assert result.multipliers[0, 1] == 0 == result.bound_multipliers[0, 0]


@pytest.mark.parametrize("compile", [False, True])
def test_a_logarithmic_bound_has_its_multiplier_whichever_way_its_logarithm_rounds(compile):
    for low in (0.1, 0.3, 0.5, 1, 3, 5, 7, 11):
        problem = Problem(lambda x: 2 * x[..., 0] - x[..., 1], [Real(low, 100, log=True), Real(1e-3, low, log=True)])
        result = solve(problem, "sqp", seed=0, compile=compile)
        assert result.bound_multipliers.tolist() == [pytest.approx([2, -1], rel=1e-5)]


def test_the_thesis_s_methods_know_none():
    assert solve(disc(), "dec", stop=generations(3)).multipliers.isnan().all()
