"""Holding a kernel's first generations against the CPU's, before any result rests on it.

A few runs go through them on the GPU, whose outputs are kept. The CPU's kernels then take the same generations, and
are told those outputs, so they must end with the same bits whatever the elementary functions do. The outputs themselves
are held against the CPU's replay of the tape. A problem that is called is not called for this: its outputs are made up.
"""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...methods.de import DEC
from ...search.evaluator import Instances, flat_params
from ...search.ledger import Point
from ...search.recording import first_disagreement
from ...search.search import Steps
from ...support.tensors import flatten
from ...tape.meanings import OPERATIONS
from ...tape.tape import Tape
from ..base import Workload
from ..cpu.backend import CpuBackend
from ..state import SolveState
from .burst import Burst
from .estimates import Effort
from .gpu import CudaFault
from .host_copy import state_on_host
from .kernels import Kernel

_MOST_RUNS, _MOST_GENERATIONS, _LEAST_GENERATIONS = 4, 12, 2
_MOST_NUMBERS = 20_000_000  # that a large problem's check goes through, at about a nanosecond each on the CPU
_MADE_UP_FEASIBLE, _MADE_UP_FAILED = 0.3, 0.02  # shares of the points

_passed: set[Hashable] = set()


class _Evaluated(NamedTuple):
    """A batch on the GPU: its outputs (m, runs, P or more), and its points (n, runs, P) if they were asked for."""

    outputs: Tensor
    points: Tensor | None = None


