"""Ipopt behind `auto`, and lifted kinks."""

import _thread
import itertools
import threading

import casadi
import numpy as np
import pytest
import torch
from coupled_problems import chain, trajectory
from kit import assert_same, generations, python, sphere
from scipy.optimize import linprog

from torchdec import (
    Auto,
    Integer,
    Problem,
    SettingError,
    Solver,
    Stop,
    TorchdecWarning,
    from_callable,
    run_study,
    solve,
)
from torchdec.kernels.tape.opcodes import Op
from torchdec.tape import in_casadi, in_torch
from torchdec.tape.graph import Formula, Graph
from torchdec.tape.lifting import lifted
from torchdec.tape.recorder import record

IPOPT = {"method": Auto(local_solver="ipopt"), "compile": True, "seed": 0}


def wells(size):
    """Each variable has two minima, so searches never agree."""
    return Problem(
        lambda x: sphere(x**2 - 1) + 0.1 * x.sum(-1),
        [(-2, 2)] * size,
        inequalities=lambda x: -x.mean(-1) - 0.9,
        name="wells",
    )


def valley(size):
    """Rosenbrock's chain. Two in five searches end at its other optimum, where f is 3.99."""
    return Problem(
        lambda x: 100 * sphere(x[..., 1:] - x[..., :-1] ** 2) + sphere(1 - x[..., :-1]), [(None, None)] * size
    )


@pytest.mark.parametrize("op", in_casadi.MEANINGS, ids=lambda op: op.name)
def test_casadi_s_meanings_are_torch_s(op):
    graph, size = Graph(9), 3 if op == Op.WHERE else 2 if op < Op.WHERE else 1
    formula = Formula(graph.nodes, [graph.apply(op, *(graph.leaf(Op.INPUT, k) for k in range(size)))], size)
    x = casadi.SX.sym("x", size)
    function = casadi.Function("f", [x], [in_casadi.evaluate(formula, x, casadi.SX.sym("p", 0))])
    points = torch.tensor(list(itertools.product([-2.3, -0.4, 0, 0.7, 3], repeat=size)), dtype=torch.float64)
    np.testing.assert_allclose(
        [float(function(each)) for each in points.numpy()], in_torch.evaluate(formula, points)[:, 0], atol=1e-15
    )


def test_a_trajectory_of_a_thousand_variables(capfd):
    result = solve(trajectory(334), compile=True, seed=0)
    assert result.best.fun == pytest.approx(0.12 / (1 - 334**-2), abs=1e-8)
    assert (result.status, result.best.generations) == (("converged",), 3)
    assert result.equalities.abs().max() < 1e-9
    assert capfd.readouterr().out == ""


def test_a_chain_ends_soon_after_its_searches_agree_but_not_after_three():
    """With this seed the first three all end at the other optimum."""
    result = solve(valley(500), x0=[-1.2, 1] * 250, compile=True, seed=7)
    assert result.status == ("converged",)
    assert result.best.fun < 1e-15
    assert result.best.evaluations < 10_000 * 500
    assert [round(each.fun, 2) for each in result.optima][:2] == [0, 3.99]


def test_a_solve_that_is_still_going_down_is_not_cut_off_but_keeps_to_the_budget():
    assert solve(valley(400), compile=True, seed=0, stop=generations(1)).best.fun < 1e-15
    result = solve(valley(400), compile=True, seed=0, stop=Stop(max_evaluations=200_000))
    assert result.status == ("max_evaluations",)
    assert 190_000 < result.best.evaluations <= 200_000


def test_long_searches_that_disagree_go_on():
    chain, ridges = valley(157).objective, wells(3).objective
    problem = Problem(lambda x: chain(x[..., 3:]) + ridges(x[..., :3]), [(-2, 2)] * 160)
    result = solve(problem, compile=True, seed=0, stop=generations(30))
    assert result.status == ("max_generations",)
    assert result.best.evaluations > 30 * 100 * 160


