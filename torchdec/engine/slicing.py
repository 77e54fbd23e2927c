"""Solving a great number of runs in consecutive slices, each to its end. No result depends on the slices."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch

from ..backends.cuda.gpu import usable
from ..results.result import Result, join_results
from ..search.stop import Status
from .devices import free_bytes, require_memory
from .driver import Driver
from .prepared import wants_tape
from .setup import Setup

# Bytes for the live runs on a CPU. Each slice waits for its slowest run, which costs far more in calls than on a tape.
_RECORDED_SLICE, _CALLED_SLICE = 64 << 20, 512 << 20
# Where each instance has its own bounds, every slice passes over them all. So that the slices stay few, one may then
# take this share of what the results do.
_SHARE_OF_RESULTS = 1 / 32


def most_runs(setup: Setup) -> int:
    """In one slice."""
    if setup.device.type != "cpu":
        return max(1, free_bytes(setup.device) // setup.run_bytes)
    # A limit on time is for all runs together, and a black box keeps its workers and its cache open for one solve.
    if setup.stop.max_seconds or setup.problem.is_black_box or setup.method.has_own_loop:
        return setup.runs
    if setup.problem.on_error == "skip":  # it raises if all the first points fail, as those of one slice may
        return setup.runs
    room = _RECORDED_SLICE if wants_tape(setup, replays_on_device=False) else _CALLED_SLICE
    if setup.problem.bounds.ndim == 3:
        room = max(room, int(_SHARE_OF_RESULTS * (setup.first_run + setup.runs) * setup.result_bytes))
    return max(room // setup.run_bytes, torch.get_num_threads())


def solve_in_slices(setup: Setup, show: Callable[[float], None]) -> Result:
    """`show` is told the share of the work that is done. After Ctrl-C, the runs of later slices have not begun."""
    require_memory(setup.runs, setup.result_bytes, torch.device("cpu"))
    results: list[Result] = []
    rest, last = setup, None
    try:
        while rest.runs:
            has_used_tape = bool(last and last.evaluator.tape)
            last = _run_first_slice(rest, last, lambda runs: show(runs / setup.runs))
            if last.halted_by == Status.INTERRUPTED:
                if last.evaluator.names or not results:  # or else it has not begun either
                    results.append(last.result())
                break
            if has_used_tape and last.distrusts_tape:  # whatever it has led to is suspect
                results, rest = [], replace(setup, compile=False)
            else:
                results.append(last.result())
                rest = _after(last, setup)
    except KeyboardInterrupt:
        if not results:
            raise
    if (done := sum(map(len, results))) < setup.runs:
        results.append(_never_started(replace(setup, first_run=done, runs=setup.runs - done), results[-1]))
    return join_results(results)


def _run_first_slice(rest: Setup, last: Driver | None, show_runs: Callable[[float], None]) -> Driver:
    rest = replace(rest, device=usable(rest.device))
    part = replace(rest, runs=rest.runs // math.ceil(rest.runs / most_runs(rest)))
    require_memory(part.runs, part.run_bytes, part.device)
    with Driver.fresh(part) as driver:
        if last and last.evaluator.tape and last.setup.device == part.device:
            driver.earlier_recording = last.evaluator
        driver.run(lambda: show_runs(part.first_run + part.runs * driver.share_done))
    return driver


def _after(driver: Driver, whole: Setup) -> Setup:
    """The runs that are left, with what a slice has learnt of the problem, so that the user hears of it once."""
    done = driver.setup.first_run + driver.setup.runs
    rest = replace(driver.setup.in_stage(is_last=False), first_run=done, runs=whole.runs - done)
    return replace(rest, compile=False) if rest.compile is True and not driver.evaluator.tape else rest


def _never_started(setup: Setup, earlier: Result) -> Result:
    driver = Driver(replace(setup, dtype=earlier.x.dtype, device=torch.device("cpu")))
    driver.evaluator.names = earlier.names_by_kind
    driver.halted_by = Status.INTERRUPTED
    return driver.result()
