"""A solve's settings and its problem, as the fields of a `Job` that no burst changes."""

import bisect
import functools
import math
from typing import Any

import numpy as np
import torch

from ...methods.de import DEC, Evolution
from ...search.kernel_ledger import threshold_of
from ...search.rng import WORD
from ..base import Workload

_DRAWS = range(-(2**31), 2**31)
_NEVER = 2**62  # generations


def job_settings(work: Workload, is_recorded: bool, device: torch.device) -> dict[str, Any]:
    method, stop, evaluator = work.method, work.stop, work.evaluator
    assert isinstance(method, Evolution)
    settings: dict[str, Any] = {
        "scale_min": method.scale_min,
        "scale_range": method.scale_max - method.scale_min,
        "negative_scale": method.negative_scale,
        "best_weight": method.best_weight,
        "crossover_limit": _binomial_limit(method.crossover_rate, work.dtype),
        "tolerance": evaluator.problem.equality_tolerance,
        "success_threshold": threshold_of(evaluator),
        "stall_generations": min(stop.stall_generations or 0, _NEVER),
        "stall_tolerance": stop.stall_tolerance or 0,
        "target": -math.inf if stop.target is None else stop.target,
    }
    if method.crossover == "exponential":
        limits = [_stretch_limit(method.crossover_rate, length) for length in range(work.size)]
        settings["stretch_limits"] = torch.tensor(limits, dtype=torch.int32, device=device)
    if isinstance(method, DEC):
        settings |= {
            "penalty_coefficient": method.penalty_coefficient,
            "has_filter_limit": method.filter_limit is not None,
            "filter_limit": method.filter_limit or 0,
            "filter_upkeep": method.filter_upkeep,
            "poll_interval": min(method.poll_interval, _NEVER),
            "poll_pool": method.partial_poll.pool,
            "poll_step": method.poll_step,
        }
    if is_recorded and (tape := evaluator.tape):
        code, constants, _ = tape.program
        settings |= {
            "tape_length": len(tape),
            "tape_code": torch.from_numpy(code.view(np.int32)).to(device),
            "tape_constants": torch.from_numpy(constants).to(device),
        }
    return settings


@functools.lru_cache(maxsize=16)
def _binomial_limit(rate: float, dtype: torch.dtype) -> int:
    """The greatest signed draw that crosses over. The CPU compares reals, to which a GPU converts slowly."""
    real = np.float64 if dtype == torch.float64 else np.float32
    return _DRAWS[bisect.bisect_right(_DRAWS, real((rate - 0.5) * WORD), key=real) - 1]


def _stretch_limit(rate: float, length: int) -> int:
    """The greatest signed draw with which exponential crossover goes that many coordinates past its start."""
    return _DRAWS[min(math.floor(rate ** float(length) * WORD), len(_DRAWS) - 1)]
