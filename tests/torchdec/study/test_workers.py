"""Local workers, and a real Dask cluster on loopback."""

import os
import signal
import socket
from pathlib import Path

import psutil
import pytest
from kit import assert_same_studies, start_command, wait_until

from torchdec import Stop, TorchdecWarning, from_callable, load_study, run_study
from torchdec.catalog.sources import find_sources
from torchdec.run import main
from torchdec.study import labelled_methods
from torchdec.study.plan import Plan
from torchdec.study.pools import Pool
from torchdec.study.runner import Runner

# Its process dies at the twentieth call for as long as the fuse exists.
FRAGILE = """import os, pathlib, torchdec
calls = []
def objective(x):
    calls.append(None)
    fuse = pathlib.Path({fuse!r})
    if len(calls) == 20 and fuse.exists():
        if fuse.read_text() == "once":
            fuse.unlink()
        os.kill(os.getpid(), 9)
    return ((x - 0.3) ** 2).sum(-1)
problem = torchdec.Problem(objective, [(-1, 1)] * 2, inequalities=lambda x: 0.5 - x[..., 0])
"""
PROBLEMS, METHODS, OPTIONS = ["fragile.py", "thesis/9"], "psfdec,auto", {"runs": 5, "stop": Stop(max_generations=30)}


@pytest.fixture
def expected(tmp_path, monkeypatch):
    """What one process gives. Cells are cut into slices, and turns are short, so that states travel."""
    monkeypatch.setattr("torchdec.study.plan._SLICE_RUNS", 3)
    monkeypatch.setattr(Pool, "turn_seconds", 0.02)
    Path("fragile.py").write_text(FRAGILE.format(fuse=str(tmp_path / "fuse")))
    return run_study(PROBLEMS, METHODS, **OPTIONS)


def test_workers_give_the_same_results_though_one_is_killed_in_mid_cell(expected):
    Path("fuse").write_text("once")
    with pytest.warns(TorchdecWarning, match="a worker was lost"):
        run_study(PROBLEMS, METHODS, workers=2, out="study", **OPTIONS)
    assert_same_studies(load_study("study"), expected)


def test_a_cell_that_always_kills_its_worker_fails_alone():
    Path("fatal.py").write_text("import os, torchdec\nproblem = torchdec.Problem(lambda x: os._exit(3), [(0, 1)])")
    with pytest.warns(TorchdecWarning):
        study = run_study(["fatal.py", "thesis/9"], "dec", workers=2, **OPTIONS)
    assert (list(study.failures), list(study.results)) == ([("fatal", "dec-pfp")], [("thesis/9", "dec-pfp")])


def test_a_cluster_gives_the_same_results_without_the_file_and_though_a_worker_is_killed(expected):
    from distributed import LocalCluster

    Path("fuse").write_text("once")
    sources = [source for problem in PROBLEMS for source in find_sources(problem)]
    Path("fragile.py").unlink()
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        plan = Plan(sources=sources, methods=labelled_methods(METHODS), remote=True, **OPTIONS)
        study = Runner(plan, scheduler=cluster.scheduler_address).run()
        black_box = from_callable(lambda x: (x**2).sum(), [(-1, 1)], workers=2)
        with_workers = run_study(black_box, runs=1, stop=Stop(max_evaluations=50), scheduler=cluster.scheduler_address)
    assert not Path("fuse").exists()
    assert_same_studies(study, expected)
    assert not with_workers.failures


def test_an_unreachable_scheduler_is_named(capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["thesis/9", "--scheduler", address]) == 2
    assert f"cannot reach a Dask scheduler at {address}" in capsys.readouterr().err


def test_sigint_with_two_workers_keeps_the_work_and_leaves_no_process():
    with start_command(
        "thesis/38",
        "thesis/10",
        "thesis/33",
        "--method=dec",
        "--max-generations=1e7",
        "--stall-generations=0",
        "--target=-1.5",
        "--workers=2",
        "--out=study",
        start_new_session=True,
    ) as command:
        wait_until(lambda: list(Path("study/cells").glob("*.safetensors")))
        children = psutil.Process(command.pid).children(recursive=True)
        os.killpg(command.pid, signal.SIGINT)
        printed, errors = command.communicate(timeout=120)
    assert command.returncode == 130
    assert "Traceback" not in errors
    assert "thesis/38" in printed
    assert load_study("study").problems == ["thesis/38"]
    assert len(children) >= 2
    wait_until(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in children), 20)
