"""Targets reached, performance profiles and CEC 2006's tables, against figures worked out by hand."""

import json
import math
import statistics
from dataclasses import replace

import numpy as np
import pytest
from kit import generations
from scripted_studies import FAR, line, script, scripted, without_milestones

from torchdec import Problem, Stop, run_study
from torchdec.reports import papers
from torchdec.reports.cec2006 import errors_at, evaluations_to_success, fitting_budgets
from torchdec.reports.contests import contests
from torchdec.reports.document import Report
from torchdec.reports.paper_figures import paper_figures
from torchdec.reports.profiles import profile_of
from torchdec.reports.summaries import Summaries
from torchdec.reports.targets import target_shares
from torchdec.study.plan import CellKey

OPTIMUM = (0, -1, 0)


@pytest.fixture(scope="module")
def study():
    """On q, whose best known value is lower, nobody succeeds. On r there is none."""
    quick = script({4: (1, -1, 0), 8: (-5, 1, 0), 40: OPTIMUM, 50: FAR}, {400: FAR})
    steady = script({100: OPTIMUM}, {120: OPTIMUM, 130: FAR})
    return scripted([line("p"), line("q", -1), line("r", None)], {"quick": quick, "steady": steady}, 2)


def contest_of(study):
    (contest,) = contests(Summaries(study))
    return contest


def share_at(shares, method, budget):
    return shares.reached[method][np.searchsorted(shares.budgets, budget, "right") - 1]


def captions(study):
    return {name.rsplit("_", 2)[0]: caption for name, caption, _ in paper_figures(Summaries(study))}


def test_targets_count_at_the_point_that_reached_them(study):
    exact, _ = target_shares(contest_of(study))
    assert (exact.problems, exact.is_exact) == (["p", "q"], True)
    # An error of 1 is within 11 targets, and one of 2 within 9. There are four variables.
    pairs = {0.99: 0, 1: 11 + 9, 9.9: 11 + 9, 10: 51 + 11, 1e9: 51 + 11}
    assert {at: share_at(exact, "quick", at) for at in pairs} == pytest.approx(
        {at: 100 * count / (2 * 2 * 51) for at, count in pairs.items()}
    )
    assert exact.gave_up["quick"] == statistics.median([400, 50, 400]) / 4


def test_samples_have_a_figure_of_their_own_that_says_so(study):
    _, sampled = target_shares(contest_of(study))
    assert (sampled.problems, sampled.is_exact, sampled.coarseness) == (["r"], False, 1)
    assert [share_at(sampled, "quick", at) for at in (12, 13)] == [0, 50]  # at the end of its one batch
    found = captions(study)
    assert "Not exact" in found["targets_sampled"]
    assert "Not exact" not in found["targets"]


def test_one_older_cell_takes_its_whole_problem_to_the_samples(study):
    older = without_milestones(study, "p", "steady")
    assert [each.problems for each in target_shares(contest_of(older))] == [["q"], ["p", "r"]]
    assert profile_of(contest_of(older)).costs["quick"][0] == 50 + 400
    assert "end of its batch" in captions(older)["profile"]
    tables = {table.title: table for table in papers.paper_tables(older)}
    assert [row[0] for row in tables["Evaluations to success of steady"].rows] == ["q"]
    assert "without milestones: p." in tables["Evaluations to success of steady"].note


def test_a_profile_s_cost_has_the_failed_runs_in_it(study):
    profile = profile_of(contest_of(study))
    assert profile.costs == {"quick": [40 + 400, math.inf], "steady": [110, math.inf]}
    assert profile.ratios == {"quick": [4, math.inf], "steady": [1, math.inf]}
    (figure,) = (figure for name, _, figure in paper_figures(Summaries(study)) if name.startswith("profile"))
    assert [each.get_xydata()[:2].tolist() for each in figure.axes[0].lines] == [[[1, 0], [4, 50]], [[1, 50], [6, 50]]]


