"""An `External` solver's runs, one whole run at a time. So a checkpoint holds finished runs alone."""

import contextlib
import math
import sys
from dataclasses import replace
from types import FrameType
from typing import Any, NoReturn

import numpy as np
import torch

from ..engine.answers import blank_best
from ..engine.prepared import Prepared
from ..errors import SettingError
from ..kernels.tape.opcodes import UNDEFINED
from ..methods.own.external import ExternalMethod
from ..problem.problem import Evaluation
from ..results.history import Sample, is_sampled
from ..search.evaluator import Unfinished
from ..search.host import Array, HostSearch, as_arrays, as_tensors
from ..search.ledger import Point
from ..search.search import Rules
from ..search.stop import Status
from ..support.clock import working_time
from ..support.tensors import map_tensors
from .state import SolveState

_IGNORED_ENDS, _DEEPEST_HANDLERS, _MOST_REPEATS = 100, 50, 10_000


class _End(BaseException):
    """Unwinds the solver."""


class _Run:
    """One run's `evaluate`, with its bookkeeping. `status` is set once it should end."""

    def __init__(self, prepared: Prepared, rules: Rules, state: SolveState, row: int) -> None:
        self._setup, self._rules, self._row, self._owner = prepared.setup, rules, row, np.array([row])
        self.ledger: Any = as_arrays(state.live)
        self._search = HostSearch(rules, state.instances, state.rng_keys, self.ledger.record, self.ledger.status)
        box, own = self._search.box, min(row, self._search.box.lower.shape[1] - 1)
        self.bounds, self._middle = (
            np.hstack([box.lower[:, own], box.upper[:, own]]).astype(float),
            box.middle[:, own, 0],
        )
        self._is_integer = None if box.integer is None else box.integer[:, own, 0]
        self.status, self.calls, self.samples = Status.RUNNING, 0, dict[int, tuple[Any, ...]]()
        self.error: BaseException | None = None
        self._repeats, self._is_fixed = (
            0,
            bool((self._points(self.bounds[:, 0]) == self._points(self.bounds[:, 1])).all()),
        )
        self._last: tuple[bytes, Array, Array] = b"", np.empty(0), np.empty(0)
        self._ends, self._stalled_for, self._fitness, self._values_seen = 0, 0, math.nan, set[float]()

    @property
    def is_flat(self) -> bool:
        return len(self._values_seen) < 2

    def evaluate(self, x: Any) -> Evaluation:
        if self.status == Status.RUNNING:
            try:
                points = self._points(x)
                self._repeats = self._repeats + 1 if points.tobytes() == self._last[0] else 0
                if not self._repeats:
                    self._last = points.tobytes(), *self._evaluate(points)
                elif self._repeats >= _MOST_REPEATS:  # they cost nothing, so no budget would ever end it
                    self.status = Status.STALLED
                if len(self._last[2]) == len(points):
                    return self._evaluation(np.ndim(x) == 1)
            except (Exception, KeyboardInterrupt) as error:  # the solver may swallow it, so it is kept
                self.status, self.error = Status.FAILED, error
        self._end()

    def _points(self, x: Any) -> Array:
        points, size = np.asarray(x, self._middle.dtype), len(self.bounds)
        if points.ndim not in (1, 2) or points.shape[-1] != size or not points.size:
            raise SettingError(
                f"{self._setup.method.name} gave evaluate shape {points.shape}; it takes ({size},) or (P, {size})"
            )
        known = np.where(points == points, points, self._middle).reshape(-1, size)
        inside: Array = known.clip(*self.bounds.T.astype(points.dtype))
        if self._is_integer is not None:
            inside = np.where(self._is_integer, inside.round() + 0.0, inside)
        return inside

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The outputs (m, k) and violations (k,) of as many as the budget allows."""
        search, evaluator = self._search, self._rules.evaluator
        room = (self._rules.budget or 2**62) - search.record.evaluations[self._row, 0]
        columns = np.ascontiguousarray(points[:room].T)
        if search.tape:
            outputs = search.tape.outputs(columns[:, None], search.params, self._owner, search.status)[:, 0]
        else:
            batch, rows = torch.from_numpy(columns[:, None]).to(self._setup.device), torch.from_numpy(self._owner)
            with torch.no_grad():
                outputs = evaluator.outputs(batch, search.instances.params, rows)[:, 0].cpu().numpy()
        if search.record.best is None:
            assert evaluator.names
            blank = blank_best(len(columns), evaluator.names, search.runs, self._setup.dtype).numpy()
            search.record = search.record._replace(best=blank)
            self.ledger = self.ledger._replace(record=search.record)
        violations = search.take_in(columns, self._owner.repeat(columns.shape[1]), outputs)
        self._values_seen.update(outputs[0, : 9 * self.is_flat].tolist())
        self._close_generation()
        return outputs, violations

    def sample(self) -> tuple[Any, ...]:
        best = Point.of(self.ledger.record.best[:, self._row, 0], len(self.bounds))
        return self.ledger.record.evaluations[self._row, 0], best.outputs[0], best.violation, 0

    def _close_generation(self) -> None:
        stop, (spent, fun, violation, _) = self._rules.stop, self.sample()
        if is_sampled(self.calls):
            self.samples[self.calls] = self.sample()
        fitness = violation or fun
        has_moved = fitness != self._fitness and not abs(fitness - self._fitness) < (stop.stall_tolerance or 0)
        self._stalled_for, self._fitness, self.calls = (
            0 if has_moved else self._stalled_for + 1,
            fitness,
            self.calls + 1,
        )
        has_stalled = 0 < (stop.stall_generations or 0) <= self._stalled_for and not self.is_flat
        ends = {
            Status.TARGET: stop.target is not None and not violation and fun <= stop.target,
            Status.MAX_EVALUATIONS: spent >= (stop.max_evaluations or math.inf),
            Status.MAX_GENERATIONS: stop.max_generations is not None and self.calls > stop.max_generations,
            Status.MAX_SECONDS: working_time() >= self._rules.evaluator.deadline,
            Status.CONVERGED: self._is_fixed or has_stalled,
        }
        self.status = next((status for status, has_come in ends.items() if has_come), Status.RUNNING)

    def _evaluation(self, is_single: bool) -> Evaluation:
        (_, outputs, violations), count = self._last, self._rules.inequalities
        rows, violation = outputs.T.astype(float), violations.astype(float)
        fun = np.where((violation == math.inf) | (rows[:, 0] == UNDEFINED), math.inf, rows[:, 0])
        parts: Any = fun, rows[:, 1 : 1 + count], rows[:, 1 + count :], violation
        return Evaluation(*(part[0] for part in parts) if is_single else parts)

    def _end(self) -> NoReturn:
        """A solver that keeps catching this gets it again from a line of its own, each time a later one, until that
        is outside all its handlers."""
        self._ends += 1
        if self._ends > _IGNORED_ENDS:
            lines_left, frame = self._ends % _DEEPEST_HANDLERS, sys._getframe(2)

            def trace(frame: FrameType, event: str, argument: Any) -> Any:
                nonlocal lines_left
                lines_left -= event == "line"
                if lines_left < 0:
                    raise _End
                return trace

            sys.settrace(lambda *_: None)
            while frame.f_back and frame.f_code is not _call.__code__:
                frame.f_trace, frame = trace, frame.f_back
        raise _End


def _call(method: ExternalMethod, run: _Run, starts: Array | None, seed: int) -> None:
    assert method.function
    tracer = sys.gettrace()
    try:
        with contextlib.suppress(_End), torch.enable_grad():
            if starts is not None:
                run.evaluate(starts)
            method.function(run.evaluate, run.bounds.copy(), seed)
    except KeyboardInterrupt as error:
        run.error = error
    except Exception:
        if run.status == Status.RUNNING:  # or else it is the solver's own word for having been ended
            raise
    finally:
        if sys.gettrace() is not tracer:
            sys.settrace(tracer)


def after_next_run(prepared: Prepared, rules: Rules, before: SolveState) -> tuple[SolveState, bool]:
    """The state once the first run that is due has ended, and whether Ctrl-C cut it short."""
    setup, method, row = prepared.setup, prepared.setup.method, int((before.live.status[:, 0] == 0).nonzero()[0])
    assert isinstance(method, ExternalMethod)
    rules.evaluator.deadline = working_time() + (setup.stop.max_seconds or math.inf)
    run, starts = _Run(prepared, rules, before, row), prepared.starts
    own_starts = None if starts is None else starts[:, int(before.live.run[row])].T.cpu().numpy()
    _call(method, run, own_starts, int(before.rng_keys[1, row]) % 2**31)
    is_late = isinstance(run.error, Unfinished) and run.error.by_deadline
    if run.error and not (isinstance(run.error, KeyboardInterrupt) and run.calls):
        raise run.error
    if not run.calls:
        raise SettingError(f"{method.name} returned without calling evaluate")
    is_interrupted = run.error is not None and not is_late
    by_itself = Status.STALLED if run.is_flat else Status.CONVERGED
    status = Status.MAX_SECONDS if is_late else by_itself if run.status == Status.RUNNING else run.status
    run.ledger.status[row], run.ledger.generations[row] = status.code * (not is_interrupted), run.calls - 1
    live = map_tensors(lambda tensor: tensor.to(setup.device), as_tensors(run.ledger))
    after = replace(before, live=live, generation=max(before.generation, run.calls - 1), over=bool(live.status.all()))
    return replace(after, samples=_with_samples(after, run, int(live.run[row]), setup.problem.size)), is_interrupted


def _with_samples(state: SolveState, run: _Run, place: int, size: int) -> dict[int, Sample]:
    """Past a run's end, its samples have its last values."""
    samples, last = {}, Sample.of(state.standing, size)
    for number in sorted(state.samples.keys() | run.samples.keys()):
        samples[number] = sample = map_tensors(torch.clone, state.samples.get(number, last))
        for column, value in zip(sample, run.samples.get(number, run.sample()), strict=True):
            column[place] = np.asarray(value).item()
    return samples
