"""The arguments of a solve, and their checked form."""

import math
import os
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import torch
from torch import Tensor

from ..backends.cuda.payoff import should_cuda_win
from ..errors import ProblemError, SettingError
from ..methods import AnyMethod, Method, get_method
from ..methods.auto.costly import suited_to_budget
from ..methods.auto.sparse import suited_to_size
from ..methods.noisy.stages import NoisyStages, SearchStage, stages_for
from ..problem.bounds import read_starts
from ..problem.problem import Problem
from ..results.milestones import milestone_bytes
from ..search.stop import Stop, UntilFeasible
from ..support.files import PathLike
from ..support.forking import prepare_for_forks
from ..support.settings import check_count
from .devices import ASSUMED_CONSTRAINTS, is_open, keep_freed_memory, resolve_device, resolve_dtype, result_bytes
from .hiding import searched_by


class Options(TypedDict, total=False):
    """The keywords that shape a solve. `solve` explains them, and `make_setup` has their defaults."""

    runs: int | None
    seed: int | None
    stop: Stop | None
    x0: Any
    known: PathLike | None
    device: str | torch.device
    dtype: str | torch.dtype | None
    compile: bool | str
    snapshots: Iterable[int]


@dataclass(frozen=True)
class Setup:
    """The checked arguments of a solve, for the runs `first_run` to `first_run + runs` of it."""

    problem: Problem
    method: Method
    runs: int
    seed: int
    stop: Stop
    x0: Tensor | None
    device: torch.device
    dtype: torch.dtype
    compile: bool | str
    snapshots: tuple[int, ...] = ()
    first_run: int = 0
    symmetric_keys: bool = False  # it goes on with work from before format 4; see `run_keys`
    seed_is_open: bool = False  # it was drawn, so stored work may replace it with its own
    dtype_is_open: bool = False  # it is the default, so float32 weights or stored work may change it
    device_is_open: bool = False  # it was "auto", so the place of the problem's constants may change it
    constraints: int = ASSUMED_CONSTRAINTS  # for estimates of memory
    allows_kernels: bool = True  # without them every device takes the eager back end
    earlier_seconds: float = 0.0  # of the solves before this one in a trade-off, which count towards its being long
    keeps_milestones: bool = False  # for a study's reports; see `search.milestones`
    stages: NoisyStages | None = None  # of a noisy solve, whose `method` and `stop` are those of the stage under way

    @property
    def asked(self) -> SearchStage:
        """The method that the user named, and the limits of the whole solve."""
        return self.stages.asked if self.stages else SearchStage(self.method, self.stop)

    @property
    def has_later_stage(self) -> bool:
        return self.stages is not None and self.method is not self.stages.last.method

    def in_stage(self, is_last: bool) -> "Setup":
        """The same setup unless the problem is noisy."""
        if not self.stages:
            return self
        method, stop = self.stages.last if is_last else self.stages.first or self.stages.last
        return replace(self, method=method, stop=stop)

    @property
    def rows(self) -> slice:
        return slice(self.first_run, self.first_run + self.runs)

    @property
    def bounds(self) -> Tensor:
        """The searched bounds of these runs, (n, 2) or (runs, n, 2)."""
        bounds = self.problem.searched_bounds
        return bounds[self.rows] if bounds.ndim == 3 else bounds

    @property
    def uses_kernels(self) -> bool:
        """Whether they may be used."""
        return self.device.type == "cpu" and self.allows_kernels

    @property
    def result_bytes(self) -> int:
        milestones = milestone_bytes(self.problem.best_known, self.constraints) if self.keeps_milestones else 0
        return result_bytes(self.problem.size, self.constraints) + milestones

    @property
    def run_bytes(self) -> int:
        """What one live run takes at its peak."""
        stages = [SearchStage(self.method, self.stop), *([self.stages.last] if self.stages else [])]
        size = self.problem.size
        floats = max(method.floats_per_run(size, self.constraints, stop.max_evaluations) for method, stop in stages)
        return floats * self.dtype.itemsize + self.result_bytes

    def without_hand_over(self) -> "Setup":
        """For stored work that `auto` began by itself."""
        return replace(self, method=self.method.without_hand_over())

    def without_formula(self, obstacle: str | None = None) -> "Setup":
        """For a large problem that turns out to have none. The user is told of an `obstacle`."""
        if not self.method.is_sparse:
            return self
        dense, size = self.method.without_formula(self.problem, obstacle), self.problem.size
        has_default_limit = self.stop.max_evaluations == self.method.default_stop(size).max_evaluations
        budget = dense.default_stop(size).max_evaluations if has_default_limit else self.stop.max_evaluations
        return replace(self, method=dense, stop=replace(self.stop, max_evaluations=budget))


