"""Inputs that once gave a wrong answer with a verdict of success."""

import math
import os
import pickle
import signal
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from kit import POPULATION_METHODS, assert_same, bumpy, disc, generations, sphere

from torchdec import (
    DEC,
    Problem,
    ProblemError,
    Stop,
    StorageError,
    TorchdecWarning,
    from_callable,
    load_problem,
    load_result,
    load_study,
    run_study,
    solve,
)

SQUARE = [(0, 1)] * 2


def through_a_view(x):
    terms = torch.zeros_like(x)
    first, _ = terms.unbind(-1)
    first += 1000 * (x.sum(-1) - 1.8).relu() ** 2
    return terms.sum(-1) - x.sum(-1)


def with_out(x):
    total = x.sum(-1)
    torch.clamp(total, max=1.8, out=total)
    return 0.5 * x.sum(-1) - total


FORMULAS = {
    "a write through a view": (through_a_view, SQUARE, -1.80025),
    "out=": (with_out, SQUARE, -0.9),
    "truth values added": (lambda x: 0.1 * x.sum(-1) - 1.0 * ((x[..., 0] > 0.9) + (x[..., 1] > 0.9)), SQUARE, -0.91),
    "zero times NaN": (lambda x: (x - 0.01).sqrt() @ x.new_tensor([1, 0]) + x[..., 1], [(0.02, 1), (0, 1)], 0.11),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_is_recorded_truly(name):
    objective, bounds, optimum = FORMULAS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchdecWarning)
        assert solve(Problem(objective, bounds), seed=0, compile=True).best.fun == pytest.approx(optimum, abs=1e-5)


def hidden_wall(x):
    """The recorder cannot see a call that switches off torch's hooks, so its tape lacks the wall in the far corner."""
    with torch._C.DisableTorchFunction():
        wall = 1e3 * (x.sum(-1) - 1.99).relu()
    return wall - x.sum(-1)


@pytest.mark.parametrize(("method", "stop"), [("auto", None), ("dec", None), ("auto", generations(9))])
def test_a_wrong_tape_is_caught_and_the_solve_is_finished_on_the_functions(method, stop):
    options = {"runs": 2, "seed": 1, "stop": stop}
    with pytest.warns(TorchdecWarning, match="the tape disagrees .* it has f = .* Solving again") as notices:
        result = solve(Problem(hidden_wall, SQUARE), method, compile=True, checkpoint="c", **options)
        again = solve(Problem(hidden_wall, SQUARE), method, compile=True, checkpoint="c", **options)
    assert len(notices) == 1
    assert_same(result, solve(Problem(hidden_wall, SQUARE), method, **options))
    assert_same(result, again)
    assert result.best.fun == pytest.approx(-1.99, abs=5e-3)


def test_cancellation_at_the_answer_is_no_disagreement():
    weights = torch.linspace(1, 1e4, 40, dtype=torch.float64)
    problem = Problem(lambda x: ((x[..., :1] * weights).sum(-1) - 0.3 * weights.sum() + x[..., 1]) ** 2, SQUARE)
    with warnings.catch_warnings():
        warnings.simplefilter("error", TorchdecWarning)
        assert solve(problem, runs=3, seed=0, compile=True).fun.max() < 1e-12


def solved_in_pyomo(model):
    return pyo.SolverFactory("torchdec").solve(model, options={"runs": 2}).solver.termination_condition


def test_tightening_does_not_cut_the_optimum(script_on_the_path):
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = (pyo.Var(bounds=(0, upper)) for upper in (None, None, 1e12))
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    model.first, model.second = (
        pyo.Constraint(expr=model.x <= 1e-6 * model.y),
        pyo.Constraint(expr=model.y <= 1e-3 * model.z),
    )
    assert (solved_in_pyomo(model), model.x.value) == ("optimal", pytest.approx(1000))


ROWS = {
    "tiny units": (lambda x, y: 1e-10 * x <= 1e-11, 0.1),
    "tiny units, and zero on the right": (lambda x, y: 1e-12 * x**2 - 1e-14 * y <= 0, 0.1),
    "a tie that rounding breaks": (lambda x, y: (0.3, 0.1 * y + 0.2 * x, 0.3 + 1e-16), 1),
    "huge units": (lambda x, y: 3e15 * x <= 1e15, 1 / 3),
}


@pytest.mark.parametrize("name", ROWS)
def test_a_row_s_room_is_in_its_own_units(name):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    model.row = pyo.Constraint(expr=ROWS[name][0](model.x, model.y))
    model.write("model.nl")
    best = solve(load_problem("model.nl"), seed=0).best
    assert (best.feasible, -best.fun) == (True, pytest.approx(ROWS[name][1], rel=1e-8))


STEEP = {
    "a logarithm": (lambda x: x[..., 0].log(), (1e-12, 10), math.log(1e-12)),
    "a reciprocal": (lambda x: -1 / x[..., 0], (1e-9, 10), -1e9),
    "at an upper bound": (lambda x: 1 / x[..., 0], (-10, -1e-13), -1e13),
    "it levels off": (lambda x: 1 / (1 + x[..., 0]), (0, None), 0),
    "it levels off slowly": (lambda x: (1 - x[..., 0]) ** -0.25, (None, 0), 0),
    "a narrow well": (lambda x: (x[..., 0].abs() + 1e-12).log(), (0, 1), math.log(1e-12)),
}


