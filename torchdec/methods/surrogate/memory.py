"""Runs, to and from the tensors of a state."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import torch

from .archive import Entries, PointArchive, Statement
from .run import SurrogateRun
from .state import Memory
from .trust_region import Region


def memory_of(runs: Sequence[SurrogateRun], statuses: Sequence[int]) -> Memory:
    counts = [len(run.archive) for run in runs]
    tables = [np.zeros((*each.shape[1:], len(runs), max(counts)), each.dtype) for each in runs[0].archive.entries]
    for row, run in enumerate(runs):
        for table, field in zip(tables, run.archive.entries, strict=True):
            table[..., row, : len(field)] = field.T
    regions = zip(*(vars(run.region).values() for run in runs), strict=True)
    columns = counts, *regions, [run.turn for run in runs], [run.answer for run in runs], statuses
    return Memory(*map(torch.from_numpy, (*tables, *(np.array(each).reshape(len(runs), -1) for each in columns))))


def run_at(memory: Memory, row: int, statement: Statement) -> SurrogateRun:
    """A copy, which may be changed."""
    tables = memory[: len(Entries._fields)]
    entries = Entries(*(each.numpy()[..., row, : int(memory.filled[row])].T.copy() for each in tables))
    fields = {each.name: getattr(memory, each.name)[row] for each in dataclasses.fields(Region)}
    region = Region(
        **{name: each.item() for name, each in fields.items() if name != "misses"}, misses=fields["misses"].numpy()
    )
    return SurrogateRun(PointArchive(statement, entries), region, int(memory.turn[row]), int(memory.answer[row]))
