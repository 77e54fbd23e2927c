import functools
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from hypothesis import settings

# Test processes run side by side, and OpenMP threads that share a core wait for each other.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)
# A shell's background job ignores Ctrl-C, and a test that presses it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Every test runs in an empty folder outside the checkout, as a user would."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def script_on_the_path(monkeypatch):
    """Pyomo looks for the `torchdec` command there."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def cuda():
    """The machine's own GPU, or else an emulated one."""
    if sys.platform != "linux" and not torch.cuda.is_available():
        pytest.skip("only Linux can emulate a GPU")
    from emulated_cuda import any_cuda

    with any_cuda():
        yield


@pytest.fixture
def emulate():
    """`emulated_cuda`, strictly, for tests that need what only the stand-in can do."""
    from emulated_cuda import emulated_cuda

    if sys.platform != "linux" or torch.cuda.is_available():
        pytest.skip("the stand-in needs Linux, and cannot be loaded beside a real driver")
    return functools.partial(emulated_cuda, strict=True)


@pytest.fixture
def eager_backend(monkeypatch):
    """The CPU follows the methods' torch definitions, as a GPU does for most of them."""
    monkeypatch.setenv("TORCHDEC_KERNELS", "0")


@pytest.fixture
def keeping_milestones(monkeypatch):
    """Every solve keeps them, as otherwise only a study does."""
    from torchdec.engine import solver

    def make_setup(*arguments, plain=solver.make_setup, **options):
        return replace(plain(*arguments, **options), keeps_milestones=True)

    monkeypatch.setattr(solver, "make_setup", make_setup)


@pytest.fixture(params=["kernels", "torch"])
def either_backend(request, monkeypatch):
    monkeypatch.setenv("TORCHDEC_KERNELS", "1" if request.param == "kernels" else "0")
