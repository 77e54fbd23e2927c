"""The means of a simulator's raw outputs over the fresh evaluations of an answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from ...problem.one_point import Outputs
from ...search.search import Search
from .tallies import Array, Tallies


def note_means(
    search: Search, earlier: Tensor, counts: Mapping[int, float], named: Sequence[tuple[int, Array, Outputs]]
) -> None:
    """Give each answer on record its mean outputs, if its run has `counts` of earlier fresh evaluations.

    `earlier` are the packed answers before this generation, and `named` is what `RawOutputs` has collected in it.
    """
    raw, params = search.rules.evaluator.raw_outputs, search.instances.params
    then, now = (packed[2:, :, 0].T.cpu().numpy() for packed in (earlier, search.record.packed))
    parts = {row: [(count, raw.at(then[row], params, row))] if count else [] for row, count in counts.items()}
    calls = Tallies.of_calls(
        np.array([evaluated[search.box.size :] for _, evaluated, _ in named]), search.rules.inequalities
    )
    for (row, _, outputs), has_values in zip(named, calls.have_values, strict=True):
        if has_values and row in parts:
            parts[row].append((1, outputs))
    for row, own in parts.items():
        if own:
            raw.replace(now[row], params, row, mean_of(*zip(*own, strict=True)))


def mean_of(weights: Sequence[float], values: Sequence[Any]) -> Any:
    """Of raw outputs. Whatever is the same in all is kept as it is, and what has no mean becomes None."""
    first = values[0]
    if all(each == first for each in values):
        return first
    if all(isinstance(each, int | float) for each in values):
        return float(np.average(values, weights=weights))
    if all(isinstance(each, dict) for each in values):
        return {name: mean_of(weights, [each.get(name) for each in values]) for name in first}
    if all(isinstance(each, list) and len(each) == len(first) for each in values):
        return [mean_of(weights, column) for column in zip(*values, strict=True)]
    return None
