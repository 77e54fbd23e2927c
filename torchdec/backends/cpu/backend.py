"""The CPU back end: generations by compiled kernels, many at a time.

Each built-in method but `surrogate` has a *twin*: its torch definition again as kernels on NumPy arrays. For a burst of
generations, the live runs are cut into blocks that fit the processor's cache. Each block copies its part of the state,
and the twin changes that copy in place. A recorded problem needs no call into torch, so a block goes through the whole
burst at once, and threads share the work. Otherwise the user's functions are called between the kernels, until a run
ends or the time for a burst is up. The blocks then become the next state, so an interrupt leaves the last one whole.
The method's part of it stays in their arrays, and is joined only if someone looks at it. How the runs and the
generations are cut changes no result.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ...methods import KINDS_WITH_TWINS, Auto
from ...methods.de import Evolution
from ...results.history import Sample, sampled_among
from ...search.evaluator import Unfinished
from ...search.ledger import Record
from ...search.search import Steps
from ...support.clock import working_time
from ...support.pausing import without_collecting
from ...support.tensors import arrays_in, as_arrays, as_tensors, even_slices, map_tensors
from ...support.threads import share_out
from ..base import Backend, Workload
from ..pace import LONGEST_BURST_SECONDS, Pace
from ..state import SolveState
from .pieces import Pieces

if TYPE_CHECKING:
    from .block import RunBlock

_LONGEST_BURST = 512  # generations
_FIRST_BURST_NUMBERS = 20_000_000  # coordinates and operations of a tape, which take about a nanosecond each


class CpuBackend(Backend):
    name, takes_first_population = "cpu", False

    def __init__(self, work: Workload, state: SolveState) -> None:
        super().__init__(work, state)
        self._pace = Pace(work, _first_burst(work, len(state.live.run)), _LONGEST_BURST)
        self._blocks: dict[int, RunBlock] = {}  # of the burst under way, by their first rows

    @staticmethod
    def obstacle(work: Workload) -> str | None:
        if work.device.type != "cpu":
            return f"the device is {work.device}"
        if not work.allows_kernels:
            return "the kernels are switched off"
        if work.evaluator.has_free_points:
            return "some points are free"
        if work.evaluator.problem.noisy:
            return "the problem is noisy"
        return None if type(work.method) in KINDS_WITH_TWINS else f"{type(work.method).__name__} has no twin"

    @staticmethod
    def prepare(work: Workload, will_record: bool) -> None:
        """The commonest first solves have their kernels compiled on every core."""
        is_auto = isinstance(work.method, Auto) and work.method.local_search
        if work.dtype == torch.float64 and (is_auto or (will_record and isinstance(work.method, Evolution))):
            with without_collecting():
                from ...kernels import ahead  # it loads Numba

            ahead.compile_ahead("recorded DE" if not is_auto else "recorded auto" if will_record else "auto")

    @property
    def state(self) -> SolveState:
        if isinstance(pieces := self._state.method_state, Pieces):
            self._state = replace(self._state, method_state=pieces.joined())
        return self._state

    def advance(self, most: int, asks_caller: bool) -> Steps[None]:
        from .twins import TWINS  # it loads Numba

        work, before, began, blocks = self._work, self._state, working_time(), self._blocks
        rules, kind, runs = work.rules(asks_caller), TWINS[type(work.method)], len(before.live.run)
        pieces = before.method_state
        pieces = pieces if isinstance(pieces, Pieces) else Pieces.whole(pieces, runs)
        size, _, members = work.method.view(pieces.example).population.shape
        count, threads = kind.division(work.method, rules, runs * size * members, runs * pieces.run_bytes)
        cuts = even_slices(runs, min(count, runs))
        # Blocks that are called would stop at different generations.
        numbers = self._pace.next_burst(self.progress, most if rules.is_recorded or len(cuts) == 1 else 1)
        sampled = sampled_among(numbers)

        def open_block(rows: slice) -> "RunBlock":
            blocks[rows.start] = kind(work.method, pieces.copy(rows), before, rules, rows, sampled)
            return blocks[rows.start]

        blocks.clear()
        if rules.is_recorded:
            share_out(lambda rows: open_block(rows).on_tape(numbers), cuts, threads)
        else:
            deadline = min(began + LONGEST_BURST_SECONDS, work.evaluator.deadline)
            try:
                for rows in cuts:
                    yield from open_block(rows).by_calls(numbers, deadline)
            except BaseException:
                if len(cuts) == len(blocks) == 1 and blocks[0].generation > before.generation:
                    self._join_blocks(sampled)
                raise
        self._join_blocks(sampled)
        blocks.clear()
        self._pace.learn(self._state.generation - before.generation, working_time() - began)

    def _join_blocks(self, sampled: list[int]) -> None:
        before, method, size = self._state, self._work.method, self._work.size
        blocks = [self._blocks[first] for first in sorted(self._blocks)]
        last = max(block.generation for block in blocks)
        live = as_tensors(_side_by_side([block.ledger for block in blocks]))
        trace = Sample(*as_tensors(_side_by_side([block.trace for block in blocks])))
        samples = before.samples_with([number for number in sampled if number <= last], trace)
        spent = int(live.record.evaluations.max())
        if method.lockstep:
            spent = before.spent + method.total_cost(range(before.generation + 1, last + 1), size)
        after = replace(
            before, live=live, generation=last, method_state=None, samples=samples, spent=spent, backend=self.name
        )
        if last in self._work.snapshots and blocks[0].generation == last:  # the first run is in the first block
            first = replace(
                after, method_state=as_tensors(blocks[0].method_state), instances=blocks[0].search.instances
            )
            after = replace(after, populations=self._work.with_snapshot(first).populations)
        after = after.without_ended_runs()
        if after.over and len({method.view(block.method_state).population.shape[-1] for block in blocks}) > 1:
            # A block whose runs had all ended may have stopped with a population of another size.
            are_kept = [np.full(len(block.ledger.run), block.generation == last) for block in blocks]
            after = after.keeping(torch.from_numpy(np.concatenate(are_kept).nonzero()[0]))
        else:
            are_kept = [(block.ledger.status[:, 0] == 0) | after.over for block in blocks]
        self._state = replace(after, method_state=Pieces.of([block.method_state for block in blocks], are_kept))

    def salvage(self, cut: Unfinished) -> Record | None:
        if len(cut.rows):  # a black box's runs are in one block
            self._blocks[0].search.take_in(cut.points, cut.rows, cut.outputs)
        record: Record = as_arrays(self._state.live.record)
        for first, block in self._blocks.items():
            for whole, part in zip(arrays_in(record), arrays_in(block.search.record), strict=True):
                whole[..., first : first + block.search.runs, :] = part
        return as_tensors(record)


def _side_by_side(trees: list[Any]) -> Any:
    return trees[0] if len(trees) == 1 else map_tensors(lambda *parts: np.concatenate(parts, -2), *trees)


def _first_burst(work: Workload, runs: int) -> int:
    if not (tape := work.evaluator.tape):  # a burst of calls watches the clock
        return _LONGEST_BURST
    if not work.method.lockstep:  # its pace is not known beforehand
        return 1
    return _FIRST_BURST_NUMBERS // (runs * work.method.cost(1, work.size) * (work.size + len(tape)))
