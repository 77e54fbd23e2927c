"""A sweep as its users meet it: warm starts, shared params, tables and a notebook's habits."""

import csv
import io
from pathlib import Path

import pytest
import torch
from coupled_problems import projections
from kit import AWKWARD_NAMES, assert_same, generations, python, sphere

from torchdec import Choice, Problem, ProblemError, load_result, load_study, report, run, run_study, solve

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"


def arms(targets):
    def joints(x):
        angles = x.cumsum(-1)
        return torch.stack([angles.cos(), angles.sin()], -1).cumsum(-2)

    return Problem(
        sphere,
        [(-3, 3)] * 6,
        inequalities=lambda x, obstacle: 0.64 - sphere(joints(x) - obstacle.unsqueeze(-2)),
        equalities=lambda x, target: joints(x)[..., -1, :] - target,
        params={"target": targets, "obstacle": [[2.0, 0.5]]},
    )


def test_a_small_move_from_the_last_answers_with_a_shared_obstacle():
    targets = 2.5 + torch.rand(2000, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    last = solve(arms(targets), "sqp", x0=[1.2, -0.2, -0.2, -0.2, -0.2, -0.2], compile=True)
    moved = solve(arms(targets + 0.01 / 2**0.5), "sqp", x0=last.x)
    assert set(last.status) == set(moved.status) == {"converged"}
    assert moved.evaluations.max() < 120
    assert (moved.x - last.x).abs().max() < 0.05
    assert moved.params["obstacle"].tolist() == [[2, 0.5]] * 2000


def test_params_of_other_numbers_of_rows_are_refused():
    with pytest.raises(ProblemError, match=r"one row for all, but .* has 2, .* has 3"):
        Problem(lambda x, a, b: sphere(x), [(0, 1)], params={"a": [1, 2], "b": [1, 2, 3]})


def test_params_are_stored_and_joined_from_slices(monkeypatch):
    monkeypatch.setattr("torchdec.study.plan._SLICE_RUNS", 2)
    problem = Problem(
        lambda x, a, b: sphere(x - b) + a, [(0, 9)] * 2, params={"a": [1, 2, 3], "b": [[4.0, 5]]}, name="p"
    )
    run_study(problem, "sqp", out="study")
    params = load_study("study")["p", "sqp"].params
    assert {name: each.tolist() for name, each in params.items()} == {"a": [1, 2, 3], "b": [[4, 5]] * 3}


def test_slices_are_results():
    result = solve(projections(torch.arange(30.0).view(10, 3) / 9), "sqp", seed=0)
    assert_same(result[:5], result, runs=5)
    assert [len(result[index]) for index in (slice(5), slice(None, None, -2), [7, 1], result.fun < 1e-9, slice(0))] == [
        5,
        5,
        2,
        1,
        0,
    ]
    result[[7, 1]].save("part")
    assert torch.equal(load_result("part").params["c"], result.params["c"][[7, 1]])
    assert result[torch.tensor(3)].run == 3
    assert "no runs" in str(result[:0])


def test_a_frame_has_plain_columns():
    bounds = {"fun": (0, 2), "wood": Choice(["oak", "elm"])}
    problem = Problem(
        lambda x: x.sum(-1), bounds, inequalities=lambda x, load: {"holds": load - x[..., 0]}, params={"load": [1.0, 3]}
    )
    frame = solve(problem, seed=0, stop=generations(20)).to_pandas()
    assert list(frame) == [
        "load",
        "variable fun",
        "wood",
        "fun",
        "feasible",
        "status",
        "evaluations",
        "holds",
        "holds multiplier",
    ]
    assert frame.loc[0, ["wood", "feasible", "holds multiplier"]].tolist() == ["oak", True, pytest.approx(1)]
    assert frame["feasible"].dtype == bool


def test_a_printed_sweep_has_rows_and_no_best():
    problem = Problem(
        sphere, [(0, 2)], inequalities=lambda x, load: {"holds": load - x[..., 0]}, params={"load": [-1.0, 1, 3]}
    )
    lines = str(solve(problem, "sqp", seed=0)).splitlines()
    assert lines[1] == "2 of 3 instances are feasible (2 converged, 1 stalled)"
    assert [" ".join(line.split()[1:]) for line in lines[4:]] == [
        "1 1 1 holds converged",
        "3 4 2 holds VIOLATED stalled",
    ]
    assert len(str(solve(projections(torch.rand(500, 3)), "sqp")).splitlines()) < 24


def test_progress_is_text_where_there_is_no_terminal(capsys, monkeypatch):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    solve(Problem(sphere, [(0, 1)], name="bowl"), "sqp", progress=True)
    assert capsys.readouterr().err.startswith("bowl: 100% after")


def test_a_table_of_cases_in_the_command_and_the_report(capsys):
    assert run.main([f"{EXAMPLES}/beam.py:cases", f"--params={EXAMPLES}/limits.csv", "--compile", "--out=study"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("L24", "sag VIOLATED", "f against limit", "23 of 24 instances"))
    assert "mean" not in printed
    assert report.main(["study", "--output=page.html"]) == 0
    page = Path("page.html").read_text()
    assert (page.count("<tr>"), page.count("<img"), "runs 100" in page) == (25, 1, False)


def test_the_command_s_trade_off_is_stored_and_notices_a_change(capsys):
    Path("data.py").write_text("SHIFT = 2")
    name = AWKWARD_NAMES[1]
    source = "import torchdec\nshift = float(open('data.py').read()[-1])\n"
    source += f"limits = lambda x: {{{name!r}: shift - x[..., 0]}}\n"
    source += "problem = torchdec.Problem(lambda x: x[..., 0] ** 2, [(0, 3)], inequalities=limits)"
    Path("mine.py").write_text(source)
    arguments = ["mine.py", f"--trade-off={name}", "--runs=5", "--method=sqp", "--out=study"]
    assert run.main(arguments) == run.main(arguments) == 0
    rows = list(csv.DictReader(io.StringIO(Path("study/solutions.csv").read_text())))
    assert [float(row[name]) for row in (rows[0], rows[4])] == pytest.approx([2, -1], abs=1e-6)
    assert run.main(["mine.py", "--trade-off=other", "--method=sqp"]) == 1
    assert "unknown inequality 'other'" in capsys.readouterr().err
    Path("data.py").write_text("SHIFT = 1")
    assert "different study" in python("-m", "torchdec.run", *arguments).stderr
