"""What the commands do before they import torch."""

import pytest
from kit import python

from torchdec.method_settings import METHOD_NAMES
from torchdec.methods import METHODS


@pytest.mark.parametrize("module", ["torchdec.run", "torchdec_tui.launch"])
@pytest.mark.parametrize(("flag", "shown"), [("--help", "--runs"), ("--rnus", "--rnus")])
def test_help_and_a_mistyped_flag_come_without_torch(module, flag, shown):
    probe = f"import atexit, sys, {module} as m; atexit.register(lambda: print('torch' in sys.modules)); m.main()"
    finished = python("-c", probe, flag)
    assert shown in finished.stdout + finished.stderr
    assert finished.stdout.split()[-1] == "False"


def test_the_flags_know_every_method():
    assert list(METHOD_NAMES) == list(METHODS)
