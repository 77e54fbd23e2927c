"""Everything that a solve has reached after a whole generation."""

from dataclasses import dataclass, field, replace
from typing import Any

from torch import Tensor

from ..results.history import Sample
from ..search.evaluator import Instances
from ..search.ledger import Ledger
from ..support.tensors import replace_runs, select_runs


@dataclass(frozen=True)
class SolveState:
    """A back end replaces this in one assignment, so that an interrupt never leaves half a generation.

    `live`, `method_state`, `rng_keys` and `instances` cover the runs still in the batch. `retired` has a row for every
    run, which is up to date for those that have left it.
    """

    live: Ledger
    rng_keys: Tensor
    instances: Instances
    method_state: Any = None
    retired: Ledger | None = None
    references: Tensor | None = None  # of all runs; see `search.scales`
    generation: int = -1
    spent: int = 0  # evaluations of each live run, or of the busiest
    lingering: bool = False  # the batch may hold runs that have ended
    over: bool = False  # every run has ended
    backend: str | None = None  # the name of the one that took the last generation
    samples: dict[int, Sample] = field(default_factory=dict)
    populations: dict[int, Tensor] = field(default_factory=dict)

    @property
    def standing(self) -> Ledger:
        """The ledger of all runs."""
        return self.live if self.retired is None else replace_runs(self.retired, self.live.run[:, 0], self.live)

    def samples_with(self, numbers: list[int], trace: Sample) -> dict[int, Sample]:
        """With those of these later generations, from a `trace` of the live runs, whose fields are (k, runs, 1)."""
        if not numbers:
            return self.samples
        columns = [column[: len(numbers)] for column in trace]
        if self.retired is not None:
            size = self.instances.box.size
            columns = [
                ended.repeat(len(numbers), 1, 1).index_copy_(1, self.live.run[:, 0], column)
                for ended, column in zip(Sample.of(self.retired, size), columns, strict=True)
            ]
        rows = zip(*(column.unbind() for column in columns), strict=True)
        return self.samples | {number: Sample(*row) for number, row in zip(numbers, rows, strict=True)}

    def keeping(self, rows: Tensor) -> "SolveState":
        """With only the runs at `rows` left in the batch."""
        return replace(
            self,
            retired=self.standing,
            live=select_runs(self.live, rows),
            method_state=select_runs(self.method_state, rows),
            rng_keys=select_runs(self.rng_keys, rows),
            instances=self.instances.select(rows),
        )

    def without_ended_runs(self) -> "SolveState":
        """If all have ended they stay, and the solve is over. On a GPU this waits for the device."""
        status = self.live.status[:, 0]
        running = len(status) - int(status.count_nonzero())
        if running == len(status):
            return self
        if not running:
            return replace(self, over=True)
        return replace(self.keeping((status == 0).nonzero()[:, 0]), lingering=False)
