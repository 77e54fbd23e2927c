"""What NVRTC makes of the kernel, for the oldest GPUs that CUDA 13 takes, for the H100, and for the newest."""

import re

import pytest
import torch

from torchdec import load_problem
from torchdec.backends.cuda.compiler import compiled, product_of
from torchdec.backends.cuda.kernels import specialisation
from torchdec.backends.cuda.shape import Shape
from torchdec.backends.cuda.source import source_of
from torchdec.engine.driver import Driver
from torchdec.engine.setup import make_setup

SHARED_BYTES = {"sm_75": 64 * 1024, "sm_90": 227 * 1024, "sm_120": 99 * 1024}


def specialised_source(method, architecture, dtype=torch.float64):
    """For n = 10, and a tape with no function that may use fma."""
    driver = Driver.fresh(make_setup(load_problem("thesis/21"), method, seed=0, dtype=dtype))
    driver.advance()
    shape = Shape.of(driver.work, driver.state, asks_caller=False)
    return source_of(dtype, specialisation(shape, driver.evaluator.tape, dtype, SHARED_BYTES[architecture]))


def log_and_ptx(source, architecture, *options):
    with compiled(source, architecture, "--ptxas-options=--verbose", *options) as program:
        return [product_of(program, each).decode() for each in ("ProgramLog", "PTX")]


def spilled_bytes(log):
    return {int(count) for count in re.findall(r"(\d+) bytes spill (?:stores|loads)", log)}


def contractible(ptx):
    """By the rules of PTX, only an operation that names no rounding may be fused with another."""
    return re.findall(r"\b(?:add|sub|mul)(?:\.ftz)?\.f(?:32|64)", ptx)


@pytest.mark.parametrize("architecture", SHARED_BYTES)
@pytest.mark.parametrize(
    ("method", "dtype"), [("dec-pfp", torch.float64), ("psfdec-sfp", torch.float64), ("psfdec-pfp", torch.float32)]
)
def test_a_specialised_kernel_spills_nothing_and_fuses_nothing(method, dtype, architecture):
    log, ptx = log_and_ptx(specialised_source(method, architecture, dtype), architecture)
    assert (spilled_bytes(log), contractible(ptx), "fma." in ptx, "warning" in log) == ({0}, [], False, False)
    assert "0 bytes stack frame" in log  # the point is in registers


@pytest.mark.parametrize("architecture", SHARED_BYTES)
def test_nor_does_the_general_one(architecture):
    log, ptx = log_and_ptx(source_of(torch.float64), architecture)
    assert (spilled_bytes(log), contractible(ptx), "warning" in log) == ({0}, [], False)


def test_those_checks_can_fail(monkeypatch):
    monkeypatch.setattr("torchdec.backends.cuda.compiler._OPTIONS", ())
    source = specialised_source("dec", "sm_90").replace("__launch_bounds__(MOST_THREADS, 1)", "__maxnreg__(32)")
    log, ptx = log_and_ptx(source, "sm_90")
    assert max(spilled_bytes(log))
    assert contractible(ptx)
    assert "fma." in ptx
