"""A short turn of work on a slice of a cell.

A turn hands back the solve's state. That gives the client progress, pauses and checkpoints through plain futures,
and a worker that dies loses one turn.
"""

import time
import warnings
from dataclasses import dataclass, field, replace

from torch import Tensor

from .. import storage
from ..checkpoint import adopt, encode_checkpoint, resume
from ..driver import Driver
from ..errors import TorchdecWarning, describe
from ..result import Result
from ..solver import first_generation
from ..stop import Status
from .plan import Recipe

State = Driver | bytes | None


@dataclass(frozen=True)
class Task:
    """`watch` asks for a `Frame` that shows that run. A `portable` task hands its state back as bytes."""

    recipe: Recipe
    first_run: int
    runs: int
    state: State
    seconds: float
    portable: bool
    watch: int | None = None


@dataclass(frozen=True)
class Frame:
    """A solve under way: the result so far, and one run's members (N, n), box (n, 2) and filter pairs (size, 2)."""

    result: Result
    first_run: int
    run: int
    population: Tensor | None
    bounds: Tensor
    filter: Tensor | None


@dataclass
class Outcome:
    state: State = None
    result: Result | None = None
    error: str | None = None
    share: float = 0.0
    evaluations: int = 0
    frame: Frame | None = None
    notices: list[str] = field(default_factory=list)


def work(task: Task) -> Outcome:
    """Never raises for a fault of the problem: the message travels better than the exception does."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TorchdecWarning)
        try:
            outcome = _take_turn(task)
        except (Exception, SystemExit) as error:
            outcome = Outcome(error=describe(error))
    outcome.notices = list(
        dict.fromkeys(str(each.message) for each in caught if each.category is not DeprecationWarning)
    )
    return outcome


def _driver(task: Task) -> Driver:
    if isinstance(task.state, Driver):
        return task.state
    setup = replace(task.recipe.setup(), first_run=task.first_run, runs=task.runs)
    if task.state is None:
        return first_generation(Driver(setup), may_narrow=task.recipe.dtype is None)
    contents = storage.decode("checkpoint", task.state, "a cell's checkpoint")
    # The manifest has already shown that this is the same solve.
    return resume(adopt(setup, contents, seed=False, dtype=True), contents, "", verify=False)


def _take_turn(task: Task) -> Outcome:
    began = time.monotonic()
    driver = _driver(task)
    # Moving a large state in and out should stay a small part of a turn.
    deadline = time.monotonic() + max(task.seconds, 20 * (time.monotonic() - began) * isinstance(task.state, bytes))
    try:
        while not driver.done and time.monotonic() < deadline:
            driver.advance()
    except KeyboardInterrupt:
        driver.halt(Status.INTERRUPTED)
    outcome = Outcome(share=driver.share_done, evaluations=int(driver.progress.standing.record.evaluations.sum()))
    if driver.done:
        outcome.result = driver.result()
    if not task.portable or not driver.done:
        outcome.state = encode_checkpoint(driver) if task.portable else driver
    if task.watch is not None:
        outcome.frame = _frame(driver, outcome.result or driver.result(), task.watch)
    return outcome


def _frame(driver: Driver, result: Result, watch: int) -> Frame:
    """The watched run, or the next live one if it has ended."""
    setup, progress = driver.setup, driver.progress
    live = (progress.live.run[:, 0] + setup.first_run).tolist()
    row = next((row for row, run in enumerate(live) if run >= watch), 0)
    bounds = setup.problem.bounds
    population = pairs = None
    if progress.state is not None:
        view = setup.method.view(progress.state)
        population = progress.instances.box.snap(view.population)[:, row].T.to("cpu", copy=True)
        if view.filter is not None:
            pairs = view.filter[:, row].T.cpu()
            pairs = pairs[pairs.isfinite().all(-1)]
    return Frame(
        result, setup.first_run, live[row], population, bounds[live[row]] if bounds.ndim == 3 else bounds, pairs
    )


def best_so_far(recipe: Recipe, first_run: int, runs: int, state: State) -> Result | None:
    """The result of a slice that was interrupted in `state`, or None if it had not begun."""
    if state is None:
        return None
    driver = _driver(Task(replace(recipe, device="cpu"), first_run, runs, state, 0, portable=False))
    driver.halt(Status.INTERRUPTED)
    return driver.result()
