"""What AMPL and JuMP send and expect, beside Pyomo."""

import math
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.opt import ReaderFactory

from torchdec import load_problem, solve
from torchdec.run import script


def sol_of(monkeypatch, *arguments):
    """The words of model.sol after its message."""
    monkeypatch.setattr(sys, "argv", ["torchdec", "model.nl", "-AMPL", *arguments])
    assert script() == 0
    return Path("model.sol").read_text().partition("\n\n")[2].split()


def suffix(words, name):
    start = words.index(name)
    assert (words[start - 6], words[start - 5], int(words[start - 3])) == ("suffix", "4", len(name) + 1)
    entries = words[start + 1 :][: 2 * int(words[start - 4])]
    return dict(zip(map(int, entries[::2]), map(float, entries[1::2]), strict=True))


def write_bounded_model(sense=1):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=lambda _, index: [(None, None), (0.5, None), (1, 1), (0, 2)][index])
    a, b, c, d = model.x.values()
    cost = (a - 3) ** 2 + (b - 1) ** 2 + a * c + (d - 4) ** 2
    model.cost = pyo.Objective(expr=sense * cost, sense=sense)
    model.row = pyo.Constraint(expr=a + b + c <= 3)
    model.write("model.nl")


@pytest.mark.parametrize(
    ("header", "echo"),
    [
        ("g9 2 1 0 6 20130207 0 4 0 240", "9 2 1 0 6 20130207 0 4 0 240 1 1 4 4"),
        ("g5 0 3 0 -4 20130207 1e-05", "7 0 3 0 -4 20130207 1 1 4 4 1e-05"),
        ("G4 1 1", "4 1 1 0 0 1 1 4 4"),
        ("g", "3 0 0 0 1 1 4 4"),
    ],
)
def test_the_header_s_options_are_echoed(header, echo, monkeypatch):
    write_bounded_model()
    Path("model.nl").write_text(Path("model.nl").read_text().replace("g3 1 1 0", header))
    assert " ".join(sol_of(monkeypatch, "runs=1")).startswith(f"Options {echo} ")


@pytest.mark.parametrize("method", ["auto", "sqp"])
@pytest.mark.parametrize("sense", [1, -1])
def test_duals_of_bounds_are_the_objective_s_change_for_a_rise_of_each(sense, method, monkeypatch):
    write_bounded_model(sense)
    words = sol_of(monkeypatch, "runs=2", f"method={method}")
    for name, duals in (("lower_bound_duals", [0, 1, 3.5, 0]), ("upper_bound_duals", [0, 0, 0, -4])):
        assert [sense * each for each in suffix(words, name).values()] == pytest.approx(duals, abs=1e-5)
    in_pyomo = ReaderFactory("sol")("model.sol", suffixes=["rc"]).solution(0).variable
    assert [sense * each["rc"] for each in in_pyomo.values()] == pytest.approx([0, 1, 3.5, -4], abs=1e-5)


def test_duals_that_are_not_known_are_left_out(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 3))
    model.cost, model.row = pyo.Objective(expr=model.x), pyo.Constraint(expr=model.x**2 <= 8)
    model.write("model.nl")
    words = sol_of(monkeypatch, "method=dec", "max_generations=5")
    assert (words[5:9], words[-3:]) == (["1", "0", "1", "1"], ["objno", "0", "0"])


@pytest.mark.parametrize(
    "arguments",
    [['method="sqp"', "runs=3"], ["method='sqp' runs = 3"], ["method sqp", 'runs="3"'], ['"method=sqp"', "runs", "3"]],
)
def test_options_as_jump_sends_them(arguments, monkeypatch, capsys):
    write_bounded_model()
    sol_of(monkeypatch, "method=sqp", "runs=3")
    expected = capsys.readouterr().out.rpartition(",")[0]
    sol_of(monkeypatch, *arguments)
    assert capsys.readouterr().out.rpartition(",")[0] == expected


@pytest.mark.parametrize(
    ("objective", "value"), [("O0 0\nn0", 0), ("O0 1\nn0.1", -0.1), ("O0 0\no39\nn2", math.sqrt(2))]
)
def test_a_constant_objective_ends_once_feasible(objective, value, monkeypatch):
    header = "g3 1 1 0\n 2 1 1 0 0 0\n 1 1\n 0 0\n 2 0 0\n 0 0 0 1\n 0 0 0 0 0\n 2 0\n 0 0\n 0 0 0 0 0\n"
    rest = "x2\n0 2\n1 2\nr\n1 0.01\nb\n0 -2 2\n0 -2 2\nk1\n1\nJ0 2\n0 0\n1 0\n"
    Path("model.nl").write_text(f"{header}C0\no0\no2\nv0\nv0\no2\nv1\nv1\n{objective}\n{rest}")
    for method in ("auto", "sqp", "dec"):
        best = solve(load_problem("model.nl"), method, seed=0).best
        assert (best.feasible, best.fun, best.status) == (True, value, "target")
        assert best.evaluations < 3000
    words = sol_of(monkeypatch)
    assert (words[9], words[12:15]) == ("0.0", ["objno", "0", "0"])
    assert float(words[10]) ** 2 + float(words[11]) ** 2 <= 0.01 + 1e-9
