"""The record and the ledger as the kernels take them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..kernels import ledger
from .evaluator import Evaluator
from .ledger import Record
from .stop import Status, Stop
from .values import Values


def put_on_record(record: Record, points: Tensor, outputs: Tensor, evaluator: Evaluator) -> tuple[Values, Record]:
    """`Values.of` and `Record.add` by the kernels, which take a fraction of torch's time on the CPU."""
    after = tuple(each.numpy().copy() for each in record)  # type: ignore[union-attr]
    x, table = np.ascontiguousarray(points.numpy()), np.ascontiguousarray(outputs.detach().numpy())
    keys, running = np.empty((2, *x.shape[1:]), x.dtype), np.zeros((x.shape[1], 1), np.int64)
    tolerance = evaluator.problem.equality_tolerance
    ledger.fill_keys(0, len(running), running, table, evaluator.inequalities, tolerance, keys)
    ledger.record_all(running, after, x, table, keys, threshold_of(evaluator))
    return Values(outputs, torch.from_numpy(keys)), Record(*map(torch.from_numpy, after))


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
