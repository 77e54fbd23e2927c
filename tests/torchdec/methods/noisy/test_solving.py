"""A noisy solve beside the rest of the product: methods, limits, checkpoints, ask and tell, studies."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import torch

import torchdec
from torchdec import Problem, Solver, Stop, from_callable, solve
from torchdec.methods import METHODS, get_method
from torchdec.run import main

BOX = [(-3, 4), (-3, 4)]


def simulate(x, seed):
    errors = 0.1 * np.random.default_rng(seed).normal(size=2)
    return ((x - 1) ** 2).sum() + errors[0], {"sum": x.sum() - 1 + errors[1]}


def black_box(function=simulate, **options):
    return from_callable(function, BOX, noisy=True, **options)


def formula(**options):
    return Problem(
        lambda x: ((x - 1) ** 2).sum(-1) + 0.1 * torch.randn_like(x[..., 0]),
        BOX,
        inequalities=lambda x: {"sum": x.sum(-1) - 1 + 0.1 * torch.randn_like(x[..., 0])},
        noisy=True,
        **options,
    )


def assert_good(result, within=0.2):
    assert (result.x.sum(-1) <= 1)[result.feasible].all()
    assert result.feasible.any()
    assert ((result.x - 0.5).abs() < within).all()
    assert (result.standard_errors > 0).all()


def assert_same(one, other):
    for name in ("x", "fun", "violation", "standard_errors", "evaluations", "generations"):
        assert torch.equal(getattr(one, name), getattr(other, name)), name
    assert one.status == other.status


@dataclass(frozen=True)
class Sampling(torchdec.Algorithm):
    def ask(self, state, search):
        return search.sample(20)

    def tell(self, state, x, values, search):
        return {"x": x}


def run_randomly(evaluate, bounds, seed):
    rng = np.random.default_rng(seed)
    while True:
        evaluate(rng.uniform(*bounds.T, (10, 2)))


OWN = [Sampling(), torchdec.External(run_randomly, "random")]


@pytest.mark.parametrize(
    "method", [*(name for name in METHODS if not name.endswith("sfp") and name not in ("de", "ps")), *OWN]
)
def test_any_method_gives_an_honest_answer(method):
    result = solve(formula(), method, runs=2, seed=0, stop=Stop(max_evaluations=1000))
    assert_good(result)
    assert result.evaluations.tolist() == [1000, 1000]
    assert result.status == ("max_evaluations",) * 2
    assert result.method == get_method(method).name
    assert result.settings["stop"]["max_evaluations"] == 1000
    assert result.multipliers.isnan().all()


@pytest.mark.parametrize("method", ["auto", "dec", "sqp"])
@pytest.mark.parametrize("budget", [10, 11, 17, 33])
def test_the_least_budgets_still_have_fresh_evaluations(method, budget):
    result = solve(black_box(), method, runs=3, seed=0, stop=Stop(max_evaluations=budget))
    assert result.evaluations.tolist() == [budget] * 3
    assert (result.standard_errors > 0).all()


def test_what_a_noisy_problem_is_refused_for():
    with pytest.raises(torchdec.SettingError, match="max_evaluations of at least 10"):
        solve(formula(), stop=Stop(max_evaluations=9))
    with pytest.raises(torchdec.ProblemError, match=r"a noisy problem needs a box; give it one$"):
        solve(Problem(lambda x: x.sum(-1), [(0, None)], noisy=True))
    for tool in (torchdec.argmin, lambda problem: torchdec.trade_off(problem, "sum")):
        with pytest.raises(torchdec.ProblemError, match="cannot take the noisy problem"):
            tool(formula())


@pytest.mark.parametrize("method", ["auto", "sqp"])
def test_a_run_does_not_depend_on_the_others_or_on_workers(method):
    options = {"seed": 3, "stop": Stop(max_evaluations=1400)}
    alone = solve(black_box(), method, **options)
    assert_same(solve(black_box(workers=2 if method == "auto" else 1), method, runs=3, **options)[:1], alone)


@pytest.mark.parametrize(
    ("make", "method"), [(black_box, "auto"), (formula, "auto"), (black_box, "dec"), (black_box, OWN[1])]
)
def test_a_checkpoint_goes_on_from_any_stage(make, method, tmp_path):
    options = {"runs": 2, "seed": 0, "stop": Stop(max_evaluations=1400)}
    whole, steps, stages = solve(make(), method, **options), [], set()
    for _ in range(100):
        part = solve(
            make(),
            method,
            checkpoint=tmp_path / "saved",
            callback=lambda _: steps.append(0) or len(steps) % 3 == 1,
            **options,
        )
        stages.add(bool(part.standard_errors.isfinite().any()))
        if "callback" not in part.status:
            break
    assert_same(part, whole)
    assert stages == {False, True}
    with pytest.raises(torchdec.StorageError, match="max_evaluations was 1400"):
        solve(make(), method, checkpoint=tmp_path / "saved", **options | {"stop": Stop(max_evaluations=2000)})


@pytest.mark.parametrize("method", ["auto", "dec"])
@pytest.mark.parametrize("calls", [5, 200, 700])
def test_ctrl_c_before_the_fresh_evaluations_claims_nothing(method, calls):
    def interrupted(x, seed, seen=[]):  # noqa: B006
        if seen.append(0) or len(seen) > calls:
            raise KeyboardInterrupt
        return simulate(x, seed)

    with pytest.warns(torchdec.TorchdecWarning, match="interrupted"):
        result = solve(black_box(interrupted), method, seed=0, stop=Stop(max_evaluations=1400))
    assert (result.status, bool(result.feasible), int(result.evaluations)) == (("interrupted",), False, calls)
    assert result.standard_errors.isnan().all()
    assert "NOT CONFIRMED" in repr(result)
    assert "conflicts" not in repr(result)


@pytest.mark.parametrize("method", ["auto", "dec"])
def test_a_limit_on_generations_leaves_room_for_fresh_evaluations(method):
    result = solve(formula(), method, runs=2, seed=0, stop=Stop(max_generations=40))
    assert_good(result, 0.4)
    assert (result.status, result.generations.tolist()) == (("max_generations",) * 2, [40, 40])


@pytest.mark.parametrize("method", ["auto", "dec", OWN[1]])
def test_a_limit_on_time_does_too(method, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])

    def slow(x, seed):
        now[0] += 60
        return simulate(x, seed)

    result = solve(black_box(slow), method, seed=0, stop=Stop(max_seconds=60 * 1000))
    assert_good(result)
    assert result.status == ("max_seconds",)
    assert 800 < int(result.evaluations) <= 1000


@pytest.mark.parametrize("method", ["auto", "dec"])
def test_a_target_is_reached_by_the_fresh_mean_alone(method):
    result = solve(
        formula(best_known=0.5, success_tolerance=0.5),
        method,
        runs=3,
        seed=0,
        stop=Stop(max_evaluations=5000, target=1),
    )
    assert result.status == ("target",) * 3
    assert (result.success & result.feasible & (result.fun < 1) & (result.evaluations < 4000)).all()
    result = solve(formula(best_known=0.4), method, seed=0, stop=Stop(max_evaluations=1000, target=0.4))
    assert (result.status, bool(result.success)) == (("max_evaluations",), False)


@pytest.mark.parametrize("generations", [2, 3, 4])
def test_so_do_very_few_generations(generations):
    assert (solve(formula(), runs=4, seed=0, stop=Stop(max_generations=generations)).standard_errors > 0).all()


def test_a_requirement_that_is_not_confirmed_reads_in_its_own_units():
    problem = black_box(
        lambda x: {"cost": x[0], "level": [x[1] + 100] * 2}, minimize="cost", require={"level": (90, None)}
    )
    best = solve(problem, seed=0, callback=lambda _: True).best
    assert best.constraints[1].reading == ("level[1]", pytest.approx(float(best.x[1]) + 100), ">=", 90)


@pytest.mark.parametrize("method", ["auto", "dec"])
def test_on_a_gpu(method, cuda):
    result = solve(formula(), method, runs=2, seed=0, stop=Stop(max_evaluations=1400), device="cuda")
    assert_good(result)
    assert (result.backend, result.device[:4]) == ("eager", "cuda")


def test_ask_and_tell():
    solver, rng, told = (
        Solver(Problem(None, BOX, noisy=True), runs=2, seed=0, stop=Stop(max_evaluations=1400)),
        np.random.default_rng(0),
        0,
    )
    while not solver.done:
        x = solver.ask().numpy()
        errors, told = 0.1 * rng.normal(size=(2, *x.shape[:2])), told + x[..., 0].size
        solver.tell(((x - 1) ** 2).sum(-1) + errors[0], x.sum(-1) - 1 + errors[1])
    assert_good(solver.result())
    assert told == 2800


def test_a_start_is_evaluated_first_and_searched_around():
    seen = []

    def needle(x, seed):
        seen.append(x.tolist())
        return -np.exp(-4 * ((x - 3) ** 2).sum()) + 0.02 * np.random.default_rng(seed).normal()

    result = solve(black_box(needle), x0=[2.7, 3.2], seed=0, stop=Stop(max_evaluations=200))
    assert seen[0] == [2.7, 3.2]
    assert result.x[0].tolist() == pytest.approx([3, 3], abs=0.1)


@pytest.mark.parametrize("budget", [300, 1500])
def test_named_outputs_are_means_and_cheap_inequalities_hold(budget):
    seen = []

    def named(x, seed):
        assert x[0] <= 0.3
        fun, g = simulate(x, seed)
        seen.append({"gain": -fun, "sum": g["sum"] + 1, "coin": seed % 2, "solver": "direct"})
        return seen[-1]

    problem = black_box(named, maximize="gain", require={"sum": (None, 1)}, cheap_inequalities=lambda x: x[0] - 0.3)
    best = solve(problem, seed=0, stop=Stop(max_evaluations=budget)).best
    assert (best.feasible, len(seen), best.x.tolist()) == (True, budget, pytest.approx([0.28, 0.68], abs=0.08))
    fresh = seen[-int(0.35 * budget) :]
    means = {name: pytest.approx(np.mean([each[name] for each in fresh])) for name in ("gain", "sum", "coin")}
    assert best.outputs == means | {"solver": "direct"}
    assert best.outputs["gain"] == pytest.approx(-best.fun)
    assert repr(best).count("±") == 4


def test_a_cache_repeats_a_solve_and_known_calls_are_evidence_but_never_fresh(tmp_path):
    calls = []

    def counted(x, seed):
        calls.append(seed)
        return simulate(x, seed)

    first = solve(black_box(counted, cache=tmp_path / "cache"), stop=Stop(max_evaluations=1400))
    assert len(calls) == 1400
    assert_same(solve(black_box(counted, cache=tmp_path / "cache"), stop=Stop(max_evaluations=1400)), first)
    assert len(calls) < 1430
    later = solve(black_box(), known=tmp_path / "cache", seed=0, stop=Stop(max_evaluations=40))
    assert later.x[0].tolist() == pytest.approx([0.45, 0.45], abs=0.1)
    assert (later.standard_errors > 0.1 / 40**0.5).all()


def test_slices_of_a_great_sweep_each_have_every_stage(monkeypatch):
    monkeypatch.setattr("torchdec.engine.slicing.most_runs", lambda setup: 1)
    monkeypatch.setattr("torchdec.methods.noisy.racing.RacingDE.start", _counting(starts := []))
    assert_good(solve(formula(), runs=2, seed=0, stop=Stop(max_evaluations=1400)))
    assert len(starts) == 2


def _counting(starts):
    from torchdec.methods.noisy.racing import RacingDE

    start = RacingDE.start
    return lambda method, search: starts.append(0) or start(method, search)


def test_a_result_keeps_its_errors_in_a_file(tmp_path):
    result = solve(formula(), runs=2, seed=0, stop=Stop(max_evaluations=100))
    result.save(tmp_path / "result")
    assert_same(loaded := torchdec.load_result(tmp_path / "result"), result)
    assert repr(loaded) == repr(result)


def test_the_command_and_a_study_show_the_errors(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "import torch, torchdec\n"
        "problem = torchdec.Problem(lambda x: (x**2).sum(-1) + torch.randn_like(x[..., 0]), [(-1, 1)], "
        "inequalities=lambda x: {'least': 0.5 - x[..., 0] + 0.1 * torch.randn_like(x[..., 0])}, noisy=True)\n"
    )
    arguments = [
        str(tmp_path / "model.py"),
        "--runs",
        "3",
        "--max-evaluations",
        "1200",
        "--out",
        str(tmp_path / "study"),
    ]
    assert main([*arguments, "--method", "auto,dec"]) == 0
    printed = capsys.readouterr().out
    assert "standard error" in printed
    assert "with 95% confidence" in printed
    assert main([*arguments, "--method", "auto,dec", "--json"]) == 0
    assert '"standard_error": 0.0' in json.dumps(json.loads(capsys.readouterr().out))
