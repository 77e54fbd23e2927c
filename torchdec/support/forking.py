"""Letting a process that is forked after a solve use torch.

GNU's OpenMP keeps its threads between operations. A child has none of them, and would wait for them for ever.
"""

import ctypes
import functools
import os

import torch

_SOFT_PAUSE = 1  # omp_pause_soft, which keeps the settings


@functools.cache
def prepare_for_forks() -> None:
    """OpenMP ends its threads before each fork, and both processes start new ones when they need them."""
    if not hasattr(os, "register_at_fork"):
        return
    try:
        pause = ctypes.CDLL(torch._C.__file__).omp_pause_resource_all
    except (OSError, AttributeError):  # it is older than OpenMP 5, so the child must do without threads
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
    else:
        os.register_at_fork(before=lambda: pause(_SOFT_PAUSE))