def require_agreement(
    work: Workload, kernel: Kernel, settings: dict[str, Any], state: SolveState, effort: Effort
) -> None:
    """Raise a `CudaFault` unless it agrees. That is checked once in a process for each kernel, method and problem."""
    tape = work.evaluator.tape if kernel.shape.is_recorded else None
    program = hashlib.sha256(b"".join(part.tobytes() for part in tape.program[:2])).digest() if tape else None
    stop = replace(work.stop, max_generations=None, max_evaluations=None, max_seconds=None)
    has_own_boxes = state.instances.box.lower.shape[1] > 1
    features = kernel.is_specialised, has_own_boxes, state.live.record.milestones is not None
    key = kernel.gpu, kernel.dtype, kernel.shape, features, work.method, stop, program
    if key in _passed or not len(rows := (state.live.status[:, 0] == 0).nonzero()[:, 0]):
        return
    affordable = _MOST_NUMBERS // (effort.members * effort.numbers)  # generations of one run
    count = min(max(affordable, _LEAST_GENERATIONS), _MOST_GENERATIONS)
    runs = min(max(affordable // count, 1), _MOST_RUNS, len(rows))
    numbers = _generations(work, state.generation, count)
    work = replace(work, snapshots=(), stop=stop)
    before = _sample(state, rows[:: len(rows) // runs][:runs], numbers[0] - 1)

    burst, on_cpu = Burst(work, kernel, settings, before, numbers), state_on_host(before)
    if tape:
        batches = _logged(burst, kernel, effort._replace(runs=runs), count)
    else:
        batches = _made_up(burst.by_calls(work.rules(asks_caller=True), math.inf), on_cpu, work.size)
    found = state_on_host(burst.reached(CpuBackend.name).without_ended_runs())
    expected = _told(replace(work, device=torch.device("cpu")), on_cpu, numbers[-1], iter(batches), tape)
    if name := _first_difference(found, expected):
        raise CudaFault(f"its kernel disagrees with the CPU's in {name}")
    _passed.add(key)


def _generations(work: Workload, done: int, count: int) -> range:
    """The next ones; or later ones that end with a poll, if none is due in those."""
    last, method = done + count, work.method
    if isinstance(method, DEC) and method.poll and not any(map(method.polls, range(done + 1, last + 1))):
        last += -last % method.poll_interval
    return range(last - count + 1, last + 1)


def _sample(state: SolveState, rows: Tensor, generation: int) -> SolveState:
    """The runs at `rows`, as a solve of their own."""
    kept = state.keeping(rows)
    live = kept.live._replace(run=torch.arange(len(rows), device=rows.device)[:, None])
    return SolveState(live, kept.rng_keys, kept.instances, kept.method_state, generation=generation)


def _logged(burst: Burst, kernel: Kernel, effort: Effort, generations: int) -> list[_Evaluated]:
    shape = (1 + kernel.shape.has_poll) * generations, kernel.shape.outputs, effort.runs, kernel.shape.most_points
    log = torch.full(shape, math.nan, dtype=kernel.dtype, device=kernel.gpu.device)
    burst.on_tape(effort, log)
    return [_Evaluated(outputs) for outputs in log.cpu()]


def _made_up(steps: Steps[None], state: SolveState, size: int) -> list[_Evaluated]:
    """Outputs of about the size of each run's best, so that some points win and some lose."""
    best, generator = Point.of(state.live.record.packed, size).outputs.nan_to_num(1, 1, 1), np.random.default_rng(0)
    batches: list[_Evaluated] = []

    def answer(points: Tensor) -> Tensor:
        shape = len(best), *points.shape[1:]
        outputs = best + (best.abs() + 1) * torch.from_numpy(generator.normal(size=shape)).to(best.dtype)
        chance = torch.from_numpy(generator.random(shape[1:]))
        outputs[1:] *= chance > _MADE_UP_FEASIBLE
        outputs[0].masked_fill_(chance < _MADE_UP_FAILED, math.nan)
        batches.append(_Evaluated(outputs, points.to("cpu", copy=True)))
        return outputs.to(points.device)

    _answer_all(steps, answer)
    return batches


def _answer_all(steps: Steps[None], answer: Callable[[Tensor], Tensor]) -> None:
    try:
        request = next(steps)
        while True:
            request = steps.send(answer(request.points))
    except StopIteration:
        pass


def _told(work: Workload, state: SolveState, last: int, batches: Iterator[_Evaluated], tape: Tape | None) -> SolveState:
    """Where the CPU's kernels end if they are told the outputs of the GPU's `batches`."""
    cpu = CpuBackend(work, state)

    def answer(points: Tensor) -> Tensor:
        batch, rows = next(batches), cpu.state.live.run[:, 0]
        outputs = batch.outputs[:, rows, : points.shape[-1]]
        if batch.points is not None and not _are_same(batch.points[:, rows], points):
            raise CudaFault("its kernel proposes other points than the CPU's")
        if tape and not _is_replay(outputs, tape, points, cpu.state.instances):
            raise CudaFault("its kernel gives other values than the CPU's")
        return outputs

    while cpu.state.generation < last and not cpu.state.over:
        _answer_all(cpu.advance(last - cpu.state.generation, asks_caller=True), answer)
    return cpu.state


def _is_replay(outputs: Tensor, tape: Tape, points: Tensor, instances: Instances) -> bool:
    """To the bit, unless the tape has functions that may round otherwise."""
    runs = points.shape[1]
    arrays = points.numpy(), flat_params(instances.params, runs), np.arange(runs), np.zeros((runs, 1), np.int64)
    if _are_same(outputs, expected := torch.from_numpy(tape.outputs(*arrays))):
        return True
    if all(OPERATIONS[op].is_exact for op in OPERATIONS.keys() & set(tape.program[0][:, 0].tolist())):
        return False
    # A result that has underflowed has few digits, so its last is no small share of it.
    outputs = torch.where((outputs - expected).abs() < torch.finfo(outputs.dtype).tiny, expected, outputs)
    return first_disagreement(tape, points, instances.params, outputs, expected) is None


def _are_same(one: Tensor, other: Tensor) -> bool:
    return one.shape == other.shape and bool(((one == other) | (one.isnan() & other.isnan())).all())


def _first_difference(found: SolveState, expected: SolveState) -> str | None:
    ours, theirs = _compared(found), _compared(expected)
    names = (
        name
        for name in ours | theirs
        if name not in ours or name not in theirs or not _are_same(ours[name], theirs[name])
    )
    return next(names, None)


def _compared(state: SolveState) -> dict[str, Tensor]:
    """Not the members of runs that have ended, nor the filter's places that are unused."""
    members = None if state.over else state.method_state
    if members and members.filter:
        used = members.filter.points.where(members.filter.pairs[0] < math.inf, 0)
        members = members._replace(filter=members.filter._replace(points=used))
    return flatten(state.standing, "ledger") | flatten(members, "members") | flatten(state.samples, "history")
