"""Problems as people state them."""

import csv
import json
import math
from pathlib import Path

import pytest
import stated_problems as stated
import torch
from kit import AWKWARD_NAMES, assert_same, generations, sphere

from torchdec import (
    Choice,
    Integer,
    Problem,
    ProblemError,
    Real,
    Solver,
    Stop,
    StorageError,
    TorchdecWarning,
    from_callable,
    from_scipy,
    load_problem,
    load_result,
    report,
    solve,
)
from torchdec.run import main

SEED = 20_261


@pytest.mark.parametrize("black_box", [False, True])
def test_a_big_number_for_no_bound(black_box):
    costs = []
    for upper in (1e4, 1e9, 1e12, 1e30, math.inf, None):
        best = solve(stated.loosely_bounded(upper, black_box), seed=SEED).best
        assert (best.fun, best.status) == (pytest.approx(3, abs=1e-8), "converged")
        costs.append(best.evaluations)
    assert max(costs) < 2 * min(costs)


def test_answers_of_very_different_sizes_with_no_bounds_or_huge_ones():
    sizes = torch.tensor([3e7, 2e-6, 5], dtype=torch.float64)
    for problem in (
        Problem(lambda x: sphere(x / sizes - 1), [(None, None)] * 3),
        from_callable(lambda x: sphere(x / sizes.numpy() - 1), [(0, 1e12)] * 3),
    ):
        assert solve(problem, seed=SEED).best.x.tolist() == pytest.approx(sizes.tolist(), rel=1e-6)


def test_the_search_starts_around_x0():
    problem = Problem(lambda x: -(-sphere((x - 5e8) / 1e7)).exp(), [(None, None)] * 2)
    assert solve(problem, seed=SEED, x0=[4e8, 7e8]).best.fun == pytest.approx(-1)


def test_the_thesis_s_methods_need_a_box():
    with pytest.raises(ProblemError, match=r"'width'.*'ga-pfp' needs a box"):
        solve(Problem(sphere, {"depth": (0, 1), "width": (0, None)}), "ga")


def test_parameters_of_many_decades():
    costs = {}
    for log in (False, True):
        result = solve(stated.kinetics(log), runs=5, seed=SEED, stop=Stop(target=1e-12), compile=True)
        assert ((result.x / stated.KINETICS - 1).abs() < 0.01).all()
        costs[log] = result.evaluations.sum()
    assert costs[True] < costs[False]


def test_outputs_of_few_digits():
    result = solve(stated.beam("{:.6g}"), runs=10, seed=SEED, stop=Stop(max_evaluations=1000))
    assert (result.feasible & (result.fun < 1.001 * stated.BEAM_F)).sum() >= 9


def test_single_precision_inside():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        net = torch.nn.Sequential(torch.nn.Linear(4, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1))
    problem = Problem(
        lambda x: net(x.float())[..., 0] + 0.1 * sphere(x), [(-2, 2)] * 4, inequalities=lambda x: 1 - x.sum(-1)
    )
    single, double = (solve(problem, runs=40, seed=SEED, dtype=dtype) for dtype in ("float32", "float64"))
    assert double.fun.tolist() == pytest.approx(single.fun.tolist(), abs=1e-5)
    assert double.evaluations.sum() < 1.5 * single.evaluations.sum()


def test_the_last_digits_at_a_vertex():
    result = solve(stated.vertex(), runs=5, seed=SEED)
    assert result.feasible.all()
    assert result.fun.tolist() == pytest.approx([6000] * 5, abs=1e-9, rel=0)


@pytest.mark.parametrize("relaxed", [False, True])
def test_choosing_k_of_n(relaxed):
    result = solve(
        stated.portfolio(relax_integers=relaxed), runs=5, seed=SEED, stop=Stop(target=0.191994), compile=True
    )
    assert (result.feasible & (result.fun < 0.191994)).sum() >= 4
    assert (result.best.x[20:].nonzero()[:, 0] + 1).tolist() == [2, 13, 15, 18]


def test_a_catalogue():
    result = solve(stated.pipes(), runs=3, seed=SEED)
    assert result.fun.tolist() == [121_280] * 3
    assert set(result.status) == {"converged"}
    assert result.evaluations.max() <= 10_000
    assert set(result.best.variables.values()) <= set(stated.PRICES)
    assert f"pipe 1 = {result.best.x[0]:g}" in str(result)


