import math
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import ONE_OF_EACH, assert_same, bumpy, disc, generations, sphere

import torchdec
from torchdec import (
    DEC,
    Problem,
    ProblemError,
    SettingError,
    Solver,
    Stop,
    StorageError,
    TorchdecError,
    TorchdecWarning,
    from_callable,
    load_problem,
    load_result,
    solve,
)

SHORT = Stop(max_evaluations=600)


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    for name in torchdec.__all__:
        assert getattr(torchdec, name).__name__ == name
        assert f"`{name}" in manual


@pytest.mark.parametrize(
    ("inequalities", "names"),
    [
        (lambda x: 0.5 - x, ("g1", "g2")),
        (lambda x: [0.5 - x[..., 0], 0.5 - x[..., 1:]], ("g1", "g2")),
        (lambda x: {"a": 0.5 - x[..., 0], "b": 0.5 - x[..., 1]}, ("a", "b")),
        (lambda x: {"floor": 0.5 - x}, ("floor[0]", "floor[1]")),
        ({"a": lambda x: 0.5 - x[..., 0], "b": lambda x: 0.5 - x[..., 1]}, ("a", "b")),
        (lambda x: 0.5 - x.detach().numpy(), ("g1", "g2")),
    ],
)
def test_constraints_in_every_form(inequalities, names):
    best = solve(Problem(sphere, [(-1, 1)] * 2, inequalities=inequalities), seed=0, stop=SHORT).best
    assert best.fun == pytest.approx(0.5)
    assert [(each.name, each.state) for each in best.constraints] == [(name, "active") for name in names]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inequalities": lambda x: x[..., 0] <= 1}, "return a - b"),
        ({"inequalities": lambda x: None}, "return missing"),
        ({"inequalities": lambda x: torch.stack([x[..., 0]] * 5)}, "dim=-1"),
        ({"equalities": lambda x, load: x}, "'load', which is not in params"),
        ({"params": {"unused": [1, 2]}}, "no function takes"),
        ({"equalities": lambda x, a, b: x, "params": {"a": [1, 2, 3], "b": [1, 2]}}, "one row per run"),
        ({"integrality": [True]}, "each of the 2 variables"),
    ],
)
def test_a_faulty_problem_says_what_to_change(options, message):
    with pytest.raises(ProblemError, match=message):
        solve(Problem(sphere, [(0, 1)] * 2, **options))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(disc(), "de"), "use 'dec'"),
        (lambda: solve(disc(), "ps"), "use 'ps-filter'"),
        (lambda: solve(from_callable(lambda x: (x[0], x[0]), [(0, 1)]), "de"), "use 'dec'"),
        (lambda: solve(disc(), "psfdek"), "unknown method"),
        (lambda: solve(disc(), runs=0), "runs must be at least 1"),
        (lambda: solve(disc(), runs=10**10), "lower runs to"),
        (lambda: solve(Problem(sphere, [(0, 1)] * 10**5), DEC(population=10**7)), "lower the population"),
        (lambda: solve(disc(), seed=-1), "seed"),
        (lambda: solve(disc(), device="tpu"), "unknown device"),
        (lambda: solve(disc(), dtype=torch.float16), "dtype"),
        (lambda: solve(disc(), compile="yes"), "compile"),
        (lambda: Stop(max_evaluations=2.5), "whole number"),
        (lambda: DEC(crossover_rate=1.5), "between 0 and 1"),
        (lambda: load_problem("thesis"), "holds 45 problems"),
    ],
)
def test_bad_settings(call, message):
    with pytest.raises(SettingError, match=message):
        call()


def test_names_take_any_case_and_a_bare_one_is_pfp():
    assert solve(load_problem("Thesis/20"), "PSFDEC", stop=generations(0)).method == "psfdec-pfp"


@pytest.mark.parametrize("method", ["auto", "dec"])
def test_a_float32_module_works_as_it_is(method):
    layer = torch.nn.Linear(2, 1)
    layer.load_state_dict({"weight": torch.tensor([[1.0, -2.0]]), "bias": torch.zeros(1)})
    problem = Problem(lambda x: layer(x).squeeze(-1), [(0, 1)] * 2)
    with pytest.warns(TorchdecWarning, match="float32"):
        result = solve(problem, method, seed=0, stop=Stop(max_generations=40))
    assert result.best.fun == pytest.approx(-2, abs=1e-3)
    assert layer.weight.grad is None
    with pytest.raises(ProblemError, match="convert its modules"):
        solve(problem, method, dtype=torch.float64)


def test_a_function_may_use_autograd_and_keep_its_arguments():
    kept = []

    def objective(x):
        kept.append(x)
        with torch.enable_grad():
            inner = x.detach().requires_grad_()
            return sphere(torch.autograd.grad(((inner - 0.5) ** 2).sum(), inner)[0])

    result = solve(Problem(objective, [(0, 1)] * 2), seed=0, stop=SHORT)
    assert result.best.fun == pytest.approx(0, abs=1e-10)
    assert not any(each.is_inference() for each in (*kept, result.x, result.fun, result.history.fun))


