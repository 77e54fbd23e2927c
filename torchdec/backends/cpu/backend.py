"""Generations on the CPU, by a method's native twin.

The runs are taken in blocks that fit the processor's cache. Each is copied once for a burst of several generations. A
recorded problem needs no call into torch, so whole bursts go to different threads. None of this changes any result.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ...engine.setup import LONGEST_BURST_SECONDS, Setup
from ...kernels import ledger as ledger_kernels
from ...methods.de import Evolution
from ...results.history import Sample, is_sampled
from ...search.host import Array, HostSearch, as_arrays, as_tensors
from ...search.ledger import Point
from ...search.search import Rules, Steps
from ...search.stop import Status
from ...support.clock import working_time
from ...support.tensors import arrays_in, even_slices, map_tensors
from ...support.threads import share_out
from ..state import SolveState
from .de import Bookkeeping, NativeDE
from .twins import twin_of

# Numbers in one block's population. A recorded one fits the second cache; a called one outweighs torch's cost per call.
_RECORDED_BLOCK, _CALLED_BLOCK = 100_000, 800_000
_NUMBERS_PER_THREAD = 4000  # with fewer, kernels are so short that threads mostly wait for the interpreter


class _RunBlock:
    """Copies of all that some consecutive live runs have, and their part of the history's `sampled` generations."""

    def __init__(self, setup: Setup, state: SolveState, rules: Rules, runs: slice, sampled: list[int]) -> None:
        self.generation, self._setup = state.generation, setup
        self.ledger: Any = as_arrays(state.live, runs)
        self.method_state = as_arrays(state.method_state, runs)
        instances, ledger, stop = state.instances, self.ledger, setup.stop
        if len(ledger.run) < len(state.live.run) and (instances.params or instances.box.lower.shape[1] > 1):
            instances = instances.select(torch.arange(runs.start, runs.stop, device="cpu"))
        self.search = HostSearch(rules, instances, state.rng_keys[:, runs], ledger.record, ledger.status)
        real = ledger.fitness.dtype
        self.trace = tuple(
            np.empty((len(sampled), len(ledger.run), 1), kind) for kind in (np.int64, real, real, np.int16)
        )
        self._slots = {number: slot for slot, number in enumerate(sampled)}
        self._ledger_fields = (
            ledger.generations,
            ledger.status,
            ledger.fitness,
            ledger.stalled_for,
            ledger.surplus,
            ledger.filter_size,
            np.full_like(ledger.fitness, np.nan) if ledger.plateau is None else ledger.plateau,
        )
        stall = float(stop.stall_generations or 0), stop.stall_tolerance or 0.0, float(setup.method.stall_status.code)
        self._stop = (
            *stall,
            ledger_kernels.NO_THRESHOLD if stop.target is None else stop.target,
            float(Status.TARGET.code),
        )

    def burst(self, numbers: range) -> None:
        """These generations of a recorded problem. Runs that end meanwhile are passed over."""
        if isinstance(self._setup.method, Evolution):
            self._native_de(self._setup.method, numbers).on_tape()
            self.generation = int(self.ledger.generations.max())
            return
        for number in numbers:
            if self.ledger.status.all():
                self._sample(number)
            else:
                next(self.step(number), None)

    def steps(self, numbers: range, deadline: float) -> Steps[None]:
        """These generations of a problem that is called, until a run ends: it must not be called for that run again.

        If one of them does not finish, the block goes back to the one before.
        """
        if isinstance(self._setup.method, Evolution):
            yield from self._steps_of_de(self._setup.method, numbers, deadline)
            return
        for number in numbers:
            running = yield from self._undoable_step(number, has_progress=number > numbers[0])
            if running < self.search.runs or working_time() >= deadline:
                return

    def _native_de(self, method: Evolution, numbers: range) -> NativeDE:
        slots = np.array([self._slots.get(number, -1) for number in numbers])
        bookkeeping = Bookkeeping(tuple(self.ledger.record), self._ledger_fields, self._stop, self.trace, slots)
        return NativeDE(method, self.method_state, self.search, bookkeeping, numbers)

    def _steps_of_de(self, method: Evolution, numbers: range, deadline: float) -> Steps[None]:
        """The kernel takes in a generation's trials for all runs or none, so only a poll needs a copy to go back to."""
        status, before_poll = self.ledger.status, None

        def copy_before_poll() -> None:
            nonlocal before_poll
            before_poll = map_tensors(np.ndarray.copy, (self.ledger, self.method_state))

        def should_stop() -> bool:
            return bool(np.count_nonzero(status)) or working_time() >= deadline

        try:
            yield from self._native_de(method, numbers).by_calls(should_stop, copy_before_poll)
        except BaseException:
            if before_poll and before_poll[0].generations.max() == self.ledger.generations.max():
                self.ledger, self.method_state = before_poll
            else:  # a copy, since the search's record may yet take in more points
                self.ledger = map_tensors(np.ndarray.copy, self.ledger)
            raise
        finally:
            self.generation = int(self.ledger.generations.max())

    def _undoable_step(self, number: int, has_progress: bool) -> Steps[int]:
        standing = self.ledger, self.method_state, self.generation
        copies = {id(each): each.copy() for each in arrays_in(standing)} if has_progress else {}
        try:
            return (yield from self.step(number))
        except BaseException:
            standing = map_tensors(lambda each: copies.get(id(each), each), standing)
            self.ledger, self.method_state, self.generation = standing
            raise

    def step(self, number: int) -> Steps[int]:
        """One generation. Returns how many runs go on."""
        method, search, ledger = self._setup.method, self.search, self.ledger
        search.generation = number
        self.method_state = state = yield from twin_of(method)(method, self.method_state, search)
        status, surplus, filter_size, optima, answer = method.observe(state, ledger.record, number, search.rules)
        seen: Any = (
            ledger.status if status is None else status,
            ledger.surplus if surplus is None else surplus,
            ledger.filter_size if filter_size is None else filter_size,
        )
        if optima is not None:
            ledger.optima[:] = optima
        if answer is not None:
            ledger.answer[:] = answer
        watched: Any = method.watched_keys(state, ledger.record)
        running = ledger_kernels.close(number, self._ledger_fields, seen, ledger.record.best, watched, self._stop)
        self._sample(number)
        self.generation = number
        return running

    def _sample(self, number: int) -> None:
        if (slot := self._slots.get(number)) is not None:
            best = Point.of(self.ledger.record.best, self._setup.problem.size)
            now = self.ledger.record.evaluations, best.outputs[0], best.violation, self.ledger.filter_size
            for column, values in zip(self.trace, now, strict=True):
                column[slot] = values