def test_methods_are_compared_only_where_all_have_finished(study):
    cut = replace(study, results=study.results | {CellKey("p", "quick"): study["p", "quick"][:1]})
    records = papers.paper_records(Summaries(cut))
    for key in ("targets_reached", "performance_profiles"):
        assert (records[key][0]["problems"], records[key][0]["left_out"]) == (["q"], ["p"])
    assert ("p", "quick") not in {(each["problem"], each["method"]) for each in records["errors_at_budgets"]}
    assert "leaves out 1 problem" in captions(cut)["targets"]


def test_errors_are_sorted_as_cec_2006_asks():
    runs = [
        {"else": (-9, 2, -0.5), 600: (-9, 2, -0.5)},
        {500: (3, -1, 0), 501: OPTIMUM},
        {"else": (-7, 30, 5e-5), 600: OPTIMUM},  # its equality is met
        {"else": (-2, 0.005, 0.1), 20: (-2, 0.005, 0.1)},
        {1: (2, -1, 0)},
    ]
    result = scripted(line(best_known=1), {"it": script(*runs)}, 5)["p", "it"]
    errors = [-10, 2, -8, -3, 1]
    assert errors_at(result, 500) == {
        **{"evaluations": 500, "best": 1, "median": -3, "worst": -8},
        **{"best_violated": 0, "median_violated": 2, "worst_violated": 1, "c": [0, 1, 1], "v": pytest.approx(0.0525)},
        **{"mean": pytest.approx(statistics.mean(errors)), "dev": pytest.approx(statistics.stdev(errors))},
        **{"feas": 40, "ended": 40},
    }
    assert errors_at(result, 5000)["best"] == -1
    assert evaluations_to_success(result) == {
        **{"best": 501, "median": 600, "worst": 600, "mean": 550.5, "dev": pytest.approx(statistics.stdev([501, 600]))},
        **{"success_performance": 550.5 * 5 / 2, "feas": 60, "success": 40},
    }


@pytest.mark.parametrize(
    ("longest", "limit", "budgets"),
    [
        (499_950, 500_000, [5000, 50_000, 500_000]),
        (500_000, None, [5000, 50_000, 500_000]),
        (60_000, 60_000, [5000, 50_000]),
        (3000, None, [500, 5000]),
        (30, None, [500]),
        (300, 300, []),
    ],
)
def test_only_budgets_that_fit_the_study_are_shown(study, longest, limit, budgets):
    result = study["p", "quick"]
    assert fitting_budgets([replace(result, evaluations=0 * result.evaluations + longest)], limit) == budgets


def test_a_run_without_a_finite_point_is_the_worst_and_has_no_error():

    problem = Problem(lambda x: x[..., 0].sqrt(), line().bounds, name="p", best_known=0)
    study = scripted(problem, {name: script({1: (-1, 0, 0)}, {1: (4, 0, 0)}, {1: (9, 0, 0)}) for name in "ab"}, 3)
    (row,) = papers.paper_tables(study)[0].rows
    assert [each.text for each in row[2:5]] == ["2.0000e+00 (0)", "3.0000e+00 (0)", "-"]
    assert json.loads(Report(study).render("json"))["errors_at_budgets"][0]["worst"] is None


def test_a_large_report_has_the_tables_only_for_cec_2006(monkeypatch):
    study = run_study(["cec2006/g06", "thesis/8"], "dec,ga", runs=2, stop=Stop(max_evaluations=600))

    def problems_in_tables():
        return {row[0] for table in Report(study).tables() if table.title.startswith("Errors of") for row in table.rows}

    assert problems_in_tables() == {"cec2006/g06", "thesis/8"}
    monkeypatch.setattr(papers, "_MOST_CELLS", 1)
    assert problems_in_tables() == {"cec2006/g06"}
    assert len(json.loads(Report(study).render("json"))["errors_at_budgets"]) == 4


def test_a_user_s_one_answer_gets_none_of_it():
    assert not papers.paper_tables(run_study(line(), "dec", runs=2, stop=generations(1)))
    assert not captions(run_study(line(best_known=None), "auto", runs=2, stop=generations(5)))
