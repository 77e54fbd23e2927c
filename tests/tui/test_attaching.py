"""The app on a folder that another process writes, or has left."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from kit import assert_same_studies, disc, generations, start_command, wait_until
from pilots import drive, press, seen, shown, until, visible
from torchdec_tui.dialogs import ErrorDialog, QuestionDialog
from torchdec_tui.launch import study_named
from torchdec_tui.results_screen import ResultsScreen

from torchdec import SettingError, StorageError, load_study, run_study

# It reads a file beside it, and dawdles for as long as there is one called "slow".
SLOW = """import pathlib, time, torchdec
pathlib.Path("ran").touch()
centre = float(pathlib.Path("centre").read_text())
def objective(x):
    time.sleep(0.05 * pathlib.Path("slow").exists())
    return ((x - centre) ** 2).sum(-1)
problem = torchdec.Problem(objective, [(-1, 1)] * 2)
"""
PROBLEMS, GENERATIONS = ["thesis/7", "slow.py", "thesis/20"], 3000


@pytest.fixture
def job():
    Path("slow.py").write_text(SLOW)
    Path("centre").write_text("0.3")
    Path("slow").touch()
    options = "--method=dec", "--runs=3", f"--max-generations={GENERATIONS}", "--stall-generations=0", "--out=study"
    with start_command(*PROBLEMS, *options, output=subprocess.DEVNULL) as command:
        try:
            wait_until(Path("study/job.json").exists)
            Path("ran").unlink()
            yield command
        finally:
            command.kill()


def unwatched():
    return run_study(PROBLEMS, "dec", runs=3, stop=generations(GENERATIONS))


def generation_in(app):
    found = re.search(r"generation ([\d,]+)", visible(app))
    return int(found[1].replace(",", "")) if found else 0


def test_it_sees_a_job_advance_and_leaves_it_alone(job):
    async def test(app, pilot):
        await seen(pilot, "alive", "1/3 cells", "Gap to the best found")
        first = generation_in(app)
        await until(pilot, lambda: generation_in(app) > first)
        assert re.search(r"slow +dec-pfp +running", visible(app))
        await press(pilot, "c", "p", "s", "u")
        await pilot.press("q")

    drive(test, "study/")
    assert job.poll() is None
    assert not Path("ran").exists()
    Path("slow").unlink()
    assert job.wait(120) == 0
    assert_same_studies(load_study("study"), unwatched())


def test_the_results_of_a_job_under_way_keep_up_with_it(job):
    async def test(app, pilot):
        await seen(pilot, "alive", "1/3 cells")
        await press(pilot, "r")
        await until(pilot, lambda: re.search(r"thesis/20 +dec-pfp +no result", visible(app)))
        Path("slow").unlink()
        await until(pilot, lambda: re.search(r"thesis/20 +dec-pfp +-6961", visible(app)))
        await seen(pilot, "finished", "3/3 cells")

    drive(test, "study/")


def test_a_job_that_is_killed_while_watched_is_dead_and_resumes_after_asking(job, monkeypatch, tmp_path):
    async def test(app, pilot):
        await seen(pilot, "alive", "Gap to the best found")
        job.kill()
        await seen(pilot, "dead", "unfinished", "u Resume", "Gap to the best found")
        (tmp_path / "slow").unlink()
        await press(pilot, "u")
        assert "That runs slow.py" in (await shown(pilot, QuestionDialog)).text
        await press(pilot, "enter")
        assert app.session is None
        assert not (tmp_path / "ran").exists()
        await press(pilot, "u", "y")
        await shown(pilot, ResultsScreen)

    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    drive(test, "../study/")
    assert_same_studies(load_study(tmp_path / "study"), unwatched())


def test_a_study_of_a_program_s_own_problem_cannot_be_resumed_and_says_so():
    run_study([disc(name="disc"), "thesis/7"], "dec", runs=2, stop=generations(2), out="study")
    next(Path("study/cells").glob("disc*")).unlink()

    async def test(app, pilot):
        await seen(pilot, "1/2 cells")
        await press(pilot, "u")
        assert "disc was made by a Python program" in (await shown(pilot, ErrorDialog)).text

    drive(test, "study/")


def test_a_folder_that_vanishes_is_reported_and_what_was_read_stays():
    run_study("thesis/7", "dec", runs=2, stop=generations(2), out="study")

    async def test(app, pilot):
        await seen(pilot, "finished")
        shutil.rmtree("study")
        await seen(pilot, "is not a study", "thesis/7")

    drive(test, "study/", size=(200, 24))


def test_a_name_is_a_folder_unless_it_is_a_problem_s():
    for name in ("thesis", "study"):
        run_study("thesis/7", "dec", runs=2, stop=generations(2), out=name)
    Path("empty").mkdir()
    for name, folder in {"study": "study", "thesis": None, "./thesis": "thesis", "thesis/": "thesis"}.items():
        assert study_named([name], [name]) == (folder and Path(folder))
    with pytest.raises(SettingError, match="give it alone"):
        study_named(["study"], ["study", "--runs=5"])
    with pytest.raises(SettingError, match="neither a study's folder nor"):
        study_named(["stdy"], ["stdy"])
    with pytest.raises(StorageError, match="has no manifest"):
        study_named(["empty"], ["empty"])
