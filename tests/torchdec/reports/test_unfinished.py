"""Unfinished cells are marked in every table and export, and enter no summary."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import pytest
from kit import disc, generations
from matplotlib.figure import Figure

from torchdec import Problem, TorchdecWarning, load_study, report, run_study, solve
from torchdec.reports import figures
from torchdec.reports.cec2017 import competition_tables
from torchdec.reports.comparison import compare
from torchdec.reports.document import SUFFIXES, Report
from torchdec.reports.formats import as_text
from torchdec.reports.study_tables import all_cells_table, all_summaries_table
from torchdec.reports.versus import versus_table
from torchdec.search.stop import Status
from torchdec.study.plan import CellKey

PROBLEMS = ["thesis/20", "thesis/18", "thesis/17"]
CANCELLED, ABSENT = CellKey("thesis/20", "ga-pfp"), CellKey("thesis/18", "dec-pfp")


def interrupted(result):
    return replace(result, status=(Status.INTERRUPTED,) * len(result))


@pytest.fixture
def stopped():
    study = run_study(PROBLEMS, "dec,ga", runs=4, stop=generations(0), out="study")
    study.results[CANCELLED] = interrupted(study.results[CANCELLED])
    del study.results[ABSENT]
    return study


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_cancelled_cell_is_in_no_summary_test_or_agreement(stopped):
    document = json.loads(Report(stopped).render("json"))
    assert [(each["problems"], each["left_out"]) for each in document["summaries"]] == [
        (2, ["thesis/18"]),
        (2, ["thesis/20"]),
    ]
    assert [each["problems"] for each in document["agreement"]] == [2, 2]
    assert "thesis/20" not in document["agreement"][1]["means_off"]
    assert [test.problem for test in compare(stopped).tests] == compare(stopped).problems == ["thesis/17"]
    assert [each["unfinished"] for each in document["cells"]] == [None, "interrupted", None, None, None]
    assert [each["unfinished"] for each in document["unfinished"]] == ["interrupted", "no result"]


@pytest.mark.parametrize("kind", SUFFIXES)
def test_every_format_marks_them(stopped, kind, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    text = Report(stopped).render(kind)
    assert "no result" in text
    assert "interrupted" in text
    if kind not in ("csv", "json"):
        assert all(part in text for part in ("not whole: 2 of 6 cells", "2 of 3", "cannot be compared"))


def test_each_row_of_a_table_or_an_export_is_marked(stopped):
    made = Report(stopped)
    for rows in (rows_of(made.render("csv")), rows_of(made.runs_csv()), all_cells_table(made.summaries).records()):
        marks = {(row["problem"], row["method"], row["unfinished"]) for row in rows if row["unfinished"]}
        assert marks == {(*CANCELLED, "interrupted"), (*ABSENT, "no result")}
    assert [row["left out"] for row in all_summaries_table(made.summaries).records()] == ["thesis/18", "thesis/20"]
    tables = {table.title: table.records() for table in made.tables()}
    assert tables["Mean f by method"][0]["ga-pfp"] == tables["Results of ga-pfp"][0]["unfinished"] == "interrupted"
    assert "not whole" in as_text(made.brief())


def test_versus_gives_them_no_figure_and_no_verdict(stopped):
    table = versus_table(stopped, "dec")
    cancelled, absent, _, totals, _ = table.records()
    assert [cancelled[name] for name in ("ga-pfp mean", "ga-pfp test", "best")] == [None, "", ""]
    assert (cancelled["unfinished"], absent["unfinished"]) == ("ga-pfp: interrupted", "dec-pfp: no result")
    assert sum(map(int, totals["ga-pfp test"].split("/"))) == 1
    assert "not whole" in table.lead


def test_no_figure_draws_them(stopped, monkeypatch):
    drawn, band = [], figures.gap_band
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(figures, "gap_band", lambda result, *rest: drawn.append(result) or band(result, *rest))
    Report(stopped).save_figures("figures", "svg")
    assert {(each.problem, each.method) for each in drawn} == stopped.results.keys() - {CANCELLED}


def test_the_competition_s_table_has_no_figures_for_them():
    study = run_study(disc(name="cec2017/c01"), "dec", runs=2, stop=generations(0))
    study.about("cec2017/c01")["builtin"] = True
    study.manifest["settings"]["runs"] = 25
    ((row,),) = (table.records() for table in competition_tables(study))
    assert (row["median"], row["unfinished"]) == (None, "2 of 25 runs")


def test_narrowing_keeps_the_unfinished_cells_of_what_was_named(stopped, capsys):
    for path in Path("study/cells").glob("*ga-pfp*"):
        path.unlink()
    assert load_study("study").methods == ["dec-pfp"]
    assert report.main(["study", "--problem=thesis/20", "--method=dec,ga", "--format=json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["unfinished"] == [{**CANCELLED._asdict(), "unfinished": "no result"}]
    assert "not whole: 1 of 2 cells" in printed.err
    assert report.main(["study", "--method=dec"]) == 0
    assert "unfinished" not in "".join(capsys.readouterr())


@pytest.mark.parametrize("kind", SUFFIXES)
def test_a_study_that_is_gaining_runs_has_nothing_to_summarise(kind):
    study = run_study(["thesis/20", disc()], "dec,ga", runs=2, stop=generations(0))
    study.manifest["settings"]["runs"] = 50
    assert "2 of 50 runs" in Report(study).render(kind)
    assert (Report(study).summaries.summaries(), compare(study)) == ([], None)


def test_an_own_problem_that_was_stopped_before_its_first_point():
    def stop(x):
        raise KeyboardInterrupt

    study = run_study(disc(name="p"), "dec", runs=2, stop=generations(0))
    with pytest.warns(TorchdecWarning, match="interrupted"):
        study.results[CellKey("p", "dec-pfp")] = solve(Problem(stop, [(0, 1)], name="p"), "dec", runs=2)
    assert all("interrupted" in Report(study).render(kind) for kind in SUFFIXES)


def test_an_own_problem_shows_its_best_so_far():
    study = run_study(disc(name="p"), "dec", runs=2, stop=generations(3))
    ((cell, result),) = study.results.items()
    study.results[cell] = interrupted(result)
    table = Report(study).brief()[0]
    assert (table.title, table.rows[0][1].value) == ("Best of p by dec-pfp (unfinished: interrupted)", result.best.fun)
