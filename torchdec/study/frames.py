"""A look at a cell that is under way, for the app's plots."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..engine.driver import Driver
from ..results.files import encode_result
from ..results.result import Result, decode_result
from ..search.stop import Status
from ..support import schema, storage
from ..support.files import PathLike

_MOST_RUNS = 1000  # a slice on a GPU may have far more
_SCHEMA = {"first_run": int, "run": int, "is_filter_read": bool}


@dataclass(frozen=True, eq=False)
class Frame:
    """The result so far of the runs from `first_run` on, and one `run`'s members (N, n) and filter (size, 2)."""

    result: Result
    first_run: int
    run: int
    is_filter_read: bool = True
    population: Tensor | None = None
    filter: Tensor | None = None

    @cached_property
    def at_rest(self) -> "Frame":
        """For a cell that nobody is working on any more."""
        status = tuple(Status.INTERRUPTED if each == Status.RUNNING else each for each in self.result.status)
        return replace(self, result=replace(self.result, status=status))


def frame_of(driver: Driver, watch: int) -> Frame:
    """Of the watched run, or of the next live one if it has ended."""
    setup, state = driver.setup, driver.state
    live = state.live.run[:, 0].tolist()
    row = next((row for row, run in enumerate(live) if setup.first_run + run >= watch), 0)
    first, result = live[row] - live[row] % _MOST_RUNS, driver.result(as_stored=True)
    result = result[first : first + _MOST_RUNS] if len(result) > _MOST_RUNS else result
    runs = setup.first_run + first, setup.first_run + live[row]
    if state.method_state is None:
        return Frame(result, *runs)
    view = setup.method.view(state.method_state)
    is_read = view.is_filter_read is None or bool(view.is_filter_read[row])
    pairs = None if view.filter is None else view.filter[:, row].T.cpu()
    members = driver.work.members(state)[:, row].T.to("cpu", copy=True)
    return Frame(result, *runs, is_read, members, None if pairs is None else pairs[pairs.isfinite().all(-1)])


def last_frame(result: Result) -> Frame:
    """Of a cell that has been interrupted."""
    return Frame(result[:_MOST_RUNS] if len(result) > _MOST_RUNS else result, 0, 0)


def encode_frame(frame: Frame) -> bytes:
    result = torch.from_numpy(np.frombuffer(encode_result(frame.result), np.uint8).copy())
    tensors = {"result": result, "population": frame.population, "filter": frame.filter}
    details = {name: getattr(frame, name) for name in _SCHEMA}
    return storage.encode("frame", {name: each for name, each in tensors.items() if each is not None}, details)


def decode_frame(data: bytes, path: PathLike) -> Frame:
    tensors, details = storage.decode("frame", data, path)
    with storage.reading(path):
        schema.check(details, _SCHEMA)
        result = decode_result(tensors["result"].numpy().tobytes(), path)
        plain = {name: details[name] for name in _SCHEMA}
        return Frame(result, **plain, population=tensors.get("population"), filter=tensors.get("filter"))
