"""Putting a definition's points on record by the kernels, which take a fraction of torch's time on the CPU."""

import numpy as np
import torch
from torch import Tensor

from ..kernels import ledger
from .evaluator import Evaluator
from .ledger import Record
from .values import Values


def put_on_record(record: Record, points: Tensor, outputs: Tensor, evaluator: Evaluator) -> tuple[Values, Record]:
    """`Values.of` and `Record.add` by the kernels, for a method that has no twin."""
    after = tuple(each.numpy().copy() for each in record)  # type: ignore[union-attr]
    x, table = np.ascontiguousarray(points.numpy()), np.ascontiguousarray(outputs.detach().numpy())
    keys, running = np.empty((2, *x.shape[1:]), x.dtype), np.zeros((x.shape[1], 1), np.int64)
    ledger.fill_keys(
        0, len(running), running, table, evaluator.inequalities, evaluator.problem.equality_tolerance, keys
    )
    ledger.record_all(running, after, x, table, keys, threshold_of(evaluator))
    return Values(outputs, torch.from_numpy(keys)), Record(*map(torch.from_numpy, after))


def threshold_of(evaluator: Evaluator) -> float:
    threshold = evaluator.problem.success_threshold
    return ledger.NO_THRESHOLD if threshold is None else threshold
