"""The library's front: `solve` for a whole solve in one call, and `Solver` for one that is advanced by hand."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Unpack

import torch
from torch import Tensor

from ..errors import SettingError, TorchdecError, TorchdecWarning
from ..methods import AnyMethod
from ..problem.problem import Problem
from ..results.result import Result
from ..search.search import Request, Steps
from ..search.stop import Status
from ..support.files import PathLike
from ..support.interrupts import Interrupts
from . import slicing
from .checkpoint import CheckpointFile
from .devices import require_memory
from .driver import Driver
from .setup import Options, Setup, make_setup
from .telling import told_outputs

Callback = Callable[["Solver"], Any]
_Pending = tuple[Steps[None], Request]


def solve(
    problem: Problem,
    method: AnyMethod = "auto",
    *,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Minimise `problem` in independent runs that evolve as one tensor.

    A noisy problem's answer is evaluated afresh, within the same limits; `Result` says what it then claims.
    Ctrl-C returns the best so far with a warning, and a second one within 2 s raises.

    Args:
        method: a name such as "auto" or "psfdec-pfp", a settings object (`Auto`, `SQP`, `Surrogate`, `DEC`, `DE`,
            `GA` or `PatternSearch`), or your own `Algorithm` or `External`.
        runs: 1, or the number of rows of the problem's params.
        seed: drawn and recorded in the result if not given. Run k's random numbers depend on it and k alone.
        stop: limits for each run.
        x0: a point to start from, (n,), (runs, n) or a dict by name; or k points, (runs, k, n) or (1, k, n). They are
            evaluated first, and join the first population.
        known: for a black box, the file of an earlier solve's cache, which is only read. Its points are never
            simulated or counted, and the best of them is on record from the start.
        device: "cpu" (the default), "cuda", "cuda:K", "mps", or "auto" for CUDA where that should be sooner.
        dtype: float64 unless the device or the problem needs float32.
        compile: True records the functions as a tape, which is replayed in their place. "auto" (the default)
            records built-in problems and model files alone, and False nothing.
        callback: called with the `Solver` after each generation. A true return value ends the solve.
        checkpoint: a file that is saved every 30 seconds and at the end. If it exists, the solve goes on from it.
        progress: show a bar on stderr.
        snapshots: generations at which the first run's population is kept in `Result.history`.

    Raises:
        TorchdecError: for bad input. An error in the problem's own functions is passed on as it is.
    """
    setup = make_setup(problem, method, **options)
    is_sliced = callback is None and checkpoint is None and slicing.most_runs(setup) < setup.runs
    with progress_of(problem.name, progress) as show, Interrupts(problem.objective) as interrupts:
        if is_sliced:
            result = slicing.solve_in_slices(setup, show)
        else:
            result = Solver.from_setup(setup, callback, checkpoint).finish(show)
    if Status.INTERRUPTED in result.status:
        interrupts.absorbed("the solve")
    for notice in result.notices:
        warnings.warn(notice, TorchdecWarning, stacklevel=2)
    return result


def progress_of(name: str, is_wanted: bool) -> AbstractContextManager[Callable[[float], None]]:
    if not is_wanted:
        return nullcontext(lambda share: None)
    from ..support.terminal import showing_progress  # it loads Rich

    return showing_progress(name)


