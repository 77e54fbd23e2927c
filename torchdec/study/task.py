"""A short turn of work on a slice of a cell.

A turn hands back the solve's state. That gives the client progress, pauses and checkpoints through plain futures,
and a worker that dies loses one turn.
"""

import contextlib
import time
import warnings
from dataclasses import dataclass, field, replace

import torch

from ..catalog.sources import TradeOffSource
from ..engine.checkpoint import decode_checkpoint, encode_checkpoint, resume
from ..engine.driver import Driver
from ..engine.prepared import suited_to_constants
from ..errors import ProblemError, TorchdecWarning, describe
from ..problem.raising import is_about_devices
from ..problem.recheck import StoredPoints, find_change
from ..results.result import Result
from ..search.stop import Status
from ..support.clock import working_time
from ..support.printed import Printed, copying_into
from ..sweeps.trade_off import DEFAULT_POINTS, front_of
from .forecast import Share, share_of
from .frames import Frame, frame_of
from .plan import Recipe

State = Driver | bytes | None


@dataclass(frozen=True)
class Task:
    """`watch` asks for a `Frame` that shows that run. A `portable` task hands its state back as bytes, and what
    the problem prints as text. Another copies that straight into `printed`.

    One with `stored` points only holds the problem against them, and gives any difference as its error.
    """

    recipe: Recipe
    first_run: int = 0
    runs: int = 0
    state: State = None
    seconds: float = 0.0
    portable: bool = False
    watch: int | None = None
    printed: Printed | None = None
    stored: list[StoredPoints] | None = None
    gpu: int | None = None  # the one that "cuda" means in this worker


@dataclass
class TurnResult:
    """`seconds` are this turn's, and `solve_seconds` those of all the slice's generations, in any sitting."""

    state: State = None
    result: Result | None = None
    error: str | None = None
    share: Share = field(default_factory=Share)
    evaluations: int = 0
    seconds: float = 0.0
    solve_seconds: float = 0.0
    frame: Frame | None = None
    frame_seconds: float = 0.0
    printed: str = ""
    notices: list[str] = field(default_factory=list)


def work(task: Task) -> TurnResult:
    """Never raises for a fault of the problem: the message travels better than the exception does."""
    began, printed = working_time(), Printed() if task.portable else task.printed
    copying = copying_into(printed) if printed else contextlib.nullcontext()
    with warnings.catch_warnings(record=True) as caught, copying:
        warnings.simplefilter("always", TorchdecWarning)
        try:
            if task.gpu is not None:
                torch.cuda.set_device(task.gpu)
            outcome = _take_turn(task) if task.stored is None else _check(task.recipe, task.stored)
        except (Exception, SystemExit) as error:
            outcome = TurnResult(error=describe(error))
    messages = (str(each.message) for each in caught if each.category is not DeprecationWarning)
    outcome.notices = list(dict.fromkeys(messages))
    outcome.seconds, outcome.printed = working_time() - began, printed.text if printed and task.portable else ""
    return outcome


def _driver(task: Task) -> Driver:
    if isinstance(task.state, Driver):
        return task.state
    setup = task.recipe.setup_of(range(task.first_run, task.first_run + task.runs))
    if task.state is None:
        return Driver.fresh(setup)
    # The manifest and the check of the stored points have already shown that this is the same solve.
    name = "a cell's checkpoint"
    return resume(setup, decode_checkpoint(task.state, name), name)


def _check(recipe: Recipe, stored: list[StoredPoints]) -> TurnResult:
    setup = recipe.setup()
    try:
        setup.problem.begin(setup.seed, may_recall_seed=False)
        try:
            return TurnResult(error=find_change(setup.problem, stored, setup.device))
        except (RuntimeError, TypeError) as error:
            if not is_about_devices(error):
                raise
            return TurnResult(error=find_change(setup.problem, stored, suited_to_constants(setup, error).device))
    finally:
        setup.problem.release()


def _take_turn(task: Task) -> TurnResult:
    if isinstance(task.recipe.source, TradeOffSource):
        return _trade_off(task.recipe, task.recipe.source)
    began = time.monotonic()
    driver = _driver(task)
    # Moving a large state in and out should stay a small part of a turn.
    deadline = time.monotonic() + max(task.seconds, 20 * (time.monotonic() - began) * isinstance(task.state, bytes))
    with driver:
        driver.run(pause=lambda: time.monotonic() >= deadline)
    evaluations = int(driver.state.standing.record.evaluations.sum())
    outcome = TurnResult(share=share_of(driver), evaluations=evaluations, solve_seconds=driver.seconds)
    if driver.done:
        outcome.result = driver.result()
    elif task.portable:
        driver.recordable_share(is_last_chance=True)
    if not task.portable or not driver.done:
        outcome.state = encode_checkpoint(driver) if task.portable else driver
    if task.watch is not None and not driver.done:
        began = time.monotonic()
        outcome.frame, outcome.frame_seconds = frame_of(driver, task.watch), time.monotonic() - began
    return outcome


def _trade_off(recipe: Recipe, source: TradeOffSource) -> TurnResult:
    """All in one turn. The study's runs are its points."""
    options = {name: getattr(recipe, name) for name in ("seed", "symmetric_keys", "stop", "device", "dtype", "compile")}
    front = front_of(source.limited(), recipe.runs or DEFAULT_POINTS, recipe.method, **options)
    if not len(front):
        raise ProblemError("no feasible design was found, so there is no curve")
    return TurnResult(result=front.result, share=Share(1.0), evaluations=front.evaluations)


def best_so_far(recipe: Recipe, first_run: int, runs: int, state: State, as_stored: bool = False) -> Result | None:
    """The result of a slice that was interrupted in `state`, or None if it had not begun."""
    if state is None:
        return None
    driver = _driver(Task(replace(recipe, device="cpu"), first_run, runs, state))
    driver.halted_by = Status.INTERRUPTED
    return driver.result(as_stored)
