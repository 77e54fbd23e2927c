"""`torchdec --check-device`: every method on a device, by the eager back end, against the CPU's kernels."""

import platform
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import torch
from torch import Tensor

from ..engine.devices import NUMBERS_FOR_CUDA, is_open, resolve_device, resolve_dtype
from ..engine.driver import Driver
from ..engine.setup import Setup, make_setup
from ..errors import describe
from ..methods import METHODS, Method
from ..problem.problem import Problem
from ..reports.table import Entry, Table, figure
from ..results.result import Result
from ..search.stop import Stop
from ..support.clock import working_time
from .shell import DONE, FAILED, say, show

_RUNS, _INSTANCES = 8, 64
_AGREEMENT = {torch.float64: 1e-4, torch.float32: 1e-2}  # of f; a search can take another path after one rounding
_TIMED_SIZE, _TIMED_RUNS, _TIMED_SECONDS = 10, (1, 10, 100, 1000, 10_000), 0.5


def _bowl(x: Tensor, centre: Tensor | float = 0.7) -> Tensor:
    return ((x[..., 0] - centre) ** 2 + 0.5) + ((x[..., 1:] + 0.2) ** 2).sum(-1)


def _problem(size: int = 3, is_constrained: bool = True, **options: Any) -> Problem:
    plane = (lambda x: x[..., 0] - 0.5) if is_constrained else None
    return Problem(_bowl, [(-2, 2)] * size, inequalities=plane, **options)


class _Comparison:
    def __init__(self, device: torch.device) -> None:
        self._device, self._dtype = device, resolve_dtype(None, device)

    def _setup(self, on_device: bool, problem: Problem, method: str | Method, **options: Any) -> Setup:
        place = {"device": self._device if on_device else "cpu", "dtype": self._dtype, "compile": not on_device}
        setup = make_setup(problem, method, seed=0, **place, **options)  # type: ignore[arg-type]
        return replace(setup, allows_kernels=not on_device)

    def compare(self, problem: Problem, method: str | Method, **options: Any) -> list[Entry]:
        """Both values of f where they differ most, and a verdict."""
        drivers = [Driver(self._setup(side, problem, method, **options)) for side in (True, False)]
        for driver in drivers:
            while not driver.done:
                driver.advance(in_bursts=True)
        ours, theirs = (driver.result() for driver in drivers)
        found, expected = (each.fun if problem.instances else each.fun.median()[None] for each in (ours, theirs))
        worst = int((found - expected).abs().argmax())
        fault = self._fault(problem, ours) or "differs from the CPU" * (not self._agree(found, expected))
        return [figure(float(found[worst]), ".9g"), figure(float(expected[worst]), ".9g"), fault or "ok"]

    def _agree(self, one: Tensor, other: Tensor) -> bool:
        return bool(((one - other).abs() <= _AGREEMENT[self._dtype]).all())

    def _fault(self, problem: Problem, result: Result) -> str | None:
        values, (lower, upper) = problem.evaluate(result.x), problem.bounds.T
        if not (result.feasible.all() and ((lower <= result.x) & (result.x <= upper)).all()):
            return "an answer is infeasible or outside the box"
        is_true = self._agree(values.fun, result.fun) and self._agree(values.violation, result.violation)
        return None if is_true else "the values are not those at x"

    def rate(self, on_device: bool, runs: int) -> float:
        """Millions of evaluations a second, once the first generations have loaded or compiled what they need."""
        stop = Stop(max_seconds=60 * _TIMED_SECONDS, stall_generations=0)
        driver = Driver(self._setup(on_device, _problem(_TIMED_SIZE), "dec", runs=runs, stop=stop))
        driver.run(pause=lambda: driver.state.generation > 0)
        before, began = int(driver.state.live.record.evaluations.sum()), working_time()
        driver.run(pause=lambda: working_time() - began > _TIMED_SECONDS)
        return (int(driver.state.live.record.evaluations.sum()) - before) / (working_time() - began) / 1e6


def _guarded(work: Callable[[], list[Entry]]) -> list[Entry]:
    """Three entries, the last of which is a verdict."""
    try:
        return work()
    except Exception as error:  # it is what the check is for
        return [figure(None), figure(None), describe(error).splitlines()[0][:120]]


def _answers(trial: _Comparison) -> Table:
    checks = {
        name: partial(trial.compare, _problem(is_constrained=not method.unconstrained_only()), method, runs=_RUNS)
        for name, method in METHODS.items()
    }
    sweep = _problem(params={"centre": torch.linspace(-1, 1.5, _INSTANCES, dtype=torch.float64, device="cpu")})
    checks[f"a sweep of {_INSTANCES} by auto"] = partial(trial.compare, sweep, "auto")
    rows: list[list[Entry]] = []
    for name, check in checks.items():
        say(f"checking {name}")
        rows.append([name, *_guarded(check)])
    return Table("Answers", ["method", "f on the device", "f by kernels", "verdict"], rows)


def _rates(trial: _Comparison) -> Table:
    def both(runs: int) -> list[Entry]:
        return [*(figure(trial.rate(side, runs), ".3g") for side in (True, False)), "ok"]

    rows: list[list[Entry]] = []
    for runs in _TIMED_RUNS:
        say(f"timing {runs:,} runs")
        numbers = runs * METHODS["dec-pfp"].cost(1, _TIMED_SIZE) * _TIMED_SIZE
        rows.append([figure(runs, "d"), figure(numbers, "d"), *_guarded(partial(both, runs))])
    title = f"Millions of evaluations a second (dec-pfp, n = {_TIMED_SIZE})"
    note = f"--device auto takes CUDA from {NUMBERS_FOR_CUDA:,} numbers."
    return Table(title, ["runs", "numbers", "on the device", "by kernels", "verdict"], rows, note)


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