class Solver:
    """A solve that is advanced by hand, with `step`, or with `ask` and `tell`. It takes the arguments of `solve`."""

    def __init__(
        self,
        problem: Problem,
        method: AnyMethod = "auto",
        *,
        callback: Callback | None = None,
        checkpoint: PathLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._open(make_setup(problem, method, **options), callback, checkpoint)

    @classmethod
    def from_setup(cls, setup: Setup, callback: Callback | None, checkpoint: PathLike | None) -> "Solver":
        """For the library's own use, when the arguments have been checked already."""
        solver = cls.__new__(cls)
        solver._open(setup, callback, checkpoint)
        return solver

    def _open(self, setup: Setup, callback: Callback | None, checkpoint: PathLike | None) -> None:
        if callback is not None and not callable(callback):
            raise SettingError(f"callback must be a function of the solver, not {callback!r}")
        require_memory(setup.runs, setup.run_bytes, setup.device)
        self._callback = callback
        self._checkpoint = None if checkpoint is None else CheckpointFile(checkpoint)
        self._pending: _Pending | None = None
        self._coming: _Pending | None = None  # it has not been asked for yet
        self._driver = self._checkpoint.open(setup) if self._checkpoint else Driver.fresh(setup)

    @property
    def done(self) -> bool:
        """Whether every run has ended."""
        return self._driver.done

    @property
    def halted_by(self) -> Status | None:
        """For the library's own use: the outside reason for an end, even if it came as the last run ended."""
        return self._driver.halted_by

    @property
    def generation(self) -> int:
        """Whole generations so far, the first population not counted."""
        return max(self._driver.backend.progress.generation, 0)

    @property
    def live_runs(self) -> Tensor:
        """The run that each row of `ask()` belongs to while values are awaited, and else each row of `population`."""
        runs = self._driver.state.live.run[:, 0]
        rows = self._pending[1].rows if self._pending else None
        return runs.clone() if rows is None else runs[rows.to(runs.device)]

    @property
    def population(self) -> Tensor:
        """A copy of the members of the runs in the batch, as (runs, N, n)."""
        state, setup = self._driver.state, self._driver.setup
        if state.method_state is None:
            return torch.empty(setup.runs, 0, setup.problem.as_stated.size, dtype=setup.dtype, device=setup.device)
        return self._driver.work.members(state).permute(1, 2, 0).clone()

    def step(self) -> bool:
        """Take one generation, after the first population if that is still due. True while there is more to do."""
        self._pending = self._coming = None
        for _ in range(2 if self._driver.backend.progress.generation < 0 else 1):
            if not self.done:
                self._driver.advance()
                self._driver.drop_ended_runs()
                self._after_generation()
        return not self.done

    def finish(self, show: Callable[[float], None]) -> Result:
        """For `solve`: go on to the end, telling `show` the share of the work that is done."""

        def after_generation() -> None:
            self._after_generation()
            show(self._driver.share_done)

        try:
            with self._driver:
                self._driver.run(after_generation, in_bursts=self._callback is None)
        finally:  # neither Ctrl-C nor an error in the problem should cost the generations before it
            if self._checkpoint:
                self._checkpoint.save(self._driver)
        return self.result()

    def ask(self) -> Tensor:
        """The points (runs, points, n) to evaluate next, for `live_runs`. It gives the same ones until `tell`."""
        self._pending, self._coming = self._pending or self._coming or self._next_request(), None
        if self._pending is None:
            raise TorchdecError("every run has ended, so there is nothing to ask for; check solver.done")
        x = self._driver.setup.problem.variables.decode(self._pending[1].points)
        return x.permute(1, 2, 0).clone(memory_format=torch.contiguous_format)

    def _next_request(self) -> _Pending | None:
        """None once every run has ended. A generation asks for nothing if its points are free, or its GPU is lost."""
        while not self.done:
            if hidden := self._driver.setup.problem.hidden:
                raise SettingError(f"ask and tell cannot solve a model with {hidden.reason}; use step or solve")
            self._driver.do_without_formula("ask and tell have no formula")
            steps = self._driver.generations(1, asks_caller=True)
            with torch.no_grad():
                if request := next(steps, None):
                    return steps, request
            if self._driver.evaluator.has_free_points:
                self._after_generation()
        return None

    def tell(self, fun: Any, inequalities: Any = None, equalities: Any = None) -> None:
        """Give the values at the asked points, shaped as a problem's functions return them, or as an `Evaluation`.

        NaN marks a point that failed. Leave out any cheap inequalities, unless they are part of an `Evaluation`. For a
        problem with `minimize` or `maximize`, give a dict of its raw outputs, each (runs, points, ...).
        """
        if self._pending is None:
            raise TorchdecError("tell() needs an ask() before it")
        steps, request = self._pending
        with torch.no_grad():
            params = self._driver.state.instances.params
            outputs = told_outputs(self._driver.evaluator, request, params, fun, inequalities, equalities)
            self._pending = None
            try:
                self._pending = steps, steps.send(outputs)
                return
            except StopIteration:
                pass
        self._after_generation()
        if self._driver.evaluator.has_free_points:  # the runs may end without asking again, and `done` must say so
            self._coming = self._next_request()

    def result(self) -> Result:
        """The best point of each run as of the last whole generation."""
        return self._driver.result()

    def _after_generation(self) -> None:
        if self._callback and self._driver.backend.progress.generation > 0 and self._callback(self):
            self._driver.halted_by = Status.CALLBACK
        if self._checkpoint:
            self._checkpoint.save_if_due(self._driver)
        if self.done:
            self._driver.setup.problem.release()
            self._driver.noise.look(self._driver.evaluator.names)
