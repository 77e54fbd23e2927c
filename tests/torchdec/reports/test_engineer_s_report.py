"""A user's own problem: the answer first, and how many runs agree."""

import json
import math
from dataclasses import replace

import pytest
import torch
from kit import disc, generations, sphere

from torchdec import Choice, Integer, Problem, Real, Stop, run_study, solve
from torchdec.reports.answers import optima_table
from torchdec.reports.comparison import compare
from torchdec.reports.consensus import consensus_of
from torchdec.reports.document import SUFFIXES, Report
from torchdec.reports.formats import as_text
from torchdec.reports.limits import what_binds
from torchdec.study.plan import CellKey


def agreement_sentence(result):
    return consensus_of(result).sentence


def can():
    def limits(x):
        return {"volume": 1000 - math.pi * x[..., 0] ** 2 * x[..., 1]}

    bounds = {"radius": (1, 20.25), "height": (1, 10)}
    return Problem(lambda x: 2 * math.pi * x[..., 0] * x.sum(-1), bounds, inequalities=limits, name="can")


def wells(tilt, scale=1.0, offset=0.0, unit=1.0):
    """Two, near -1 and 1. Without a tilt, f is `offset` in both."""
    return Problem(
        lambda x: (
            offset + scale * (((x[..., 0] / unit) ** 2 - 1) ** 2 + tilt * x[..., 0] / unit + (x[..., 1] / unit) ** 2)
        ),
        [(-2 * unit, 2 * unit)] * 2,
        name="wells",
    )


@pytest.fixture(scope="module")
def hundred_runs():
    return Report(run_study(can(), runs=100))


@pytest.mark.parametrize("kind", [*SUFFIXES, "printed"])
def test_is_it_global(hundred_runs, kind):
    text = as_text(hundred_runs.brief()) if kind == "printed" else hundred_runs.render(kind)
    assert all(part in text for part in ("All 100 runs agree", "does not prove", "20.25"))
    if kind != "json":
        assert "What binds: volume, height on its upper bound." in text
    if kind not in ("json", "csv"):
        assert not [word for word in ("TFeas", "feval", "AvgFe") if word in text.partition("<figure>")[0]]
        assert text.index("All 100 runs agree") < text.index("radius")


@pytest.mark.parametrize(
    "units", [{}, {"scale": 1e-12}, {"scale": 1e12}, {"offset": 1e8}, {"unit": 1e-6}, {"unit": 1e6}], ids=str
)
def test_agreement_is_the_same_in_any_units(units):
    def ended(tilt):
        result = solve(wells(tilt, **units), "dec", runs=20, seed=0, stop=generations(300))
        left = int((result.x[:, 0] < 0).sum())
        return result, consensus_of(result), left

    _, level, left = ended(0)
    assert sorted([level.agreeing, level.elsewhere]) == sorted([left, 20 - left])
    assert "the same f at another design" in level.sentence
    tilted, consensus, left = ended(0.05)
    assert consensus.sentence.startswith("All 20 runs agree") == (left == 20)
    x, fun = tilted.x.clone(), tilted.fun.clone()
    x[:, 0], fun[:] = tilted.best.x[0], tilted.best.fun
    x[:3, 0] *= -1
    fun[:3] += 0.1 * units.get("scale", 1)
    assert consensus_of(replace(tilted, x=x, fun=fun))[1:3] == (17, 0)


def test_runs_near_zero_agree_and_unconverged_ones_do_not():
    problem = Problem(sphere, [(-5, 5)] * 3)
    assert agreement_sentence(solve(problem, "dec", runs=9, stop=generations(200))).startswith("All 9 runs agree")
    assert agreement_sentence(solve(problem, "dec", runs=9, stop=generations(1))).startswith("Only 1 of 9 runs")


def test_where_there_is_nothing_to_agree_on():
    impossible = Problem(sphere, [(-1, 1)], inequalities=lambda x: {"reach": 2 - x[..., 0]})
    lead = Report(run_study(impossible, "dec", runs=3, stop=generations(5))).brief()[0].lead
    assert lead.startswith("None of the 3 runs found a feasible point")
    assert lead.endswith("violates reach.")
    assert agreement_sentence(solve(disc())).startswith("One run cannot show")
    assert "says little" in agreement_sentence(solve(wells(0.05), "sqp", runs=5, x0=[1.5, 1]))


def test_an_optimum_counts_the_runs_that_answered_with_it():
    result = solve(wells(0.3), runs=20, seed=0)
    assert [row["runs"] for row in optima_table("", result).records()] == [20, 0]
    assert result.optima[1].count > 0


