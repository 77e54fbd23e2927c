"""Real Pyomo, with the `torchdec` script as its solver."""

import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from kit import python
from pyomo.opt import ReaderFactory

from torchdec.run import script

pytestmark = pytest.mark.usefixtures("script_on_the_path")


def solved(model, **options):
    return pyo.SolverFactory("torchdec").solve(model, options={"runs": 2} | options).solver


def test_a_maximum_with_an_integer_free_variables_a_named_expression_and_a_range():
    model = pyo.ConcreteModel()
    model.x, model.y, model.k = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.radius = pyo.Expression(expr=model.x**2 + model.y**2)
    model.gain = pyo.Objective(expr=model.x + model.y - (model.k - 2.6) ** 2 - 0.01 * model.radius, sense=pyo.maximize)
    model.ring = pyo.Constraint(expr=(1, model.radius + model.k, 11))
    model.balance = pyo.Constraint(expr=model.x == model.y)
    solver = solved(model, max_seconds=60)
    assert solver.termination_condition == "optimal"
    assert "not proved global; objective 3.79264" in solver.message
    assert [model.x.value, model.y.value, model.k.value] == pytest.approx([4.5**0.5, 4.5**0.5, 2], abs=1e-5)
    assert abs(model.x.value - model.y.value) <= 1e-6


def test_nothing_feasible_is_not_called_infeasible():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost, model.never = pyo.Objective(expr=model.x), pyo.Constraint(expr=model.x**2 <= -1)
    solver = solved(model, max_evaluations=2000)
    assert solver.termination_condition == "maxIterations"
    assert "does not prove" in solver.message


def run_script(monkeypatch, model, *arguments):
    model.write("model.nl")
    monkeypatch.setattr(sys, "argv", ["torchdec", "model", "-AMPL", *arguments])
    return script()


def test_no_objective_is_a_search_for_a_feasible_point_and_options_come_from_the_environment(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, None))
    model.root = pyo.Constraint(expr=model.x**2 == 2)
    monkeypatch.setenv("torchdec_options", 'runs 3 method="auto" seed=1')
    assert run_script(monkeypatch, model, "seed=2") == 0
    *lines, value, status = Path("model.sol").read_text().partition("suffix")[0].splitlines()
    assert (float(value), status) == (pytest.approx(2**0.5, abs=1e-6), "objno 0 0")
    assert lines[1].startswith("3 runs")


def test_an_unbounded_objective(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.x)
    assert run_script(monkeypatch, model) == 0
    assert "objno 0 300\n" in Path("model.sol").read_text()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("max_second=3", "did you mean 'max_seconds'"),
        ("runs=many", "runs must be a number"),
        ("runs", "has no value"),
        ("elites=2", "not a setting of auto"),
    ],
)
def test_a_bad_option_is_an_error(option, message, monkeypatch, capsys):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x)
    assert run_script(monkeypatch, model, option) == 2
    assert message in capsys.readouterr().err
    assert not Path("model.sol").exists()


def test_the_version_comes_without_torch_and_anything_else_is_the_command():
    probe = "import sys; from torchdec.run import script; script(); print('torch' in sys.modules)"
    assert python("-c", probe, "-v").stdout.split()[::2] == ["torchdec", "False"]
    assert (
        "thesis/45"
        in subprocess.run(["torchdec", "--list", "thesis-b"], capture_output=True, text=True, check=True).stdout
    )


def test_vbtol_is_echoed_as_ampl_s_library_does(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 3))
    model.cost = pyo.Objective(expr=model.x)
    model.write("model.nl")
    Path("model.nl").write_text(Path("model.nl").read_text().replace("g3 1 1 0", "g3 1 3 0 2.5e-07"))
    monkeypatch.setattr(sys, "argv", ["torchdec", "model", "-AMPL"])
    assert script() == 0
    assert "Options 5 1 3 0 0 0 1 1 2.5e-07 2.0 objno" in " ".join(Path("model.sol").read_text().split())
    assert ReaderFactory("sol")("model.sol").solution(0).variable["v0"]["Value"] == 2


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_are_the_objective_s_change_for_a_rise_of_each_limit(sense, script_on_the_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(0, None))
    x, goal = model.x, pyo.minimize if sense == 1 else pyo.maximize
    model.cost = pyo.Objective(expr=sense * (x[0] ** 2 + (x[1] - 5) ** 2 + 3 * x[2] - 7 * x[3]), sense=goal)
    model.low, model.high = pyo.Constraint(expr=x[0] >= 2), pyo.Constraint(expr=(1, x[1], 4))
    model.same, model.cap = pyo.Constraint(expr=2 * x[2] == 1), pyo.Constraint(expr=x[3] <= 6)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("torchdec").solve(model, options={"runs": 1})
    duals = [sense * model.dual[row] for row in (model.low, model.high, model.same, model.cap)]
    assert duals == pytest.approx([4, -2, 1.5, -7], abs=1e-5)