@pytest.mark.parametrize("name", ["pressure-vessel", "gear-train"])
def test_the_integer_designs(name):
    result = solve(load_problem(f"engineering/{name}"), runs=20, seed=SEED)
    assert result.success.all()
    assert name == "gear-train" or set(result.status) == {"converged"}


def test_an_equality_in_tiny_units():
    def problem(**options):
        balance = {"balance": lambda x: x.sum(-1) - 3e-6}
        return Problem(lambda x: 1e6 * (x[..., 0] + 2 * x[..., 1]), [(0, 5e-6)] * 2, equalities=balance, **options)

    with pytest.warns(TorchdecWarning, match="admits the whole box for the equality balance.*equality_tolerance=1e-10"):
        solve(problem(), seed=SEED)
    assert solve(problem(equality_tolerance=1e-10), seed=SEED).best.fun == pytest.approx(3, abs=2e-4)


def test_an_objective_that_is_nan_almost_everywhere():
    with pytest.warns(TorchdecWarning, match="NaN or infinite almost everywhere"):
        solve(Problem(lambda x: (0.01 - sphere(x)).sqrt(), [(-1, 1)] * 2), seed=SEED, stop=generations(1))


UNBOUNDED = {
    "a slope": Problem(lambda x: x[..., 0] + x[..., 1] ** 2, [(None, None)] * 2),
    "a logarithm": Problem(lambda x: -x[..., 0].log(), [(1, None)]),
    "a pole": Problem(lambda x: x[..., 0].log() + x[..., 1] ** 2, [(0, 1), (-1, 1)]),
    "a ridge": Problem(lambda x: -x.sum(-1), [(0, None)] * 2, equalities=lambda x: x[..., 0] - 1.7 * x[..., 1] + 0.3),
    "an integer": Problem(lambda x: -x[..., 0], [Integer(0, None)]),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_objective_that_falls_without_limit_is_not_converged(name):
    result = solve(UNBOUNDED[name], runs=3, seed=SEED)
    assert set(result.status) == {"unbounded"}
    assert "seems UNBOUNDED" in str(result)


def test_several_optima_by_run_and_over_all_runs():
    result = solve(stated.four_wells(), runs=3, seed=SEED)
    for optima in (result.optima, result[1].optima):
        assert [each.x.round().tolist() for each in optima] == [[-1, -1], [1, -1], [-1, 1], [1, 1]]
        assert [each.fun for each in optima] == pytest.approx(
            [-0.03003118, -0.01003120, 0.00996869, 0.02996868], abs=1e-7
        )
    assert result.optima[0].fun == result.best.fun
    assert result.optima[2].count == sum(result[run].optima[2].count for run in range(3))


def test_optima_of_equal_value_differ_and_a_sweep_s_belong_to_its_runs():
    result = solve(Problem(lambda x, a: (x[..., 0] ** 2 - a) ** 2, [(-3, 3)], params={"a": [1.0, 4.0]}), seed=SEED)
    assert [sorted(round(each.x.item(), 4) for each in result[run].optima) for run in range(2)] == [[-1, 1], [-2, 2]]
    assert result.optima == []


def test_very_many_constraints_print_on_one_screen():
    t = torch.linspace(0, 1, 1000, dtype=torch.float64)

    def errors(x):
        error = x[..., :1] + x[..., 1:2] * t - t.exp()
        return torch.cat([error, -error], -1) - x[..., 2:]

    lines = str(
        solve(
            Problem(lambda x: x[..., 2], [(-3, 3)] * 3, inequalities=errors), seed=SEED, stop=Stop(max_evaluations=500)
        )
    ).splitlines()
    assert len(lines) <= 24
    assert "f = 0.10593" in lines[1]
    assert " active " in lines[3]
    assert "more constraints: " in lines[-2]


BOUNDS = {
    "width": (0, 9),
    "rate": Real(1e-9, 1e3, log=True),
    "teeth": Integer(12, 60),
    "pipe": Choice([0.125, 0.08, 0.1]),
    "metal": Choice(["steel", "brass", "tin"]),
}


def design(x):
    width, rate, teeth, pipe, metal = (x[..., index] for index in range(5))
    return (width - 3.2) ** 2 + (rate**0.1 - 0.25) ** 2 + (teeth - 17.2) ** 2 + abs(pipe - 0.1) + (metal - 1) ** 2


@pytest.mark.parametrize("method", ["auto", "ga-sfp", "psfdec-pfp", "ps-filter"])
@pytest.mark.parametrize("make", [Problem, from_callable, from_scipy])
def test_named_variables_of_every_kind(make, method):
    result = solve(make(design, BOUNDS), method, runs=2, seed=SEED, stop=Stop(max_generations=120), snapshots=[1])
    expected = {
        "width": pytest.approx(3.2, abs=0.01),
        "rate": pytest.approx(0.25**10, rel=0.5),
        "teeth": 17,
        "pipe": 0.1,
        "metal": "brass",
    }
    assert result.best.variables == expected
    assert type(result.best.variables["teeth"]) is int
    assert set(result.history.populations[1][:, 3].tolist()) <= {0.08, 0.1, 0.125}
    result.save("result")
    assert (load_result("result").best.variables, repr(load_result("result").optima)) == (expected, repr(result.optima))


def test_x0_by_name_and_ask_and_tell_are_in_the_user_s_units():
    start = {"width": 1, "rate": 1e-3, "teeth": 20, "pipe": 0.125, "metal": "tin"}
    solver = Solver(Problem(None, BOUNDS), "dec", seed=SEED, x0=start, stop=generations(3))
    assert solver.ask()[0, 0].tolist() == pytest.approx([1, 1e-3, 20, 0.125, 2])
    while not solver.done:
        solver.tell(design(solver.ask()))
    assert_same(solver.result(), solve(Problem(design, BOUNDS), "dec", seed=SEED, x0=start, stop=generations(3)))


def test_a_checkpoint_for_other_options_is_refused():
    solve(Problem(design, BOUNDS), seed=SEED, stop=generations(1), checkpoint="c")
    with pytest.raises(StorageError, match="variables changed"):
        solve(Problem(design, BOUNDS | {"pipe": Choice([0.125, 0.08, 0.09])}), stop=generations(2), checkpoint="c")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (Choice([]), "is empty"),
        (Choice([1, 2, 1.0]), "repeats 1"),
        (Choice(["a", "b", "a"]), "repeats 'a'"),
        (Choice("ab"), "list of options"),
        (Choice([1, math.nan]), "not finite"),
        (Real(0, 1, log=True), "above zero"),
        (Integer(0.2, 0.8), "no integer"),
        ((2, 1), "swap"),
        ("wide", "must be a"),
    ],
)
def test_a_bad_variable_is_named(bad, message):
    with pytest.raises(ProblemError, match=f"'gap'.*{message}"):
        Problem(sphere, {"first": (0, 1), "gap": bad})


