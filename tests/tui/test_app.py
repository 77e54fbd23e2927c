"""A job that runs in the app, from its set-up to its export."""

import asyncio
import json
import re
from pathlib import Path

import pytest
from kit import AWKWARD_NAMES, OWN_METHODS, assert_same_studies, generations, python
from pilots import ENDLESS, app_of, drive, driven, fill, press, seen, shown, text_of, until, visible
from textual import events
from textual.app import App
from textual.widgets import Input
from torchdec_tui.cell_screen import CellScreen
from torchdec_tui.dialogs import ErrorDialog, HelpDialog
from torchdec_tui.results_screen import ResultsScreen
from torchdec_tui.setup_screen import SetupScreen
from torchdec_tui.sortable_table import SortableTable
from torchdec_tui.study_screen import StudyScreen
from torchdec_tui.sweep_screen import SweepScreen

from torchdec import load_study, run, run_study
from torchdec.reports.table import Table, figure

EXAMPLES = Path(OWN_METHODS).parent


@driven()
async def test_the_set_up_writes_a_command_that_gives_the_same_numbers(app, pilot):
    assert text_of(app, "#command") == "python -m torchdec.run thesis"
    await press(pilot, "x", "slash", *"/38", "enter", "space", "tab", "tab", "tab", "space", "down", "down", "space")
    await fill(pilot, "runs", "0")
    await press(pilot, "enter")
    assert isinstance(app.screen, SetupScreen)
    assert "runs must be at least 1" in text_of(app, "#status")
    for field, text in (("runs", "4"), ("seed", "7"), ("elites", "2"), ("max_generations", "9")):
        await fill(pilot, field, text)
    command = text_of(app, "#command").split()[3:]
    assert " ".join(command) == "thesis/38 --method ga-sfp --runs 4 --seed 7 --max-generations 9 --elites 2"
    await press(pilot, "enter")
    await shown(pilot, ResultsScreen)
    run.main([*command, "--out=headless"])
    assert_same_studies(app.session.study, load_study("headless"))
    await press(pilot, "n")
    await shown(pilot, SetupScreen)


@driven("--method=dec --runs=2 --max-generations=3")
async def test_the_set_up_takes_a_method_of_one_s_own_and_runs_its_file_only_at_the_start(app, pilot):
    Path("mine.py").write_text(Path(OWN_METHODS).read_text() + "\nopen('ran', 'w').close()")
    await press(pilot, "x", "slash", *"/38", "enter", "space")
    await fill(pilot, "own", "yours.py:PBest")
    assert "there is no file yours.py" in text_of(app, "#status")
    await fill(pilot, "own", "mine.py:PBest")
    assert "--method dec-pfp,mine.py:PBest" in text_of(app, "#command")
    assert not Path("ran").exists()
    await press(pilot, "enter")
    await shown(pilot, ResultsScreen)
    assert app.session.study.methods == ["dec-pfp", "pbest"]


@driven("--method=dec --max-generations=1")
async def test_enter_does_not_overtake_typing_on_a_busy_machine(app, pilot):
    await press(pilot, "x", "slash", *"/38", "enter", "space")
    app.screen.query_one("#runs").focus()
    await pilot.pause()
    for key in [*"25", "tab", "tab", "tab", *"st1", "enter"]:  # all arrive before the first is handled
        app.post_message(events.Key(key, key if len(key) == 1 else None))
    await shown(pilot, ResultsScreen)
    assert len(load_study("st1")["thesis/38", "dec-pfp"]) == 25


@driven(f"thesis/20 thesis/21 thesis/22 {ENDLESS}")
async def test_pause_skip_and_cancel(app, pilot):
    screen = await shown(pilot, StudyScreen)
    await seen(pilot, "Gap to the best known")
    await press(pilot, "p")
    assert "PAUSED" in visible(app)
    counts = []
    while len(counts) < 3 or len(set(counts[-3:])) > 1:
        assert len(counts) < 60, "it never came to rest"
        counts.append(app.session.look.job.evaluations)
        await asyncio.sleep(0.5)
    await press(pilot, "p", "right_square_bracket", "y", "y")
    await seen(pilot, "Population of run 1", "◆")
    await press(pilot, "s")
    await until(pilot, lambda: screen.table.cell.problem == "thesis/21")
    await press(pilot, "c")
    await shown(pilot, ResultsScreen)
    assert list(map(app.session.look.state_of, app.session.look.cells)) == ["skipped", "unfinished", "unfinished"]
    assert set(app.session.study["thesis/21", "fdec-pfp"].status) == {"interrupted"}


