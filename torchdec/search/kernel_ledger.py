"""The record and the ledger as the kernels take them."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..kernels import ledger
from ..support.tensors import as_tensors, map_tensors
from .evaluator import Evaluator
from .ledger import Record
from .stop import Status, Stop
from .values import Values


def put_on_record(record: Record, points: Tensor, outputs: Tensor, evaluator: Evaluator) -> tuple[Values, Record]:
    """`Values.of` and `Record.add` by the kernels, which take a fraction of torch's time on the CPU."""
    after = map_tensors(lambda tensor: tensor.numpy().copy(), record)
    x, table = np.ascontiguousarray(points.numpy()), np.ascontiguousarray(outputs.detach().numpy())
    keys, running = np.empty((2, *x.shape[1:]), x.dtype), np.zeros((x.shape[1], 1), np.int64)
    tolerance = evaluator.problem.equality_tolerance
    ledger.fill_keys(0, len(running), running, table, evaluator.inequalities, tolerance, keys)
    ledger.record_all(running, record_arrays(after), x, table, keys, threshold_of(evaluator))
    return Values(outputs, torch.from_numpy(keys)), as_tensors(after)


def record_arrays(record: Any) -> tuple[np.ndarray, ...]:
    """The `RecordArrays` of a `Record` that holds arrays."""
    return record[:-1] + (record.milestones or _no_milestones(record.best.dtype))  # type: ignore[no-any-return]


@functools.cache
def _no_milestones(real: np.dtype[Any]) -> tuple[np.ndarray, ...]:
    """Of the same types as any others, so that each kernel is compiled once."""
    return np.empty((0, 0), np.int64), np.empty((0, 0), real), np.empty((0, 0, 0), real)


def threshold_of(evaluator: Evaluator) -> float:
    threshold = evaluator.problem.success_threshold
    return ledger.NO_THRESHOLD if threshold is None else threshold


def ledger_arrays(arrays: Any) -> tuple[np.ndarray, ...]:
    """The `LedgerArrays` of a `Ledger` that holds arrays."""
    plateau = np.full_like(arrays.fitness, np.nan) if arrays.plateau is None else arrays.plateau
    return tuple(plateau if name == "plateau" else getattr(arrays, name) for name in ledger.LedgerArrays._fields)


def stopping_tests(stop: Stop, stall_status: Status) -> tuple[Any, ...]:
    tests = ledger.StoppingTests(
        stall_generations=stop.stall_generations or 0,
        stall_tolerance=float(stop.stall_tolerance or 0),
        stall_status=stall_status.code,
        target=ledger.NO_THRESHOLD if stop.target is None else float(stop.target),
    )
    return tuple(tests)
