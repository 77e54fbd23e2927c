"""A study's plan: problems times methods, under one set of settings."""

import math
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import torch

from ..catalog.sources import Source, TradeOffSource
from ..engine.devices import free_bytes, require_memory, resolve_device, resolve_dtype
from ..engine.setup import Setup, make_setup
from ..errors import SettingError
from ..methods import Method
from ..search.stop import Stop

DEFAULT_RUNS = 100
DEFAULT_SNAPSHOTS = (1, 5, 10)
# Slices do not depend on the workers, so that any number of them gives the same bits.
_SLICE_RUNS = 1000
_SLICE_BYTES = 1 << 30
_GPU_SHARE = 0.5  # of its free memory; the rest is left for the problem's own functions


class CellKey(NamedTuple):
    """One problem with one method."""

    problem: str
    method: str

    def __str__(self) -> str:
        return f"{self.problem} by {self.method}"


@dataclass(frozen=True, kw_only=True)
class _CellOptions:
    """What all the cells of a plan share."""

    runs: int | None = None
    seed: int = 0
    stop: Stop = field(default_factory=Stop)
    until_best_known: bool = False
    device: str = "cpu"
    dtype: str | None = None
    compile: bool | str = "auto"
    snapshots: tuple[int, ...] = DEFAULT_SNAPSHOTS
    symmetric_keys: bool = False  # the folder's study was begun before format 4; see `run_keys`


@dataclass(frozen=True)
class Recipe(_CellOptions):
    """All that it takes to solve one cell. It is what travels to a worker."""

    source: Source
    method: Method

    def setup(self) -> Setup:
        """A trade-off's cell is one slice of one run, which stands for all its sweeps."""
        problem, stop, runs = self.source.load(), self.stop, 1 if isinstance(self.source, TradeOffSource) else self.runs
        if self.until_best_known:
            if problem.success_threshold is None:
                raise SettingError(
                    f"{problem.name} has no best known value at the equality tolerance "
                    f"{problem.equality_tolerance:g}, so its runs cannot stop at it; leave it out"
                )
            stop = replace(stop, target=problem.success_threshold, stall_generations=0)
        return make_setup(
            problem,
            self.method,
            runs=runs if runs is not None else problem.instances or DEFAULT_RUNS,
            seed=self.seed,
            stop=stop,
            device=self.device,
            dtype=self.dtype,
            compile=self.compile,
            snapshots=self.snapshots,
            symmetric_keys=self.symmetric_keys,
            keeps_milestones=not isinstance(self.source, TradeOffSource),
        )

    def setup_of(self, runs: range) -> Setup:
        return replace(self.setup(), first_run=runs.start, runs=len(runs))

    def most_runs(self, setup: Setup, workers: int) -> int:
        """How many runs a slice may have on its device, after checking that the cell fits at all."""
        require_memory(1, setup.run_bytes, setup.device)
        require_memory(setup.runs, setup.result_bytes, torch.device("cpu"))
        if setup.device.type == "cpu":
            return max(1, min(_SLICE_RUNS, _SLICE_BYTES // setup.run_bytes))
        # Workers are spread over the GPUs unless one is named.
        gpus = torch.cuda.device_count() if setup.device == torch.device("cuda") else 1
        share = _GPU_SHARE * free_bytes(setup.device) / math.ceil(workers / gpus)
        return max(1, int(share // setup.run_bytes))


@dataclass(frozen=True, kw_only=True)
class Plan(_CellOptions):
    """`methods` are keyed by their label in the tables. `runs` of None means 100, or a problem's rows of params."""

    sources: list[Source]
    methods: dict[str, Method]
    remote: bool = False  # the devices are on other machines

    @cached_property
    def problems(self) -> dict[str, Source]:
        names = [source.name for source in self.sources]
        problems = dict(zip(names, self.sources, strict=True))
        for name, count in Counter(names).items():
            if count > 1 and any(source != problems[name] for source in self.sources if source.name == name):
                raise SettingError(f"{count} problems are named {name!r}; give each its own name")
        return problems

    @property
    def cells(self) -> list[CellKey]:
        return [CellKey(problem, method) for problem in self.problems for method in self.methods]

    def recipe(self, cell: CellKey) -> Recipe:
        options = {each.name: getattr(self, each.name) for each in fields(_CellOptions)}
        return Recipe(self.problems[cell.problem], self.methods[cell.method], **options)

    def sizes(self, cell: CellKey, workers: int = 1) -> tuple[int, int]:
        """A cell's runs, and the most that one slice of it may have."""
        recipe = replace(self.recipe(cell), device="cpu") if self.remote else self.recipe(cell)
        setup = recipe.setup()
        return setup.runs, recipe.most_runs(setup, workers)

    def check(self) -> None:
        """Raise for whatever is wrong, before anything is evaluated or written."""
        if not self.problems or not self.methods:
            raise SettingError("a study needs at least one problem and one method")
        if self.until_best_known and (self.stop.target is not None or self.stop.stall_generations):
            raise SettingError("until_best_known sets the target and turns off the stall test; give neither with it")
        if not (self.remote and self.device.lower().partition(":")[0] in ("cuda", "mps")):
            resolve_device(self.device)
        for cell in self.cells:
            self.sizes(cell)

    def settings(self) -> dict[str, Any]:
        """What must stay the same for a study to go on. The device, the workers and compiling may change."""
        dtype = resolve_dtype(self.dtype, resolve_device("cpu" if self.remote else self.device))
        return {
            "runs": self.runs or DEFAULT_RUNS,
            "seed": self.seed,
            **self.stop.as_json(),
            "until_best_known": self.until_best_known,
            "dtype": str(dtype).removeprefix("torch."),
            "snapshots": list(self.snapshots),
        }
