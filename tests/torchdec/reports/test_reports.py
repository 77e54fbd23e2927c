import csv
import io
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import torch
from kit import AWKWARD_NAMES, disc, generations, sphere
from markdown_it import MarkdownIt
from rich.console import Console
from scipy import stats

from torchdec import Problem, load_study, run_study, solve
from torchdec.report import main
from torchdec.reports import figures
from torchdec.reports.comparison import compare
from torchdec.reports.curves import gap_band, solved_share
from torchdec.reports.document import Report
from torchdec.reports.formats import print_tables
from torchdec.reports.rank_tests import friedman_p, holm
from torchdec.reports.scores import ranking_scores


@pytest.fixture(scope="module")
def thesis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("thesis")
    run_study(["thesis/20", "thesis/18", "thesis/38"], "fdec,ga,ps-filter", runs=12, stop=generations(60), out=folder)
    return str(folder)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    problems = [
        Problem(sphere, [(-1, 1)] * 2, inequalities={name: lambda x: x[..., 0]}, name=name, best_known=0)
        for name in AWKWARD_NAMES
    ]
    run_study(problems, {"[/b]$_": "fdec", "=cmd": "ga"}, runs=3, stop=generations(2), out=folder)
    return str(folder)


def printed(capsys, *arguments):
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.add(data)


def test_names_stay_text_in_every_format(awkward, capsys):
    names = set(AWKWARD_NAMES)
    assert all(name in printed(capsys, awkward) for name in names)
    assert {cell["problem"] for cell in json.loads(printed(capsys, awkward, "--format=json"))["cells"]} == names
    rows = csv.DictReader(io.StringIO(printed(capsys, awkward, "--format=csv")))
    assert {row["problem"] for row in rows} == names - {"=1+1"} | {"'=1+1"}
    markdown = MarkdownIt().enable("table").render(printed(capsys, awkward, "--format=markdown"))
    for page in (Page(markdown), Page(printed(capsys, awkward, "--format=html"))):
        assert page.texts >= names
        assert "b" not in page.tags
        assert all(link.startswith(("data:", "#")) for link in page.links)
    latex = printed(capsys, awkward, "--format=latex")
    assert all(
        text in latex for text in (r"a\_b \& 5\%", r"\textless{}b\textgreater{}", "{[}red{]}", "Größe", r"\$x\$")
    )


def test_names_stay_text_in_file_names(awkward):
    assert main([awkward, "--figures=figures"]) == 0
    files = [*Path(awkward, "cells").iterdir(), *Path("figures").iterdir()]
    assert len(list(Path(awkward, "cells").iterdir())) == 2 * len(AWKWARD_NAMES)
    assert all(path.stem.replace("-", "").replace("_", "").isalnum() for path in files)
    assert any("Größe" in path.name for path in files)


def test_a_control_character_cannot_reach_the_terminal():
    assert "\x1b" not in Report(run_study(disc(name="\x1b[2J"), "dec", runs=2, stop=generations(0))).render("table")


def test_a_narrow_terminal_loses_no_digit(thesis):
    report, screen = Report(load_study(thesis)), Console(file=io.StringIO(), width=60)
    print_tables(report.tables(), screen)
    numbers = {word for word in report.render("table").split() if word.lstrip("-").replace(".", "", 1).isdecimal()}
    assert numbers <= set(screen.file.getvalue().split())


def test_the_report_has_the_thesis_s_tables(thesis, capsys):
    text = printed(capsys, thesis, "--rho", "--rho-samples=1e4")
    for part in (
        "Summary of thesis-a",
        "that every method solved",
        "Friedman test",
        "Mean f by method",
        "-6875.94",
        "73.04",
    ):
        assert part in text
    assert "thesis/20" not in printed(capsys, thesis, "--problem", "thesis-b", "--method", "ga")


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_figures_as_files(thesis, kind, mark):
    assert main([thesis, "--problem=thesis/20", "--figures=figures", f"--figure-format={kind}"]) == 0
    files = list(Path("figures").iterdir())
    kinds = {"summary", "solved", "targets", "convergence", "filter", "population"}
    assert {path.stem.split("_")[0] for path in files} == kinds
    assert all(path.read_bytes().startswith(mark) for path in files)


