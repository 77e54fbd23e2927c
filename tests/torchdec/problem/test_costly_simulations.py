"""Simulations that hang, die and cost, with real processes."""

import csv
import os
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import stated_problems as stated
import torch
from kit import assert_same, generations, wait_until
from pymoo.problems import get_problem

from torchdec import (
    ProblemError,
    SettingError,
    Stop,
    StorageError,
    from_callable,
    from_pymoo,
    from_scipy,
    report,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore:skipping points")
SQUARE, SHORT = [(0, 1)] * 2, Stop(max_evaluations=150)


def bowl_with(trouble):
    """Trouble where x1 > 0.9. It notes every point in a file, since it may run in another process."""
    log = Path("calls").absolute()

    def bowl(x):
        with log.open("a") as file:
            file.write(f"{x[0]} {x[1]}\n")
        if x[0] > 0.9:
            trouble()
        return float(((x - 0.3) ** 2).sum())

    return bowl


def calls():
    return np.loadtxt("calls", ndmin=2)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(autouse=True)
def nothing_is_left_behind():
    before = set(psutil.Process().children())
    yield
    assert not set(psutil.Process().children()) - before
    for line in Path("started").read_text().split() if Path("started").exists() else ():
        wait_until(lambda pid=int(line): not psutil.pid_exists(pid) or not is_alive(psutil.Process(pid)), 10)


def hang_in_a_program():
    program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], start_new_session=True)
    with Path("started").open("a") as file:
        file.write(f"{program.pid}\n")
    program.wait()


@pytest.mark.parametrize("death", [lambda: os._exit(1), lambda: os.kill(os.getpid(), signal.SIGKILL), sys.exit])
def test_a_worker_that_dies_fails_only_its_own_point(death):
    problem = from_callable(bowl_with(death), SQUARE, workers=2, on_error="skip")
    result = solve(problem, seed=0, stop=SHORT, x0=[0.95, 0.5])
    assert result.best.x.tolist() == pytest.approx([0.3, 0.3], abs=1e-6)
    assert (result.evaluations.item(), result.failures.item()) == (len(calls()), (calls()[:, 0] > 0.9).sum())
    with pytest.raises(ProblemError, match=r"x = \[0.95, 0.5\]: its process died"):
        solve(from_callable(bowl_with(death), SQUARE, workers=2), "ps", x0=[0.95, 0.5])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_point_that_hangs_is_ended_with_what_it_started(workers):
    problem = from_callable(bowl_with(hang_in_a_program), SQUARE, workers=workers, timeout=1, on_error="skip")
    result = solve(problem, seed=0, stop=Stop(max_evaluations=60), x0=[0.95, 0.5])
    assert result.best.x.tolist() == pytest.approx([0.3, 0.3], abs=1e-6)
    assert result.failures.item() == (calls()[:, 0] > 0.9).sum() > 0
    with pytest.raises(ProblemError, match=r"x = \[0.95, 0.5\]: it ran past the timeout of 0.5 s"):
        solve(from_scipy(bowl_with(hang_in_a_program), SQUARE, timeout=0.5), "ps", x0=[0.95, 0.5])


@pytest.mark.parametrize("workers", [1, 2])
def test_max_seconds_ends_a_hang_and_keeps_the_points_before_it(workers):
    problem = from_callable(bowl_with(lambda: time.sleep(600)), SQUARE, workers=workers)
    result = solve(problem, "dec", seed=0, stop=Stop(max_seconds=2), x0=[[[0.31, 0.3], [0.95, 0.5]]])
    assert (result.status, result.best.x.tolist()) == (("max_seconds",), [0.31, 0.3])
    assert result.evaluations.item() == (calls()[:, 0] <= 0.9).sum()
    assert result.seconds >= 2


@pytest.mark.parametrize("method", ["auto", "psdec"])
@pytest.mark.parametrize("last", [5, 130])
def test_ctrl_c_keeps_every_point_and_the_checkpoint_goes_on_to_the_same_bits(method, last):
    values = []

    def fn(x):
        if len(values) == last:
            values.append(np.inf)
            raise KeyboardInterrupt
        values.append(((x - 0.3) ** 2).sum())
        return values[-1]

    options = {"seed": 0, "stop": Stop(max_evaluations=400)}
    cut = solve(from_callable(fn, SQUARE), method, checkpoint="c", **options)
    assert (cut.status, cut.evaluations.item(), cut.best.fun) == (("interrupted",), last, min(values))
    assert_same(
        solve(from_callable(fn, SQUARE), method, checkpoint="c", **options),
        solve(from_callable(fn, SQUARE), method, **options),
    )


def test_if_every_point_fails_it_says_so_early():
    with pytest.raises(ProblemError, match=r"failed at all \d+ first points.*exit status 3"):
        solve(
            from_callable(bowl_with(lambda: os._exit(3)), [(0.95, 1)] * 2, workers=2, on_error="skip"),
            seed=0,
            stop=Stop(max_evaluations=300),
        )
    assert len(calls()) <= 10


