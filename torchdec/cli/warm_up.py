"""`--warm-up`: compile every kernel, by solving a small problem in each way that needs others."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .. import Integer, Problem, solve
from ..backends.cuda import compiler
from ..backends.cuda.gpu import CudaFault, gpu_at
from ..backends.cuda.kernels import general_source
from ..engine.devices import DTYPES
from ..errors import StorageError
from ..kernels.compiler.cache import cache_folder
from ..methods import METHODS, Surrogate
from ..methods.own.algorithm import Algorithm, State, Surroundings
from ..problem.problem import Evaluation
from ..search.stop import Stop
from .shell import DONE, say

_STOP = Stop(max_evaluations=6000)
_SURROGATE_STOP = Stop(max_evaluations=20)
_MANY_RUNS = 32  # so that threads share them
_BOX = [(-2, 2)] * 2


def _objective(x: Tensor) -> Tensor:
    return (x - 0.3).square().sum(-1)


def _limit(x: Tensor) -> Tensor:
    return 1 - x.sum(-1)


def _kinked(x: Tensor) -> Tensor:
    return (x - 0.3).abs().amax(-1)


@dataclass(frozen=True)
class _Sampling(Algorithm):
    def ask(self, state: State, search: Surroundings) -> Tensor:
        return search.sample(1000)

    def tell(self, state: State, x: Tensor, values: Evaluation, search: Surroundings) -> State:
        return {}


def small_solves() -> Iterator[tuple[Problem, Any]]:
    """Problems, each with a method."""
    for box in (_BOX, [Integer(-9, 9)] * 2):
        free, limited = Problem(_objective, box), Problem(_objective, box, inequalities=_limit)
        for name, method in METHODS.items():
            if name != "sqp" or box is _BOX:
                yield free if method.unconstrained_only() else limited, method
    yield Problem(_kinked, _BOX), "auto"
    yield Problem(_objective, _BOX), _Sampling()


def _compile_for_gpus() -> None:
    """The general kernel, for each kind of GPU that is here."""
    try:
        architectures = {gpu_at(index).architecture for index in range(torch.cuda.device_count())}
        for architecture, dtype in itertools.product(architectures, DTYPES.values()):
            compiler.cubin_of(general_source(dtype), architecture)
    except CudaFault as fault:
        say(f"nothing was compiled for the GPU: {fault}")


def warm_up() -> int:
    if (folder := cache_folder()) is None:
        raise StorageError("no folder for the kernels can be written; name one in TORCHDEC_CACHE_DIR")
    for dtype, is_recorded in itertools.product(DTYPES.values(), (True, False)):
        for problem, method in small_solves():
            stop = _SURROGATE_STOP if isinstance(method, Surrogate) else _STOP
            solve(problem, method, seed=0, stop=stop, dtype=dtype, compile=is_recorded)
    solve(Problem(_objective, _BOX), "auto", runs=_MANY_RUNS, seed=0, stop=_STOP)
    _compile_for_gpus()
    say(f"the kernels are in {folder}")
    return DONE
