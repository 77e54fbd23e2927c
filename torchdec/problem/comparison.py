"""Comparing one stored evaluation of a black box with what the function gives now."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from .cache import Entry
from .functions import names_of
from .one_point import Job, Outcome
from .outcomes import names_in
from .problem import ConstraintNames, Problem
from .recheck import StoredPoints, compare, is_explained
from .requirements import numbers_in
from .witnesses import Dtype

Simulate = Callable[[Job], Outcome]
"""Calls the function at a job, past any cache."""


class OutcomeComparison:
    """For points that the function got in `dtype`. Of a dict, the `needed` outputs count, and those once `named`."""

    def __init__(self, needed: Sequence[str] = (), named: Sequence[str] = (), dtype: Dtype = np.float64) -> None:
        self._needed, self._named, self.dtype = needed, list(dict.fromkeys([*needed, *named])), dtype
        self._ranges: dict[str, float] = {}  # of the noise in each value, as far as repeats have shown it

    def job_of(self, entry: Entry) -> Job:
        point, own, seed = entry.job
        params = {name: each.astype(self.dtype) if each.dtype.kind == "f" else each for name, each in own.items()}
        return point.astype(self.dtype), params, seed

    def shared(self, then: Outcome, now: Outcome) -> list[str]:
        """The outputs by which the two can be compared. One that is not needed may have been dropped or repaired."""
        stored = {name: part for name in self._named if (part := numbers_in(then.outputs or {}, name))}
        return [
            name
            for name, part in stored.items()
            if name in self._needed
            or (not any(map(math.isnan, part)) and (now.outputs is None or numbers_in(now.outputs, name)))
        ]

    def is_plainly_same(self, then: Outcome, now: Outcome) -> bool:
        """Without a further call, since the noise that was seen at other points explains any difference."""
        outputs = self.shared(then, now)
        (before, names), (after, present) = _row(then, outputs), _row(now, outputs)
        ranges = torch.from_numpy(np.array([self._ranges.get(name, 0.0) for name in _flat(names)]))
        return names == present and is_explained(before, after, ranges, float(np.finfo(self.dtype).eps))

    def change(self, problem: Problem, entry: Entry, now: Outcome, simulate: Simulate) -> str | None:
        """How the function has changed, given what it returned `now` at this entry. It may be called again."""
        outputs, (point, params, seed) = self.shared(entry.outcome, now), self.job_of(entry)
        stored, names = _row(entry.outcome, outputs)
        waiting, seen = [now], list[Tensor]()

        def evaluate(x: Tensor, runs: Tensor) -> tuple[Tensor, ConstraintNames]:
            outcome = waiting.pop() if waiting else simulate((x[0].numpy(), params, seed))
            has_values = outcome.outputs if outputs else outcome.values and math.isfinite(outcome.values[0])
            row, present = _row(outcome, outputs) if has_values else (stored * math.nan, names)
            seen.append(row)
            return row, present[1]

        x, run = torch.from_numpy(point[None]), torch.zeros(1, dtype=torch.int64, device="cpu")
        if change := compare(problem, StoredPoints(x, stored, run, names[1]), evaluate, names[0]):
            return change
        ranges = (torch.cat(seen).amax(0) - torch.cat(seen).amin(0)).nan_to_num(0, 0)
        for name, width in zip(_flat(names), ranges.tolist(), strict=True):
            self._ranges[name] = max(width, self._ranges.get(name, 0.0))
        return None


def _row(outcome: Outcome, outputs: Sequence[str]) -> tuple[Tensor, tuple[str, ConstraintNames]]:
    """The values (1, m) of these `outputs`, or else f, g and h; with the name of the first and those of the rest."""
    if not outputs:
        return torch.from_numpy(np.array([outcome.values], float)), ("f", names_in(outcome.layout))
    parts = {name: numbers_in(outcome.outputs or {}, name) or [math.nan] for name in outputs}
    first, *rest = names_of([(name, len(part)) for name, part in parts.items()], "")
    return torch.from_numpy(np.concatenate(list(parts.values()))[None]), (first, ConstraintNames(tuple(rest), ()))


def named_values(outcome: Outcome, outputs: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """The values (m,) of these `outputs`, or else f, g and h; and their names."""
    values, names = _row(outcome, outputs)
    return values[0].numpy(), _flat(names)


def _flat(names: tuple[str, ConstraintNames]) -> list[str]:
    return [names[0], *names[1].inequalities, *names[1].equalities]
