"""Scales, and charts as characters."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kit import generations
from pilots import drive, press, seen, until, visible
from rich.cells import cell_len
from rich.style import Style
from textual.color import Color
from torchdec_tui.plots.canvas import Ink, draw
from torchdec_tui.plots.chart import Axis, Chart, Line, Points
from torchdec_tui.plots.scales import scale_of
from torchdec_tui.plots.view import View

from torchdec import Problem, run_study

INK = Ink(Style(), Style(), Style(), Color(0, 0, 0))
NUMBERS = st.floats(allow_nan=True, allow_infinity=True) | st.sampled_from([0.0, 1.0, 1 + 1e-15, 5e-324])


def lines_of(chart, view=None, size=(60, 14)):
    drawn = draw(chart, view or View.of(chart, False), *size, INK)
    return ["".join(segment.text for segment in row) for row in drawn.rows]


def labels(values, is_log=False, most=5):
    values = np.array(values, float)
    scale = scale_of(Axis(is_log), values)
    return list(scale.ticks(*scale.limits(values), most).values())


def test_ticks_are_round():
    assert labels([0.13, 0.94]) == ["0.2", "0.4", "0.6", "0.8"]
    assert labels([-3e-9, 8e-9]) == ["0", "5e-9"]
    assert labels([14.09500011, 14.09500048]) == ["14.0950001", "14.0950002", "14.0950003", "14.0950004"]
    assert labels([80, 50_000], is_log=True) == ["100", "1000", "10000"]
    assert labels([120, 480], is_log=True) == ["200", "300", "400", "500"]
    assert labels([0, 1e-9, 30], is_log=True) == ["0", "1e-5", "1"]


@given(st.lists(NUMBERS, min_size=1, max_size=6), st.booleans(), st.integers(0, 60))
def test_a_label_names_the_value_at_its_place_and_every_row_fits(values, is_log, zooms):
    y = np.array(values)
    chart = Chart("", "名[b]" * 9, "note", [Line(np.arange(len(y)), y, band=np.stack([y, y]))], up=Axis(is_log))
    view = View.of(chart, False)
    for _ in range(zooms):
        view = view.zoomed(2, (0.3, 0.9))
    scale, low, high = view.up
    for place, label in scale.ticks(low, high, 5).items():
        assert abs(scale.place(float(label)) - place) <= 0.02 * (high - low)
    assert {cell_len(line) for line in lines_of(chart, view)} == {60}


def test_zero_has_a_row_of_its_own_below_the_least_value():
    chart = Chart("", "", "", [], [Points(np.arange(3), np.array([1, 1e-12, 0]))], up=Axis(is_log=True))
    rows = [line for line in lines_of(chart) if "•" in line]
    assert [row.split("┤")[0].strip() for row in (rows[0], rows[2])] == ["1", "0"]
    assert rows[0].index("•") < rows[1].index("•") < rows[2].index("•")


def test_a_band_lies_between_its_edges_and_a_line_has_gaps():
    x = np.arange(11.0)
    line = Line(x, np.where(abs(x - 5) < 2, np.nan, 5), band=np.stack([x * 0 + 2, x * 0 + 8]))
    rows = lines_of(Chart("", "", "", [line], up=Axis(includes=(0, 10))), size=(60, 24))
    shaded = {int(found[1]) for row in rows if (found := re.match(r" *(\d+)┤.*░", row))}
    assert shaded == {2, 4, 6, 8}
    (drawn,) = (row for row in rows if re.search("[\u2801-\u28ff]", row))
    assert re.search(r"│ *[\u2801-\u28ff]+░+[\u2801-\u28ff]+", drawn)


def test_keys_zoom_and_switch_the_axis():
    run_study("thesis/20", "dec", runs=5, stop=generations(60), out="study")

    def ticks(app):
        return re.findall(r"(\S+)┤", visible(app))

    async def test(app, pilot):
        await seen(pilot, "Gap to the best known")
        whole = ticks(app)
        assert all(re.fullmatch(r"10*|0\.0*1|1e-?\d+", tick) for tick in whole)
        await press(pilot, "plus", "plus")
        await seen(pilot, "zoomed")
        assert ticks(app) != whole
        await press(pilot, "0")
        await until(pilot, lambda: ticks(app) == whole)
        await press(pilot, "l")
        await until(pilot, lambda: ticks(app)[-1] == "0")
        assert len(set(np.diff([float(tick) for tick in ticks(app)]))) == 1
        await press(pilot, "f")
        await until(pilot, lambda: "Cells" not in visible(app))

    drive(test, "study/")


@pytest.mark.parametrize(
    "problem",
    [
        Problem(lambda x: x[..., 0] * np.nan, [(0, 1)]),
        Problem(lambda x: x[..., 0] * 0, [(2, 2), (0, 1)]),
        Problem(lambda x: x[..., 0] * 1e308, [(-1, 1)], inequalities=lambda x: 1e-300 + 0 * x[..., 0]),
        Problem(lambda x, a: (x[..., 0] - a) ** 2, [(0, 1)], params={"a": np.array([0.5, np.pi])}),
        Problem(lambda x: x[..., 0] ** 2, [[(0, 1)], [(1, 2)]]),
    ],
    ids=["nan", "flat", "infeasible", "sweep", "own boxes"],
)
@pytest.mark.filterwarnings("ignore::torchdec.TorchdecWarning")
def test_every_plot_of_a_degenerate_cell_is_drawn_or_explained(problem):
    assert run_study(problem, "fdec", runs=2, stop=generations(3), out="study").results

    async def test(app, pilot):
        for keys in ([], ["enter"], ["escape", "r"]):
            await until(pilot, lambda: app.screen.plots.is_drawn)
            await press(pilot, *keys)
            await until(pilot, lambda: app.screen.plots.is_drawn)
            for chart in app.screen.plots.charts:
                app.screen.plots.choose(chart.kind)
                await press(pilot, "l", "plus")
                await seen(pilot, chart.title)
            assert app.screen.plots.charts or app.screen.plots.message

    drive(test, "study/")
