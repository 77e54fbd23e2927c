"""Whether CUDA should finish a solve sooner than the CPU, for the device "auto".

The answer depends on the solve and the machine alone, and not on what is cached or has run before. So every worker and
every sitting of a study chooses alike.
"""

import contextlib
import math

import psutil
import torch

from ...methods import Method
from ...problem.problem import Problem
from ...search.stop import Stop
from .backend import obstacle_to
from .estimates import STARTING_SECONDS, Effort
from .gpu import CudaFault, gpu_at

# An eager generation on a GPU waits at least a millisecond for its 150 launches, in which a few cores' kernels get
# through about this many numbers (runs x members x n).
_NUMBERS_FOR_EAGER = 1_000_000
_OPERATIONS_PER_VARIABLE = 10  # of a problem that is not yet recorded. It is typical of the thesis's
_STALLS_IN_A_RUN = 2  # a run that a stall test ends has taken about twice the generations that the test waits
_GENERATIONS_TO_A_TARGET = 1000


def should_cuda_win(problem: Problem, method: Method, runs: int, stop: Stop, is_recorded: bool) -> bool:
    if problem.is_black_box or not method.lockstep:  # most of the work would stay on the host
        return False
    size, members = problem.size, method.cost(1, problem.size)
    effort = Effort(
        runs, members, size, len(problem.formula[0]) if problem.formula else _OPERATIONS_PER_VARIABLE * size
    )
    if not (torch.version.hip or problem.noisy or obstacle_to(method, size, effort.operations * is_recorded)):
        cpu_seconds = effort.cpu_seconds(psutil.cpu_count(logical=False) or 1, is_recorded)
        generations = _likely_generations(method.complete(stop, size), members, cpu_seconds)
        if generations * cpu_seconds <= STARTING_SECONDS or not torch.cuda.is_available():
            return False
        with contextlib.suppress(CudaFault):  # without the bindings it would be eager
            return effort.solve_seconds(gpu_at(0), generations, is_recorded) < generations * cpu_seconds
    return runs * members * size >= _NUMBERS_FOR_EAGER and torch.cuda.is_available()


def _likely_generations(stop: Stop, members: int, cpu_seconds: float) -> float:
    """That the CPU would take, at so many seconds each."""
    return min(
        math.inf if stop.max_generations is None else stop.max_generations,
        (stop.max_evaluations or math.inf) / members,
        (stop.max_seconds or math.inf) / cpu_seconds,
        _STALLS_IN_A_RUN * (stop.stall_generations or math.inf),
        math.inf if stop.target is None else _GENERATIONS_TO_A_TARGET,
    )
