"""Cutting a cell's runs into slices, in a way that keeps whatever earlier sittings have saved."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from ..engine.checkpoint import decode_checkpoint, resume
from ..results.result import Result, decode_result
from ..support import storage
from .forecast import Share
from .plan import CellKey, Recipe
from .task import State


@dataclass(eq=False)
class Slice:
    """Consecutive runs of a cell, which are solved as one batch."""

    cell: CellKey
    first_run: int
    runs: int
    state: State = None
    result: Result | None = None
    share: Share = field(default_factory=Share)
    seconds: float = 0.0
    evaluations: int | None = 0  # None until a resumed slice has first reported
    crashes: int = 0
    saved_at: float = field(default_factory=time.monotonic)

    @classmethod
    def finished(cls, cell: CellKey, first_run: int, result: Result) -> "Slice":
        return cls(cell, first_run, len(result), result=result, share=Share(1.0), seconds=result.seconds)

    @property
    def end(self) -> int:
        return self.first_run + self.runs


def read_slices(cell: CellKey, recipe: Recipe, files: dict[range, Path], notice: Callable[[str], None]) -> list[Slice]:
    """A slice's file is its checkpoint, or its result once it is done and waits for the others."""
    saved = []
    for runs, path in files.items():
        try:
            data = storage.read_bytes(path)
            if storage.kind_of(data, path) == "result":
                saved.append(Slice.finished(cell, runs.start, decode_result(data, path)))
            else:
                resume(replace(recipe, device="cpu").setup_of(runs), decode_checkpoint(data, path), path)
                saved.append(Slice(cell, runs.start, len(runs), state=data))
        except storage.DamagedFile as error:
            notice(f"{error}. Those runs start again")
    return saved


def cut_into_slices(cell: CellKey, runs: int, most: int, saved: list[Slice]) -> list[Slice]:
    """Slices of at most `most` runs that cover the cell. Those `saved` may have been cut for another device."""
    finished: list[Slice] = []
    for part in sorted((part for part in saved if part.result is not None), key=lambda part: -part.runs):
        if not any(part.first_run < other.end and other.first_run < part.end for other in finished):
            finished.append(part)
    # A checkpoint that has been split is older than its parts.
    under_way = sorted((part for part in saved if part.state is not None), key=lambda part: part.runs)
    edges = sorted({0, runs, *(edge for part in finished + under_way for edge in (part.first_run, part.end))})
    slices = list(finished)
    for first, end in pairwise(edges):
        holder = next((part for part in finished + under_way if part.first_run <= first and end <= part.end), None)
        if holder in finished:
            continue
        count = math.ceil((end - first) / most)
        for start, stop in pairwise(first + (end - first) * part // count for part in range(count + 1)):
            state = holder.state if holder else None
            slices.append(Slice(cell, start, stop - start, state, evaluations=None if holder else 0))
    return sorted(slices, key=lambda part: part.first_run)
