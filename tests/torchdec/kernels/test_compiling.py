"""The cache of compiled kernels, and the kernels under Numba's bounds checks."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from kit import python, wait_until

from torchdec.support import compile_progress

SCRIPT = """
import numpy as np
from torchdec.kernels.evolution.de import round_integers
rounded = np.zeros((1, 1, 1))
round_integers(rounded + 2.6, np.ones((1, 1, 1), bool), rounded)
print(rounded.item())
"""
NOTICE = "compiling kernels"


def run(**variables):
    finished = python("-c", SCRIPT, env=os.environ | variables)
    assert finished.stdout == "3.0\n", finished.stderr
    return finished.stderr.count(NOTICE)


def test_kernels_compile_once_though_processes_start_together_and_again_after_damage():
    cache = {"TORCHDEC_CACHE_DIR": "cache"}
    together = [subprocess.Popen([sys.executable, "-c", SCRIPT], env=os.environ | cache) for _ in range(3)]
    assert [each.wait() for each in together] == [0] * 3
    assert run(**cache) == 0
    (path,) = Path("cache").iterdir()  # only the kernel that was needed
    data = path.read_bytes()
    path.write_bytes(data[:2000] + bytes([data[2000] ^ 1]) + data[2001:])
    assert [run(**cache), run(**cache)] == [1, 0]


def test_a_cache_that_cannot_be_written_gives_way_to_the_next_place(tmp_path):
    Path("a file").touch()
    places = {
        "TORCHDEC_CACHE_DIR": "a file/cache",
        "XDG_CACHE_HOME": "a file",
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }
    assert [run(**places), run(**places)] == [1, 0]


def test_no_kernel_reads_or_writes_out_of_bounds():
    tests = Path(__file__).parents[1]
    chosen = ["backends/test_twins.py", "kernels/test_local_search.py", "tape/test_operations.py"]
    chosen += [
        "tape/test_compiled.py::test_random_formulas_with_params_in_rows_of_any_length",
        "methods/test_trades.py::test_the_points_of_a_survey_lie_along_one_variable_and_in_the_box",
    ]
    arguments = "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *(str(tests / each) for each in chosen)
    finished = python(*arguments, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"})
    assert finished.returncode == 0, finished.stdout[-3000:]


def test_a_named_cache_is_read_though_it_cannot_be_written():
    assert run(TORCHDEC_CACHE_DIR="image") == 1
    Path("image").chmod(0o555)
    as_anyone = (
        "import os; access = os.access; os.access = lambda path, mode: str(path) != 'image' and access(path, mode)"
    )
    variables = {"TORCHDEC_CACHE_DIR": "image", "XDG_CACHE_HOME": "home", "NUMBA_CACHE_DIR": ""}
    finished = python("-c", as_anyone + SCRIPT, env=os.environ | variables)  # root could write it in spite of its mode
    assert (finished.stdout, finished.stderr) == ("3.0\n", "")


@pytest.mark.parametrize(("method", "is_recorded"), [("auto", False), ("auto", True), ("dec", True), ("psfdec", True)])
def test_the_kernels_that_are_compiled_ahead_are_those_that_a_solve_calls(method, is_recorded):
    script = f"""
import torchdec
from torchdec.kernels import ahead
jobs = []
ahead.compile_ahead = jobs.append
problem = torchdec.Problem(lambda x: x.square().sum(-1), [(-1, 1)] * 2, inequalities=lambda x: 0.3 - x[..., 0])
torchdec.solve(problem, {method!r}, seed=0, compile={is_recorded})
print([kernel.__name__ for kernel, types in ahead.kernels_of(*jobs) if kernel.signatures != [types]])
"""
    assert python("-c", script).stdout == "[]\n"


def test_a_helper_process_needs_no_torch():
    assert python("-c", "import sys, torchdec.kernels.ahead; print('torch' in sys.modules)").stdout == "False\n"


def test_a_helper_process_ends_when_its_parent_is_killed():
    """The parent only waits, and says that it has two cores. Its helper has much to compile, so would live on."""
    script = """
import os, time
from torchdec.kernels import ahead
os.sched_getaffinity = lambda process: {0, 1}
with ahead._helpers("recorded auto", 1):
    print(flush=True)
    time.sleep(600)
"""
    places = dict.fromkeys(("TORCHDEC_CACHE_DIR", "NUMBA_CACHE_DIR"), str(Path("cache").absolute()))
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=os.environ | places) as parent:
        try:
            parent.stdout.readline()
            (helper,) = psutil.Process(parent.pid).children()
            wait_until(lambda: any(Path("cache").glob("*.kernel.lock")))
        finally:
            parent.kill()

    def has_ended():
        with contextlib.suppress(psutil.NoSuchProcess):
            return helper.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(has_ended)
    assert not any(Path("cache").glob("close-*.kernel"))  # the last that it would have compiled


def test_progress_is_told_while_kernels_compile_and_not_after():
    with compile_progress.showing(lambda: "kernels: 2 of 5"), compile_progress.showing(lambda: "an inner one"):
        assert compile_progress.current().startswith("compiling kernels: 2 of 5, ")
    assert compile_progress.current() is None


@pytest.mark.skipif(sys.platform == "win32", reason="it has no pseudo-terminals")
@pytest.mark.parametrize("around", ["run_command(work)", "with showing_progress('a solve'): work()"])
def test_a_terminal_shows_the_progress_in_a_command_and_under_a_bar(around):
    script = f"""
import time
from torchdec.cli.shell import run_command
from torchdec.support import compile_progress
from torchdec.support.terminal import showing_progress
def work():
    with compile_progress.showing(lambda: "kernels: 2 of 5"):
        time.sleep(1.5)
{around}
"""
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    subprocess.run([sys.executable, "-c", script], stderr=terminal, env=environment, check=True)
    shown = os.read(screen, 1 << 16)
    for descriptor in (screen, terminal):
        os.close(descriptor)
    assert b"compiling kernels: 2 of 5" in shown