@pytest.mark.parametrize("name", STEEP)
def test_steep_but_bounded_is_not_unbounded(name):
    objective, bounds, optimum = STEEP[name]
    result = solve(Problem(objective, [bounds]), runs=4, seed=0)
    assert "unbounded" not in result.status
    assert result.fun.tolist() == pytest.approx([optimum] * 4, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_cache_never_reports_a_value_that_the_function_no_longer_gives(seed):
    def function(x, bump):
        return sphere(x - 0.3) + 0.3 * np.sin(9 * x).sum() + bump * (abs(x - 0.5) < 0.15).all()

    def solved(bump):
        problem = from_callable(lambda x: function(x, bump), SQUARE, cache="cache")
        return solve(problem, seed=seed, stop=Stop(max_evaluations=300)).best

    solved(0)
    with pytest.raises(StorageError, match=r"f was -0\.50"):
        solved(5)


def test_so_it_is_for_an_answer_that_is_not_the_cache_s_best():
    def solved(count, spoilt=9):
        problem = from_callable(lambda x: sphere(x) + 5 * np.allclose(x, spoilt), SQUARE, cache="cache")
        return solve(problem, "dec", seed=0, stop=generations(count)).best

    early, _ = solved(0), solved(3)
    with pytest.raises(StorageError, match="f was"):
        solved(0, spoilt=early.x.numpy())


def test_a_run_on_a_plateau_goes_on_sampling():
    centre = torch.tensor([3, -4, 1.5, 6], dtype=torch.float64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchdecWarning)
        result = solve(Problem(lambda x: sphere(x - centre).clamp(max=1), [(-10, 10)] * 4), runs=5, seed=0)
    assert result.best.fun < 1e-9
    assert all(status == "max_evaluations" for status, fun in zip(result.status, result.fun, strict=True) if fun == 1)


@pytest.mark.parametrize("method", POPULATION_METHODS)
def test_and_says_what_it_saw_if_the_budget_ends(method, either_backend):
    with pytest.warns(TorchdecWarning, match="1 of 1 run saw only one value at first, f = 7"):
        result = solve(Problem(lambda x: 7 + 0 * x[..., 0], SQUARE), method, seed=0, stop=Stop(max_generations=150))
    assert result.status == ("max_generations",)
    assert "only one value" in str(result)


@dataclass(frozen=True, kw_only=True)
class Timid(DEC):
    """It never moves."""

    note: str = "mine"

    def propose(self, state, box, stream):
        return state.points.clone(), None


def test_a_subclass_s_overrides_take_effect_and_stored_work_tells_it_from_its_parent():
    options = {"runs": 2, "seed": 0, "stop": generations(5)}
    result = solve(disc(), Timid(), checkpoint="c", **options)
    assert torch.equal(result.fun, result.history.fun[0])
    with pytest.raises(StorageError, match="source was Timid"):
        solve(disc(), "dec", checkpoint="c", **options)
    for _ in range(2):
        assert torch.equal(run_study(disc(), Timid(), out="study", **options)["problem", "dec-pfp"].fun, result.fun)
    assert torch.equal(load_study("study")["problem", "dec-pfp"].fun, result.fun)
    with pytest.raises(StorageError, match="source was Timid"):
        run_study(disc(), "dec", out="study", **options)


@pytest.mark.parametrize("method", ["auto", "dec"])
def test_what_binds_in_si_units(method):
    options = {"seed": 0, "stop": None if method == "auto" else generations(60)}
    stress = Problem(lambda a: 7850 * a[..., 0], [(1e-6, 1e-2)], inequalities=lambda a: 5e4 / a[..., 0] - 1.6e9)
    assert solve(stress, method, **options).best.constraints[0].state == "active"
    limits = {"least": lambda s: 0.05 - s[..., 0], "inertia": lambda s: 1e-7 - s[..., 0] ** 4 / 12}
    solve(Problem(sphere, [(0.01, 0.2)], inequalities=limits), method, **options).save("result")
    assert [each.state for each in load_result("result").best.constraints] == ["active", "met"]


def test_ctrl_c_in_a_loop_warns_and_a_second_one_ends_the_loop(monkeypatch):
    def solved(is_pressed):
        def press(solver):
            if is_pressed:
                os.kill(os.getpid(), signal.SIGINT)

        return solve(bumpy(), "dec", seed=0, stop=generations(3), callback=press).status

    now = time.monotonic()
    for later in (10, 20):
        monkeypatch.setattr(time, "monotonic", lambda later=later: now + later)
        with pytest.warns(TorchdecWarning, match="was interrupted.*Ctrl-C again within 2 s"):
            assert solved(True) == ("interrupted",)
    assert solved(False) == ("max_generations",)
    with pytest.raises(KeyboardInterrupt):
        solved(True)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_constraints_as_a_matrix():
    weights = torch.from_numpy(np.random.default_rng(0).normal(size=(5, 5)))

    def orthogonal(x):
        q = x.unflatten(-1, (5, 5))
        return q.mT @ q - torch.eye(5)

    problem = Problem(lambda x: -x @ weights.flatten(), [(-1, 1)] * 25, equalities=orthogonal, equality_tolerance=1e-8)
    result = solve(problem, seed=0, stop=Stop(max_evaluations=20_000))
    assert result.best.fun == pytest.approx(-torch.linalg.svdvals(weights).sum(), abs=1e-5)
    assert result.constraint_names[7] == "h[1, 2]"
    assert torch.equal(result.equalities[0].view(5, 5), problem.evaluate(result.x).equalities.view(5, 5))
    with pytest.raises(ProblemError, match="there is one objective"):
        solve(Problem(lambda x: x[..., :2], [(0, 1)] * 3))


def test_a_built_in_problem_pickles():
    problem = load_problem("cec2006/g11", equality_tolerance=0.05)
    problem.name = "renamed"
    loaded = pickle.loads(pickle.dumps(problem))
    assert (loaded.name, loaded.equality_tolerance) == ("renamed", 0.05)
    assert_same(solve(loaded, seed=0), solve(problem, seed=0))
