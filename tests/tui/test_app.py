"""The app, driven by Textual's pilot."""

import asyncio
import functools
import re
import shlex
import time
from pathlib import Path

import pytest
from kit import AWKWARD_NAMES, assert_same_studies, generations, python
from textual.widgets import Input
from torchdec_tui.app import TorchdecApp
from torchdec_tui.cell_screen import CellScreen
from torchdec_tui.cell_table import CellTable
from torchdec_tui.dialogs import ErrorDialog, HelpDialog
from torchdec_tui.results_screen import ResultsScreen
from torchdec_tui.setup_screen import SetupScreen
from torchdec_tui.study_screen import LiveScreen
from torchdec_tui.sweep_screen import SweepScreen

from torchdec import load_study, run, run_study
from torchdec.cli.options import build_parser

ENDLESS = "--method=fdec --runs=30 --max-generations=10000000 --stall-generations=0 --no-compile"


def app_of(arguments=""):
    return TorchdecApp(build_parser("torchdec-tui", "").parse_args(shlex.split(arguments)))


def driven(arguments="", size=(80, 24), prepare=lambda: None):
    def decorate(test):
        async def drive():
            prepare()
            app = app_of(arguments)
            async with app.run_test(size=size) as pilot:
                await test(app, pilot)
            assert app.session is None or app.session.stop(60)

        wrapper = functools.wraps(test)(lambda: asyncio.run(drive()))
        del wrapper.__wrapped__
        return wrapper

    return decorate