def _lack_of_formula(problem: Problem, compile: bool | str, device: torch.device, dtype: torch.dtype) -> str | None:
    if problem.is_black_box or problem.objective is None:
        return "a black box has no formula: write it in torch or Pyomo"
    if compile is False or not (compile is True or problem.is_pure):
        return "it needs the problem's formula: set compile=True"
    if dtype != torch.float64 or (device.type != "cpu" and not problem.is_pure):
        return "it needs float64 on the CPU"
    return None


def make_setup(
    problem: Problem,
    method: AnyMethod,
    *,
    runs: int | None = None,
    seed: int | None = None,
    stop: Stop | None = None,
    x0: Any = None,
    known: PathLike | None = None,
    device: str | torch.device = "cpu",
    dtype: str | torch.dtype | None = None,
    compile: bool | str = "auto",
    snapshots: Iterable[int] = (),
    symmetric_keys: bool = False,
    keeps_milestones: bool = False,
) -> Setup:
    """Check the arguments of a solve, before anything is evaluated."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {type(problem).__name__}; see Problem and load_problem")
    if not isinstance(stop, Stop | None):
        raise SettingError(f"stop must be a Stop, such as Stop(max_evaluations=10_000), not {stop!r}")
    if compile is not True and compile is not False and compile != "auto":
        raise SettingError(f"compile must be True, False or 'auto', not {compile!r}")
    problem.check_params()
    method = get_method(method)
    problem = problem if known is None else problem.knowing(known)
    stated, problem = problem, searched_by(method, problem)
    runs = (problem.instances or 1) if runs is None else check_count("runs", runs, low=1)
    if problem.instances not in (None, runs):
        raise SettingError(f"runs is {runs}, but the params or bounds have {problem.instances} rows; leave runs out")
    is_recorded = problem.is_pure if compile == "auto" else bool(compile)
    placed = resolve_device(
        device, is_open(device) and should_cuda_win(problem, method, runs, stop or Stop(), is_recorded)
    )
    resolved = resolve_dtype(dtype, placed)
    x0 = stated.initial_point if x0 is None else x0
    starts = None if x0 is None else read_starts(x0, stated.bounds, stated.variables, runs)
    starts = problem.hidden.completed(starts) if problem.hidden and starts is not None else starts
    stages = (
        stages_for(method, problem, stop or Stop(), 0 if starts is None else starts.shape[1]) if problem.noisy else None
    )
    if stages:
        stop = stages.asked.stop
    else:
        method = suited_to_size(method, problem, _lack_of_formula(problem, compile, placed, resolved))
        placed = torch.device("cpu") if method.is_sparse else placed
        stop = method.complete(stop or Stop(), problem.size)
        method = method if symmetric_keys else suited_to_budget(method, problem, stop)
        stop = UntilFeasible.within(stop) if problem.is_constant and stop.target is None else stop
    if starts is not None and starts.shape[1] > (stop.max_evaluations or math.inf):
        raise SettingError(
            f"x0 has {starts.shape[1]} points, which is more than max_evaluations ({stop.max_evaluations})"
        )
    keep_freed_memory()
    prepare_for_forks()
    return Setup(
        problem,
        method,
        runs,
        secrets.randbits(32) if seed is None else check_count("seed", seed),
        stop,
        starts,
        placed,
        resolved,
        compile,
        tuple(check_count("a snapshot's generation", generation) for generation in snapshots),
        symmetric_keys=symmetric_keys,
        seed_is_open=seed is None,
        dtype_is_open=dtype is None,
        device_is_open=is_open(device),
        constraints=sum(map(len, problem.formula[1])) if problem.formula else ASSUMED_CONSTRAINTS,
        allows_kernels=os.environ.get("TORCHDEC_KERNELS") != "0",
        # A sweep's runs are no repeats of one problem, and a noisy call may reach a target by luck.
        keeps_milestones=keeps_milestones and not (problem.instances or problem.noisy),
        stages=stages,
    ).in_stage(is_last=False)
