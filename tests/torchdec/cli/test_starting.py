"""What the commands do before they import torch."""

import itertools

import pytest
import torch
from kit import python

from torchdec import solve
from torchdec.cli import warm_up
from torchdec.method_settings import METHOD_NAMES
from torchdec.methods import METHODS
from torchdec.run import main


@pytest.mark.parametrize("module", ["torchdec.run", "torchdec_tui.launch"])
@pytest.mark.parametrize(("flag", "shown"), [("--help", "--runs"), ("--rnus", "--rnus")])
def test_help_and_a_mistyped_flag_come_without_torch(module, flag, shown):
    probe = f"import atexit, sys, {module} as m; atexit.register(lambda: print('torch' in sys.modules)); m.main()"
    finished = python("-c", probe, flag)
    assert shown in finished.stdout + finished.stderr
    assert finished.stdout.split()[-1] == "False"


def test_the_flags_know_every_method():
    assert list(METHOD_NAMES) == list(METHODS)


def test_the_warm_up_solves_with_every_method_in_both_precisions(monkeypatch, capsys):
    solved = []

    def solve_once(problem, method, *, dtype=torch.float64, compile=False, **options):
        """Compiling everything takes minutes, so only what the other tests compile is run."""
        solved.append((getattr(method, "name", None), dtype, compile))
        if dtype == torch.float64 and not compile:
            assert solve(problem, method, **options).feasible.all()

    monkeypatch.setattr(warm_up, "solve", solve_once)
    assert main(["--warm-up"]) == 0
    assert set(solved) >= set(itertools.product(METHODS, (torch.float64, torch.float32), (True, False)))
    assert "the kernels are in" in capsys.readouterr().err
