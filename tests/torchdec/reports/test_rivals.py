"""Published runs in the tables and tests."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from kit import AWKWARD_NAMES, disc, generations
from matplotlib.figure import Figure

from torchdec import SettingError, TorchdecWarning, load_study, report, run_study
from torchdec.reports.cec2017 import competition_tables
from torchdec.reports.comparison import compare
from torchdec.reports.document import SUFFIXES, Report
from torchdec.reports.rival_file import read_rivals
from torchdec.reports.versus import versus_table

HEADER = "problem,f,violation\n"
ROWS = "".join(f"g09,{9e8 + run},0\n" for run in range(6)) + "G04,-30665.5386718,0\n" * 5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rivals")
    run_study(["cec2006/g04", "cec2006/g09", "cec2006/g24"], "dec,ga", runs=8, stop=generations(20), out=folder)
    return str(folder)


@pytest.fixture
def printed(folder, capsys):
    def run(*arguments, text=HEADER + ROWS, name="Them", status=0):
        Path("them.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        assert report.main([folder, f"--rival={name}=them.csv", *arguments]) == status
        return capsys.readouterr()

    return run


def ended_at(fun, violation=0.0, name="p", builtin=True, **more):
    """A study whose eight runs all ended with these values."""
    study = run_study(disc(name=name), "dec", runs=8, stop=generations(3))
    study.about(name)["builtin"] = builtin
    ((cell, result),) = study.results.items()
    values = {"fun": torch.full_like(result.fun, fun), "violation": torch.full_like(result.fun, violation)}
    study.results[cell] = replace(result, **values, **more)
    return study


def rivals_of(study, row):
    Path("them.csv").write_text(HEADER + f"{row}\n" * 8)
    return read_rivals(["Them=them.csv"], study)


def test_a_rival_is_tested_where_it_has_runs_and_takes_nothing_from_the_others(printed, folder):
    document = json.loads(printed("--format=json").out)
    comparison, alone = document["comparison"], compare(load_study(folder))
    verdicts = {
        each["problem"]: each["better"]
        for each in comparison["tests"]
        if (each["first"], each["second"]) == ("dec-pfp", "Them")
    }
    assert verdicts == {"cec2006/g04": "Them", "cec2006/g09": "dec-pfp"}
    assert [each["p"] for each in comparison["tests"] if each["second"] != "Them"] == [test.p for test in alone.tests]
    assert (comparison["unranked"], comparison["without_rivals"]["mean_ranks"]) == (["cec2006/g24"], alone.mean_ranks)
    cell, summary = document["cells"][-1], document["summaries"][-1]
    assert [cell[name] for name in ("runs", "success", "iter", "feval", "evaluations")] == [5, 100, None, None, None]
    assert [summary[name] for name in ("SR", "TFeas", "AvgFe", "left_out")] == [1, 11, None, ["cec2006/g24"]]


def test_versus_on_either_side_and_narrowing(printed):
    def marks(*arguments):
        rows = json.loads(printed("--format=json", *arguments).out)
        return [row.get("Them test", row.get("dec-pfp test")) for row in rows[:-1]]

    assert marks("--versus=dec") == ["+", "-", "", "1/0/1"]
    assert marks("--versus=Them") == ["-", "+", "", "1/0/1"]
    assert marks("--versus=Them", "--method=dec,Them", "--problem=cec2006/g09") == ["+", "1/0/0"]
    assert "8 (5 to 6 for Them)" in printed("--versus=dec").out
    assert "Them" not in printed("--method=dec,ga").out
    assert "Results of Them" in printed("--method=Them").out
    printed("--runs-csv=runs.csv")
    last = list(csv.DictReader(io.StringIO(Path("runs.csv").read_text())))[-1]
    assert [last[name] for name in ("method", "f", "evaluations")] == ["Them", "-30665.5386718", ""]


@pytest.mark.parametrize("kind", SUFFIXES)
@pytest.mark.parametrize("versus", [[], ["--versus=dec"]])
def test_its_name_stays_text_in_every_format(printed, kind, versus, monkeypatch):
    words = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: words.extend(map(str, figure.findobj())))
    text = printed(f"--format={kind}", *versus, name="=Them<i>_").out
    escaped = {
        "html": "=Them&lt;i&gt;_",
        "markdown": r"=Them&lt;i&gt;\_",
        "latex": r"=Them\textless{}i",
        "csv": "'=Them<i>_",
    }
    assert escaped.get(kind, "=Them<i>_") in text
    assert ("<i>" in text) == (kind in ("table", "json", "csv"))
    assert not any("Them" in each for each in words)


def test_any_name_will_do(printed):
    for name in AWKWARD_NAMES:
        assert (
            json.loads(printed("--format=json", f"--method=dec,{name}", name=name).out)["rivals"][0]["method"] == name
        )


def test_it_is_read_as_a_params_file_is(printed):
    untidy = "Our runs\n\n Violation ;F;Problem\n" + "".join(
        f"0;{row.split(',')[1].replace('.', ',')};{row[:3]}\r\n" for row in ROWS.split()
    )
    assert printed(text=untidy.encode("utf-16")).out == printed().out
    ambiguous = "problem;f;violation\ng09;1,234;0\n"
    assert "--rival-decimal" in printed(text=ambiguous, status=2).err
    assert json.loads(printed("--format=json", "--rival-decimal=.", text=ambiguous).out)["cells"][-1]["min"] == 1234
    cyrillic = (HEADER + ROWS + "Балка,1,0\n").encode("cp1251")
    assert "--rival-encoding" in printed(text=cyrillic).err
    assert "no runs to compare with Балка" in printed("--rival-encoding=cp1251", text=cyrillic).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "g09,700,-1", "line 2, column 'violation': '-1' is negative"),
        (HEADER + "g09,nan,0", "line 2, column 'f': 'nan' is not a plain number"),
        (HEADER + "g09,1e999,0", "line 2, column 'f'"),
        (HEADER + "g09,700,0\n,701,0", "line 3, column 'problem': the cell is empty"),
        (HEADER + "c01,700,0", "name the problems as it does: cec2006/g04"),
        ("problem,f\ng09,700", "no column for 'violation'"),
        ("problem,run,f,violation\ng09,mean,700,0\ng04,1,0,0", "line 2, column 'run': 'mean' looks like a summary"),
        ("problem,Method,f,violation\ng09,a,700,0\ng09,b,701,0", "line 3, column 'Method': the runs of 'a' and 'b'"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(printed, text, message):
    error = printed(text=text, status=2).err
    assert "them.csv" in error
    assert message in error


def test_a_bad_name_is_refused(printed):
    assert "has that name" in printed(name="DEC-pfp", status=2).err
    assert "has that name" in printed("--rival=them=them.csv", status=2).err
    assert "needs a name and a file" in printed("--rival=them.csv", status=2).err


def test_a_short_name_must_fit_one_problem():
    study = run_study([disc(name="n10/c01"), disc(name="n30/c01")], "dec", runs=2, stop=generations(0))
    with pytest.raises(SettingError, match=r"line 2.*could be n10/c01 or n30/c01"):
        rivals_of(study, "c01,1,0")
    assert list(rivals_of(study, "n30/c01,1,0")[0].runs) == ["n30/c01"]


@pytest.mark.parametrize(
    ("ours", "theirs", "better"),
    [
        ({"fun": 1e-27}, "1e-29,0", None),
        ({"fun": 1e-27, "builtin": False}, "0,0", None),
        ({"fun": 1e-9, "builtin": False}, "0,0", "Them"),
        ({"fun": 1e-3}, "0.00E+00,0", "Them"),
        ({"fun": 1e-3}, "0.00,0", None),
        ({"fun": 13.5727871}, "1.36E+01,0", None),
        ({"fun": 13.5727871}, "13.57,0", None),
        ({"fun": 13.5727871}, "13.58,0", "dec-pfp"),
        ({"fun": 0.54}, "0.5,0\np,0.512345678901,0", "Them"),
        ({"fun": 1, "violation": 31}, "2,15.5", None),
        ({"fun": 9}, "2,1e-9", "dec-pfp"),
    ],
)
def test_what_is_not_known_or_does_not_matter_decides_nothing(ours, theirs, better):
    study = ended_at(**ours)
    rivals = rivals_of(study, f"p,{theirs}")
    assert compare(study, rivals).tests[0].better == better
    if "violation" not in ours:
        assert versus_table(study, "dec", rivals).records()[0]["best"] == (better or "dec-pfp, Them")


def test_success_is_not_guessed_from_too_few_digits():
    study = ended_at(1.3934, best_known=1.3934, success_threshold=1.3935)
    summaries = Report(study, rivals=rivals_of(study, "p,1.4,0")).summaries.summaries()
    assert (summaries[-1]["SR"], summaries[-1]["success"]) == (None, None)
    with pytest.warns(TorchdecWarning, match="below the best known"):
        rivals_of(study, "p,0,0")


def test_the_objective_of_a_model_that_maximises_is_not_taken_for_f():
    study = ended_at(-20, is_negated=True)
    with pytest.raises(SettingError, match="change the sign"):
        rivals_of(study, "p,21,0")
    assert compare(study, rivals_of(study, "p,-21,0")).tests[0].better == "Them"


def test_runs_that_are_wholly_apart_and_still_too_few_say_so():
    study = ended_at(1)
    Path("few.csv").write_text(HEADER + "p,0,0\n" * 3)
    Path("many.csv").write_text(HEADER + "p,1,0\n" * 8)
    rivals = read_rivals(["Few=few.csv", "Many=many.csv", "More=many.csv"], study)
    table = versus_table(study, "dec", rivals)
    assert table.records()[0]["Few test"] == "="
    assert "1 of 3 tests cannot reach 0.05" in table.lead


def test_a_rival_with_one_run_says_how_many_of_ours_would_do():
    study = ended_at(1, name="cec2017/c01")
    Path("them.csv").write_text(HEADER + "c01,5,0")
    rivals = read_rivals(["Them=them.csv"], study)
    assert "40 runs would do" in versus_table(study, "dec", rivals).lead
    assert competition_tables(study, rivals)[1].records()[0]["median"] == 5


def test_a_value_that_has_lost_its_zeros_does_not_tie_with_a_better_one(printed):
    text = HEADER + "g24,-5,0\n" * 8 + "g04,-30665.5,0\n" * 8
    tests = json.loads(printed("--format=json", text=text).out)["comparison"]["tests"]
    assert [test["better"] for test in tests if test["problem"] == "cec2006/g24" and test["second"] == "Them"] == [
        "dec-pfp",
        "ga-pfp",
    ]
    rival = read_rivals(["Them=them.csv"], run_study("cec2006/g24", "dec", runs=1, stop=generations(1)))[0]
    assert rival.runs["cec2006/g24"].rounding == pytest.approx(0.05)
