"""A study's folder, as another process sees it while it is written."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from kit import assert_same_studies, disc, generations, start_command, wait_until
from stored_files import STORED

from torchdec import DEC, SettingError, StorageError, TorchdecWarning, load_study, run_study
from torchdec.engine.checkpoint import decode_checkpoint
from torchdec.study import watching
from torchdec.study.plan import CellKey
from torchdec.study.reopening import plan_of
from torchdec.study.runner import Runner
from torchdec.study.watching import Watcher

ENDLESS = ["--method=psfdec", "--runs=4", "--max-generations=1e8", "--stall-generations=0", "--out=study"]
LOUD = "import torchdec\nproblem = torchdec.Problem(lambda x: print('[b]call') or x[..., 0] ** 2, [(-1, 1)] * 2)"


def watcher_of(command):
    wait_until(lambda: Path("study/job.json").exists() or command.poll() is not None)
    return Watcher("study")


@pytest.fixture(params=["alone", "workers", "dask"])
def pool(request):
    if request.param != "dask":
        yield ["--workers=2"] * (request.param == "workers")
        return
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield [f"--scheduler={cluster.scheduler_address}"]


def test_a_job_is_seen_to_advance_to_print_and_to_stop(pool):
    Path("loud.py").write_text(LOUD)
    cell = CellKey("loud", "psfdec-pfp")
    with start_command("loud.py", *ENDLESS, *pool, output=subprocess.DEVNULL) as command:
        try:
            watcher = watcher_of(command)
            wait_until(lambda: watcher.look().frame_of(cell))
            first = watcher.look()
            wait_until(lambda: watcher.look().latest(cell).generations[0] > first.latest(cell).generations[0])
            look = watcher.look()
        finally:
            command.send_signal(signal.SIGINT)
    assert (look.job.state, look.state_of(cell)) == ("running", "running")
    assert look.frame_of(cell).population.shape == (101, 2)
    assert set(look.job.printed.splitlines()[1:-1]) == {"[b]call"}
    last = watcher.look()
    assert (last.job.state, last.state_of(cell)) == ("stopped", "unfinished")
    assert last.job.evaluations > first.job.evaluations
    assert set(last.latest(cell).status) == {"interrupted"}
    (saved,) = Path("study/checkpoints").iterdir()
    assert last.latest(cell).generations[0] == decode_checkpoint(saved.read_bytes(), saved)[1]["generation"]


def test_a_killed_job_is_dead_at_once_and_a_suspended_one_only_silent():
    with start_command("thesis/20", *ENDLESS) as command:
        try:
            watcher = watcher_of(command)
            command.send_signal(signal.SIGSTOP)
            wait_until(lambda: watcher.look().silent_seconds > 2)
            assert watcher.look().job.state == "running"
        finally:
            command.kill()
        wait_until(lambda: psutil.Process(command.pid).status() == psutil.STATUS_ZOMBIE)
        assert watcher.look().job.state == "dead"
    assert Watcher("study").look().job.state == "dead"


def test_the_last_look_at_work_that_was_not_saved_does_not_outlast_a_change_of_its_problem():
    Path("loud.py").write_text(LOUD)
    with start_command("loud.py", *ENDLESS, output=subprocess.DEVNULL) as command:
        try:
            watcher = watcher_of(command)
            wait_until(lambda: watcher.look().frames)
        finally:
            command.kill()
    shutil.rmtree("study/checkpoints", ignore_errors=True)
    assert watcher.look().frames
    Path("loud.py").write_text(LOUD.replace("print", "unknown"))
    with pytest.warns(TorchdecWarning, match="NameError"):
        run_study("loud.py", "psfdec", out="study")
    assert not watcher.look().frames


def rewrite_job(**changes):
    path = Path("study/job.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_later_process_with_the_job_s_number_is_not_the_job():
    run_study(disc(), "dec", runs=2, stop=generations(2), out="study")
    assert Watcher("study").look().job.state == "finished"
    rewrite_job(state="running")
    assert Watcher("study").look().job.state == "running"
    rewrite_job(process_began=-60)
    assert Watcher("study").look().job.state == "dead"


def test_a_job_on_another_machine_lives_by_its_beats_whatever_that_one_s_clock_says(monkeypatch):
    run_study(disc(), "dec", runs=2, stop=generations(2), out="study")
    rewrite_job(state="running", machine="elsewhere")
    assert Watcher("study").look().job.state == "running"
    watcher, long_ago = Watcher("study"), time.time() - 3600
    os.utime("study/job.json", (long_ago, long_ago))
    assert watcher.look().job.state == "dead"
    os.utime("study/job.json", (long_ago + 1, long_ago + 1))
    assert watcher.look().job.state == "running"
    monkeypatch.setattr(watching, "DEAD_AFTER_SECONDS", 0)
    assert watcher.look().job.state == "dead"


def test_a_watcher_changes_nothing_and_reads_a_cell_once():
    def files():
        return {path: path.stat().st_mtime_ns for path in Path("study").rglob("*")}

    run_study("thesis/20", "dec", runs=2, stop=generations(2), out="study")
    before, watcher = files(), Watcher("study")
    first = watcher.look()
    assert watcher.look().study is first.study
    assert files() == before
    run_study(["thesis/20", "thesis/7"], "dec", runs=2, stop=generations(2), out="study")
    later = watcher.look().study
    assert later.problems == ["thesis/20", "thesis/7"]
    assert later["thesis/20", "dec-pfp"] is first.study["thesis/20", "dec-pfp"]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_study_is_finished_or_stopped_by_its_cells(version):
    shutil.copytree(STORED / f"format-{version}" / "study", "study")
    assert Watcher("study").look().job.state == "finished"
    next(Path("study/cells").glob("thesis-8_psfdec*")).unlink()
    look = Watcher("study").look()
    assert look.job.state == "stopped"
    Runner(plan_of(look.study, look.study.unfinished), "study").run()
    assert not load_study("study").unfinished


def test_a_damaged_job_file_costs_nothing_and_a_newer_one_is_refused():
    run_study(disc(), "dec", runs=2, stop=generations(2), out="study")
    rewrite_job(format=99)
    with pytest.raises(StorageError, match="has format 99"):
        Watcher("study").look()
    rewrite_job(format=4, share="half")
    assert len(Watcher("study").look().whole) == 1


@pytest.mark.parametrize("tolerance", [None, 1e-4, 0.1])
def test_a_program_s_study_is_planned_again_from_its_manifest(tolerance):
    functions = "lambda x: x.sum(-1), [(-2, 2)] * 2, equalities=lambda x: (x**2).sum(-1) - 1"
    Path("ring.py").write_text(f"import torchdec\nproblem = torchdec.Problem({functions})")
    methods, options = {"small": DEC(population=9), "auto": "auto"}, {"runs": 2, "seed": 3, "stop": generations(30)}
    whole = run_study(["ring.py", "thesis/8"], methods, equality_tolerance=tolerance, out="study", **options)
    shutil.rmtree("study/cells")
    study = load_study("study")
    assert_same_studies(Runner(plan_of(study, study.unfinished), "study").run(), whole)


def test_a_problem_from_a_program_cannot_be_made_again():
    study = run_study(disc(name="disc"), "dec", runs=2, stop=generations(2))
    with pytest.raises(SettingError, match="disc was made by a Python program"):
        plan_of(study, study.cells)