class NativePath:
    """`searches` are those of the generation under way, by the first run of their block."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.searches: dict[int, HostSearch] = {}

    def generations(
        self, before: SolveState, rules: Rules, count: int, commit: Callable[[SolveState], None]
    ) -> Steps[None]:
        """Up to `count` more generations. `commit` gets the state after the last whole one, even if the next raises."""
        cuts, self.searches = self._cut(before, rules), {}
        first = before.generation + 1
        numbers = range(first, first + (count if rules.is_recorded or len(cuts) == 1 else 1))
        sampled, blocks = [number for number in numbers if is_sampled(number)], dict[int, _RunBlock]()

        def open_block(runs: slice) -> _RunBlock:
            blocks[runs.start] = block = _RunBlock(self._setup, before, rules, runs, sampled)
            self.searches[runs.start] = block.search
            return block

        if rules.is_recorded:
            share_out(lambda runs: open_block(runs).burst(numbers), cuts, self._block_threads)
        else:
            deadline = min(working_time() + LONGEST_BURST_SECONDS, rules.evaluator.deadline)
            try:
                for runs in cuts:
                    yield from open_block(runs).steps(numbers, deadline)
            except BaseException:
                if len(cuts) == len(blocks) == 1 and blocks[0].generation >= first:
                    commit(self._joined(before, [blocks[0]], sampled))
                raise
        commit(self._joined(before, [blocks[start] for start in sorted(blocks)], sampled))

    @property
    def _block_threads(self) -> int:
        """For a recorded problem. DE's kernel shares out the runs of a block itself."""
        return 1 if isinstance(self._setup.method, Evolution) else torch.get_num_threads()

    def _cut(self, state: SolveState, rules: Rules) -> list[slice]:
        method = self._setup.method
        runs, numbers = len(state.live.run), method.view(state.method_state).population.numel()
        count = 1 if rules.asks_caller or self._setup.problem.is_black_box else math.ceil(numbers / _CALLED_BLOCK)
        if rules.is_recorded and not isinstance(method, Evolution):
            threads = max(1, min(torch.get_num_threads(), numbers * method.weight // _NUMBERS_PER_THREAD))
            count = threads * math.ceil(numbers / _RECORDED_BLOCK / threads)
        return even_slices(runs, min(count, runs))

    def _joined(self, before: SolveState, blocks: list[_RunBlock], sampled: list[int]) -> SolveState:
        method, size, last = self._setup.method, self._setup.problem.size, max(block.generation for block in blocks)
        live = as_tensors(_side_by_side([block.ledger for block in blocks]))
        samples = _samples(
            before,
            [number for number in sampled if number <= last],
            _side_by_side([block.trace for block in blocks]),
            size,
        )
        after = replace(before, live=live, generation=last, method_state=None, samples=before.samples | samples)
        # A block whose runs have all ended may have stopped with a population of another size.
        if len({method.view(block.method_state).population.shape[-1] for block in blocks}) > 1:
            is_going = np.concatenate([np.full(len(block.ledger.run), block.generation == last) for block in blocks])
            after, blocks = (
                after.keeping(torch.from_numpy(is_going.nonzero()[0])),
                [each for each in blocks if each.generation == last],
            )
        spent = int(live.record.evaluations.max())
        if method.lockstep:
            spent = before.spent + sum(method.cost(number, size) for number in range(before.generation + 1, last + 1))
        return replace(
            after, method_state=as_tensors(_side_by_side([block.method_state for block in blocks])), spent=spent
        )


def _side_by_side(trees: list[Any]) -> Any:
    return trees[0] if len(trees) == 1 else map_tensors(lambda *parts: np.concatenate(parts, -2), *trees)


def _samples(before: SolveState, numbers: list[int], trace: tuple[Array, ...], size: int) -> dict[int, Sample]:
    """The samples of all runs, from the `trace` of the live ones."""
    columns = [column[: len(numbers)] for column in trace]
    if numbers and before.retired is not None:
        whole = [np.repeat(ended.numpy()[None], len(numbers), 0) for ended in Sample.of(before.retired, size)]
        for column, live in zip(whole, columns, strict=True):
            column[:, before.live.run[:, 0].numpy()] = live
        columns = whole
    rows = zip(*(torch.from_numpy(column).unbind() for column in columns), strict=True)
    return {number: Sample(*row) for number, row in zip(numbers, rows, strict=True)}