async def until(pilot, condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        await asyncio.sleep(0.05)
    await pilot.pause()


async def shown(pilot, kind):
    await until(pilot, lambda: isinstance(pilot.app.screen, kind) and pilot.app.screen.is_mounted)
    return pilot.app.screen


def text_of(app, selector):
    return str(app.screen.query_one(selector).content)


def visible(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def fill(pilot, field, text):
    pilot.app.screen.query_one(f"#{field}", Input).value = text
    await pilot.pause()


@driven()
async def test_the_set_up_writes_a_command_that_gives_the_same_numbers(app, pilot):
    assert text_of(app, "#command") == "python -m torchdec.run thesis"
    await pilot.press("x", "slash", *"/38", "enter", "space", "tab", "tab", "tab", "space", "down", "down", "space")
    await fill(pilot, "runs", "0")
    await pilot.press("enter")
    assert isinstance(app.screen, SetupScreen)
    assert "runs must be at least 1" in text_of(app, "#status")
    for field, text in (("runs", "4"), ("seed", "7"), ("elites", "2"), ("max_generations", "9")):
        await fill(pilot, field, text)
    command = text_of(app, "#command").split()[3:]
    assert " ".join(command) == "thesis/38 --method ga-sfp --runs 4 --seed 7 --max-generations 9 --elites 2"
    await pilot.press("enter")
    await shown(pilot, ResultsScreen)
    run.main([*command, "--out=headless"])
    assert_same_studies(app.session.study, load_study("headless"))
    await pilot.press("n")
    await shown(pilot, SetupScreen)


@driven(f"thesis/20 thesis/21 thesis/22 {ENDLESS}")
async def test_pause_skip_and_cancel(app, pilot):
    live = await shown(pilot, LiveScreen)
    await until(pilot, lambda: live._frame)
    await pilot.press("p")
    assert "PAUSED" in visible(app)
    counts = []
    while len(counts) < 3 or len(set(counts[-3:])) > 1:
        assert len(counts) < 60, "it never came to rest"
        counts.append(live._evaluations)
        await asyncio.sleep(0.5)
    await pilot.press("p", "right_square_bracket", "y", "y")
    await until(pilot, lambda: live._evaluations > counts[-1] and "Population of run 1" in visible(app))
    await pilot.press("s")
    await until(pilot, lambda: live._cell.problem == "thesis/21")
    await pilot.press("c")
    await shown(pilot, ResultsScreen)
    table = live.query_one(CellTable)
    assert [table.state_of(cell) for cell in table.cells] == ["skipped", "stopped", "stopped"]
    assert set(app.session.study["thesis/21", "fdec-pfp"].status) == {"interrupted"}


@driven(f"thesis/38 thesis/21 {ENDLESS} --target=-2 --out=study")
async def test_a_finished_cell_shows_at_both_sizes_and_outlasts_quitting(app, pilot):
    await until(pilot, lambda: re.search(r"thesis/21 +fdec-pfp +running", visible(app)))
    least = f"{app.session.study['thesis/38', 'fdec-pfp'].best.fun:.7g}"
    assert least in visible(app)
    await pilot.resize_terminal(160, 48)
    await until(pilot, lambda: "Filter of run" in visible(app))
    assert least in visible(app)
    await pilot.press("q")
    assert app.session.stop(60)
    assert load_study("study").problems == ["thesis/38"]


def write_faulty_files():
    Path("late.py").write_text("import torchdec\nproblem = torchdec.Problem(\n    lambda x: {}['[red]'], [(0, 1)])")
    Path("early.py").write_text("import torchdec\nproblem = (")


@driven("late.py thesis/38 --method=dec --runs=2 --max-generations=2", prepare=write_faulty_files)
async def test_an_error_in_a_problem_is_a_dialog_and_the_app_lives_on(app, pilot):
    await shown(pilot, ErrorDialog)
    assert "late.py, line 3: KeyError: '[red]'" in visible(app)
    await until(pilot, lambda: app.session.study.results)
    await pilot.press("escape")
    await shown(pilot, ResultsScreen)
    await pilot.press("n")
    await fill(pilot, "file", "early.py")
    await pilot.press("enter")
    assert "early.py, line 2: SyntaxError" in (await shown(pilot, ErrorDialog)).text
    await pilot.press("escape")
    await shown(pilot, SetupScreen)


def save_study():
    Path("named.py").write_text(f"import kit\nproblem = kit.disc(name={AWKWARD_NAMES[2]!r})")
    run_study(["thesis/38", "thesis/20", "named.py"], "dec", runs=3, stop=generations(30), out="study")


@driven(prepare=save_study)
async def test_a_saved_study_opens_sorts_and_exports(app, pilot):
    await pilot.press("o", "enter")
    results = await shown(pilot, ResultsScreen)
    await pilot.press("s", "s", "s")
    table = results.query_one("#cells")
    assert [str(table.get_row_at(row)[0]) for row in range(3)] == ["thesis/20", "thesis/38", "[red]"]
    await pilot.press("down", "down", "enter")
    await shown(pilot, CellScreen)
    assert all(text in visible(app) for text in ("[red] by dec-pfp", "x[1]", "g1 <= 0", "the best"))
    await pilot.press("escape", "v")
    await until(pilot, lambda: "pub. SR" in visible(app))
    await pilot.press("e", *"out.md", "enter")
    await until(pilot, Path("out.md").exists)
    assert "| thesis/20 |" in Path("out.md").read_text()
    await pilot.press("e", *"out.docx", "enter")
    assert "must end in" in (await shown(pilot, ErrorDialog)).text


@driven()
async def test_help_the_theme_and_the_palette(app, pilot):
    await pilot.press("question_mark")
    await shown(pilot, HelpDialog)
    assert "Untick every problem" in visible(app)
    await pilot.press("escape", "t")
    assert not app.current_theme.dark
    await pilot.press("ctrl+p", *"untick")
    await until(
        pilot, lambda: "Untick every problem" in visible(app) and "Quit" not in visible(app).split("Untick all")[0]
    )
    await pilot.press("enter")
    await until(pilot, lambda: "tick a problem" in visible(app))


WITH_WORKERS = """import asyncio
from torchdec.cli.options import build_parser
from torchdec_tui.app import TorchdecApp
from torchdec_tui.study_screen import LiveScreen

async def quit_when_done(pilot):
    while not any(isinstance(each, LiveScreen) and not each.is_solving for each in pilot.app.screen_stack):
        await asyncio.sleep(0.1)
    pilot.app.exit()

TorchdecApp(build_parser("", "").parse_args()).run(headless=True, auto_pilot=quit_when_done)
"""


def test_workers_start_from_the_app_and_keep_off_its_screen():
    """In a process of its own, which has started no worker before."""
    objective = "lambda x: print('noise', flush=True) or x[..., 0]"
    Path("loud.py").write_text(f"import torchdec\nproblem = torchdec.Problem({objective}, [(0, 1)])")
    arguments = "loud.py thesis/38 --method=dec --runs=3 --max-generations=5 --stall-generations=0 --out=study"
    finished = python("-c", WITH_WORKERS, *arguments.split(), "--workers=2")
    assert "noise" not in finished.stdout + finished.stderr
    assert_same_studies(load_study("study"), run_study(["loud.py", "thesis/38"], "dec", runs=3, stop=generations(5)))


def test_without_a_terminal_it_points_to_the_headless_command():
    finished = python("-c", "import sys, torchdec_tui.launch as launch; sys.exit(launch.main())")
    assert finished.returncode == 2
    assert "python -m torchdec.run" in finished.stderr


@pytest.mark.parametrize("size", [(80, 24), (160, 48)], ids=["small", "large"])
@pytest.mark.parametrize("screen", ["setup", "live", "results", "cell"])
def test_a_screen_looks_as_it_did(snap_compare, screen, size, monkeypatch):
    # Clocks would show in the picture, and would decide which frame is the last.
    monkeypatch.setattr("torchdec_tui.study_screen.duration", lambda seconds: "0:00")
    monkeypatch.setattr("torchdec_tui.study_screen._rate", lambda evaluations, seconds: "")
    monkeypatch.setattr("torchdec_tui.session._UPDATE_SECONDS", 0)
    monkeypatch.setattr("torchdec.study.pools.ThisProcess.turn_seconds", 1000)

    async def arrive(pilot):
        if screen != "setup":
            await shown(pilot, ResultsScreen)
            await pilot.press(*{"live": ["escape"], "results": [], "cell": ["enter"]}[screen])
        await pilot.pause(0.2)

    app = app_of("" if screen == "setup" else "thesis/7 thesis/20 --method=fdec --runs=30 --max-generations=20")
    assert snap_compare(app, terminal_size=size, run_before=arrive)


@driven(f"{Path(__file__).parents[2]}/docs/examples/beam.py --trade-off=deflection --compile --runs=8")
async def test_a_key_moves_along_a_trade_off_and_shows_each_design(app, pilot):
    await shown(pilot, SweepScreen)
    await until(pilot, lambda: "Run 0" in visible(app))
    assert all(text in visible(app) for text in ("f against deflection", "8 designs", "aluminium"))
    await pilot.press(*["left_square_bracket"] * 9)
    await until(pilot, lambda: "Run 7" in visible(app))
    assert "119.32" in visible(app)
