"""CEC 2017 on data of the tests' own. tests/benchmarks/cec2017.py holds it against the organisers' values."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from torchdec import ProblemError, Solver, load_problem, report, run
from torchdec.catalog.suites import find_benchmarks

STEMS = ["M_2", "M1_5", "M2_5", *(f"M_{number}" for number in range(21, 29))]
SHIFT = np.linspace(-3, 3, 100)


@pytest.fixture
def data(monkeypatch):
    """Each matrix moves every coordinate one place forward."""
    Path("cec").mkdir()
    for number in range(1, 29):
        np.savetxt(f"cec/shift_data_{number}.txt", SHIFT[None], newline="\r\n")
    for stem in STEMS:
        np.savetxt(f"cec/{stem}_D10.txt", np.roll(np.eye(10), 1, 0))
    monkeypatch.setenv("TORCHDEC_CEC2017", "cec")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("benchmark", find_benchmarks("cec2017-n10"), ids=lambda each: each.name)
def test_each_has_its_listed_shape_and_a_true_tape(benchmark, data):
    problem = pickle.loads(pickle.dumps(load_problem(benchmark.name)))
    solver = Solver(problem, "dec", seed=0)
    solver.step()
    result = solver.result()
    assert solver._driver.evaluator.tape
    assert (problem.size, result.inequalities.shape[1], result.equalities.shape[1]) == benchmark.shape


def test_values_that_can_be_worked_out_by_hand(data):
    def at(name, y):
        values = load_problem(f"cec2017-n10/{name}").evaluate(SHIFT[:10] + y)
        return torch.cat([values.fun[None], values.inequalities, values.equalities]).tolist()

    assert at("c01", np.ones(10)) == pytest.approx([385, 10 * (1 - 5000 * math.cos(0.1 * math.pi) - 4000)])
    assert at("c11", np.arange(10.0)) == pytest.approx([45, 0, 9], abs=1e-9)
    y = np.sin(np.arange(10.0))
    assert at("c22", y) == pytest.approx(at("c13", np.roll(y, 1)))


def test_without_the_data_it_lists_and_says_what_to_download(monkeypatch, capsys):
    monkeypatch.delenv("TORCHDEC_CEC2017", raising=False)
    assert run.main(["--list"]) == run.main(["--list", "cec2017-n100"]) == 0
    assert "cec2017-n100/c28" in capsys.readouterr().out
    with pytest.raises(ProblemError, match=r"download .* and set TORCHDEC_CEC2017"):
        load_problem("cec2017/c01")


@pytest.mark.parametrize("text", [None, "", "1 2 3", "1 " * 99 + "x", "1 " * 99 + "nan"])
def test_a_missing_or_damaged_file_is_named(text, data):
    Path("cec/M_2_D10.txt").unlink() if text is None else Path("cec/M_2_D10.txt").write_text(text)
    with pytest.raises(ProblemError, match=r"M_2_D10\.txt"):
        load_problem("cec2017-n10/c02")


def test_a_study_has_the_competition_s_table_and_notices_other_data(data, capsys, monkeypatch):
    arguments = ["cec2017-n10/c19", "--method=dec", "--runs=3", "--max-generations=2", "--out=study"]
    assert run.main(arguments) == 0
    np.savetxt("cec/shift_data_19.txt", SHIFT[None] + 1)
    assert run.main(arguments) == 2
    assert "the problem's data changed" in capsys.readouterr().err
    monkeypatch.delenv("TORCHDEC_CEC2017")
    assert report.main(["study"]) == 0
    assert "CEC 2017 results of dec" in capsys.readouterr().out
