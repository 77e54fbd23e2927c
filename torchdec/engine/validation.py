"""Holding a checkpoint's tensors against those that its solve would make, before any reaches a kernel."""

import contextlib
import warnings
from dataclasses import replace

import torch
from torch import Tensor

from ..errors import StorageError
from ..problem.problem import ConstraintNames
from ..results.history import Sample
from ..support import storage
from .driver import Driver
from .setup import Setup
from .stored_state import is_milestone, tensors_of

_OWN = "state.own."


def require_layouts(contents: storage.Contents, setup: Setup, names: ConstraintNames) -> None:
    """Raise a `ValueError` for a tensor of another dtype or shape.

    The last axis is mostly left free, since a population may shrink. The checksum covers each tensor's number of bytes.
    """
    tensors, details = contents
    expected, live = _first_tensors(setup, names), len(tensors["live.run"])
    expected["live.waited"] = expected["live.generations"]  # it comes only with a later stage
    if "state.points" in tensors:
        _refuse_other_state(tensors, expected, setup.method.name)
    for name, tensor in tensors.items():
        part, _, field = name.partition(".")
        if name.startswith(_OWN):  # its shapes are the user's to change
            storage.require_layout(name, tensor, tensor.dtype, (*tensor.shape[:-2], live, 1))
            continue
        if part == "population":
            storage.require_layout(name, tensor, setup.dtype, (None, setup.problem.as_stated.size))
            continue
        model = {"retired": f"live.{field}", "sample": f"sample.0.{field.partition('.')[2]}"}.get(part, name)
        like, runs = expected[model], live if part in ("live", "state") else details["identity"]["runs"]
        width = like.shape[-1] if is_milestone(name) else None
        storage.require_layout(name, tensor, like.dtype, (*like.shape[:-2], runs, width))
    ledgers = {name.partition(".")[0] for name in tensors} & {"live", "retired"}
    for field in (name.removeprefix("live") for name in expected if is_milestone(name)):
        if lacking := [part + field for part in ledgers if part + field not in tensors]:
            raise ValueError(f"it lacks {lacking[0]}")


def _refuse_other_state(stored: dict[str, Tensor], expected: dict[str, Tensor], method: str) -> None:
    for name, like in expected.items():
        if name.startswith(_OWN) and (name not in stored or stored[name].ndim != like.ndim):
            raise StorageError(
                f"{method} now keeps a state[{name.removeprefix(_OWN)!r}] that the checkpoint lacks, or has with other "
                "axes; undo that change, or use another checkpoint"
            )


def _first_tensors(setup: Setup, names: ConstraintNames) -> dict[str, Tensor]:
    """Of one run's first generation. It is told that all values are zero, so the problem is not called."""
    driver = Driver(replace(setup, runs=1, device=torch.device("cpu"), snapshots=()))
    if setup.method.has_own_loop:  # it cannot be asked, and keeps nothing but a ledger
        live = driver.state.live
        live = live._replace(record=live.record.with_room(setup.problem.size, 1 + sum(map(len, names)), setup.dtype))
        return tensors_of(replace(driver.state, live=live, samples={0: Sample.of(live, setup.problem.size)}))
    driver.evaluator.names = names
    steps = driver.generations(1, asks_caller=True)
    with warnings.catch_warnings(), torch.no_grad(), contextlib.suppress(StopIteration):
        warnings.simplefilter("ignore")
        request = next(steps)
        while True:
            request = steps.send(request.points.new_zeros(1 + sum(map(len, names)), *request.points.shape[1:]))
    return tensors_of(driver.state)