def test_the_two_solvers_agree_on_multipliers():
    problem = Problem(
        lambda x: 1e-5 * (sphere(x - 2) + x[..., 0] * x[..., 1]),
        [(-3, 3), (-3, 3), (-3, 0.5), (2.5, 4), (1, 1)],
        inequalities=lambda x: [x[..., 0] ** 2 + x[..., 2] - 1, x[..., 1] - 2.9],
        equalities=lambda x: x[..., 1] + x[..., 0] - 1,
    )
    sparse, dense = solve(problem, **IPOPT), solve(problem, seed=0, compile=True)
    for name in ("x", "multipliers", "bound_multipliers"):
        torch.testing.assert_close(getattr(sparse, name), getattr(dense, name), rtol=1e-5, atol=1e-11)


def test_a_variable_that_carries_the_objective():
    problem = Problem(
        lambda x: 2 * x[..., 0] + 1, [(None, None), (1, 5)], equalities=lambda x: sphere(x[..., 1:]) - 4 * x[..., 0]
    )
    best = solve(problem, **IPOPT).best
    assert [*best.x, *best.multipliers, *best.bound_multipliers] == pytest.approx([0.25, 1, 0.5, 0, 1])


def test_a_sweep_and_integers():
    def objective(x, a):
        return sphere(x - a.unsqueeze(-1))

    problem = Problem(
        objective,
        [Integer(0, 9), Integer(0, 9), (0, 9)],
        inequalities=lambda x: x[..., 0] + x[..., 1] - 9.5,
        params={"a": [1.2, 6.6]},
        relax_integers=True,
    )
    assert solve(problem, **IPOPT).x.sort().values.tolist() == [
        pytest.approx(each) for each in ([1, 1, 1.2], [4, 5, 6.6])
    ]


def test_seeds_budgets_checkpoints_and_optima():
    options = {"runs": 2, "seed": 3, "compile": True}
    whole = solve(wells(160), stop=generations(8), **options)
    solve(wells(160), stop=generations(3), checkpoint="file", **options)
    assert_same(solve(wells(160), stop=generations(8), checkpoint="file", **options), whole)
    assert_same(solve(wells(160), stop=generations(8), **options | {"runs": 1}), whole, runs=1)
    assert len(whole.optima) > 2
    for budget in (5, 600, 9000):
        result = solve(wells(160), stop=Stop(max_evaluations=budget), **options)
        assert set(result.status) == {"max_evaluations"}
        assert result.evaluations.max() <= budget


def test_processes_and_a_study_s_workers_give_the_same_bits():
    options = {"runs": 2, "seed": 3, "compile": True, "stop": generations(3)}
    alone = solve(wells(160), **options)
    assert_same(run_study(wells(160), workers=2, **options)["wells", "auto"], alone, runs=2)
    torch.set_num_threads(2)
    try:
        assert_same(solve(wells(160), **options), alone)
    finally:
        torch.set_num_threads(1)


def test_a_time_limit_and_ctrl_c_end_a_solve_that_is_under_way():
    endless = {"compile": True, "seed": 0, "stop": Stop(max_seconds=0.3, stall_generations=0)}
    assert solve(chain(links=400), **endless).status == ("max_seconds",)
    press = threading.Timer(0.02, _thread.interrupt_main)
    with pytest.warns(TorchdecWarning, match="interrupted"):
        result = solve(
            chain(links=400),
            **endless | {"stop": generations(10**6)},
            callback=lambda solver: solver.generation == 1 and press.start(),
        )
    assert result.status == ("interrupted",)
    torch.testing.assert_close(chain(links=400).evaluate(result.x).fun, result.fun)


def test_a_model_that_falls_without_limit():
    assert solve(Problem(lambda x: x[..., 0] + x[..., 1] ** 2, [(None, None)] * 2), **IPOPT).status == ("unbounded",)


@pytest.mark.parametrize(
    ("problem", "options", "advice"),
    [
        (Problem(sphere, [(-1, 1)] * 310), {}, "set compile=True"),
        (from_callable(lambda x: x @ x, [(-1, 1)] * 310), {}, "a black box has no formula"),
        (Problem(lambda x: x.sort().values[..., 0], [(-1, 1)] * 310), {"compile": True}, "cannot be recorded"),
    ],
)
def test_without_a_formula_a_large_problem_is_told_what_would_help(problem, options, advice):
    with pytest.warns(TorchdecWarning) as caught:
        assert solve(problem, stop=generations(0), **options).best.feasible
    assert sum(advice in str(each.message) for each in caught) == 1
    with pytest.raises(SettingError, match=advice), pytest.warns() if options else np.errstate():
        solve(problem, Auto(local_solver="ipopt"), **options)


