"""A small seeded slice of the thesis's tables."""

import pytest

from torchdec import DEC, run_study
from torchdec.catalog.suites import find_benchmarks, get_suite
from torchdec.methods import THESIS_METHODS
from torchdec.reports.study_tables import agreement
from torchdec.reports.summaries import Summaries, standard_errors

PUBLISHED = get_suite("thesis").published


@pytest.mark.parametrize("method", THESIS_METHODS, ids=lambda method: method.name)
def test_means_and_evaluations_agree_with_the_tables(method):
    summaries = Summaries(
        run_study(["thesis/7", "thesis/11" if method.name == "fdec-pfp" else "thesis/13", "thesis/23"], method, runs=20)
    )
    (record,) = agreement(summaries)
    assert record["means_off"] == []
    assert record["feval_error"] <= (6 if method.name.startswith("ga") else 3)
    assert all(cell["solved"] for cell in summaries.cells.values())


def test_table_7_7_is_found_by_its_settings():
    method = DEC(penalty="sfp", mutation="rand", crossover_rate=0.5)
    (cell,) = Summaries(run_study("thesis/17", method, runs=20)).cells.values()
    assert cell["published"]["table"] == "7.7"
    assert cell["iter"] == pytest.approx(130.55, rel=0.05)
    assert PUBLISHED("thesis/17", DEC(population=50)) is None


@pytest.mark.parametrize("method", THESIS_METHODS, ids=lambda method: method.name)
def test_the_sr_rule_gives_the_printed_counts_from_the_printed_rows(method):
    for group in ("thesis-a", "thesis-b"):
        rows = [(PUBLISHED(each.name, method)["min"], each.solved_at) for each in find_benchmarks(group)]
        assert sum(least is not None and least <= limit for least, limit in rows) == PUBLISHED(group, method)["SR"]


def test_standard_errors():
    printed = {"mean": 10.0, "dev": 4.0, "feas": 100}
    assert standard_errors({"mean": 12.005, "dev": 3.0, "feas": 100, "runs": 100}, printed) == pytest.approx(4)
    assert standard_errors({"mean": None}, printed) > 4
