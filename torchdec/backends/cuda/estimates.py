"""About how long things take: for choosing a device, a form of the kernel and a first burst.

The GPU's times come from counting the kernel's instructions, and have not been measured on hardware. The compiler's
and the CPU's follow the figures of the manual.
"""

import math
from typing import NamedTuple

from .gpu import MOST_THREADS, Gpu

_MEMBER_NUMBERS = 10  # a member's partners and keys take as long as that many more coordinates or operations
# A thread's seconds for a coordinate or an operation, if its block is alone on a multiprocessor.
_INTERPRETED_SECONDS, _COMPILED_SECONDS = 120e-9, 40e-9
_OVERLAPPING_BLOCKS = 4  # hide each other's waits on a multiprocessor, unless slow doubles keep it busy with one
_COMPILING_SECONDS, _COMPILING_SECONDS_PER_NUMBER = 0.4, 0.006
_CORE_SECONDS = 0.6e-9  # of the CPU's kernels, for a member's coordinate or operation
# The same if torch calls the functions, on a core and on the whole GPU; and the launches of such a generation.
_CALLED_CORE_SECONDS, _CALLED_GPU_SECONDS, _CALLED_GENERATION_SECONDS = 2.5e-9, 0.03e-9, 500e-6

UNTIMED_LAUNCH_SECONDS = 0.02
"""What a launch may last by these estimates. Long functions on slow doubles can take fifty times as long."""
STARTING_SECONDS = 4.0
"""For a context, loading torch's kernels, and compiling the general kernel."""


class Effort(NamedTuple):
    """Of one generation. `operations` are those of the tape, if there is one."""

    runs: int
    members: int
    size: int
    operations: int = 0

    @property
    def numbers(self) -> int:
        """For each member."""
        return self.size + self.operations + _MEMBER_NUMBERS

    def block_seconds(self, is_compiled: bool = False) -> float:
        """For one run."""
        each = _COMPILED_SECONDS if is_compiled else _INTERPRETED_SECONDS
        return math.ceil(self.members / MOST_THREADS) * self.numbers * each

    def seconds(self, gpu: Gpu, is_compiled: bool = False) -> float:
        return self.block_seconds(is_compiled) * max(1, self.runs / runs_at_once(gpu))

    @property
    def compiling_seconds(self) -> float:
        return _COMPILING_SECONDS + _COMPILING_SECONDS_PER_NUMBER * self.numbers

    def cpu_seconds(self, cores: int, is_recorded: bool) -> float:
        each = _CORE_SECONDS if is_recorded else _CALLED_CORE_SECONDS
        return self.runs * self.members * self.numbers * each / min(cores, self.runs)

    def solve_seconds(self, gpu: Gpu, generations: float, is_recorded: bool) -> float:
        """Of so many generations, from the start of the process."""
        if not is_recorded:
            calls = _CALLED_GENERATION_SECONDS + self.runs * self.members * self.numbers * _CALLED_GPU_SECONDS
            return STARTING_SECONDS + generations * calls
        compiled = self.compiling_seconds + generations * self.seconds(gpu, is_compiled=True)
        return STARTING_SECONDS + min(generations * self.seconds(gpu), compiled)


def runs_at_once(gpu: Gpu) -> int:
    return gpu.multiprocessors * (_OVERLAPPING_BLOCKS if gpu.has_fast_doubles else 1)