def test_a_cell_cancelled_at_generation_0_is_marked_and_is_in_no_summary(monkeypatch):
    monkeypatch.setattr("torchdec.study.pools.ThisProcess.turn_seconds", 0)
    monkeypatch.setattr(
        "torchdec_tui.session.Session.progressed", lambda self, *_: setattr(self.control, "paused", True)
    )

    async def test(app, pilot):
        await until(pilot, lambda: app.session.control.paused)
        await press(pilot, "c")
        await seen(pilot, "results of", "interrupted")
        assert not app.session.study["thesis/20", "dec-pfp"].generations.any()
        await press(pilot, "e", *"out.json", "enter")
        await until(pilot, Path("out.json").exists)

    drive(test, "thesis/20 thesis/21 --method=dec")
    exported = json.loads(Path("out.json").read_text())
    assert exported["cells"][0]["unfinished"] == "interrupted"
    assert exported["summaries"] == exported["agreement"] == []


@driven(f"thesis/38 thesis/21 {ENDLESS} --target=-2 --out=study")
async def test_a_finished_cell_keeps_its_plots_at_both_sizes_and_outlasts_quitting(app, pilot):
    await until(pilot, lambda: re.search(r"thesis/21 +fdec-pfp +running", visible(app)))
    await seen(pilot, f"{app.session.study['thesis/38', 'fdec-pfp'].best.fun:.7g}", "known  thesis/21")
    await press(pilot, "up")
    await seen(pilot, "known  thesis/38")
    await pilot.resize_terminal(160, 48)
    await seen(pilot, "known  thesis/38", "The runs' answers", "Filter of run")
    await press(pilot, "g")
    await seen(pilot, "known  thesis/21", "Population of run")
    await pilot.press("q")
    assert app.session.stop(60)
    assert load_study("study").problems == ["thesis/38"]


@driven("thesis/11 --method=psfdec --runs=2 --max-generations=1e7 --stall-generations=0", size=(160, 48))
async def test_a_filter_at_rest_says_that_it_is_no_longer_used(app, pilot):
    await seen(pilot, "Filter of run 0 is no longer used", "every member is feasible")


@driven("cec2006/g20 --method=psfdec --runs=2 --max-generations=1e7 --stall-generations=0", size=(160, 48))
async def test_a_filter_in_use_shows_its_entries(app, pilot):
    await seen(pilot, "Filter of run 0  across violation, up f")


def write_faulty_files():
    Path("late.py").write_text("import torchdec\nproblem = torchdec.Problem(\n    lambda x: {}['[red]'], [(0, 1)])")
    Path("early.py").write_text("import torchdec\nproblem = (")


@driven("late.py thesis/38 --method=dec --runs=2 --max-generations=2", prepare=write_faulty_files)
async def test_an_error_in_a_problem_is_a_dialog_and_the_app_lives_on(app, pilot):
    await shown(pilot, ErrorDialog)
    assert "late.py, line 3: KeyError: '[red]'" in visible(app)
    await until(pilot, lambda: not app.session.is_solving)
    await press(pilot, "escape")
    await shown(pilot, ResultsScreen)
    await press(pilot, "v", "v")
    await seen(pilot, "late by dec-pfp failed")
    await press(pilot, "n")
    await fill(pilot, "file", "early.py")
    await press(pilot, "enter")
    assert "early.py, line 2: SyntaxError" in (await shown(pilot, ErrorDialog)).text
    await press(pilot, "escape")
    await shown(pilot, SetupScreen)


def save_study():
    Path("named.py").write_text(f"import kit\nproblem = kit.disc(name={AWKWARD_NAMES[2]!r})")
    methods = {"dec-pfp": "dec", "[b]ga[/]": "ga"}
    run_study(["thesis/38", "thesis/20", "named.py"], methods, runs=3, stop=generations(30), out="[red]/study")


