"""Everything that a solve has reached after a whole generation, and its stored form, the checkpoint."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from . import storage
from .evaluator import Instances
from .history import Sample
from .ledger import Ledger
from .tensors import flatten, replace_runs, select_runs, unflatten

_NUMBERS = ("generation", "spent", "work", "seconds", "compiled", "lingering", "over")


@dataclass(frozen=True)
class Progress:
    """A solve replaces this in one assignment, so that an interrupt never leaves half a generation.

    `live`, `state`, `keys` and `instances` cover the runs still in the batch. `retired` has a row for every run, which
    is up to date for those that have left it.
    """

    live: Ledger
    keys: Tensor
    instances: Instances
    state: Any = None
    retired: Ledger | None = None
    generation: int = -1
    spent: int = 0  # evaluations of each live run, or of the busiest
    work: float = 0.0  # estimated eager seconds
    seconds: float = 0.0
    compiled: bool = False
    lingering: bool = False  # the batch may hold runs that have ended
    over: bool = False  # every run has ended
    samples: dict[int, Sample] = field(default_factory=dict)
    populations: dict[int, Tensor] = field(default_factory=dict)

    @property
    def standing(self) -> Ledger:
        """The ledger of all runs."""
        return self.live if self.retired is None else replace_runs(self.retired, self.live.run[:, 0], self.live)

    def keeping(self, rows: Tensor) -> "Progress":
        """With only the runs at `rows` left in the batch."""
        return replace(
            self,
            retired=self.standing,
            live=select_runs(self.live, rows),
            state=select_runs(self.state, rows),
            keys=select_runs(self.keys, rows),
            instances=self.instances.select(rows),
        )

    def encode(self, details: dict[str, Any]) -> bytes:
        tensors = flatten(self.live, "live") | flatten(self.retired, "retired") | flatten(self.state, "state")
        for generation, sample in self.samples.items():
            tensors |= flatten(sample, f"sample.{generation}")
        tensors |= {f"population.{generation}": points for generation, points in self.populations.items()}
        details = details | {name: getattr(self, name) for name in _NUMBERS}
        details |= {"samples": list(self.samples), "populations": list(self.populations)}
        return storage.encode("checkpoint", tensors, details)

    def restored(self, contents: storage.Contents, state_type: type, device: torch.device) -> "Progress":
        """This fresh solve, carried on to where a checkpoint of it stands."""
        tensors = {name: tensor.to(device) for name, tensor in contents[0].items()}
        details, live = contents[1], unflatten(Ledger, tensors, "live")
        rows = live.run[:, 0]
        return Progress(
            live,
            select_runs(self.keys, rows),
            self.instances.select(rows),
            state=unflatten(state_type | None, tensors, "state"),
            retired=unflatten(Ledger | None, tensors, "retired"),
            samples={each: unflatten(Sample, tensors, f"sample.{each}") for each in details["samples"]},
            populations={each: tensors[f"population.{each}"] for each in details["populations"]},
            **{name: details[name] for name in _NUMBERS},
        )
