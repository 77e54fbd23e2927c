"""Everything that a solve has reached after a whole generation, and its stored form, the checkpoint."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from ..methods import Method
from ..methods.stored_lanes import with_named_fields
from ..results.history import Sample
from ..search.evaluator import Instances
from ..search.ledger import Ledger
from ..search.search import Rules
from ..support import storage
from ..support.tensors import flatten, replace_runs, select_runs, unflatten

_NUMBERS = ("generation", "spent", "seconds", "lingering", "over", "distrusts_tape")


@dataclass(frozen=True)
class SolveState:
    """A solve replaces this in one assignment, so that an interrupt never leaves half a generation.

    `live`, `method_state`, `rng_keys` and `instances` cover the runs still in the batch. `retired` has a row for every
    run, which is up to date for those that have left it.
    """

    live: Ledger
    rng_keys: Tensor
    instances: Instances
    method_state: Any = None
    retired: Ledger | None = None
    references: Tensor | None = None  # of all runs; see `scales.py`
    generation: int = -1
    spent: int = 0  # evaluations of each live run, or of the busiest
    seconds: float = 0.0
    lingering: bool = False  # the batch may hold runs that have ended
    over: bool = False  # every run has ended
    distrusts_tape: bool = False  # one was found to be wrong, so the problem is not recorded again
    samples: dict[int, Sample] = field(default_factory=dict)
    populations: dict[int, Tensor] = field(default_factory=dict)

    @property
    def standing(self) -> Ledger:
        """The ledger of all runs."""
        return self.live if self.retired is None else replace_runs(self.retired, self.live.run[:, 0], self.live)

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

    def tensors(self) -> dict[str, Tensor]:
        tensors = flatten(self.live, "live") | flatten(self.retired, "retired") | flatten(self.method_state, "state")
        tensors |= flatten(self.references, "references")
        for generation, sample in self.samples.items():
            tensors |= flatten(sample, f"sample.{generation}")
        return tensors | {f"population.{generation}": points for generation, points in self.populations.items()}

    def encode(self, details: dict[str, Any], rules: Rules) -> bytes:
        details = details | {name: getattr(self, name) for name in _NUMBERS}
        details |= {"samples": list(self.samples), "populations": list(self.populations)}
        return storage.encode("checkpoint", with_named_fields(self.tensors(), rules), details)

    def restored(self, contents: storage.Contents, method: Method, runs: range) -> "SolveState":
        """This fresh solve, carried on to where a checkpoint stands. `runs` are the checkpoint's that it takes."""
        device = self.rng_keys.device
        tensors = {
            name: tensor if name.startswith(method.host_state) else tensor.to(device)
            for name, tensor in contents[0].items()
        }
        details, live = contents[1], unflatten(Ledger, tensors, "live")
        stored = replace(
            self,
            live=live,
            method_state=unflatten(method.state_type | None, tensors, "state"),
            retired=unflatten(Ledger | None, tensors, "retired"),
            references=tensors.get("references"),
            samples={each: unflatten(Sample, tensors, f"sample.{each}") for each in details["samples"]},
            populations={each: tensors[f"population.{each}"] for each in details["populations"]},
            **{name: details[name] for name in _NUMBERS if name in details},
        )
        if len(runs) < details["identity"]["runs"]:
            stored = stored._narrowed(runs)
        rows = stored.live.run[:, 0]
        return replace(stored, rng_keys=select_runs(self.rng_keys, rows), instances=self.instances.select(rows))

    def _narrowed(self, runs: range) -> "SolveState":
        """The ledgers, the method's state and the history of `runs` alone, which are numbered from zero again."""
        kept = torch.arange(runs.start, runs.stop, device=self.rng_keys.device)
        retired = select_runs(self.standing, kept)
        retired = retired._replace(run=retired.run - runs.start)
        rows = torch.isin(self.live.run[:, 0], kept).nonzero()[:, 0]
        live = select_runs(self.live, rows)
        is_over = not bool((live.status == 0).any())
        return replace(
            self,
            live=retired if is_over else live._replace(run=live.run - runs.start),
            retired=retired,
            method_state=None if is_over else select_runs(self.method_state, rows),
            references=select_runs(self.references, kept),
            over=is_over,
            samples={number: select_runs(sample, kept) for number, sample in self.samples.items()},
            populations={} if runs.start else self.populations,
        )
