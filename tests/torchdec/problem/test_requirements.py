"""A problem stated over a simulator's named outputs."""

import csv
import json
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from kit import AWKWARD_NAMES, CONSTRAINED_METHODS, PBEST, RANDOM_SEARCH, affordable, assert_same, generations
from stored_files import STORED, cached

from torchdec import (
    SQP,
    External,
    Integer,
    ProblemError,
    Real,
    SettingError,
    Solver,
    Stop,
    StorageError,
    from_callable,
    from_scipy,
    load_result,
    load_study,
    report,
    run_study,
    solve,
    trade_off,
)
from torchdec.reports.answers import solution_table
from torchdec.run import main

BOX, SHORT = {"a": (0, 4), "b": (0, 4)}, Stop(max_evaluations=150)


def stage(x, load=1.0):
    """With a gain of 26, the least power is 8, at (2, 2)."""
    a, b = x.tolist()
    return {"power": load * (a * a + b * b), "gain": 22 + a + b, "bias": a - b, "taps": [a, b], "corner": "slow"}


def amplifier(calls=None, simulate=stage, bounds=BOX, **options):
    def logged(x, **params):
        calls is None or calls.append(x)
        return simulate(x, **params)

    aim = {} if "maximize" in options else {"minimize": "power"}
    return from_callable(logged, bounds, **aim | {"require": {"gain": (26, None)}} | options)


def assert_outputs_are_those_at_x(result, simulate=stage):
    assert len(result)
    assert [result[run].outputs for run in range(len(result))] == [simulate(x) for x in result.x.numpy()]


def test_limits_become_rows_that_are_named_by_their_outputs():
    problem = amplifier(require={"bias": (0.5, 0.5), "gain": (26, 30), "taps": (-math.inf, 3)})
    best = solve(problem, seed=0, stop=SHORT).best
    assert (best.x.tolist(), best.fun) == (pytest.approx([2.25, 1.75]), pytest.approx(8.125))
    assert [each.name for each in best.constraints] == ["min gain", "max gain", "taps[0]", "taps[1]", "bias"]
    assert [each.value for each in best.constraints] == pytest.approx([0, -4, -0.75, -1.25, 0], abs=1e-6)
    for text in (
        "power 8.125",
        "gain 26 >= 26  ",
        "gain 26 <= 30",
        "taps[1] 1.75 <= 3",
        "bias 0.5 = 0.5",
        "corner slow",
    ):
        assert text in repr(best)


def test_maximize_is_negated():
    result = solve(amplifier(maximize="gain", require={"power": (None, 8)}), seed=0, stop=SHORT)
    assert (result.is_negated, result.best.fun, result.best.outputs["gain"]) == (
        True,
        pytest.approx(-26),
        pytest.approx(26),
    )
    assert "is maximised" in repr(result)


def test_a_limit_that_is_barely_broken_does_not_look_met():
    result = solve(amplifier(bounds=[(2, 2), (2 - 1e-9,) * 2]))
    assert "gain 25.999999999 >= 26  violated" in repr(result)


@pytest.mark.parametrize(
    ("value", "ends", "text"),
    [
        (2400000400.25, (2400001000, None), "2400000400"),
        (2400000020.25, (2.4e9, 2400000040), "2400000020"),
        (2399999999.8, (2.4e9, None), "2399999999.8"),
        (2.4e9, (2.4e9, None), "2400000000"),
        (1.23456789e9, (None, 2.4e9), "1.234568e+09"),
        (26.0000003, (26, None), "26.0000003"),
        (26 + 1e-13, (26, None), "26"),
        (0.123456789, (None, 0.123456789), "0.123456789"),
        (0.50000003, (0.5, 0.5), "0.50000003"),
        (0.5 + 1e-15, (0.5, 0.5), "0.5"),
    ],
)
@pytest.mark.filterwarnings("ignore:the equality tolerance")
def test_a_reading_has_the_digits_that_tell_it_from_its_limit(value, ends, text):
    problem = from_callable(lambda x: {"f": x[0], "hz": value}, [(0, 1)], minimize="f", require={"hz": ends})
    best = solve(problem, "dec", stop=generations(0)).best
    assert repr(best).count(f"hz {text} ") == len(best.constraints)
    assert solution_table("", best).rows[-1][1].text == text