def test_an_equal_optimum_that_no_run_answered_with_is_mentioned():
    result = solve(wells(0, offset=1), runs=8, seed=0)
    one_side = result[result.x[:, 0] * result.x[0, 0] > 0]
    assert "also met another design with the same f" in agreement_sentence(one_side)
    assert "another design" not in agreement_sentence(solve(wells(0.3), runs=8, seed=0))


def test_each_kind_of_variable_stands_beside_its_bounds():
    bounds = {
        "free": (None, None),
        "layers": Integer(2, 9),
        "rate": Real(1e-9, 1e3, log=True),
        "gauge": Choice([1.8, 2.5, 3.2]),
        "wood": Choice(["pine", "oak"]),
        "held": (4, 4),
    }
    problem = Problem(lambda x: (x[..., 0] - 3) ** 2 + x[..., 1] + (x[..., 2].log10() + 7) ** 2 - x[..., 3], bounds)
    study = run_study(problem, runs=2)
    rows = [[row[name] for name in ("lower", "upper", "state")] for row in Report(study).brief()[0].records()[1:]]
    assert rows == [
        [None, None, ""],
        [2, 9, "on its lower bound"],
        [1e-9, 1e3, ""],
        [1.8, 3.2, "on its upper bound"],
        ["", "", "one of pine, oak"],
        [4, 4, "fixed"],
    ]
    (cell,) = json.loads(Report(study).render("json"))["cells"]
    assert cell["bounds"] == [[None, None], [2, 9], [1e-9, 1e3], [1.8, 3.2], None, [4, 4]]
    study.results = {key: replace(result, bounds=None) for key, result in study.results.items()}
    assert "lower" not in Report(study).brief()[0].columns


def test_runs_that_agree_are_told_of_a_better_design():
    study = run_study(wells(0.3), {"stuck": "auto", "good": "auto"}, runs=6)
    stuck = study["wells", "stuck"]
    study.results[CellKey("wells", "stuck")] = replace(stuck, x=-stuck.x, fun=stuck.fun + 0.6)
    tables = Report(study).tables()
    first, second = (table for table in tables if table.title.startswith("Best of"))
    assert (first.title, "did better" in first.lead) == ("Best of wells by good", False)
    assert all(part in second.lead for part in ("All 6 runs agree", "good did better"))
    assert {"Runs on your problems", "Problems won and lost by the row's method"} <= {table.title for table in tables}


def test_own_problems_with_a_best_known_value_keep_their_statistics():
    problems = [disc(name="a", best_known=-math.sqrt(2)), disc(name="b", best_known=-2)]
    tables = {table.title: table for table in Report(run_study(problems, runs=3, dtype=torch.float64)).brief()}
    assert [row["success %"] for row in tables["Runs on your problems"].records()] == [100, 0]
    assert tables["Summary of your 2 problems"].records()[0]["solved"] == 1
    assert "No run reached the best known f, -2." in tables["Best of b by auto"].lead


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_search_that_ended_early_does_not_say_that_nothing_binds(unit):
    bounds = {"a": (0, 3 * unit), "b": (unit, 2 * unit), "c": (-unit, unit)}
    problem = Problem(
        lambda x: x[..., 1] - x[..., 0] + (x[..., 2] / unit - 0.3) ** 2 * unit,
        bounds,
        inequalities=lambda x: {"near": x[..., 0] - 2 * unit, "far": x[..., 2] - 0.9 * unit},
    )
    early = what_binds(solve(problem, "dec", seed=0, stop=generations(25)))
    assert early == "These nearly bind, and may do so at the optimum: near, the lower bound of b."
    assert what_binds(solve(problem, seed=0)) == "What binds: near, b on its lower bound."


def test_the_optima_table_credits_the_best_f_to_the_runs_that_agree():
    result = solve(disc(), "dec", runs=20, seed=0, stop=generations(20))
    table = optima_table("", result)
    assert table.rows[0][1].value == consensus_of(result).agreeing < 20
    assert "short of an optimum" in table.note


@pytest.mark.parametrize(("unit", "is_lax"), [(1e-9, True), (1, False)])
def test_a_success_that_any_point_would_have_hides_no_difference(unit, is_lax):
    problem = Problem(lambda x: unit * (1 + (x**2).sum(-1)), [(-5, 5)] * 4, best_known=unit)
    study = run_study(problem, "auto,ga", runs=8, stop=Stop(max_evaluations=600))
    assert compare(study).tests[0].better == "auto"
    assert ("Success says little" in Report(study).render("table")) == is_lax
