"""Twins that take one generation at a time, from Python."""

import math
from collections.abc import Callable
from typing import Any

import torch

from ...kernels.ledger import close
from ...methods import Method
from ...search.host import HostSearch
from ...search.ledger import Point
from ...search.search import Rules, Steps
from ...support.clock import working_time
from ...support.tensors import arrays_in, map_tensors
from .block import RunBlock

_RECORDED_BLOCK = 100_000  # numbers in its population, which fit the processor's second cache
_RECORDED_BYTES = 8 << 20  # in all its state, which for local search is far more than its population
_NUMBERS_PER_THREAD = 4000  # with fewer, kernels are so short that threads mostly wait for the interpreter


Step = Callable[[Any, Any, HostSearch], Steps[Any]]
"""The twin of `Method.step`. It takes the method, its state and the search, and may change the state in place."""


def stepping_by(step: Step) -> type["StepwiseBlock"]:
    return type(StepwiseBlock.__name__, (StepwiseBlock,), {"step": staticmethod(step)})


class StepwiseBlock(RunBlock):
    step: Step

    @classmethod
    def division(cls, method: Method, rules: Rules, numbers: int, state_bytes: int) -> tuple[int, int]:
        if not rules.is_recorded:
            return super().division(method, rules, numbers, state_bytes)
        threads = max(1, min(torch.get_num_threads(), numbers * method.weight // _NUMBERS_PER_THREAD))
        blocks = max(numbers / _RECORDED_BLOCK, state_bytes / _RECORDED_BYTES)
        return threads * math.ceil(blocks / threads), torch.get_num_threads()

    def on_tape(self, numbers: range) -> None:
        for number in numbers:
            if self.ledger.status.all():
                self._sample(number)
            else:
                next(self._generation(number), None)

    def by_calls(self, numbers: range, deadline: float) -> Steps[None]:
        for number in numbers:
            running = yield from self._undoable_generation(number, has_progress_to_keep=number > numbers[0])
            if running < self.search.runs or working_time() >= deadline:
                return

    def _undoable_generation(self, number: int, has_progress_to_keep: bool) -> Steps[int]:
        standing = self.ledger, self.method_state, self.generation
        copies = {id(each): each.copy() for each in arrays_in(standing)} if has_progress_to_keep else {}
        try:
            return (yield from self._generation(number))
        except BaseException:
            standing = map_tensors(lambda each: copies.get(id(each), each), standing)
            self.ledger, self.method_state, self.generation = standing
            raise

    def _generation(self, number: int) -> Steps[int]:
        """Returns how many runs go on."""
        method, search, ledger = self._method, self.search, self.ledger
        search.generation = number
        self.method_state = state = yield from self.step(method, self.method_state, search)
        status, surplus, filter_size, optima, answer, _ = method.observe(state, ledger.record, number, search.rules)
        seen = (
            ledger.status if status is None else status,
            ledger.surplus if surplus is None else surplus,
            ledger.filter_size if filter_size is None else filter_size,
        )
        if optima is not None:
            ledger.optima[:] = optima
        if answer is not None:
            ledger.answer[:] = answer
        watched = method.watched_keys(state, ledger.record)
        running = close(number, self._ledger_arrays, seen, ledger.record.best, watched, self._tests)
        self._sample(number)
        self.generation = number
        return running

    def _sample(self, number: int) -> None:
        if (slot := self._slots.get(number)) is not None:
            best = Point.of(self.ledger.record.best, self.search.box.size)
            now = self.ledger.record.evaluations, best.outputs[0], best.violation, self.ledger.filter_size
            for column, values in zip(self.trace, now, strict=True):
                column[slot] = values
