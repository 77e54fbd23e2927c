"""`torchdec --check-device`: every method on a device, by each back end that takes it, against the CPU's kernels."""

import platform
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..backends.choice import choose_backend
from ..backends.cuda.backend import obstacle_to
from ..engine.devices import is_open, resolve_device, resolve_dtype
from ..engine.driver import Driver
from ..engine.setup import make_setup
from ..errors import TorchdecError, TorchdecWarning, describe
from ..methods import METHODS, Method, Surrogate
from ..problem.problem import Problem
from ..reports.table import Entry, Table, figure
from ..results.result import Result
from ..search.stop import Stop
from ..support.clock import working_time
from .shell import DONE, FAILED, say, show

_RUNS, _INSTANCES = 8, 64
_AGREEMENT = {torch.float64: 1e-4, torch.float32: 1e-2}  # of f; a search can take another path after one rounding
_TIMED_SIZE, _TIMED_RUNS, _TIMED_SECONDS = 10, (1, 10, 100, 1000, 10_000), 0.5
_LONGEST_VERDICT = 200  # characters


def _bowl(x: Tensor, centre: Tensor | float = 0.7) -> Tensor:
    return ((x[..., 0] - centre) ** 2 + 0.5) + ((x[..., 1:] + 0.2) ** 2).sum(-1)


def _problem(size: int = 3, is_constrained: bool = True, **options: Any) -> Problem:
    plane = (lambda x: x[..., 0] - 0.5) if is_constrained else None
    return Problem(_bowl, [(-2, 2)] * size, inequalities=plane, **options)


class _Way(NamedTuple):
    """How a solve is made. The first is the name of the back end that should take it."""

    backend: str
    device: torch.device
    is_recorded: bool

    def __str__(self) -> str:
        return f"{self.backend}, {'recorded' if self.is_recorded else 'called'}"


_REFERENCE = _Way("cpu", torch.device("cpu"), True)


class _Comparison:
    def __init__(self, device: torch.device) -> None:
        self._dtype, self.eager = resolve_dtype(None, device), _Way("eager", device, False)
        self.own_ways = [_Way("cuda", device, each) for each in (True, False)] if device.type == "cuda" else []

    def _driver(self, way: _Way, problem: Problem, method: str | Method, **options: Any) -> Driver:
        setup = make_setup(
            problem, method, seed=0, device=way.device, dtype=self._dtype, compile=way.is_recorded, **options
        )
        return Driver(replace(setup, allows_kernels=way.backend != "eager"))

    def compare(self, way: _Way, problem: Problem, method: str | Method, **options: Any) -> list[Entry]:
        """Both values of f where they differ most, and a verdict."""
        ways = way, _REFERENCE._replace(backend="eager") if isinstance(method, Surrogate) else _REFERENCE
        drivers = [self._driver(each, problem, method, **options) for each in ways]
        for driver, each in zip(drivers, ways, strict=True):
            _advance(driver, each, until=lambda: False)
        ours, theirs = (driver.result() for driver in drivers)
        found, expected = (each.fun if problem.instances else each.fun.median()[None] for each in (ours, theirs))
        worst = int((found - expected).abs().argmax())
        # The formula has no function that a GPU may round otherwise.
        has_other_bits = way.is_recorded and not torch.equal(ours.x, theirs.x)
        fault = self._fault(problem, ours) or "differs from the CPU" * (
            has_other_bits or not self._agree(found, expected)
        )
        return [figure(float(found[worst]), ".9g"), figure(float(expected[worst]), ".9g"), fault or "ok"]

    def _agree(self, one: Tensor, other: Tensor) -> bool:
        return bool(((one - other).abs() <= _AGREEMENT[self._dtype]).all())

    def _fault(self, problem: Problem, result: Result) -> str | None:
        values, (lower, upper) = problem.evaluate(result.x), problem.bounds.T
        if not (result.feasible.all() and ((lower <= result.x) & (result.x <= upper)).all()):
            return "an answer is infeasible or outside the box"
        is_true = self._agree(values.fun, result.fun) and self._agree(values.violation, result.violation)
        return None if is_true else "the values are not those at x"

    def rate(self, way: _Way, runs: int) -> float:
        """Millions of evaluations a second, once the first generations have loaded or compiled what they need."""
        stop = Stop(max_seconds=60 * _TIMED_SECONDS, stall_generations=0)
        driver = self._driver(way, _problem(_TIMED_SIZE), "dec", runs=runs, stop=stop)
        _advance(driver, way, until=lambda: driver.state.generation > 0)
        before, began = int(driver.state.live.record.evaluations.sum()), working_time()
        _advance(driver, way, until=lambda: working_time() - began > _TIMED_SECONDS)
        return (int(driver.state.live.record.evaluations.sum()) - before) / (working_time() - began) / 1e6