def test_every_run_is_in_the_csv_to_the_last_bit(thesis):
    main([thesis, "--runs-csv=runs.csv"])
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    result = load_study(thesis)["thesis/20", "fdec-pfp"]
    assert len(rows) == 9 * 12
    assert [[float(row[name]) for name in ("x[0]", "x[1]", "g2")] for row in rows[:12]] == torch.cat(
        [result.x, result.inequalities[:, 1:]], 1
    ).tolist()


def test_rho_of_a_user_s_problem(capsys):
    Path("disc.py").write_text("from kit import disc\nproblem = disc()")
    (row,) = json.loads(printed(capsys, "--rho", "disc.py", "--rho-samples=200000", "--format=json"))
    assert row["rho"] == pytest.approx(100 * np.pi / 16, abs=4 * row["standard error"])
    assert row["standard error"] < 0.1


def test_holm_by_hand():
    assert holm(np.array([0.01, 0.04, 0.03, 0.005])).tolist() == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_infeasible_runs_rank_last_and_successes_tie():
    result = solve(disc(best_known=0), "dec", runs=5, stop=generations(0))
    result = replace(result, fun=torch.tensor([-9, -5, 3, 1e-6, 1e-5]), violation=torch.tensor([2.0, 1, 0, 0, 0]))
    assert ranking_scores([result])[0].tolist() == [3, 2, 1, 0, 0]


def test_the_comparison_is_scipy_s(thesis):
    study = load_study(thesis)
    comparison = compare(study)
    test = next(each for each in comparison.tests if each[:3] == ("thesis/18", "fdec-pfp", "ga-pfp"))
    results = study["thesis/18", "fdec-pfp"], study["thesis/18", "ga-pfp"]
    samples = (each.fun.clamp_min(each.success_threshold) for each in results)  # successful runs tie
    assert test.p == pytest.approx(stats.mannwhitneyu(*samples).pvalue)
    assert test.better == "fdec-pfp"
    assert sum(comparison.mean_ranks.values()) == pytest.approx(6)


def test_curves_end_at_the_results(thesis):
    result = load_study(thesis)["thesis/18", "ga-pfp"]
    assert gap_band(result, 680, 0).median[-1] == np.quantile(result.fun, 0.5, method="nearest") - 680
    easy = load_study(thesis)["thesis/38", "ga-pfp"]
    assert solved_share([result, easy])[1][-1] == pytest.approx(
        (result.summary()["success"] + easy.summary()["success"]) / 2
    )


def test_a_folder_that_is_no_study(capsys):
    assert main(["."]) == 2
    assert "no manifest.json" in capsys.readouterr().err


def test_friedman_s_p_is_exact_with_few_problems_and_near_chi_squared_with_many():
    assert friedman_p(np.array([[1.0, 2, 3]] * 2)) == pytest.approx(1 / 6)  # chi-squared gives 0.135
    assert friedman_p(np.array([[1.0, 2, 3]] * 4)) == pytest.approx(1 / 216)
    ranks = stats.rankdata(np.random.default_rng(0).normal(size=(60, 5)) + np.linspace(0, 0.3, 5), axis=1)
    assert friedman_p(ranks) == pytest.approx(stats.friedmanchisquare(*ranks.T).pvalue, abs=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1])
def test_a_convergence_figure_spans_as_many_decades_in_any_units(unit):
    study = run_study(Problem(lambda x: unit * (x**2).sum(-1), [(-9, 9)] * 3), "dec", runs=5, stop=generations(300))
    (band,) = figures._convergence(study, "problem").bands.values()
    assert 1e9 < band.median[0] / band.median[-1] < 1e12
