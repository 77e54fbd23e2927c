"""`solve`: a whole solve in one call."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch

from .devices import free_bytes, require_memory, result_bytes, run_bytes
from .driver import Driver, Setup
from .methods import Method
from .problem import Problem
from .result import Result, join_results
from .solver import Callback, Solver, first_generation, make_setup
from .stop import Status, Stop
from .storage import PathLike


def solve(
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
    checkpoint: PathLike | None = None,
    progress: bool = False,
    snapshots: Iterable[int] = (),
) -> Result:
    """Minimise `problem` in independent runs that evolve as one tensor. Ctrl-C returns the best so far.

    Args:
        method: a name such as "auto" or "psfdec-pfp", or a settings object: `Auto`, `DEC`, `DE`, `GA` or
            `PatternSearch`.
        runs: 1, or the number of rows of the problem's params.
        seed: drawn and recorded in the result if not given. Run k's random numbers depend on it and k alone.
        stop: limits for each run.
        x0: a point to start from, (n,) or (runs, n). It joins the first population.
        device: "cpu", "cuda", "cuda:K", "mps", or "auto" for CUDA where there is one.
        dtype: float64 unless the device or the problem needs float32.
        compile: True, False, or "auto" to compile when the work will repay it.
        callback: called with the `Solver` after each generation. A true return value ends the solve.
        checkpoint: a file that is saved every 30 seconds and at the end. If it exists, the solve goes on from it.
        progress: show a bar on stderr.
        snapshots: generations at which the first run's population is kept in `Result.history`.

    Raises:
        TorchdecError: for bad input. An error in the problem's own functions is passed on as it is.
    """
    options: dict[str, Any] = {"runs": runs, "seed": seed, "stop": stop, "x0": x0, "device": device, "dtype": dtype}
    options |= {"compile": compile, "snapshots": tuple(snapshots)}
    if callback is None and checkpoint is None and str(device) != "cpu":
        setup = make_setup(problem, method, **options)
        if len(parts := _fitting_slices(setup)) > 1:
            return _solve_in_turn(parts, dtype is None, progress)
    solver = Solver(problem, method, **options, callback=callback, checkpoint=checkpoint)
    with _bar(progress, problem.name) as show:
        try:
            while solver.step():
                show(solver._driver, 0, 1)
        except KeyboardInterrupt:
            solver._driver.halt(Status.INTERRUPTED)
            solver._save()
        except Exception:
            solver._save()  # an error in the problem should not cost the generations before it
            raise
    return solver.result()


def _fitting_slices(setup: Setup) -> list[Setup]:
    """The solve in parts that fit a GPU. A CPU gets it whole: its memory has to hold the results in any case."""
    if setup.device.type == "cpu":
        return [setup]
    per_run = run_bytes(setup)
    require_memory(1, per_run, setup.device)
    require_memory(setup.runs, result_bytes(setup.problem.size), torch.device("cpu"))
    return setup.slices(free_bytes(setup.device) // per_run)


def _solve_in_turn(parts: list[Setup], dtype_is_open: bool, progress: bool) -> Result:
    results: list[Result] = []
    interrupted, names = False, None
    with _bar(progress, parts[0].problem.name) as show:
        for index, part in enumerate(parts):
            driver = Driver(part)
            driver.evaluator.names = names
            try:
                if not interrupted:
                    driver = first_generation(driver, dtype_is_open)
                while not interrupted and not driver.done:
                    driver.advance()
                    show(driver, index, len(parts))
            except KeyboardInterrupt:
                interrupted = True
            driver.halt(Status.INTERRUPTED if interrupted else None)
            names = driver.evaluator.names
            results.append(driver.result())
    return join_results(results)


@contextmanager
def _bar(wanted: bool, name: str) -> Iterator[Callable[[Driver, int, int], None]]:
    if not wanted:
        yield lambda driver, part, parts: None
        return
    from .terminal import progress_bar

    with progress_bar() as bar:
        task = bar.add_task(name, total=1)
        yield lambda driver, part, parts: bar.update(task, completed=(part + driver.share_done) / parts)
        bar.update(task, completed=1)
