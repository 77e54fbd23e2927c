"""The table that papers print, and comparisons that count a problem once."""

import itertools
import json

import numpy as np
import pytest
import torch
from kit import AWKWARD_NAMES
from scipy import stats

from torchdec import DEC, Stop, load_problem, report, run_study
from torchdec.catalog.suites import find_benchmarks
from torchdec.reports.comparison import compare
from torchdec.reports.document import Report
from torchdec.reports.drawing import styles_of
from torchdec.reports.rank_tests import mann_whitney
from torchdec.reports.versus import versus_table


def small_study(**options):
    methods = {"poor": DEC(population=5, scale_max=0.4), "middling": DEC(), "twin": DEC(), AWKWARD_NAMES[1]: "auto"}
    return run_study(["thesis/20", "thesis/18", "cec2006/g06"], methods, runs=10, stop=Stop(2500), **options)


def test_marks_bold_and_totals():
    table = versus_table(small_study(), "middling")
    *rows, totals, ranks = table.records()
    assert [rows[1][f"{method} test"] for method in ("poor", "twin", "<b>")] == ["-", "=", "+"]
    assert [row["best"] for row in rows] == ["<b>"] * 3
    assert (totals["twin test"], totals["<b> test"], ranks["<b> mean"]) == ("0/2/0", "2/0/0", 1)
    assert "cec2006/g06 is thesis/20" in table.note


def test_every_format(capsys):
    small_study(out="study")
    bold = {
        "table": "*-6.96",
        "markdown": "**-6.96",
        "latex": r"\boldmath$-6.96",
        "html": "<b>-6.96",
        "csv": "best",
        "json": '"best"',
    }
    for kind, text in bold.items():
        assert report.main(["study", "--versus=middling", f"--format={kind}"]) == 0
        assert text in capsys.readouterr().out
    assert report.main(["study", "--versus=midling"]) == 2
    assert "did you mean 'middling'" in capsys.readouterr().err


@pytest.mark.parametrize("runs", [5, 6])
def test_two_verdicts_are_one_or_both_reports_say_why_no_test_can_pass(runs):
    problems = ["thesis/20", "thesis/18", "thesis/17", "thesis/16"]
    study = run_study(problems, "dec,fdec,psdec,ga,auto", runs=runs, stop=Stop(2500))
    document = Report(study)
    tests = json.loads(document.render("json"))["comparison"]["tests"]
    in_main = {
        (each["problem"], each["better"], *{each["first"], each["second"]} - {each["better"]})
        for each in tests
        if each["better"]
    }
    tables = {method: versus_table(study, method) for method in study.methods}
    in_versus = {
        (row["problem"], own, other)
        for own, table in tables.items()
        for row in table.records()[:-2]
        for other in study.methods
        if row.get(f"{other} test") == "-"
    }
    assert in_main == in_versus
    assert bool(in_main) == (runs == 6)
    warning = "no test can reach 0.05, however the methods differ; 6 runs would do"
    assert (warning in document.render("table")) == (warning in tables["auto"].lead) == (runs == 5)


@pytest.mark.parametrize(
    ("ours", "theirs"), [([0] * 3, [1] * 3), ([0] * 9, [0, 0, 1]), ([1, 4, 4, 6, 9], [0, 1, 1, 2])]
)
def test_few_runs_with_ties_get_the_exact_p(ours, theirs):
    exact = stats.mannwhitneyu(ours, theirs, method=stats.PermutationMethod(n_resamples=np.inf))
    p, ours_lead = mann_whitney(np.array(ours), np.array(theirs))
    assert (p, ours_lead) == (pytest.approx(exact.pvalue), exact.statistic < len(ours) * len(theirs) / 2)


def test_a_rank_test_counts_a_problem_once():
    assert compare(small_study()).problems == ["thesis/20", "thesis/18"]


def test_all_problems_that_are_the_same_are_marked_so():
    benchmarks = [each for suite in ("thesis", "cec2006", "engineering") for each in find_benchmarks(suite)]
    problems, shares = (
        {each.name: load_problem(each.name) for each in benchmarks},
        torch.linspace(0.2, 0.7, 99).double(),
    )
    for one, other in itertools.combinations(benchmarks, 2):
        first, second = problems[one.name], problems[other.name]
        x = first.bounds[:, 0] + shares[: first.size] * first.bounds.diff()[:, 0]
        is_same = first.size == second.size and float(first.evaluate(x).fun) == pytest.approx(
            float(second.evaluate(x).fun)
        )
        assert is_same == ((one.same_as or one.name) == (other.same_as or other.name)), (one.name, other.name)


def test_curves_differ_in_more_than_colour():
    assert len({str(style["linestyle"]) for style in styles_of(list("abcdefghij")).values()}) == 10
