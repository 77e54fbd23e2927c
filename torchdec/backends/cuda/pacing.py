"""Each burst of a solve: its length, its form of the kernel, and that form's check against the CPU."""

import math

from ...search.search import Steps
from ...support.clock import stopped, working_time
from ..base import Progress, Workload
from ..eager import DEVICE_CHECK_INTERVAL
from ..pace import LONGEST_BURST_SECONDS, Pace
from ..state import SolveState
from .burst import Burst
from .estimates import UNTIMED_LAUNCH_SECONDS, Effort
from .gpu import Gpu
from .kernels import Kernel, KernelChoice
from .self_check import require_agreement
from .settings import job_settings
from .shape import Shape

_LONGEST_FIRST_BURST = 32  # generations. Its length rests on an estimate, and the later ones' on the clock
_LONGEST_BURST = 1 << 16


class Pacer:
    """`under_way` is the burst that has begun and not ended."""

    def __init__(self, work: Workload, state: SolveState, gpu: Gpu, asks_caller: bool) -> None:
        self._work, self.gpu, self.asks_caller = work, gpu, asks_caller
        shape = Shape.of(work, state, asks_caller)
        self.is_recorded, tape = shape.is_recorded, work.evaluator.tape if shape.is_recorded else None
        self._effort = Effort(len(state.live.run), shape.most_points, shape.size, len(tape) if tape else 0)
        self._choice = KernelChoice(gpu, work.dtype, shape, tape)
        self._settings = job_settings(work, self.is_recorded, gpu.device)
        self._checked: Kernel | None = None
        self.under_way: Burst | None = None
        self._began = working_time()
        if self.is_recorded:
            fitting = int(UNTIMED_LAUNCH_SECONDS / self._effort.seconds(gpu))
            self._pace = Pace(work, min(fitting, _LONGEST_FIRST_BURST), _LONGEST_BURST)
        else:  # only between bursts do runs that have ended leave the batch
            self._pace = Pace(work, 1, 1 if work.pays_for_each_point(asks_caller) else DEVICE_CHECK_INTERVAL)

    def begin(self, state: SolveState, progress: Progress, most: int) -> Burst:
        self._effort, self.under_way = self._effort._replace(runs=progress.live_runs), None
        kernel = self._choice.kernel(self._effort, self._sure_generations(progress))
        if kernel is not self._checked:
            with stopped():  # like compiling, it is no part of the search
                require_agreement(self._work, kernel, self._settings, state, self._effort)
            self._checked = kernel
        self._began = working_time()
        self.under_way = Burst(self._work, kernel, self._settings, state, self._pace.next_burst(progress, most))
        return self.under_way

    def take(self, burst: Burst) -> Steps[None]:
        if self.is_recorded:
            burst.on_tape(self._effort)
        else:
            deadline = min(self._began + LONGEST_BURST_SECONDS, self._work.evaluator.deadline)
            yield from burst.by_calls(self._work.rules(self.asks_caller), deadline)

    def end(self, generations: int) -> None:
        self.under_way = None
        self._pace.learn(generations, working_time() - self._began)
        self._choice.note(self._effort, generations)

    def _sure_generations(self, progress: Progress) -> float:
        """Those that the runs will take whatever they find."""
        work, stop = self._work, self._work.stop
        if stop.target is not None:
            return 0
        return min(
            math.inf if stop.max_generations is None else stop.max_generations - progress.generation,
            ((stop.max_evaluations or math.inf) - progress.spent) / work.method.cost(1, work.size),
            (work.evaluator.deadline - working_time()) / self._effort.seconds(self.gpu),
            max(stop.stall_generations - progress.generation, 0) if stop.stall_generations else math.inf,
        )
