"""The steppable form of a solve."""

import secrets
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from . import checkpoint as checkpoints
from . import storage
from .box import read_start
from .compilation import check_mode
from .devices import keep_freed_memory, require_memory, resolve_device, resolve_dtype, run_bytes
from .driver import Driver, Setup
from .errors import ProblemError, SettingError, TorchdecError, TorchdecWarning
from .methods import Method, get_method
from .outputs import read_blocks
from .problem import Blocks, Evaluation, Problem
from .result import Result
from .search import Request, Steps
from .settings import check_count
from .stop import Status, Stop

Callback = Callable[["Solver"], Any]


def make_setup(
    problem: Problem,
    method: str | Method,
    *,
    runs: int | None,
    seed: int | None,
    stop: Stop | None,
    x0: Any,
    device: str | torch.device,
    dtype: str | torch.dtype | None,
    compile: bool | str,
    snapshots: Iterable[int],
) -> Setup:
    """Check the arguments of a solve, before anything is evaluated."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {type(problem).__name__}; see Problem and load_problem")
    if not isinstance(stop, Stop | None):
        raise SettingError(f"stop must be a Stop, such as Stop(max_evaluations=10_000), not {stop!r}")
    problem.check_params()
    method, device = get_method(method), resolve_device(device)
    if problem.inequalities or problem.equalities:
        method.refuse_constraints(problem.name)
    runs = (problem.instances or 1) if runs is None else check_count("runs", runs, low=1)
    if problem.instances not in (None, runs):
        raise SettingError(f"runs is {runs}, but the params or bounds have {problem.instances} rows; leave runs out")
    keep_freed_memory()
    return Setup(
        problem,
        method,
        runs,
        secrets.randbits(32) if seed is None else check_count("seed", seed),
        method.complete(stop or Stop(), problem.size),
        None if x0 is None else read_start(x0, problem.bounds, problem.integrality, runs),
        device,
        resolve_dtype(dtype, device),
        check_mode(compile),
        tuple(check_count("a snapshot's generation", generation) for generation in snapshots),
    )


def first_generation(driver: Driver, may_narrow: bool) -> Driver:
    """Evaluate the first population; in float32 if `may_narrow` and the problem has float32 weights inside."""
    try:
        driver.advance()
    except RuntimeError as error:
        text = str(error).lower()
        if not ("double" in text and "float" in text):
            raise
        if not may_narrow or driver.setup.dtype == torch.float32:
            raise ProblemError(
                f"x is {driver.setup.dtype}, but the problem computes in another dtype ({error}); "
                "convert its modules and constants, or change dtype"
            ) from error
        warnings.warn(
            "the problem has float32 weights inside, so it is solved in float32; call .double() on them for float64",
            TorchdecWarning,
            stacklevel=2,
        )
        return first_generation(Driver(replace(driver.setup, dtype=torch.float32)), may_narrow=False)
    return driver


class Solver:
    """A solve that is advanced by hand, with `step`, or with `ask` and `tell`. It takes the arguments of `solve`."""

    def __init__(
        self,
        problem: Problem,
        method: str | Method = "auto",
        *,
        runs: int | None = None,
        seed: int | None = None,
        stop: Stop | None = None,
        x0: Any = None,
        device: str | torch.device = "cpu",
        dtype: str | torch.dtype | None = None,
        compile: bool | str = "auto",
        callback: Callback | None = None,
        checkpoint: storage.PathLike | None = None,
        snapshots: Iterable[int] = (),
    ) -> None:
        setup = make_setup(
            problem,
            method,
            runs=runs,
            seed=seed,
            stop=stop,
            x0=x0,
            device=device,
            dtype=dtype,
            compile=compile,
            snapshots=snapshots,
        )
        if callback is not None and not callable(callback):
            raise SettingError(f"callback must be a function of the solver, not {callback!r}")
        require_memory(setup.runs, run_bytes(setup), setup.device)
        self._callback, self._checkpoint, self._dtype_is_open = callback, checkpoint, dtype is None
        self._saved_at = time.monotonic()
        self._pending: tuple[Steps[None], Request] | None = None
        if checkpoint is not None and Path(checkpoint).exists():
            contents = storage.decode("checkpoint", storage.read_bytes(checkpoint), checkpoint)
            setup = checkpoints.adopt(setup, contents, seed=seed is None, dtype=dtype is None)
            self._driver = checkpoints.resume(setup, contents, checkpoint)
        else:
            self._driver = Driver(setup)

    @property
    def done(self) -> bool:
        """Whether every run has ended."""
        return self._driver.done

    @property
    def generation(self) -> int:
        """Whole generations so far, the first population not counted."""
        return max(self._driver.progress.generation, 0)

    @property
    def live_runs(self) -> Tensor:
        """The run that each row of `ask()` belongs to while values are awaited, and else each row of `population`."""
        runs = self._driver.progress.live.run[:, 0]
        rows = self._pending[1].rows if self._pending else None
        return runs.clone() if rows is None else runs[rows]

    @property
    def population(self) -> Tensor:
        """A copy of the members of the runs in the batch, as (runs, N, n)."""
        progress, setup = self._driver.progress, self._driver.setup
        if progress.state is None:
            return torch.empty(setup.runs, 0, setup.problem.size, dtype=setup.dtype, device=setup.device)
        return progress.instances.box.snap(setup.method.view(progress.state).population).permute(1, 2, 0).clone()

    def step(self) -> bool:
        """Take one generation, after the first population if that is still due. True while there is more to do."""
        self._pending = None
        if self._driver.progress.generation < 0 and not self.done:
            self._driver = first_generation(self._driver, self._dtype_is_open)
            self._after_generation()
        if not self.done:
            self._driver.advance()
            self._after_generation()
        return not self.done

    def ask(self) -> Tensor:
        """The points (runs, points, n) to evaluate next, for `live_runs`. It gives the same ones until `tell`."""
        if self._pending is None:
            if self.done:
                raise TorchdecError("every run has ended, so there is nothing to ask for; check solver.done")
            steps = self._driver.generation(external=True)
            with torch.no_grad():
                self._pending = steps, next(steps)
        return self._pending[1].points.permute(1, 2, 0).clone(memory_format=torch.contiguous_format)

    def tell(self, fun: Any, inequalities: Any = None, equalities: Any = None) -> None:
        """Give the values at the asked points, shaped as a problem's functions return them, or as an `Evaluation`.

        NaN marks a point that failed.
        """
        if self._pending is None:
            raise TorchdecError("tell() needs an ask() before it")
        steps, request = self._pending
        if isinstance(fun, Evaluation):
            fun, inequalities, equalities = fun.fun, fun.inequalities, fun.equalities
        x = request.points.permute(1, 2, 0)
        told = {"objective": fun, "inequalities": inequalities, "equalities": equalities}
        with torch.no_grad():
            values = self._driver.evaluator.accept(Blocks(*(_told(value, x, role) for role, value in told.items())))
            self._pending = None
            try:
                self._pending = steps, steps.send(values)
                return
            except StopIteration:
                pass
        self._after_generation()

    def result(self) -> Result:
        """The best point of each run as of the last whole generation."""
        return self._driver.result()

    def _after_generation(self) -> None:
        started = self._driver.progress.generation > 0
        if started and self._callback and self._callback(self):
            self._driver.halt(Status.CALLBACK)
        # The first save shows at once whether the file can be written.
        if not started or self.done or time.monotonic() - self._saved_at >= checkpoints.INTERVAL_SECONDS:
            self._save()

    def _save(self) -> None:
        if self._checkpoint is not None and self._driver.progress.generation >= 0:
            storage.write_atomically(self._checkpoint, checkpoints.encode_checkpoint(self._driver))
            self._saved_at = time.monotonic()


def _told(value: Any, x: Tensor, role: str) -> list[Any]:
    if value is None and role != "objective":
        return []
    if isinstance(value, list) and value and isinstance(value[0], list):
        value = torch.tensor(value, dtype=torch.float64)  # nested lists of numbers, as opposed to a list of constraints
    return read_blocks(value, x, role, " given to tell()")