@pytest.mark.parametrize("method", [*CONSTRAINED_METHODS, SQP(starts=3), PBEST, RANDOM_SEARCH])
def test_outputs_are_those_at_each_answer_and_cost_no_call(method):
    calls = []
    problem = amplifier(calls, require={"gain": (26, None), "bias": (0.5, 0.5)})
    result = solve(problem, method, runs=3, seed=0, stop=Stop(max_evaluations=affordable(method, 500, 40)))
    assert_outputs_are_those_at_x(result)
    assert_outputs_are_those_at_x(result[[2, 0]])
    assert len(calls) == result.evaluations.sum()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", ["auto", SQP(starts=4)])
def test_so_they_are_in_every_generation_though_the_answer_is_not_the_best_on_record(method, dtype, either_backend):
    def curved(x):
        a, b, c = x.tolist()
        return {"power": a + b + math.sin(3 * c) + 0.1 * c, "ring": a * a + b * b + 0.1 * c}

    bounds = [(-2, 2), Real(0.01, 2, log=True), Integer(0, 9) if method == "auto" else (0, 9)]
    problem = amplifier(None, curved, bounds, require={"ring": (2, 2)})
    options = {"runs": 4, "seed": 0, "dtype": dtype, "stop": Stop(max_evaluations=1500)}
    solve(problem, method, callback=lambda solver: assert_outputs_are_those_at_x(solver.result(), curved), **options)


@pytest.mark.filterwarnings("ignore:the problem seems noisy")
def test_a_noisy_answer_has_the_outputs_of_its_own_call():
    noise = np.random.default_rng(0)
    problem = amplifier(None, lambda x: stage(x, noise.uniform(1, 2)), [Integer(0, 4)] * 2)
    result = solve(problem, "dec", runs=2, seed=0, stop=generations(4))
    assert [each["power"] for each in result.outputs] == result.fun.tolist()


def test_few_outputs_are_held_however_long_the_solve():
    held = []

    def sample(evaluate, bounds, seed):
        for x in np.random.default_rng(seed).uniform(0, 4, (300, 2)):
            evaluate(x)
            held.append(len(solver._driver.evaluator.raw_outputs))

    for method in ("auto", "dec", External(sample, "sample")):
        solver = Solver(amplifier(), method, seed=0, stop=Stop(max_evaluations=3000))
        while solver.step():
            held.append(len(solver._driver.evaluator.raw_outputs))
    assert 0 < max(held) < 20


@pytest.mark.parametrize("method", ["auto", "sqp", "dec"])
def test_outputs_survive_checkpoints_and_files(method):
    def simulate(x):
        return stage(x) | {"margin": math.inf, "notes": {"ok": True, "why": None}}

    options = {"runs": 2, "seed": 0, "stop": Stop(max_evaluations=500), "checkpoint": "c"}
    solve(amplifier(None, simulate), method, callback=lambda solver: solver.generation == 2, **options)
    result = solve(amplifier(None, simulate), method, **options)
    again = solve(amplifier(calls := [], simulate), method, **options)
    result.save("result")
    for each in (result, again, load_result("result")):
        assert_outputs_are_those_at_x(each, simulate)
        assert repr(each.best) == repr(result.best)
    assert len(calls) == 2  # the check of the checkpoint
    with pytest.raises(StorageError, match="requirements changed"):
        solve(amplifier(None, simulate, require={"gain": (25, None)}), method, **options)


def test_outputs_survive_ctrl_c():
    def simulate(x):
        if len(calls) == 6:
            raise KeyboardInterrupt
        return stage(x)

    with pytest.warns(UserWarning, match="interrupted"):
        assert_outputs_are_those_at_x(solve(amplifier(calls := [], simulate), "dec", seed=0))


def test_a_study_keeps_outputs_and_notices_other_requirements():
    for runs in (2, 3):
        run_study(amplifier(), "auto", runs=runs, stop=SHORT, out="study")
    assert_outputs_are_those_at_x(load_study("study")["problem", "auto"])
    with pytest.raises(StorageError, match="requirements changed"):
        run_study(amplifier(require={"gain": (26, 99)}), "auto", runs=3, stop=SHORT, out="study")


def test_each_run_of_a_sweep_has_its_own_outputs():
    problem = amplifier(None, lambda x, tag: stage(x) | {"tag": tag}, [Integer(0, 4)] * 2, params={"tag": [7, 8]})
    result = solve(problem, seed=0, stop=SHORT)
    assert ([each["tag"] for each in result.outputs], result.x.tolist()) == ([7, 8], [[2, 2]] * 2)
    assert "gain" in repr(result).split("\n")[2]