def test_ask_and_tell_take_the_dense_solver():
    solver = Solver(wells(160), compile=True, stop=generations(1))
    while not solver.done:
        solver.tell(wells(160).evaluate(solver.ask()))
    assert solver.result().status == ("max_generations",)


def test_without_the_extra_all_else_works():
    script = """
import sys, torchdec
sys.modules["casadi"] = None
print(torchdec.solve(torchdec.Problem(lambda x: (x - 0.3).abs().amax(-1), [(0, 1)] * 3), compile=True).status[0])
torchdec.Solver(torchdec.Problem(lambda x: x.sum(-1), [(0, 1)] * 400), compile=True)
"""
    finished = python("-c", script)
    assert finished.stdout == "converged\n", finished.stderr
    assert "pip install 'torchdec[sparse]'" in finished.stderr


def test_the_worst_of_many():
    def nearest(x):
        points = x.unflatten(-1, (13, 2))
        return -torch.cdist(points, points).masked_fill(torch.eye(13, dtype=torch.bool), torch.inf).amin((-1, -2))

    result = solve(Problem(nearest, [(0, 1)] * 26), runs=5, seed=0, compile=True, stop=Stop(max_evaluations=40_000))
    assert result.best.fun == pytest.approx(-0.366096, rel=1e-3)


@pytest.mark.parametrize(("norm", "count"), [("amax", 60), ("sum", 40), ("sum", 500)])
def test_minimax_and_l1_fits_converge(norm, count):
    t = torch.linspace(0, 1, count, dtype=torch.float64)
    powers, slack = t.unsqueeze(-1) ** torch.arange(4), np.eye(count) if norm == "sum" else np.ones((count, 1))
    rows, cost = (
        np.block([[powers.numpy(), -slack], [-powers.numpy(), -slack]]),
        np.append(np.zeros(4), np.ones(slack.shape[1])),
    )
    expected = linprog(cost, rows, np.append(t.exp(), -t.exp()), bounds=(None, None))
    problem = Problem(lambda x: getattr((x @ powers.T - t.exp()).abs(), norm)(-1), [(-3, 3)] * 4)
    result = solve(problem, seed=0, compile=True)
    assert (result.status, result.x.shape) == (("converged",), (1, 4))
    assert result.best.fun == pytest.approx(expected.fun, rel=1e-5)
    assert result.best.evaluations < 20_000


@pytest.mark.parametrize(
    ("outputs", "extra"),
    [
        (lambda a, b: [a.abs() + 2 * b.relu(), a, b], 2),
        (lambda a, b: [a.abs().maximum(b.abs()).sqrt(), 1 - a.minimum(b), b], 2),
        (lambda a, b: [-a.abs(), a.minimum(b), b.abs()], 0),
        (lambda a, b: [a.abs() * b + b.abs().sin() + 1 / (a + b).abs(), a, b], 0),
        (lambda a, b: [a.abs(), 1 - a.abs(), b], 0),
    ],
)
def test_only_kinks_that_are_convex_in_the_direction_that_matters_are_lifted(outputs, extra):
    x = torch.ones(2, dtype=torch.float64)
    smooth = lifted(record(lambda: torch.stack(outputs(*x)), x, []), inequalities=1)
    assert (smooth.formula.size - 2 if smooth else 0) == extra


@pytest.mark.parametrize(("size", "seed", "slope"), [(8, 3, 1e-6), (4, 4, 1e-5)])
def test_a_point_that_runs_off_along_a_null_space_gets_no_multipliers(size, seed, slope):
    generator = torch.Generator().manual_seed(seed)
    matrix = torch.randn(size // 4, size, dtype=torch.float64, generator=generator) / size**0.5
    costs = slope * torch.randn(size, dtype=torch.float64, generator=generator)
    problem = Problem(
        lambda x: (x @ matrix.T).square().sum(-1) + x @ costs,
        [(None, None)] * size,
        inequalities=lambda x: 1 - x @ matrix[0],
    )
    result = solve(problem, Auto(local_solver="ipopt"), seed=0, compile=True, stop=Stop(max_generations=4))
    assert result.fun < -1e4
    assert result.multipliers.isnan().all() and result.bound_multipliers.isnan().all()
