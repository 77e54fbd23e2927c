"""`auto`: its answers, its derivatives and its stopping rule."""

import numpy as np
import pytest
import torch
from hard_problems import PROBLEMS
from kit import assert_same, disc, generations, sphere
from scipy.optimize import minimize

from torchdec import Auto, Integer, Problem, Stop, load_problem, solve
from torchdec.methods.auto.schedule import position_of


@pytest.mark.parametrize("seed", range(10))
def test_the_sqp_matches_slsqp_on_badly_scaled_convex_problems(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 9))
    tilt, centres, plane, stretch = (
        torch.tensor(rng.normal(size=shape)) for shape in ((4, size), (3, size), (size,), (size,))
    )
    units = 10 ** (2 * stretch)

    def objective(z):
        return (z @ tilt.T).logsumexp(-1) + 0.1 * sphere(z - 2)

    def inequalities(z):
        return sphere(z[..., None, :] - centres) - sphere(centres) - 1

    problem = Problem(
        lambda x: 1e4 * objective(x / units),
        torch.stack([-3 * units, 3 * units], -1),
        inequalities=lambda x: inequalities(x / units) * torch.tensor([1e-4, 1, 1e5]),
        equalities=lambda x: [(x / units) @ plane] * 2,  # twice, so that the Jacobian lacks full rank
        equality_tolerance=1e-9,
    )
    constraints = [
        {"type": "ineq", "fun": lambda z: -inequalities(torch.tensor(z)).numpy()},
        {"type": "eq", "fun": lambda z: z @ plane.numpy()},
    ]
    peer = minimize(
        lambda z: float(objective(torch.tensor(z))),
        np.zeros(size),
        bounds=[(-3, 3)] * size,
        constraints=constraints,
        tol=1e-12,
    )
    best = solve(problem, seed=seed, stop=Stop(max_evaluations=80 * (size + 3))).best
    assert problem.evaluate(best.x).violation == 0
    assert best.fun / 1e4 == pytest.approx(peer.fun, abs=1e-6)


SUITE_PROBLEMS = ["thesis/1", "thesis/14", "thesis/44", "cec2006/g21", "cec2006/g22", "engineering/speed-reducer"]
OWN_PROBLEMS = ["minimax", "least_absolute", "staircase", "mixed_integer", "rosenbrock_box", "schwefel-sphere"]


@pytest.mark.parametrize("name", SUITE_PROBLEMS + OWN_PROBLEMS)
def test_every_run_reaches_the_best_known(name):
    problem = PROBLEMS[name]() if name in PROBLEMS else load_problem(name, 1e-4)
    stop = Stop(max_evaluations=50_601, target=problem.success_threshold, stall_generations=0)
    result = solve(problem, runs=3, seed=0, stop=stop)
    assert result.success.all()
    assert (problem.evaluate(result.x).violation == 0).all()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e6)])
def test_the_stopping_rule_ignores_the_scale_and_offset_of_f(scale, offset):
    plain = disc()
    problem = Problem(lambda x: scale * plain.objective(x) + offset, plain.bounds, inequalities=plain.inequalities)
    result = solve(problem, runs=3, seed=0)
    assert set(result.status) == {"converged"}
    assert result.evaluations.max() < 4000
    assert plain.objective(result.x).tolist() == pytest.approx([-(2**0.5)] * 3, abs=1e-7)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: sphere(x.detach() - 0.3),
        lambda x: torch.from_numpy(((x.numpy() - 0.3) ** 2).sum(-1)),
        lambda x: sphere(x) - 0.6 * x.detach().sum(-1) + 0.09 * 5,
        lambda x: sphere(x - 0.3) + torch.where(x[..., 0] > 5, (x[..., 0] - 5).sqrt(), 0),
    ],
    ids=["detached", "numpy", "partly detached", "nan gradient"],
)
def test_differences_take_over_where_autograd_misleads(objective):
    assert solve(Problem(objective, [(-1, 1)] * 5), seed=0, stop=Stop(max_evaluations=400)).best.fun < 1e-10


def test_the_method_never_sees_the_name_or_the_best_known_value():
    plain, labelled = (
        solve(disc(**extra), seed=0, stop=generations(15)) for extra in ({}, {"name": "g06", "best_known": -9})
    )
    assert_same(plain, labelled)


def test_without_local_search_it_is_de_alone():
    result = solve(disc(), Auto(local_search=False), seed=0, stop=Stop(max_evaluations=5000))
    populations = sum(position_of(generation, 2, 5000).population for generation in range(int(result.generations) + 1))
    assert result.evaluations.item() == populations
    assert result.best.fun == pytest.approx(-(2**0.5), abs=1e-3)


def test_switches_whose_neighbours_are_mispredicted_are_found():
    """Multipliers misjudge what switching a unit off costs, so only trying many neighbours finds the best set."""
    capacity, fixed, slope = torch.tensor(
        [
            [5.24, 6.76, 6.5, 4.03, 5.12, 4.8],
            [9.66, 11.46, 9.57, 8.12, 12, 11.14],
            [0.617, 1.2, 0.975, 0.932, 0.649, 0.708],
        ]
    ).double()
    problem = Problem(
        lambda x: (slope * x[..., :6] ** 2 + fixed * x[..., 6:]).sum(-1),
        [(0, 8)] * 6 + [Integer(0, 1)] * 6,
        inequalities=lambda x: [x[..., :6] - capacity * x[..., 6:], 12 - x[..., :6].sum(-1)],
    )
    result = solve(problem, runs=30, seed=1, stop=Stop(max_evaluations=25_000), compile=True)
    assert (result.fun < 63.787).sum() >= 27


def test_descents_agree_on_a_small_knapsack():
    """Its neighbouring optima differ in three items."""
    for seed in range(2):
        rng = torch.Generator().manual_seed(seed)
        weights = torch.randint(10, 60, (18,), generator=rng).double()
        values = weights + torch.randint(0, 15, (18,), generator=rng)
        problem = Problem(
            lambda x, values=values: -(x * values).sum(-1),
            [Integer(0, 1)] * 18,
            inequalities=lambda x, weights=weights: (x * weights).sum(-1) - weights.sum() // 2,
        )
        result = solve(problem, runs=10, seed=1, stop=Stop(max_evaluations=50_000), compile=True)
        assert result.status == ("converged",) * 10