def test_so_has_each_design_of_a_trade_off():
    assert_outputs_are_those_at_x(trade_off(amplifier(), "gain", points=4, seed=0, stop=SHORT).result)


@pytest.mark.parametrize("as_dict", [False, True])
def test_tell_takes_outputs(as_dict):
    problem, options = amplifier(cheap_inequalities=lambda x: x[0] - 1.5), {"runs": 2, "seed": 0, "stop": SHORT}
    solver = Solver(problem, **options)
    while not solver.done:
        x = solver.ask()
        tables = {name: [[stage(point)[name] for point in run] for run in x] for name in stage(x[0, 0])}
        solver.tell(tables if as_dict else problem.evaluate(x))
    assert_same(solver.result(), solve(problem, **options))
    assert_outputs_are_those_at_x(solver.result())
    assert solver.result().constraint_names == ("gain", "cheap")


def test_tell_refuses_outputs_of_the_wrong_shape():
    solver = Solver(amplifier())
    solver.ask()
    with pytest.raises(ProblemError, match=r"'power' given to tell\(\) must have shape"):
        solver.tell({"power": 1.0, "gain": 2.0})


@pytest.mark.parametrize("options", [{}, {"on_error": "skip"}, {"on_error": "skip", "timeout": 60}])
def test_a_misspelt_name_is_an_error_at_the_first_point_which_is_not_lost(options):
    with pytest.raises(ProblemError, match=r"no output 'gian' \(did you mean 'gain'\?\).*'power', 'gain', 'bias'"):
        solve(amplifier(require={"gian": (26, None)}, cache="cache", **options), "ps-filter", x0=[[[3, 3], [1, 1]]])
    solve(amplifier(calls := [], cache="cache"), "dec", x0=[3, 3], stop=Stop(max_evaluations=1))
    with closing(sqlite3.connect("cache")) as database:
        assert database.execute("SELECT x FROM evaluations").fetchall() == [("[3.0, 3.0]",)]
    assert len(calls) == 1  # the check


@pytest.mark.parametrize(
    "failure", [{"gain": None}, {"power": math.nan}, {"taps": None}, {"taps": [1, None]}, math.nan]
)
def test_an_output_without_a_value_is_a_failed_point(failure):
    def simulate(x):
        return stage(x) if x[0] < 3 else stage(x) | failure if isinstance(failure, dict) else failure

    problem = amplifier(calls := [], simulate, require={"gain": (26, None), "taps": (0, None)})
    result = solve(problem, seed=0, x0=[3.5, 1], stop=SHORT)
    assert (result.best.fun, result.failures.item()) == (pytest.approx(8), sum(x[0] >= 3 for x in calls))


def test_other_kinds_of_output_are_kept_as_plain_values():
    extras = {"field": np.eye(2), "steps": np.int32(3), "log": Path("run.log"), "pole": 1j, 5: np.True_}
    outputs = solve(amplifier(None, lambda x: stage(x) | extras, cache=True), stop=generations(0)).best.outputs
    plain = {"field": [[1, 0], [0, 1]], "steps": 3, "log": "run.log", "pole": "1j", "5": True}
    assert outputs.items() >= plain.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "power", "maximize": "gain"}, "not both"),
        ({"minimize": None}, "require needs minimize"),
        ({"minimize": ["power", "bias"]}, "the name of one output"),
        ({"require": ["gain"]}, "must be a dict"),
        ({"require": {0: (1, 2)}}, "is not text"),
        ({"require": {"gain": 26}}, r"must be \(least, most\)"),
        ({"require": {"gain": ("26", None)}}, r"must be \(least, most\)"),
        ({"require": {"gain": (math.nan, None)}}, r"must be \(least, most\)"),
        ({"require": {"gain": (30, 26)}}, "no value meets"),
        ({"require": {"gain": (math.inf, None)}}, "no value meets"),
        ({"require": {"gain": (None, None)}}, "neither a least nor a most"),
        ({"require": {"gain": (1, 2), "min gain": (0, None)}}, "both be named 'min gain'"),
        ({"require": {"corner": (0, None)}}, "'corner' is 'slow'; it must be a real number"),
        ({"minimize": "taps"}, "must be one number"),
        ({"simulate": lambda x: 1.0}, "returned no dict"),
        ({"minimize": None, "require": None}, "give from_callable minimize="),
    ],
)
def test_bad_requirements_are_refused(options, message):
    with pytest.raises(ProblemError, match=message):
        solve(amplifier(**options), stop=SHORT)