def test_no_point_is_paid_for_twice_and_the_result_is_the_same():
    def run(**options):
        Path("calls").unlink(missing_ok=True)
        problem = from_callable(bowl_with(lambda: 1 / 0), [(-2, 2)] * 2, integrality=True, on_error="skip", **options)
        return solve(problem, "dec", runs=2, seed=0, stop=generations(5))

    plain = run()
    for cache in (True, "deep/cache.sqlite"):
        assert_same(run(cache=cache), plain)
        assert len(calls()) == len(np.unique(calls(), axis=0)) == 25
    assert_same(run(cache="deep/cache.sqlite"), plain)
    assert len(calls()) == 2  # the check that it is the same problem


def test_after_a_kill_the_same_call_replays_the_cache_and_goes_on():
    script = """
import os, pathlib, torchdec
def fn(x):
    with open("calls", "a") as file:
        file.write(f"{x[0]} {x[1]}\\n")
    if len(pathlib.Path("calls").read_text().splitlines()) == 47:
        os.kill(os.getpid(), 9)
    return ((x - 0.3) ** 2).sum(), {"low": 0.4 - x[0]}
problem = torchdec.from_callable(fn, {"a": (0, 1), "b": (0, 1)}, cache="cache")
print(torchdec.solve(problem, stop=torchdec.Stop(max_evaluations=120)).best.fun)
"""
    killed, resumed = (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False) for _ in range(2)
    )
    assert (killed.returncode, float(resumed.stdout)) == (-9, pytest.approx(0.01))
    assert len(calls()) - len(np.unique(calls(), axis=0)) == 1 + 2  # the point under way, and the check
    assert report.main(["cache", "--output=table.csv"]) == 0
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert (list(rows[0]), len(rows)) == (["a", "b", "f", "low", "error"], len(calls()) - 3)
    assert float(rows[9]["low"]) == 0.4 - float(rows[9]["a"])


def test_a_cache_of_another_problem_or_format_or_kind_is_refused_and_left_alone():
    def run(offset=0, bounds=SQUARE, cache="cache"):
        return solve(from_callable(lambda x: x.sum() + offset, bounds, cache=cache), seed=0, stop=generations(0))

    run()
    Path("notes").write_text("not a database at all, but long enough to have a header")
    before = Path("cache").read_bytes()
    for change, message in [
        ({"offset": 1}, "f was"),
        ({"bounds": SQUARE[:1]}, "number of variables changed from 2 to 1"),
        ({"cache": "notes"}, "not a database"),
    ]:
        with pytest.raises(StorageError, match=message):
            run(**change)
    assert Path("cache").read_bytes() == before
    sqlite3.connect("cache").execute("PRAGMA user_version = 7").connection.close()
    with pytest.raises(StorageError, match="format 7"):
        run()


def test_pymoo_s_problems_take_a_timeout_and_a_cache():
    options = {"seed": 0, "stop": SHORT}
    assert_same(
        solve(from_pymoo(get_problem("g6"), timeout=60, cache=True), **options),
        solve(from_pymoo(get_problem("g6")), **options),
    )


@pytest.mark.parametrize("option", [{"timeout": 0}, {"timeout": "soon"}, {"cache": 3}])
def test_bad_options(option):
    with pytest.raises(SettingError, match=next(iter(option))):
        from_callable(sum, SQUARE, **option)


def test_a_small_budget_ends_feasible():
    result = solve(stated.beam(), runs=8, seed=20_261, stop=Stop(max_evaluations=60))
    assert (result.feasible & (result.fun < 1.01 * stated.BEAM_F)).all()


def test_a_small_budget_leaves_a_vertex_that_is_only_a_local_optimum():
    """Each of the 256 corners is a local optimum, and ten or so searches from random points would miss the best."""
    centre = np.linspace(0.4, 0.6, 8)
    problem = from_callable(lambda x: (-((x - centre) ** 2).sum(), x.sum() - 7), [(0, 1)] * 8)
    result = solve(problem, runs=5, seed=20_262, stop=Stop(max_evaluations=100))
    assert (result.fun < -(np.maximum(centre, 1 - centre) ** 2).sum() + 1e-6).sum() >= 4


@pytest.mark.parametrize("method", ["auto", "dec", "ps-filter"])
def test_earlier_designs_are_all_evaluated_first(method):
    designs, seen = stated.BEAM_X * np.random.default_rng(0).uniform(0.9, 1.1, (1, 30, 6)), []
    problem = from_callable(lambda x: seen.append(x) or (x.sum(), (stated.LOADS / x**3).sum() - 1), [(0.5, 20)] * 6)
    result = solve(problem, method, seed=0, x0=designs, stop=Stop(max_evaluations=120))
    np.testing.assert_array_equal(seen[:30], designs[0])
    assert len(seen) == result.evaluations.item() <= 120
    values = problem.evaluate(torch.from_numpy(designs))
    assert result.best.fun <= (1.0001 * stated.BEAM_F if method == "auto" else values.fun[values.violation == 0].min())
    with pytest.raises(SettingError, match="30 points"):
        solve(problem, method, x0=designs, stop=Stop(max_evaluations=29))