def _advance(driver: Driver, way: _Way, until: Callable[[], bool]) -> None:
    """At least once. A back end that gives way to another is a fault here, though a solve would go on."""
    if obstacle := choose_backend(driver.work).obstacles.get(way.backend):
        raise TorchdecError(obstacle)
    with warnings.catch_warnings(action="error", category=TorchdecWarning):
        while not driver.done:
            driver.advance(in_bursts=True)
            if until():
                return


def _guarded(work: Callable[[], list[Entry]], figures: int) -> list[Entry]:
    """So many figures, and a verdict."""
    try:
        return work()
    except Exception as error:  # it is what the check is for
        return [*[figure(None)] * figures, describe(error).splitlines()[0][:_LONGEST_VERDICT]]


def _answers(trial: _Comparison) -> Table:
    checks: dict[tuple[str, _Way], Callable[[], list[Entry]]] = {}
    for name, method in METHODS.items():
        problem = _problem(is_constrained=not method.unconstrained_only())
        runs = 1 if isinstance(method, Surrogate) else _RUNS  # it takes its runs one by one
        for way in (*(() if obstacle_to(method, problem.size, 0) else trial.own_ways), trial.eager):
            checks[name, way] = partial(trial.compare, way, problem, method, runs=runs)
    sweep = _problem(params={"centre": torch.linspace(-1, 1.5, _INSTANCES, dtype=torch.float64, device="cpu")})
    for way in (*trial.own_ways, trial.eager):
        name = "auto" if way is trial.eager else "psfdec"
        checks[f"a sweep of {_INSTANCES} by {name}", way] = partial(trial.compare, way, sweep, name)
    rows: list[list[Entry]] = []
    for (name, way), check in checks.items():
        say(f"checking {name} ({way})")
        rows.append([name, str(way), *_guarded(check, 2)])
    return Table("Answers", ["method", "back end", "f on the device", "f on the CPU", "verdict"], rows)


def _rates(trial: _Comparison) -> Table:
    ways = *trial.own_ways, trial.eager, _REFERENCE
    rows: list[list[Entry]] = []
    for runs in _TIMED_RUNS:
        say(f"timing {runs:,} runs")
        timings = [_guarded(partial(_timed, trial, way, runs), 1) for way in ways]
        verdict = next((verdict for _, verdict in timings if verdict != "ok"), "ok")
        rows.append([figure(runs, "d"), *(rate for rate, _ in timings), verdict])
    title = f"Millions of evaluations a second (dec-pfp, n = {_TIMED_SIZE})"
    return Table(title, ["runs", *map(str, ways), "verdict"], rows)


def _timed(trial: _Comparison, way: _Way, runs: int) -> list[Entry]:
    return [figure(trial.rate(way, runs), ".4g"), "ok"]


def check_device(name: str) -> int:
    if is_open(name):
        name = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    device, began = resolve_device(name), time.monotonic()
    trial = _Comparison(device)
    tables = [_answers(trial), _rates(trial)]
    faults = sum(row[-1] != "ok" for table in tables for row in table.rows)
    facts: list[list[Entry]] = [
        ["device", f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)],
        ["system", f"{platform.platform()}, Python {platform.python_version()}, {torch.get_num_threads()} threads"],
        ["versions", ", ".join(f"{each} {version(each)}" for each in ("torchdec", "torch", "numba"))],
        ["faults", f"{faults}, in {time.monotonic() - began:.0f} s"],
    ]
    show([Table("Check of a device", ["what", "value"], facts), *tables])
    return FAILED if faults else DONE
