"""How each run's best point improved, at a bounded number of generations."""

from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from ..search.ledger import Ledger, Point
from .milestones import Milestones

TYPICAL_SAMPLES = 128


def _spacing(generation: int) -> int:
    bits = 5 if generation < 512 else 3 if generation < 8192 else 2
    return 1 << max(generation.bit_length() - bits, 0)


def is_sampled(generation: int) -> bool:
    """Every generation to 32, then 16 for each doubling to 512, 4 to 8,192 and 2 after: 126 in a million."""
    return generation % _spacing(generation) == 0


def sampled_among(generations: range) -> list[int]:
    sampled, number = [], generations.start
    while (number := number + -number % _spacing(number)) < generations.stop:
        sampled.append(number)
        number += 1
    return sampled


class Sample(NamedTuple):
    """All runs at one generation, each (runs, 1)."""

    evaluations: Tensor
    fun: Tensor
    violation: Tensor
    filter_size: Tensor

    @classmethod
    def of(cls, ledger: Ledger, size: int) -> "Sample":
        best = Point.of(ledger.record.packed, size)
        return cls(
            ledger.record.evaluations, best.outputs[0].clone(), best.violation.clone(), ledger.filter_size.short()
        )


@dataclass(frozen=True)
class History:
    """The best point so far of each run at the sampled `generations` (samples,), the last one included.

    `evaluations`, `fun`, `violation` and `filter_size` are (samples, runs); a run that has ended keeps its final
    values. `populations` holds the first run's members (N, n) at the generations asked for as `snapshots`.
    Only a study's cells have `milestones`, which are exact where the samples are not.
    """

    generations: Tensor
    evaluations: Tensor
    fun: Tensor
    violation: Tensor
    filter_size: Tensor
    populations: dict[int, Tensor] = field(default_factory=dict)
    milestones: Milestones | None = None

    def __len__(self) -> int:
        return len(self.generations)

    @classmethod
    def of(cls, samples: dict[int, Sample], populations: dict[int, Tensor], milestones: Milestones | None) -> "History":
        columns = (torch.stack(column).squeeze(-1).cpu() for column in zip(*samples.values(), strict=True))
        kept = {generation: points.to("cpu", copy=True) for generation, points in populations.items()}
        return cls(torch.tensor(list(samples), device="cpu"), *columns, kept, milestones)  # type: ignore[call-arg, arg-type]

    @classmethod
    def join(cls, parts: list["History"]) -> "History":
        """One history for the runs of all `parts`."""
        generations = max((part.generations for part in parts), key=lambda sampled: int(sampled[-1]))
        columns = {
            name: _side_by_side([getattr(part, name) for part in parts], len(generations)) for name in Sample._fields
        }
        milestones = Milestones.join([part.milestones for part in parts])
        return cls(generations, **columns, populations=parts[0].populations, milestones=milestones)


def _side_by_side(parts: list[Tensor], samples: int) -> Tensor:
    """(samples, all runs), in which a shorter part keeps its last values. Each is copied only once."""
    joined = parts[0].new_empty(samples, sum(part.shape[1] for part in parts))
    for part, own in zip(parts, joined.split([part.shape[1] for part in parts], 1), strict=True):
        own[: len(part)], own[len(part) :] = part[:samples], part[-1]
    return joined
