"""f and the constraints along each variable."""

from pathlib import Path

import numpy as np
import pytest
import torch
from kit import generations
from pilots import drive, press, seen, shown, until
from torchdec_tui.cross_sections import CrossSections, Reopening
from torchdec_tui.dialogs import QuestionDialog
from torchdec_tui.plots.section_charts import section_charts

from torchdec import Choice, Integer, Problem, Real, Stop, from_callable, run_study, solve
from torchdec.catalog import sources
from torchdec.catalog.sources import ObjectSource

CAN = """import pathlib, torchdec
pathlib.Path("ran").touch()
problem = torchdec.Problem(
    lambda x: x[..., 0] * (x[..., 0] + x[..., 1]),
    {"[b]radius": (1, 20), "height": (1, 30)},
    inequalities=lambda x: {"volume": 300 - x[..., 0] ** 2 * x[..., 1], "[/]shelf": x[..., 1] - 10},
)
"""


def sections_of(problem, **options):
    answer = solve(problem, seed=0, **options)
    return CrossSections(Reopening(lambda: ObjectSource(problem), Path.cwd()), answer), answer


@pytest.mark.parametrize("is_changed", [False, True])
def test_it_runs_the_file_only_when_asked_and_only_if_that_is_unchanged(is_changed):
    for cache in (sources._run_file, sources._problem_in):
        cache.cache_clear()
    Path("can.py").write_text(CAN)
    run_study("can.py", runs=2, out="study")
    Path("ran").unlink()
    for cache in (sources._run_file, sources._problem_in):  # as in a new process
        cache.cache_clear()
    Path("can.py").write_text(CAN + "# changed" * is_changed)

    async def test(app, pilot):
        await seen(pilot, "1/1 cells")
        await press(pilot, "enter", "a")
        assert "That runs can.py" in (await shown(pilot, QuestionDialog)).text
        assert not Path("ran").exists()
        await press(pilot, "y")
        await until(pilot, Path("ran").exists)
        if is_changed:
            await seen(pilot, "its file changed")
        else:
            await seen(pilot, "f along [b]radius", "Constraints along [b]radius", "[/]shelf ≤ 0")
            await press(pilot, "down")
            await seen(pilot, "f along height")

    drive(test, "study/", size=(160, 48))


def test_the_app_shows_outputs_beside_their_limits_and_spares_the_simulator():
    Path("amp.py").write_text(
        "import pathlib, torchdec\n"
        "def simulate(x):\n"
        "    x[0] <= 3 or pathlib.Path('barred').touch()\n"
        "    return {'power': x[0], '[b]gain': 25.3 + x[0], 'note': '[/]slow'}\n"
        "problem = torchdec.from_callable(\n"
        "    simulate, [(1, 9)], minimize='power', require={'[b]gain': (26, None)},\n"
        "    cheap_inequalities=lambda x: x - 3,\n"
        ")\n"
    )
    run_study("amp.py", runs=1, stop=Stop(max_evaluations=60), out="study")

    async def test(app, pilot):
        await seen(pilot, "1/1 cells")
        await press(pilot, "enter")
        await seen(pilot, "[b]gain >= 26", "26.3", "[/]slow")
        await press(pilot, "a")
        await shown(pilot, QuestionDialog)
        await press(pilot, "y")
        await seen(pilot, "26 - [b]gain ≤ 0")

    drive(test, "study/", size=(160, 48))
    assert not Path("barred").exists()


def test_each_kind_of_variable_takes_only_its_own_values():
    kinds = [Real(1e-6, 1, log=True), Integer(1, 5), Choice([0.5, 2.5, 9]), Choice(["oak", "ash"]), (None, 3)]
    problem = Problem(lambda x: ((x - 2) ** 2).sum(-1), kinds)
    sections, answer = sections_of(problem)
    rate, count, size, wood, free = map(sections.along, range(5))
    assert rate.is_log
    assert np.median(rate.x) < 0.01
    assert (count.x.tolist(), size.x.tolist(), wood.x.tolist()) == ([1, 2, 3, 4, 5], [0.5, 2.5, 9], [0, 1])
    assert (free.x.min(), free.x.max()) == pytest.approx((0, 3), abs=1e-6)
    assert count.outputs[:, 0] == pytest.approx(answer.best.fun + (count.x - 2) ** 2)


def test_a_constraint_that_binds_lies_at_zero_along_a_variable_that_it_ignores():
    problem = Problem(
        lambda x: (x[..., 0] - 1) ** 2 - x[..., 1] + x[..., 2],
        [(0, 3)] * 3,
        inequalities=lambda x: x[..., 1] ** 2 - 2,
        equalities=lambda x: x[..., 2] ** 2 - 2,
    )
    sections, answer = sections_of(problem)
    assert answer.inequalities.all()
    for line in section_charts(sections.along(0), answer, 0)[1].lines:
        assert np.abs(line.y).max() < 0.01


def test_a_point_that_raises_leaves_a_gap():
    raises = []

    def objective(x):
        if raises and (x[..., 0] > 0.5).any():
            raise ValueError
        return (x**2).sum(-1)

    sections, _ = sections_of(Problem(objective, [(-1, 1)]), method="dec", stop=generations(5))
    raises.append(True)
    section = sections.along(0)
    assert np.array_equal(np.isnan(section.outputs[:, 0]), section.x > 0.5)


def test_a_black_box_is_called_a_dozen_times_for_a_variable_and_never_again():
    calls = []
    problem = from_callable(lambda x: calls.append(None) or float((x**2).sum()), [(-1, 1)] * 3)
    sections, _ = sections_of(problem, stop=Stop(max_evaluations=60))
    calls.clear()
    sections.along(1)
    sections.along(1)
    assert len(calls) == 12


def test_float32_stays_in_the_box():
    problem = Problem(lambda x: (x.double() - 0.7).sqrt().sum(-1).to(x.dtype), [(0.7, 0.9)])
    sections, _ = sections_of(problem, dtype=torch.float32)
    assert np.isfinite(sections.along(0).outputs).all()
