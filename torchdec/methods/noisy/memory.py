"""Runs, to and from the tensors of a state."""

from collections.abc import Sequence

import numpy as np
import torch

from ..surrogate.archive import Statement
from .confidence import Scatter
from .designs import RepeatedDesigns
from .ellipsoid import Ellipsoid
from .run import RegressionRun
from .state import RunRows
from .tallies import Array, Tallies

_COUNTERS = ("searched", "generations", "fresh_share", "fresh_wanted", "is_close_call", "is_lost")


def rows_of(runs: Sequence[RegressionRun], statuses: Sequence[int]) -> RunRows:
    designs = _padded([np.column_stack([run.designs.points, run.designs.tallies.table]) for run in runs])
    columns = (
        [[len(run.designs.points)] for run in runs],
        _padded([np.append(*run.region) for run in runs]),
        [run.answer for run in runs],
        [run.fresh.table[0] for run in runs],
        [np.concatenate(run.expected) for run in runs],
        np.array([[getattr(run, name) for name in _COUNTERS] for run in runs], float),
        [[status] for status in statuses],
    )
    return RunRows(*(torch.from_numpy(np.array(each, order="C")) for each in (designs.transpose(2, 0, 1), *columns)))


def _padded(parts: Sequence[Array]) -> Array:
    padded = np.zeros((len(parts), max(1, *map(len, parts)), *parts[0].shape[1:]))
    for row, part in zip(padded, parts, strict=True):
        row[: len(part)] = part
    return padded


def run_at(rows: RunRows, row: int, statement: Statement) -> RegressionRun:
    """A copy, which may be changed."""
    table, size = rows.designs.numpy()[:, row, : int(rows.filled[row])].T.copy(), len(statement.space.lower)
    region, answer, fresh, expected, counters = (each.numpy()[row].copy() for each in rows[2:7])
    columns = statement.space.size
    return RegressionRun(
        statement,
        RepeatedDesigns(table[:, :size], Tallies.of_table(table[:, size:])),
        Ellipsoid(region[:columns], region[columns : columns + columns**2].reshape(columns, columns)),
        answer,
        Tallies.of_table(fresh[None]),
        Scatter(*expected.reshape(3, -1)),
        **dict(zip(_COUNTERS, counters.tolist(), strict=True)),
    )
