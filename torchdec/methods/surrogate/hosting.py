"""What a method needs that takes its runs one at a time, in NumPy."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

from ...search.host import HostSearch
from ...search.search import Search, Steps
from .archive import Statement
from .space import Array, UnitBox


def evaluate_runs(search: Search, points: list[Array]) -> Steps[list[Array]]:
    """The outputs (k, m) of each run's points (k, n)."""
    owners, outputs = np.arange(len(points)).repeat(list(map(len, points))), np.empty((search.rules.output_count, 0))
    if len(owners):
        with HostSearch.beside(search) as host:
            outputs, _ = yield from host.evaluate_each(np.vstack(points).T, owners)
    return [outputs.T[owners == row].astype(float) for row in range(len(points))]


def as_table(of_runs: list[Array], search: Search) -> Tensor:
    """(k, runs, P) in the solve's dtype and on its device, from each run's (P, k)."""
    return torch.from_numpy(np.stack(of_runs)).permute(2, 0, 1).to(search.box.lower).contiguous()


def of_run(table: Tensor, row: int) -> Array:
    """float64 (P, k) from (k, runs, P)."""
    return table[:, row].numpy(force=True).T.astype(float)


def given_starts(search: Search) -> Tensor:
    """(n, runs, k), the user's starts on the variables' grids. k is 0 without any."""
    box, runs = search.box, search.rng_keys.shape[1]
    return box.lower.new_empty(box.size, runs, 0) if search.starts is None else box.snap(search.starts)


def statement_of(search: Search, row: int) -> Statement:
    rules, evaluator = search.rules, search.rules.evaluator
    lower, upper = (side[:, min(row, side.shape[1] - 1), 0].numpy(force=True) for side in search.box[:2])
    return Statement(
        UnitBox(lower, upper, rules.variables),
        rules.inequalities,
        rules.equality_tolerance,
        rules.may_spend_tolerance,
        evaluator.cheap_values if evaluator.has_cheap_inequalities else None,
        tuple(evaluator.cheap_rows) if evaluator.names else (),
    )


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Threads would make the rounding, and so the points, depend on the machine's cores. Failed points bring NaN."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield
