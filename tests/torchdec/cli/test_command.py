import json
from pathlib import Path

import pytest
from kit import python

from torchdec import load_problem, solve
from torchdec.run import main

BEAM = """import torchdec

def cost(x):
    print("evaluating")
    return x[..., 0] + x[..., 1]

problem = torchdec.Problem(cost, [(0, 2)] * 2, inequalities=lambda x: {"load": 1 - x[..., 0], "room": x[..., 1] - 1})
def other():
    return torchdec.Problem(lambda x: x[..., 0] * missing, [(0, 1)])
"""


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("thesis/46", "unknown problem 'thesis/46'"),
        ("thesus", "did you mean 'thesis'"),
        ("absent.py", "cannot read absent.py"),
        ("", "name a problem"),
        ("thesis/1 --method decc", "unknown method 'decc'"),
        ("thesis/1 --method de", "'de' handles bounds only, and thesis/1 has constraints"),
        ("thesis/1 --device gpu", "unknown device 'gpu'"),
        ("thesis/1 --runs 0", "runs must be at least 1"),
        ("thesis/1 --runs 1e12", "lower runs"),
        ("thesis/1 --runs many", "--runs"),
        ("thesis/1 --method dec --cr 2", "crossover_rate must be between 0 and 1"),
        ("thesis/1 --method dec --population 3", "population must be"),
        ("thesis/1 --method dec --poll-step 0.2", "it is for psdec, psfdec"),
        ("thesis/1 --max-seconds nan", "max_seconds must be a number"),
        ("thesis/1 --equality-tolerance=-1", "equality_tolerance"),
        ("cec2006/g20 --until-best-known", "no best known value"),
        ("thesis/1 --workers 2 --scheduler 127.0.0.1:1", "not both"),
        ("thesis/1 --params rows.csv", "takes none"),
        ("thesis/1 --frobnicate", "unrecognized"),
    ],
)
def test_bad_usage_gets_one_line_and_status_2(arguments, cause, capsys):
    assert main([*arguments.split(), "--out", "study"]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err
    assert not Path("study").exists()


def test_json_is_strict_and_has_the_api_s_numbers(capsys):
    assert main(["thesis/38", "thesis/14", "--method", "dec-sfp", "--runs", "3", "--seed", "4", "--json"]) == 0
    document = strict_json(capsys.readouterr().out)
    solved, infeasible = document["cells"]
    assert solved.items() >= solve(load_problem("thesis/38"), "dec-sfp", runs=3, seed=4).summary().items()
    assert (infeasible["feas"], infeasible["mean"], infeasible["success_performance"]) == (0, None, None)
    assert [(each["set"], each["SR"], each["TFeas"]) for each in document["summaries"]] == [
        ("thesis-b", 1, 3),
        ("thesis-a", 0, 0),
    ]


def test_until_best_known_stops_at_the_first_success(capsys):
    main(["cec2006/g06", "--runs", "3", "--until-best-known", "--json"])
    (cell,) = strict_json(capsys.readouterr().out)["cells"]
    assert (cell["method"], cell["success"], cell["best"]["status"]) == ("auto", 100, "target")
    assert cell["evaluations"] < 1.5 * cell["success_performance"]


def test_the_table_has_the_published_figures(capsys):
    main(["thesis/20", "thesis/38", "--method", "psfdec", "--runs", "2"])
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("thesis/20")).split()
    assert (row[2], row[9], row[-1]) == ("-6961.814", "-6961.81", "18497")


def test_list_and_help(capsys):
    assert main(["--list"]) == main(["--list", "thesis/20"]) == 0
    with pytest.raises(SystemExit):
        main(["--help"])
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("engineering/spring", "ps-filter", "82.82", "--penalty-coefficient"))


def test_a_user_s_answer_comes_first_even_from_a_file_named_problems():
    Path("problems.py").write_text(BEAM)
    finished = python("-m", "torchdec.run", "problems.py", "thesis/38", "--runs=2", "--max-evaluations=200")
    assert finished.returncode == 0, finished.stderr
    lines = [line.split() for line in finished.stdout.splitlines()]
    assert lines[0] == ["Best", "of", "problems", "by", "auto"]
    assert lines[1][:4] == ["All", "2", "runs", "agree"]
    assert [" ".join([line[0], *line[2:]]) for line in lines[4:7]] == [
        "f feasible",
        "x[0] 0 2",
        "x[1] 0 2 on its lower bound 1",
    ]
    assert [(line[0], *line[-2:]) for line in lines[7:9]] == [("load", "active", "1"), ("room", "met", "0")]
    assert "evaluating" not in finished.stdout


@pytest.mark.parametrize(
    ("text", "name", "status", "message"),
    [
        (BEAM, ":other", 1, "beam.py, line 9: NameError"),
        (BEAM.replace("x[..., 0] + x[..., 1]", "x[0]"), "", 1, "(beam.py, line 3) returned shape"),
        (BEAM.replace("def cost(x):", "def cost(x)"), "", 2, "beam.py, line 3: SyntaxError"),
        (BEAM.replace("(0, 2)", "(2, 0)"), "", 2, "beam.py, line 7: the bounds (2, 0)"),
        (BEAM, ":cots", 2, "unknown name 'cots'"),
        ("x = 1", "", 2, "defines no Problem"),
    ],
)
def test_a_mistake_in_the_file_is_shown_at_its_line(text, name, status, message, capsys):
    Path("beam.py").write_text(text)
    assert main([f"beam.py{name}", "--runs", "2"]) == status
    assert message in capsys.readouterr().err


def test_headless_use_never_imports_textual():
    script = """
import sys, torchdec.run, torchdec.report
torchdec.run.main(["thesis/20", "--runs=2", "--max-generations=1", "--out=study"])
torchdec.report.main(["study"])
assert not [name for name in sys.modules if name.startswith(("textual", "torchdec_tui", "matplotlib", "distributed"))]
"""
    finished = python("-c", script)
    assert finished.returncode == 0, finished.stderr