def test_so_is_a_repeated_name():
    with pytest.raises(ProblemError, match="2 variables are named '1'"):
        Problem(sphere, {1: (0, 1), "1": (0, 1)})


def test_names_labels_and_optima_reach_every_output_as_text(capsys):
    bounds = f"{{'f': (-2, 2), **{{name: Choice([name, 'other']) for name in {AWKWARD_NAMES[:4]!r}}}}}"
    objective = "lambda x: (x[..., 0] ** 2 - 1) ** 2 + x.sum(-1) / 9"
    Path("mine.py").write_text(f"from torchdec import Choice, Problem\nproblem = Problem({objective}, {bounds})")
    assert main(["mine.py", "--runs=2", "--out=study", "--csv=runs.csv"]) == 0
    printed = capsys.readouterr().out
    assert "Optima of mine by auto" in printed
    assert all(printed.count(name) >= 2 for name in AWKWARD_NAMES[:4])
    row = next(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert (row["'=1+1"], row["<b>"], float(row["variable f"])) == ("'=1+1", "<b>", pytest.approx(-1.0136, abs=1e-3))
    assert report.main(["study", "--format=json"]) == 0
    (cell,) = json.loads(capsys.readouterr().out)["cells"]
    assert cell["best"]["variables"]["[red]"] == cell["optima"][1]["variables"]["[red]"] == "[red]"
    assert report.main(["study", "--format=html"]) == 0
    assert "<b>" not in capsys.readouterr().out
