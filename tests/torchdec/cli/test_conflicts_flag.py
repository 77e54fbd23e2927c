import json
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from torchdec.run import main, script

SOURCE = """
import torchdec

print("loading")
problem = torchdec.Problem(
    lambda x: x[..., 0], [(0, 10)], inequalities=lambda x, a=4: {"[red]least": a - x[..., 0], "most": x[..., 0] - 3}
)
"""
HINT = "try torchdec.conflicts(problem) or --conflicts"


@pytest.fixture(autouse=True)
def _problem_file(scratch_folder):
    Path("tight.py").write_text(SOURCE)


def test_the_flag_prints_each_problem_s_groups(capsys):
    assert main(["tight.py", "cec2006/g06", "--conflicts", "--compile"]) == 0
    first, second = capsys.readouterr().out.split("\n\n")
    assert first.startswith("tight: 1 conflict, seed 0")
    assert "  [red]least  by 1\n" in first
    assert "no conflict" in second
    assert all("no proof" in each for each in (first, second))


def test_json_and_one_row_of_params(capsys):
    Path("a.csv").write_text("a\n5\n")
    assert main(["tight.py", "--conflicts", "--json", "--method", "sqp", "--params", "a.csv"]) == 0
    (search,) = json.loads(capsys.readouterr().out)["searches"]
    assert search["conflicts"][0]["relaxations"] == pytest.approx({"[red]least": 2, "most": 2})
    assert (search["feasible"], search["complete"]) == (False, True)
    assert "no proof" in search["notes"][-1]


def test_a_search_that_decides_nothing_has_failed(capsys):
    assert main(["tight.py", "--conflicts", "--max-evaluations", "20"]) == 1
    out, err = capsys.readouterr()
    assert "UNDECIDED" in out
    assert "note: the budget ran out" in err


@pytest.mark.parametrize(
    "flags", ["--out d", "--csv f", "--trade-off most", "--target 0", "--workers 2", "--method auto,sqp"]
)
def test_flags_that_make_no_sense_with_it(flags, capsys):
    assert main(["tight.py", "--conflicts", *flags.split()]) == 2
    assert "error: --conflicts" in capsys.readouterr().err


def test_a_solve_without_a_feasible_point_suggests_the_flag(capsys):
    solving = ["tight.py", "--runs", "2", "--max-evaluations", "100"]
    assert main([*solving, "--method", "auto,sqp"]) == 0
    assert capsys.readouterr().out.count(HINT) == 1
    assert main([*solving, "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)
    assert HINT in err


def test_a_model_by_the_flag_and_by_the_solver_s_option(capsys, monkeypatch):
    model = pyo.ConcreteModel()
    model.x, model.k = pyo.Var(), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.cost, model.ring = pyo.Objective(expr=model.x), pyo.Constraint(expr=(1, model.x**2 + model.k, 4))
    model.far, model.some = pyo.Constraint(expr=model.x == 3), pyo.Constraint(expr=model.k <= 7)
    model.write("model.nl", io_options={"symbolic_solver_labels": True})
    assert main(["model.nl", "--conflicts", "--json"]) == 0
    (group,) = json.loads(capsys.readouterr().out)["searches"][0]["conflicts"]
    assert group["relaxations"] == pytest.approx({"ring (upper)": 5, "far": 1}, rel=1e-5)
    for option, text in (("conflicts=0", "try the option conflicts=1"), ("conflicts=1", "ring (upper) and far were")):
        monkeypatch.setattr(sys, "argv", ["torchdec", "model", "-AMPL", "runs=1", "max_evaluations=4000", option])
        assert script() == 0
        assert text in Path("model.sol").read_text().partition("\n\nOptions")[0]
