"""The solves of one front. Each has a number, which gives it its seed and a checkpoint file of its own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..engine.devices import resolve_device
from ..engine.setup import make_setup
from ..engine.solver import Solver
from ..errors import StorageError
from ..methods import AnyMethod, Auto, get_method
from ..problem.recheck import find_change
from ..results.result import Result, load_result
from ..search.stop import Status, Stop
from .allowance import Allowance
from .limited import Limited

# A point between the ends starts from its neighbours, so it needs less than `auto` would take.
_BUDGET, _BUDGET_PER_VARIABLE, _LARGE = 12_000, 400, 100
_FIRST_SOLVES = 3  # each end, and the first sweep
_OF_A_LATER_SOLVE, _OF_A_RESULT = ".more", ".result"  # after the number in a file's name


class Stages:
    """`cut_by` is Ctrl-C or the callback, once either has ended the front. `later` runs are still to come."""

    def __init__(self, limited: Limited, method: AnyMethod, options: dict[str, Any], allowance: Allowance) -> None:
        self._limited, self._method, self._options, self._count = limited, method, options, 0
        self.seed: int | None = options.get("seed")
        self.allowance, self.later = allowance, 0
        self.cut_by: Status | None = None

    def solve(self, problem: Limited, **own: Any) -> Result | None:
        """None if the front has been cut short, or cannot pay for it."""
        options = self._options | own | {"seed": None if self.seed is None else self.seed + self._count}
        options["stop"] = self._default_stop(problem) if options.get("stop") is None else options["stop"]
        if self.allowance.is_limited and isinstance(options["stop"], Stop):
            stop = get_method(self._method).complete(options["stop"], problem.size)
            options["stop"] = self.allowance.share(stop, problem.instances or own["runs"], self.later)
        if self.cut_by or options["stop"] is None:
            return None
        path = options["checkpoint"] = self._file()
        result = self._as_stored(problem, options) or self._solved(problem, options, path)
        self.seed, self._count = result.seed - self._count, self._count + 1
        self.allowance.evaluations += int(result.evaluations.sum())
        self.allowance.seconds += result.seconds
        return result

    def _default_stop(self, problem: Limited) -> Stop:
        if problem.instances and type(get_method(self._method)) is Auto and problem.size < _LARGE:
            return Stop(max_evaluations=_BUDGET + _BUDGET_PER_VARIABLE * problem.size)
        return Stop()

    def _solved(self, problem: Limited, options: dict[str, Any], path: Path | None) -> Result:
        shaping = {name: each for name, each in options.items() if name not in ("callback", "checkpoint")}
        # A front has many short solves, which must tell ties apart by the last digits.
        setup = make_setup(problem, self._method, **shaping).without_hand_over()
        setup = replace(setup, earlier_seconds=self.allowance.seconds)
        solver = Solver.from_setup(setup, options.get("callback"), path)
        if path and path.exists() and not solver.done:
            self._remove_later_files(path)
        try:
            result = solver.finish(lambda share: None)
        except KeyboardInterrupt:  # as its answers were being checked
            self.cut_by = Status.INTERRUPTED
            return solver.result()
        if solver.halted_by in (Status.INTERRUPTED, Status.CALLBACK):
            self.cut_by = solver.halted_by
        elif path and Status.MAX_SECONDS in result.status:  # later solves build on it, and no clock repeats itself
            result.save(f"{path}{_OF_A_RESULT}")
        return result

    def _as_stored(self, problem: Limited, options: dict[str, Any]) -> Result | None:
        """A solve that its time limit ended in an earlier sitting."""
        if (path := options["checkpoint"]) is None or not Path(stored := f"{path}{_OF_A_RESULT}").exists():
            return None
        result = load_result(stored)
        if path.exists():
            Solver(problem, self._method, **options)  # it refuses another solve's file
        elif options["seed"] not in (None, result.seed) or find_change(problem, [result.stored_points()], self._device):
            raise StorageError(f"{stored} belongs to another solve; use the same arguments, or another checkpoint file")
        return result

    @property
    def _device(self) -> torch.device:
        return resolve_device(self._options.get("device", "cpu"))

    def _file(self) -> Path | None:
        if (path := self._options.get("checkpoint")) is None:
            return None
        is_plain = self._count < _FIRST_SOLVES or self.is_next_of_format_3
        return Path(f"{path}.{self._count}{'' if is_plain else _OF_A_LATER_SOLVE}")

    @property
    def is_next_of_format_3(self) -> bool:
        """For a solve after the first three, which a checkpoint of that format has under its bare number."""
        return (path := self._options.get("checkpoint")) is not None and Path(f"{path}.{self._count}").exists()

    def _remove_later_files(self, path: Path) -> None:
        """They were built on this solve as it stood, and it is about to go on."""
        stem = re.escape(path.name.rpartition(f".{self._count}")[0])
        pattern = re.compile(rf"{stem}\.(\d+)(?:{re.escape(_OF_A_LATER_SOLVE)})?(?:{re.escape(_OF_A_RESULT)})?")
        for each in list(path.parent.iterdir()):
            if (match := pattern.fullmatch(each.name)) and int(match[1]) > self._count:
                each.unlink()

    def objectives_at(self, x: Tensor) -> Tensor:
        """Both (k, 2) at points (k, n), on the CPU. It counts as k evaluations."""
        try:
            objectives = self._limited.objectives_at(x.to(self._device)).cpu()
        finally:
            self._limited.release()
        self.allowance.evaluations += len(x)
        return objectives

    def blank(self) -> Result:
        """Of a solve that has evaluated nothing."""
        options: dict[str, Any] = self._options | {"seed": self.seed, "checkpoint": None, "x0": None}
        return Solver(self._limited.swapped(), self._method, **options).result()