@driven(prepare=save_study)
async def test_a_saved_study_opens_sorts_ranks_and_exports(app, pilot):
    await press(pilot, "o", *"nowhere", "enter")
    await seen(pilot, "nowhere is no study", "[red]")
    app.screen.query_one(Input).value = "[red]/study"
    await press(pilot, "enter")
    await seen(pilot, "finished", "6/6 cells", "━ dec-pfp", "━ [b]ga[/]")
    await press(pilot, "r")
    await seen(pilot, "pub. mean")
    await press(pilot, "s")
    assert re.findall(r"│(\S+) +dec-pfp", visible(app)) == ["[red]", "thesis/20", "thesis/38"]
    await press(pilot, "enter")
    await shown(pilot, CellScreen)
    await seen(pilot, "[red] by dec-pfp", "x[1]", "g1 <= 0", "the best", "All 3 runs agree", "Gap to the best found")
    await press(pilot, "escape", "v")
    await seen(pilot, "pub. SR", "Runs solved")
    await press(pilot, "v")
    await seen(pilot, "mean rank", "With so few runs")
    await press(pilot, "v")
    await seen(pilot, "Holm's p", "[b]ga[/]")
    await press(pilot, "e", *"out.md", "enter")
    await until(pilot, Path("out.md").exists)
    assert "| thesis/20 |" in Path("out.md").read_text()
    await press(pilot, "e", *"out.docx", "enter")
    assert "must end in" in (await shown(pilot, ErrorDialog)).text


@driven(prepare=save_study)
async def test_walking_into_a_study_opens_it(app, pilot):
    for folder in ("[red]", "study"):
        await press(pilot, *["o", "up"] * (folder == "[red]"))
        await seen(pilot, folder)
        await press(pilot, "home", "down", "enter")
    await seen(pilot, "6/6 cells")
    await press(pilot, "escape")
    await shown(pilot, SetupScreen)


@driven()
async def test_a_click_on_a_key_s_name_presses_it(app, pilot):
    await seen(pilot, "? Help")
    await pilot.click(offset=(visible(app).splitlines()[-1].index("Help"), 23))
    await shown(pilot, HelpDialog)


@driven()
async def test_help_the_theme_and_the_palette(app, pilot):
    await press(pilot, "question_mark")
    await shown(pilot, HelpDialog)
    assert "Untick every problem" in visible(app)
    await press(pilot, "escape", "t")
    assert not app.current_theme.dark
    await press(pilot, "ctrl+p", *"untick")
    await until(
        pilot, lambda: "Untick every problem" in visible(app) and "Quit" not in visible(app).split("Untick all")[0]
    )
    await press(pilot, "enter")
    await seen(pilot, "tick a problem")