@pytest.mark.parametrize("method", ["auto", "psfdec", "ga"])
def test_each_run_solves_its_own_instance_in_its_own_box(method):
    target, top = torch.linspace(0, 1, 60).reshape(30, 2).double(), torch.linspace(0.2, 0.9, 30).double()
    bounds = torch.stack([torch.zeros(30), top], -1)[:, None].expand(30, 2, 2)
    problem = Problem(lambda x, target: sphere(x - target), bounds, params={"target": target})
    torch.testing.assert_close(solve(problem, method, seed=0).x, target.minimum(top[:, None]), atol=2e-3, rtol=0)
    with pytest.raises(SettingError, match="30 rows"):
        solve(problem, runs=5)


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_ask_and_tell_give_what_a_black_box_does(method):
    def fn(x):
        return np.sum((x - 0.3) ** 2 - np.cos(5 * x))

    options = {"runs": 3, "seed": 2, "stop": Stop(max_generations=12)}
    solver, counts = Solver(Problem(None, [(-3, 3)] * 2), method, **options), torch.zeros(3, dtype=torch.int64)
    while not solver.done:
        solver.ask().fill_(9)
        x = solver.ask()
        counts[solver.live_runs] += x.shape[1]
        with pytest.raises(ProblemError, match="given to tell"):
            solver.tell(np.zeros(2))
        solver.tell(np.apply_along_axis(fn, -1, x.numpy()))
    assert_same(solver.result(), solve(from_callable(fn, [(-3, 3)] * 2), method, **options))
    assert torch.equal(counts, solver.result().evaluations)
    for call in (solver.ask, lambda: solver.tell(0)):
        with pytest.raises(TorchdecError):
            call()


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_every_limit(method):
    def ended(**options):
        result = solve(bumpy(), method, seed=0, **options)
        return result.status[0], int(result.generations[0])

    assert ended(stop=Stop(max_generations=3)) == ("max_generations", 3)
    assert ended(stop=Stop(max_seconds=1e-9)) == ("max_seconds", 0)
    assert ended(stop=Stop(target=100)) == ("target", 0)
    assert ended(stop=Stop(stall_generations=2, stall_tolerance=100)) == ("converged", 2)
    assert ended(callback=lambda solver: solver.generation == 4) == ("callback", 4)


def test_a_limit_lifts_the_default_limits_and_no_other_default():
    assert Stop(max_evaluations=9).over(DEC().default_stop(2)) == Stop(9, None, None, None, 100, 0.01)
    assert Stop(stall_generations=0).over(DEC().default_stop(2)).max_generations == 500


def test_a_drawn_seed_is_recorded_and_a_result_survives_its_file():
    result = solve(disc(name="<b>", best_known=-math.sqrt(2)), "fdec", runs=3, stop=generations(40), snapshots=[2])
    assert_same(result, solve(disc(best_known=-math.sqrt(2)), "fdec", runs=3, seed=result.seed, stop=generations(40)))
    result.save("deep/result.safetensors")
    loaded = load_result("deep/result.safetensors")
    assert_same(result, loaded)
    assert (repr(loaded), loaded.summary(), loaded.settings) == (repr(result), result.summary(), result.settings)
    assert loaded.history.populations[2].shape == (101, 2)
    assert "&lt;b&gt;" in loaded._repr_html_()


def test_success_performance_is_the_mean_cost_over_the_success_rate():
    result = solve(load_problem("thesis/23"), "dec", runs=20, seed=0)
    success = result.fun <= -17 + 17e-4
    assert 0 < success.sum() < 20
    cost = result.evaluations_to_success[success].double().mean()
    assert result.summary()["success_performance"] == pytest.approx(float(cost * 20 / success.sum()))
    assert (result.evaluations_to_success <= result.evaluations).all()


def test_a_checkpoint_of_another_solve_is_refused_by_name():
    def run(objective=sphere, bounds=((0, 1),), **options):
        return solve(
            Problem(objective, bounds),
            **{"method": "dec", "seed": 0, "checkpoint": "c", "stop": generations(2)} | options,
        )

    run()
    changes = {"seed": {"seed": 1}, "population": {"method": DEC(population=9)}, "bounds": {"bounds": [(0, 2)]}}
    for name, change in (changes | {"functions": {"objective": lambda x: sphere(x) + 1}}).items():
        with pytest.raises(StorageError, match=name):
            run(**change)
    assert run(objective=lambda x: x[..., 0] * x[..., 0], stop=generations(3)).generations.tolist() == [3]
    with pytest.raises(StorageError, match="it is a checkpoint"):
        load_result("c")


def test_an_error_in_the_problem_keeps_the_checkpoint_up_to_date():
    calls = []

    def objective(x):
        calls.append(None)
        return sphere(x) if len(calls) != 6 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        solve(Problem(objective, [(0, 1)] * 2), "dec", seed=0, checkpoint="c")
    assert Solver(Problem(objective, [(0, 1)] * 2), "dec", checkpoint="c").generation == 4


def test_the_progress_bar_goes_to_stderr(capsys):
    solve(disc(name="[red]"), "dec", stop=generations(2), progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "100%" in printed.err
    assert "[red]" in printed.err
