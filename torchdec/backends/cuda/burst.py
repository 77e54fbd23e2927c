"""The live runs during one burst: a copy of their state on the GPU, which the kernel changes in place."""

import bisect
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ...kernels.evolution.generations import Evaluated
from ...methods.de import DEState, Evolution
from ...results.history import Sample, sampled_among
from ...search.ledger import Ledger, Record
from ...search.search import Rules, Steps
from ...support.clock import working_time
from ...support.tensors import Tree, map_tensors
from ..base import Workload
from ..state import SolveState
from .estimates import UNTIMED_LAUNCH_SECONDS, Effort, runs_at_once
from .kernels import Kernel

_MOST_OVERFLOW_BYTES = 1 << 28  # in a launch. A long tape's registers can take far more than a run's state


def _copied(tree: Tree) -> Tree:
    return map_tensors(lambda tensor: tensor.clone(memory_format=torch.contiguous_format), tree)


class Burst:
    """The generations `numbers`, from the state `before`. `settings` are those of `job_settings`.

    `latest_outputs` are those that the problem has given in the latest generation, by its number.
    """

    def __init__(
        self, work: Workload, kernel: Kernel, settings: dict[str, Any], before: SolveState, numbers: range
    ) -> None:
        self._work, self._kernel, self._before, self._numbers = work, kernel, before, numbers
        self._runs, self._sampled = len(before.live.run), sampled_among(numbers)
        self._copies: tuple[Ledger, DEState] = _copied((before.live, before.method_state))
        self._before_poll: tuple[Ledger, DEState] | None = None
        self.latest_outputs: dict[int, list[Tensor]] = {}
        real = work.dtype
        kinds = torch.int64, real, real, torch.int16
        self._trace = Sample(*(self._empty(len(self._sampled), self._runs, 1, dtype=kind) for kind in kinds))
        self._job = kernel.new_job()
        self._job.set(**settings, **self._state_fields(), runs=self._runs, last_generation=numbers[-1])
        self._job.set(**{f"trace_{name}": column for name, column in self._trace._asdict().items()})
        sampled = torch.tensor(self._sampled, dtype=torch.int64, device=kernel.gpu.device)
        self._job.set(sampled=sampled, samples=len(sampled))

    def _empty(self, *shape: int, dtype: torch.dtype) -> Tensor:
        return torch.empty(shape, dtype=dtype, device=self._kernel.gpu.device)

    def _state_fields(self) -> dict[str, Any]:
        (ledger, state), box = self._copies, self._before.instances.box
        counts = "generations", "status", "fitness", "stalled_for", "surplus", "filter_size", "plateau"
        fields = {name: getattr(ledger, name) for name in counts} | ledger.record._asdict()
        if milestones := fields.pop("milestones"):
            fields |= milestones._asdict() | {"target_count": milestones.reached_at.shape[1]}
        fields |= {name: getattr(state, name) for name in ("points", "keys", "violation")}
        fields |= {name: getattr(box, name) for name in ("lower", "upper", "middle", "width")}
        fields |= {"rng_keys": self._before.rng_keys.contiguous(), "has_own_boxes": box.lower.shape[1] > 1}
        if box.integer is not None:
            fields["integer"] = box.integer[:, 0].contiguous()
        if state.filter:
            fields |= {"filter_points": state.filter.points, "filter_pairs": state.filter.pairs}
        return fields

    def _make_overflow(self, blocks: int) -> None:
        self._job.set(overflow=self._empty(blocks, self._kernel.layout["overflow_bytes"], dtype=torch.uint8))

    def on_tape(self, effort: Effort, log: Tensor | None = None) -> None:
        """One launch, unless the runs are so many that a single generation of all might last too long."""
        kernel, given = self._kernel, self._before.instances.params.values()
        columns = [value.reshape(self._runs, -1).double() for value in given]
        params = torch.cat([self._empty(self._runs, 0, dtype=torch.float64), *columns], 1).contiguous()
        in_time = runs_at_once(kernel.gpu) * UNTIMED_LAUNCH_SECONDS / effort.block_seconds(kernel.is_specialised)
        in_memory = _MOST_OVERFLOW_BYTES // max(kernel.layout["overflow_bytes"], 1)
        blocks = max(1, min(self._runs, max(int(in_time), runs_at_once(kernel.gpu)), in_memory))
        self._make_overflow(blocks)
        self._job.set(params=params, param_count=params.shape[1], log=log, generation=self._numbers[0])
        for first in range(0, self._runs, blocks):
            self._job.set(first_run=first)
            kernel.launch(self._job, min(blocks, self._runs - first))
            kernel.gpu.wait()

    def by_calls(self, rules: Rules, deadline: float) -> Steps[None]:
        """It does not look at which runs have ended, so the problem may see their last points again."""
        method, members, runs = self._work.method, self._copies[1].points, self._runs
        assert isinstance(method, Evolution)
        # They begin as points of the box, in case a run ends before it has made any.
        trials, polled = members.clone(), members[..., :1].repeat(1, 1, 2 * len(members) * self._kernel.shape.has_poll)
        centres, steps = self._empty(runs, dtype=torch.int32), self._empty(runs, dtype=members.dtype)
        self._job.set(trials=trials, polled=polled, poll_centres=centres, poll_steps=steps)
        self._make_overflow(runs)
        self._step(self._numbers[0], Evaluated.NOTHING)
        for number in self._numbers:
            self.latest_outputs = {number: []}
            yield from self._call(rules, number, trials)
            if method.polls(number):
                self._before_poll = _copied(self._copies)
                self._step(number, Evaluated.TRIALS)
                yield from self._call(rules, number, polled)
            self._step(number, Evaluated.POLL if method.polls(number) else Evaluated.TRIALS)
            if working_time() >= deadline:
                break
        self._kernel.gpu.wait()

    def _call(self, rules: Rules, generation: int, points: Tensor) -> Steps[None]:
        instances = self._before.instances
        if rules.asks_caller:  # so that a fault shows here, and not in the caller's code
            self._kernel.gpu.wait()
        outputs = yield from rules.outputs(instances.box.snap(points), instances.params)
        self.latest_outputs[generation].append(outputs)
        self._job.set(called_outputs=outputs.contiguous())

    def _step(self, generation: int, evaluated: Evaluated) -> None:
        """Take in the outputs of the points that were `evaluated`, and propose the next."""
        first_sample = bisect.bisect_left(self._sampled, generation)
        self._job.set(generation=generation, evaluated=evaluated, first_sample=first_sample)
        self._kernel.launch(self._job, self._runs)

    @property
    def record(self) -> Record:
        """With the trials of a generation whose poll is under way."""
        return self._copies[0].record

    def reached(self, backend: str) -> SolveState:
        """The state after the last whole generation, with all its runs. After `on_tape` has raised there is none."""
        before, (ledger, state) = self._before, self._copies
        last = int(ledger.generations.max())
        if self._before_poll and int(self._before_poll[0].generations.max()) == last:
            ledger, state = self._before_poll
        if last <= before.generation:
            return before
        state = state._replace(
            surplus=None if state.surplus is None else ledger.surplus,
            filter=state.filter and state.filter._replace(size=ledger.filter_size),
        )
        after = replace(
            before,
            live=ledger,
            method_state=state,
            generation=last,
            spent=before.spent + self._work.method.total_cost(range(before.generation + 1, last + 1), self._work.size),
            samples=before.samples_with([number for number in self._sampled if number <= last], self._trace),
            backend=backend,
        )
        return self._work.with_snapshot(after)
