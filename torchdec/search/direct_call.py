"""The evaluator's way of calling plain functions on the CPU, with as few other calls into torch as can be.

Each of those takes as long as an operation of the function, and a small function has only a dozen.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..problem.functions import UserFunction, listed, read_blocks
from ..problem.raising import note_the_point
from ..support.tensors import even_slices

Array = np.ndarray[Any, Any]
Writer = Callable[[Any], object]

_NUMBERS_IN_A_CALL = 250_000  # on the CPU, so that a function's temporaries stay in the cache


def cuts_for_cache(runs: int, numbers: int) -> list[slice]:
    """The runs for each call of the functions, if all their points have so many `numbers`."""
    return even_slices(runs, max(1, min(runs, numbers // _NUMBERS_IN_A_CALL)))


class _Part(NamedTuple):
    """Some of the runs: their x (runs, P, n), params and outputs (m, runs, P), with writers for spans of their rows."""

    x: Tensor
    params: dict[str, Tensor]
    outputs: Array
    writers: dict[tuple[int, int], Writer]


class DirectCall:
    """Each call fills `outputs` (m, runs, P) at `points` (n, runs, P), and has the counts K and L checked."""

    def __init__(
        self,
        functions: Sequence[UserFunction],
        points: Array,
        params: dict[str, Tensor],
        outputs: Array,
        check: Callable[[tuple[int, ...]], None],
    ) -> None:
        self._functions, self._check_counts = functions, check
        x = points.transpose(1, 2, 0)
        self._parts = [
            _Part(torch.from_numpy(x[cut]), {name: value[cut] for name, value in params.items()}, outputs[:, cut], {})
            for cut in cuts_for_cache(len(x), points.size)
        ]

    def __call__(self) -> None:
        for part in self._parts:
            row = inequalities = 0
            for function in self._functions:
                try:
                    value = function.on_copy(part.x.clone(), part.params)
                except Exception as error:
                    note_the_point(error, function, part.x, part.params)
                    raise
                end = _write(value, function, part, row)
                inequalities, row = inequalities + (end - row) * (function.role == "inequalities"), end
            self._check_counts((inequalities, row - 1 - inequalities))


def _write(value: Any, function: UserFunction, part: _Part, first: int) -> int:
    """What a function returned, from that row on if there is room. Returns the row after it."""
    items, (x, _, outputs, writers) = (value,) if function.role == "objective" else listed(value), part
    shape, dtype, end = outputs.shape[1:], x.dtype, first + len(items)
    is_usual = first < end <= len(outputs)
    for item in items:
        is_usual = is_usual and type(item) is Tensor and item.dtype is dtype and item.shape == shape and item.is_cpu
    if not is_usual or torch.is_grad_enabled():
        return _write_checked(value, function, part, first)
    if (write := writers.get((first, end))) is None:
        write = writers[first, end] = _writer(outputs[first:end])
    write(items)
    return end


def _writer(rows: Array) -> Writer:
    """The quickest way to fill these rows (k, runs, P) from k tensors."""
    if len(rows) == 1:
        row = torch.from_numpy(rows[0])
        return lambda items: row.copy_(items[0])
    if rows.flags.c_contiguous:
        return functools.partial(torch.cat, out=torch.from_numpy(rows.reshape(-1, rows.shape[-1])))
    return functools.partial(torch.stack, out=torch.from_numpy(rows))


def _write_checked(value: Any, function: UserFunction, part: _Part, first: int) -> int:
    for _, block in read_blocks(value, part.x, function.role, function.place):
        rows = block.numpy(force=True).reshape(-1, *part.outputs.shape[1:])
        if first + len(rows) <= len(part.outputs):
            part.outputs[first : first + len(rows)] = rows
        first += len(rows)
    return first
