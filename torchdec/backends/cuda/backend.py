"""The CUDA back end: the DE family in one kernel, in which a block of threads takes a run.

The state stays in torch's tensors on the GPU, laid out as the eager back end has it. So that one can take over at any
generation, as it does if anything goes wrong here. This file imports nothing heavy until a generation is due.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from ...errors import TorchdecWarning
from ...methods import DE, DEC
from ...methods.de import Evolution
from ...search.evaluator import Unfinished
from ...search.ledger import Record
from ...search.search import Search, Steps
from ..base import Backend, DeviceLost, Workload
from ..eager import EagerBackend, with_points_of
from ..state import SolveState
from .estimates import UNTIMED_LAUNCH_SECONDS, Effort
from .gpu import CudaFault, gpu_at, index_of, lost_gpus
from .host_copy import HostCopy

if TYPE_CHECKING:
    from .pacing import Pacer

_MOST_RANKED_MEMBERS = 1 << 16  # a filter or a poll may compare each with every other

faults: dict[int, str] = {}
"""By the index of each GPU on which the back end has failed. It is not tried there again."""


class CudaBackend(Backend):
    name, takes_first_population, replays_on_device = "cuda", False, True

    def __init__(self, work: Workload, state: SolveState) -> None:
        super().__init__(work, state)
        self._pacer: Pacer | None = None
        self._host_copy = HostCopy()

    @staticmethod
    def obstacle(work: Workload) -> str | None:
        if work.device.type != "cuda" or torch.version.hip:
            return f"the device is {'not NVIDIA' if work.device.type == 'cuda' else work.device}"
        if not work.allows_kernels:
            return "the kernels are switched off"
        if work.evaluator.has_free_points:
            return "some points are free"
        if work.evaluator.problem.noisy:
            return "the problem is noisy"
        tape = work.evaluator.tape
        return obstacle_to(work.method, work.size, len(tape) if tape else 0) or faults.get(index_of(work.device))

    def advance(self, most: int, asks_caller: bool) -> Steps[None]:
        from .pacing import Pacer  # it loads Numba

        before, index = self._state, index_of(self._state.rng_keys.device)
        try:
            is_resumed = not self._pacer and before.generation > 0
            self._host_copy.update(before, is_precious=is_resumed or self._work.pays_for_each_point(asks_caller))
            if not self._pacer or self._pacer.asks_caller != asks_caller:
                self._pacer = Pacer(self._work, self._state, gpu_at(index), asks_caller)
            yield from self._take_burst(self._pacer, most)
            return
        except (CudaFault, RuntimeError) as fault:  # a kernel's fault may show first in an operation of torch's
            if (is_usable := self._is_device_usable()) and not isinstance(fault, CudaFault):
                raise
            cause = str(fault).partition("\n")[0]
            faults[index] = f"it has failed on this GPU: {cause}"
            notice = f"the CUDA back end has failed on cuda:{index}: {cause}"
            if not is_usable:
                lost_gpus.add(index)
                raise DeviceLost(notice, self._host_copy.state) from fault
        self.successor = EagerBackend(self._work, self._state)
        warnings.warn(f"{notice}. Going on with the eager back end", TorchdecWarning, stacklevel=2)
        burst = self._pacer.under_way if self._pacer else None
        known = burst.latest_outputs.get(self._state.generation + 1, []) if burst else []
        if known or self._state is before:
            yield from self._finish_eagerly(self.successor, iter(known), asks_caller)

    def _take_burst(self, pacer: "Pacer", most: int) -> Steps[None]:
        burst = pacer.begin(self._state, self.progress, most)
        try:
            yield from pacer.take(burst)
        except (Exception, KeyboardInterrupt, SystemExit):  # not when an `ask` is dropped, which takes no generation
            if not pacer.is_recorded:  # its whole generations stand
                pacer.gpu.wait()
                if (after := burst.reached(self.name)) is not self._state:
                    self._state = replace(after, lingering=True)
            raise
        after = burst.reached(self.name)
        generations, self._state = after.generation - self._state.generation, after.without_ended_runs()
        pacer.end(generations)

    def _is_device_usable(self) -> bool:
        try:
            self._state.rng_keys.clone().cpu()
        except RuntimeError:
            return False
        return True

    def _finish_eagerly(self, eager: Backend, known: Iterator[Tensor], asks_caller: bool) -> Steps[None]:
        """The generation that failed. It asks for the same points again, some of whose outputs are `known`."""
        steps, rules = eager.advance(1, asks_caller=True), self._work.rules(asks_caller)
        try:
            request = next(steps)
            while True:
                if (outputs := next(known, None)) is None:
                    outputs = yield from rules.outputs(request.points, self._state.instances.params)
                request = steps.send(outputs)
        except StopIteration:
            pass

    def salvage(self, cut: Unfinished) -> Record | None:
        if not (self._pacer and (burst := self._pacer.under_way)):
            return None
        state = self._state
        search = Search(self._work.rules(), state.instances, state.rng_keys, burst.record, state.generation + 1)
        return with_points_of(cut, search)


def obstacle_to(method: object, size: int, operations: int) -> str | None:
    """Why the kernel cannot take a method on any GPU, with a tape of so many `operations`."""
    if type(method) not in (DE, DEC):
        return f"{type(method).__name__} has no CUDA kernel"
    assert isinstance(method, Evolution)
    has_poll, has_filter = method.uses("poll_step"), method.uses("filter_limit")
    effort = Effort(1, method.population + 2 * size * has_poll, size, operations)
    most_members = _MOST_RANKED_MEMBERS if has_poll or has_filter else math.inf
    if effort.block_seconds() > UNTIMED_LAUNCH_SECONDS or method.population > most_members:
        return "a run is too large for one block of threads"
    return None
