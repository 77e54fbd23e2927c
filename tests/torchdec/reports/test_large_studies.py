"""A report's work grows in proportion to its study, and nothing costly is done once for each problem."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
import torch
from kit import disc, generations
from matplotlib.figure import Figure
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable

from torchdec import Problem, report, run_study
from torchdec.reports import document
from torchdec.reports.curves import Band
from torchdec.reports.document import SUFFIXES, Report
from torchdec.reports.formats import as_csv, as_text, print_tables
from torchdec.reports.log_panels import Panel, log_panels
from torchdec.reports.table import Table, figure
from torchdec.study.plan import CellKey


class Counted(dict):
    """It counts the keys that passes over it visit."""

    visits = 0

    def __iter__(self):
        Counted.visits += len(self)
        return super().__iter__()

    def items(self):
        Counted.visits += len(self)
        return super().items()


@pytest.fixture(scope="module")
def small():
    return run_study(disc(name="p", best_known=0), "fdec,ga", runs=3, stop=generations(2))


def copies(study, count):
    names = [f"p{number}" for number in range(count)]
    results = {
        CellKey(name, cell.method): replace(result, problem=name)
        for name in names
        for cell, result in study.results.items()
    }
    problems = Counted(dict.fromkeys(names, study.about("p")))
    return replace(study, manifest=study.manifest | {"problems": problems}, results=Counted(results))


@pytest.mark.parametrize("flag", [*(f"--format={kind}" for kind in SUFFIXES), "--versus=ga", "--runs-csv=runs.csv"])
def test_twice_the_problems_take_twice_the_look_ups(small, flag, monkeypatch):
    only = type(small).only
    monkeypatch.setattr(type(small), "only", lambda *each: replace(kept := only(*each), results=Counted(kept.results)))
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)

    def visits(count):
        study, Counted.visits = copies(small, count), 0
        monkeypatch.setattr(report, "load_study", lambda _: study)
        assert report.main(["study", flag, "--problem", *(f"p{number}" for number in range(count))]) == 0
        return Counted.visits

    assert 0 < visits(6) <= 2 * visits(3)


def test_a_problem_has_no_axes_or_rich_table_of_its_own(small, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    monkeypatch.delattr(RichTable, "add_row")
    large = Report(copies(small, 30))
    names = [path.stem for path in large.save_figures("figures", "svg")]
    pages = [page for name, page in zip(names, figures, strict=True) if name.startswith("convergence")]
    assert [len(page.axes) for page in pages] == [1, 1, 1]
    assert {text.get_text() for page in pages for text in page.axes[0].texts} >= set(large.study.problems)
    assert as_text(large.brief()).count("Best of") == 60


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1e4, 1, 1e-4], ["$10^{4}$", "$10^{0}$", "$10^{-4}$"]),
        ([10, 5, 2], ["10", "5", "2"]),
        ([1e-10] * 3, ["$10^{-10}$"] * 3),
    ],
)
def test_a_curve_passes_the_ticks_of_its_values(values, labels):
    band = Band(np.array([100.0, 200, 500]), *[np.array(values, float)] * 3)
    other = Panel("other", {"a": Band(np.array([1e5]), *np.full((3, 1), np.nan))})
    (sheet,) = log_panels([other, Panel("p", {"a": band})], {"a": {"color": "red"}}, "x", "y").axes
    places = {(text.get_text(), text.get_ha()): text.get_position() for text in sheet.texts}
    points = sheet.lines[-1].get_xydata()[-4:-1]
    assert points[:, 0] == pytest.approx([places[each, "center"][0] for each in ("100", "200", "500")])
    assert points[:, 1] == pytest.approx([places[each, "right"][1] for each in labels])


def test_values_at_the_end_of_the_floats_can_be_drawn():
    band = Band(np.array([1.0, 2]), *[np.array([1.7e308, 1e-10])] * 3)
    (sheet,) = log_panels([Panel("p", {"a": band})], {"a": {"color": "red"}}, "x", "y").axes
    assert sum(text.get_ha() == "right" for text in sheet.texts) > 1


def test_a_page_says_which_sweeps_it_leaves_out(monkeypatch):
    monkeypatch.setattr(document, "_SWEEPS_ON_A_PAGE", 1)
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    problem = Problem(lambda x, c: (x[..., 0] - c) ** 2, [(-2, 2)]).with_params({"c": torch.linspace(0, 1, 4)})
    sweeps = Report(run_study(problem, "dec,ga", stop=generations(1)))
    page = sweeps.render("html")
    assert page.count("<figure>") == 1
    assert "Only the first 1 of 2 sweeps" in page
    assert len(sweeps.save_figures("figures", "svg")) == 2


def test_wide_letters_and_plain_terminals_keep_a_table_aligned():
    table = Table("t", ["name", "f"], [["問題", figure(1.5)], ["a\tb", figure(10)._replace(is_bold=True)]])
    assert as_text([table]).splitlines()[1:5] == ["name    f", "─" * 9, "問題  1.5", r"a\tb  *10"]
    assert cell_len("問題  1.5") == 9
    screen = Console(file=io.TextIOWrapper(io.BytesIO(), "ascii"), width=40)
    print_tables([Table("t", ["name"], [["x"]])], screen)
    assert b"name\n----\nx" in screen.file.buffer.getvalue()


def test_a_csv_of_problems_with_their_own_variables():
    rows = list(csv.reader(io.StringIO(as_csv([{"a": 1, "=b": "=x"}, {"c": 2.5, "a": None}]))))
    assert rows == [["a", "'=b", "c"], ["1", "'=x", ""], ["", "", "2.5"]]
