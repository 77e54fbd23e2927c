"""The two forms of the kernel, and when it pays to compile the second.

The *general* kernel takes any shape, and interprets any tape. It is compiled once for each dtype and kind of GPU.
A *specialised* one has a problem's shape as constants, and its tape as code. Both give the same bits.
"""

import functools
import hashlib
from collections import defaultdict
from typing import Any, NamedTuple

import torch

from ...support.clock import stopped
from ...tape.tape import Tape
from . import compiler
from .estimates import Effort
from .gpu import Gpu
from .job import Job
from .shape import Shape, lay_out, room_bytes
from .source import KERNEL_NAME, Specialisation, source_of

_MOST_COMPILED_OPERATIONS = 4000  # a longer tape takes too long to compile, and its code overflows the GPU's cache
_MOST_NUMBERS_IN_REGISTERS = 64  # of a point and its outputs; a thread has room for 127 doubles in all

_seconds_lost: defaultdict[tuple[Gpu, str], float] = defaultdict(float)  # to interpreting, by the specialised source


class Kernel(NamedTuple):
    """One form of it, loaded on a GPU and laid out for a shape."""

    gpu: Gpu
    function: Any
    dtype: torch.dtype
    shape: Shape
    layout: dict[str, int]
    is_specialised: bool

    def new_job(self) -> Job:
        return Job(self.dtype, self.gpu.device, {} if self.is_specialised else self.shape._asdict() | self.layout)

    def launch(self, job: Job, blocks: int) -> None:
        self.gpu.launch(self.function, blocks, self.layout["threads"], self.layout["shared_bytes"], job.packed)


@functools.cache
def _loaded(gpu: Gpu, source: str) -> Any:
    with stopped():
        return gpu.load(compiler.cubin_of(source, gpu.architecture), KERNEL_NAME)


general_source = functools.cache(source_of)


def specialisation(shape: Shape, tape: Tape, dtype: torch.dtype, most_shared_bytes: int) -> Specialisation:
    in_registers = shape.most_points <= shape.threads and shape.size + shape.outputs <= _MOST_NUMBERS_IN_REGISTERS
    layout = lay_out(shape, room_bytes(shape, dtype.itemsize, 0, in_registers), most_shared_bytes)
    return Specialisation(tape, shape._asdict() | layout, in_registers)


class KernelChoice:
    """For one shape, and the `tape` if that is recorded."""

    def __init__(self, gpu: Gpu, dtype: torch.dtype, shape: Shape, tape: Tape | None) -> None:
        self._gpu, self._dtype, self._shape, self._tape = gpu, dtype, shape, tape
        self._fixed: Specialisation | None = None
        self._specialised: Kernel | None = None
        if tape and len(tape) <= _MOST_COMPILED_OPERATIONS:
            self._fixed = specialisation(shape, tape, dtype, gpu.most_shared_bytes)
            self._source = source_of(dtype, self._fixed)
            self._account = gpu, hashlib.sha256(self._source.encode()).hexdigest()
            self._is_kept = compiler.is_kept(self._source, gpu.architecture)

    def kernel(self, effort: Effort, sure_generations: float) -> Kernel:
        """Specialised, once interpreting has lost or will surely lose as much time as compiling takes.

        However long the solves turn out to be, that wastes at most the time of one compile.
        """
        if self._fixed and not self._specialised:
            loss = _seconds_lost[self._account] + sure_generations * self._loss(effort)
            if self._is_kept or is_worth_compiling(loss, effort):
                layout = {name: value for name, value in self._fixed.constants.items() if name not in Shape._fields}
                function = _loaded(self._gpu, self._source)
                self._specialised = Kernel(self._gpu, function, self._dtype, self._shape, layout, is_specialised=True)
        return self._specialised or self._general

    def note(self, effort: Effort, generations: int) -> None:
        """That so many have been taken."""
        if self._fixed and not self._specialised:
            _seconds_lost[self._account] += generations * self._loss(effort)

    def _loss(self, effort: Effort) -> float:
        return effort.seconds(self._gpu) - effort.seconds(self._gpu, is_compiled=True)

    @functools.cached_property
    def _general(self) -> Kernel:
        parts = room_bytes(self._shape, self._dtype.itemsize, self._tape.program[2] if self._tape else 0, False)
        layout = lay_out(self._shape, parts, self._gpu.most_shared_bytes)
        function = _loaded(self._gpu, general_source(self._dtype))
        return Kernel(self._gpu, function, self._dtype, self._shape, layout, is_specialised=False)


def is_worth_compiling(seconds_lost: float, effort: Effort) -> bool:
    return seconds_lost >= effort.compiling_seconds