LOUD = """import os, torchdec
def objective(x):
    print("[b]noise", flush=True)
    os.write(1, b"from a library\\n")
    return x[..., 0]
problem = torchdec.Problem(objective, [(0, 1)])
"""
AS_LAUNCHED = """import asyncio, io, pathlib
from torchdec.cli.options import build_parser
from torchdec_tui.app import TorchdecApp
from torchdec_tui.terminal_output import diverted

async def quit_when_done(pilot):
    while not pilot.app.session or pilot.app.session.is_solving:
        await asyncio.sleep(0.1)
    await asyncio.sleep(0.5)
    pilot.app.exit()

app = TorchdecApp(build_parser("", "").parse_args())
app._original_stdout = app._original_stderr = io.StringIO()  # only without a terminal does Textual echo
with diverted(app.take_printed):
    app.run(headless=True, auto_pilot=quit_when_done)
pathlib.Path("printed").write_text(app.session.look.job.printed)
print("back on the terminal")
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_what_a_problem_prints_goes_to_its_pane_once_and_keeps_off_the_screen(workers):
    """In a process of its own, which has started no worker before."""
    Path("loud.py").write_text(LOUD)
    arguments = "loud.py thesis/38 --method=dec --runs=3 --max-generations=5 --stall-generations=0 --out=study"
    finished = python("-c", AS_LAUNCHED, *arguments.split(), f"--workers={workers}")
    assert (finished.stdout, finished.stderr) == ("back on the terminal\n", "")
    printed = Path("printed").read_text()
    assert printed.count("[b]noise") == printed.count("from a library") == 6
    assert_same_studies(load_study("study"), run_study(["loud.py", "thesis/38"], "dec", runs=3, stop=generations(5)))


def write_loud_problem():
    Path("loud.py").write_text(LOUD.replace("os.write", "len, "))


@driven(f"loud.py {ENDLESS}", prepare=write_loud_problem)
async def test_the_pane_shows_what_is_printed_as_text(app, pilot):
    await seen(pilot, "Printed", "[b]noise")
    await press(pilot, "w")
    await until(pilot, lambda: visible(app).count("[b]noise") > 5)


def test_without_a_terminal_it_points_to_the_headless_command():
    finished = python("-c", "import sys, torchdec_tui.launch as launch; sys.exit(launch.main())")
    assert finished.returncode == 2
    assert "python -m torchdec.run" in finished.stderr


@pytest.mark.parametrize("size", [(80, 24), (160, 48)], ids=["small", "large"])
@pytest.mark.parametrize("screen", ["setup", "study", "results", "cell"])
def test_a_screen_looks_as_it_did(snap_compare, screen, size):
    run_study(["thesis/7", "thesis/20"], "fdec,ga", runs=30, stop=generations(20), out="study")
    Path("study/job.json").unlink()  # its clock would show in the picture

    async def arrive(pilot):
        if screen != "setup":
            await seen(pilot, "4/4 cells")
            await press(pilot, "down", "down", *{"study": [], "results": ["r"], "cell": ["enter"]}[screen])
            await until(pilot, lambda: pilot.app.screen.plots.is_drawn and pilot.app.screen.plots.charts)
        await pilot.pause(0.2)

    assert snap_compare(app_of("" if screen == "setup" else "study/"), terminal_size=size, run_before=arrive)


@driven(f"{EXAMPLES}/beam.py --trade-off=deflection --compile --runs=8")
async def test_a_key_moves_along_a_trade_off_and_shows_each_design(app, pilot):
    await shown(pilot, SweepScreen)
    await seen(pilot, "Run 0", "f against deflection", "8 designs", "aluminium")
    await press(pilot, *["left_square_bracket"] * 9)
    await seen(pilot, "Run 7", "119.32")


@pytest.mark.parametrize("way", [[], ["r"], ["enter"], ["enter", "a"]], ids=["study", "results", "cell", "sections"])
def test_every_key_of_a_screen_works(way):
    run_study("thesis/20", "psfdec,ga", runs=3, stop=generations(30), out="study")

    async def test(app, pilot):
        await seen(pilot, "2/2 cells")
        await press(pilot, *way)
        screen = app.screen
        await until(pilot, lambda: screen.plots.is_drawn and screen.plots.charts)
        keys = [
            key for key, each in screen.active_bindings.items() if each.node is not app and key not in ("escape", "n")
        ]
        assert "shift+left" in keys
        for key in keys:
            await press(pilot, key)
            while app.screen is not screen:
                await press(pilot, "escape")
        await press(pilot, "0", "shift+up")
        await seen(pilot, "zoomed")

    drive(test, "study/", size=(160, 48))


@pytest.mark.parametrize("width", range(12, 30, 3))
def test_no_edge_of_a_table_shows_part_of_a_number(width):
    class Narrow(App):
        CSS = f"Rows {{ width: {width}; height: 5; }}"

        def compose(self):
            yield SortableTable("table")

    async def test():
        async with (app := Narrow()).run_test() as pilot:
            table = app.query_one(SortableTable)
            table.show(Table("", ["a", "b", "c"], [[figure(2.10274e-9), figure(150000), figure(-7.25e30)]]))
            for _ in range(3):
                await pilot.pause()
                assert set(table.render_line(1).text.split()) <= {"2.10274e-09", "150000", "-7.25e+30", "…"}
                await pilot.press("right")

    asyncio.run(test())
