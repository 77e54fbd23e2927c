"""Which back end takes a solve, and why no other does."""

import logging
from typing import NamedTuple

from .base import Backend, Workload
from .cpu.backend import CpuBackend
from .cuda.backend import CudaBackend
from .eager import EagerBackend
from .external import ExternalBackend
from .state import SolveState

BACKENDS: tuple[type[Backend], ...] = (ExternalBackend, CpuBackend, CudaBackend, EagerBackend)
"""In order of preference."""

_log = logging.getLogger("torchdec")


class BackendChoice(NamedTuple):
    """`obstacles` has the reason against each back end that would have been preferred, by its name."""

    kind: type[Backend]
    obstacles: dict[str, str]


def choose_backend(work: Workload) -> BackendChoice:
    obstacles: dict[str, str] = {}
    for kind in BACKENDS:
        if (obstacle := kind.obstacle(work)) is None:
            return BackendChoice(kind, obstacles)
        obstacles[kind.name] = obstacle
    raise AssertionError(f"no back end takes the solve: {obstacles}")


def open_backend(work: Workload, state: SolveState) -> Backend:
    """For the next generation. Open it again once there is a first population."""
    kind, obstacles = choose_backend(work)
    if state.generation < 0 and not kind.takes_first_population:
        return EagerBackend(work, state)
    _log.debug("%s takes the back end %r; against the others: %s", work.method.name, kind.name, obstacles)
    return kind(work, state)
