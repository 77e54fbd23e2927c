"""The outcomes at several points, as one table."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError
from .functions import Block, names_of
from .one_point import Group, Layout, Outcome
from .problem import Blocks, ConstraintNames


def names_in(layout: Layout) -> ConstraintNames:
    return ConstraintNames(names_of(layout[0], "g"), names_of(layout[1], "h"))


def first_layout(outcomes: Sequence[Outcome]) -> Layout | None:
    """That of the first point with a finite f."""
    return next((each.layout for each in outcomes if each.values is not None and math.isfinite(each.values[0])), None)


def table_of(outcomes: Sequence[Outcome], layout: Layout, cheap: Group = ()) -> np.ndarray:
    """f, g and h (1 + K + L, k), NaN where a point failed. One that has only the `cheap` inequalities keeps those."""
    failed, rows = [math.nan] * (1 + sum(length for group in layout for _, length in group)), []
    for values, own_layout, _, _, _ in outcomes:
        if values is None or own_layout == layout:
            rows.append(values or failed)
        elif math.isfinite(values[0]):  # a bare NaN or infinity marks a point that failed
            raise ProblemError("the function's constraints changed between points; return the same every time")
        else:
            end, kept = 1 + sum(length for _, length in layout[0]), values[1:] if own_layout == (cheap, ()) else []
            rows.append(failed[: end - len(kept)] + kept + failed[end:])
    return np.array(rows).T


def blocks_of(table: np.ndarray, layout: Layout, x: Tensor) -> Blocks:
    """From the table (1 + K + L, runs P) at x (runs, P, n)."""
    lengths = [length for group in layout for _, length in group]
    parts = iter(torch.from_numpy(table).to(x.device, x.dtype).view(-1, *x.shape[:2]).split([1, *lengths]))
    objective: list[Block] = [(None, next(parts))]
    return Blocks(objective, *([(name, next(parts)) for name, _ in group] for group in layout))
