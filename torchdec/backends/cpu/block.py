"""Some consecutive live runs during one burst."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch

from ...methods import Method
from ...search.host import HostSearch
from ...search.kernel_ledger import ledger_arrays, stopping_tests
from ...search.search import Rules, Steps
from ...support.tensors import as_arrays
from ..state import SolveState

_CALLED_BLOCK = 800_000  # numbers in its population, which outweigh torch's cost for each call


class RunBlock(ABC):
    """Copies of all that the runs at `rows` have, and their `trace`: their part of the history's `sampled` generations.

    Their `method_state` is a copy already. A subclass is a method's twin.
    """

    def __init__(
        self, method: Method, method_state: Any, state: SolveState, rules: Rules, rows: slice, sampled: list[int]
    ) -> None:
        self.generation, self.method_state = state.generation, method_state
        self.ledger: Any = as_arrays(state.live, rows)
        self._method: Any = method
        instances, ledger, runs = state.instances, self.ledger, len(self.ledger.run)
        if runs < len(state.live.run) and (instances.params or instances.box.lower.shape[1] > 1):
            instances = instances.select(torch.arange(rows.start, rows.stop, device="cpu"))
        self.search = HostSearch(rules, instances, state.rng_keys[:, rows], ledger.record, ledger.status)
        real = ledger.fitness.dtype
        self.trace = tuple(np.empty((len(sampled), runs, 1), kind) for kind in (np.int64, real, real, np.int16))
        self._slots = {number: slot for slot, number in enumerate(sampled)}
        self._ledger_arrays, self._tests = ledger_arrays(ledger), stopping_tests(rules.stop, method.stall_status)

    @classmethod
    def division(cls, method: Method, rules: Rules, numbers: int, state_bytes: int) -> tuple[int, int]:
        """How many blocks to make, and how many threads take them. The populations have so many `numbers` in all."""
        wants_one_batch = rules.asks_caller or rules.evaluator.problem.is_black_box
        return 1 if wants_one_batch else math.ceil(numbers / _CALLED_BLOCK), 1

    @abstractmethod
    def on_tape(self, numbers: range) -> None:
        """These generations of a recorded problem. Runs that end meanwhile are passed over."""

    @abstractmethod
    def by_calls(self, numbers: range, deadline: float) -> Steps[None]:
        """These generations of a problem that is called, until a run ends: it must not be called for that run again.

        If one of them does not finish, the block goes back to the one before.
        """