def test_what_cannot_take_requirements_says_so_before_any_call():
    with pytest.raises(SettingError, match="bounds only"):
        solve(amplifier(calls := []), "de")
    with pytest.raises(ProblemError, match="use from_callable"):
        from_scipy(stage, [(0, 1)] * 2, minimize="power")
    assert not calls


def test_a_cache_outlives_other_requirements_and_still_notices_another_simulator():
    options = {"method": "dec", "seed": 0, "stop": generations(0)}
    changed = {"maximize": "gain", "require": {"power": (None, 5), "bias": (0, None)}}
    solve(amplifier(cache="cache"), **options)
    result = solve(amplifier(calls := [], cache="cache", **changed), **options)
    assert_same(result, solve(amplifier(**changed), **options))
    assert_outputs_are_those_at_x(result)
    assert len(calls) == 2
    solve(amplifier(None, lambda x: stage(x) | {"corner": "fast"}, cache="cache"), **options)
    with pytest.raises(StorageError, match=r"gain was 2\S+ and is now 1$|gain was 2\S+ and is now 1;"):
        solve(amplifier(None, lambda x: stage(x) | {"gain": 1}, cache="cache"), **options)


def test_a_stored_point_that_lacks_a_needed_output_is_simulated_again():
    options = {"method": "dec", "seed": 0, "stop": generations(0)}
    solve(amplifier(cache="cache"), **options)
    for paid in (101, 2):
        calls = []
        solve(
            amplifier(calls, lambda x: stage(x) | {"noise": x[0]}, cache="cache", require={"noise": (0, 1)}), **options
        )
        assert len(calls) == paid


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_cache_of_each_format_takes_outputs_and_keeps_its_rows(version):
    shutil.copy(STORED / f"format-{version}" / "cache", "cache")
    for paid in (101, 2):
        solve(amplifier(calls := [], cache="cache"), "dec", stop=generations(0))
        assert len(calls) == paid
    solve(cached(calls := []), "dec", stop=generations(0))
    assert len(calls) == 2
    assert report.main(["cache", "--output=table.csv"]) == 0
    assert Path("table.csv").read_text().startswith("a,b,f,low,power,gain,")


def test_a_cache_is_exported_with_its_raw_outputs(capsys):
    solve(amplifier(cache="cache"), "ps-filter", x0=[3, 1], stop=generations(0))
    assert report.main(["cache", "--format=csv"]) == 0
    assert (
        capsys.readouterr().out
        == "a,b,power,gain,bias,taps[0],taps[1],corner,error\n3.0,1.0,10.0,26.0,2.0,3.0,1.0,slow,\n"
    )
    assert report.main(["cache"]) == 0
    assert "minimize power, gain >= 26" in capsys.readouterr().out


def test_the_command_and_the_reports_show_outputs_beside_their_limits(capsys):
    Path("amplifier.py").write_text(
        "import torchdec\n"
        f"extra = {{name: name for name in {AWKWARD_NAMES}}} | {{'lost': float('nan'), 'note': '=2+2'}}\n"
        "simulate = lambda x: {'power': x[0], '<i>gain': 25.3 + x[0]} | extra\n"
        "problem = torchdec.from_callable(simulate, [(1, 4)], minimize='power', require={'<i>gain': (26, None)})\n",
        "utf-8",
    )
    assert main(["amplifier.py", "--runs=2", "--max-evaluations=60", "--json", "--out=study", "--csv=runs.csv"]) == 0
    best = json.loads(capsys.readouterr().out)["cells"][0]["best"]
    assert best["constraints"][0]["reading"] == {"output": "<i>gain", "value": 26.3, "relation": ">=", "limit": 26}
    assert best["outputs"].items() >= {"power": 1, "lost": None, "note": "=2+2"}.items()
    row = next(csv.DictReader(Path("runs.csv").read_text("utf-8-sig").splitlines()))
    assert (row["<i>gain"], float(row["constraint <i>gain"]), row["note"]) == ("26.3", pytest.approx(-0.3), "'=2+2")
    shown = {}
    for kind in ("table", "html", "latex", "markdown"):
        assert report.main(["study", f"--format={kind}"]) == 0
        shown[kind] = capsys.readouterr().out
        assert "26.3" in shown[kind]
    assert "<i>gain >= 26 26.3" in " ".join(shown["table"].split())
    assert ("&lt;i&gt;gain &gt;= 26" in shown["html"], "<i>" in shown["html"], "& 5%" in shown["latex"]) == (
        True,
        False,
        False,
    )
