"""`--warm-up`: compile every kernel, by solving a small problem in each way that needs others."""

import itertools
import warnings

import torch
from torch import Tensor

from .. import Integer, Problem, solve
from ..errors import StorageError, TorchdecWarning
from ..kernels.cache import cache_folder
from ..methods import METHODS
from ..search.stop import Stop
from .shell import DONE, say

_STOP = Stop(max_evaluations=6000)
_SIZES = 2, 60  # a tape's derivatives are taken by differences or in reverse, by its size


def _objective(x: Tensor) -> Tensor:
    return (x - 0.3).square().sum(-1)


def _limit(x: Tensor) -> Tensor:
    return 1 - x.sum(-1)


def warm_up() -> int:
    if (folder := cache_folder()) is None:
        raise StorageError("no folder for the kernels can be written; name one in TORCHDEC_CACHE_DIR")
    boxes = [[first, *[(-2, 2)] * (size - 1)] for size in _SIZES for first in ((-2, 2), Integer(-2, 2))]
    problems = [Problem(_objective, box, inequalities=_limit) for box in boxes]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TorchdecWarning)
        for dtype, is_recorded, problem in itertools.product((torch.float64, torch.float32), (True, False), problems):
            for method in METHODS:
                if method != "sqp" or problem.is_real.all():
                    solve(problem, method, seed=0, stop=_STOP, dtype=dtype, compile=is_recorded)
    say(f"the kernels are in {folder}")
    return DONE
