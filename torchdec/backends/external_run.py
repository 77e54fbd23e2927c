"""One run of an `External` solver: its `evaluate`, which keeps the books and ends the solver when it is time."""

import contextlib
import math
import sys
from types import FrameType
from typing import Any, NoReturn

import numpy as np
import torch

from ..errors import SettingError
from ..kernels.ledger import LedgerArrays, close
from ..kernels.tape.opcodes import UNDEFINED
from ..methods.own.external import ExternalMethod
from ..problem.problem import Evaluation
from ..results.history import is_sampled
from ..search.evaluator import Unfinished
from ..search.host import Array, HostSearch
from ..search.kernel_ledger import ledger_arrays, stopping_tests
from ..search.ledger import Point
from ..search.search import at_once
from ..search.stop import STATUSES, Status
from ..support.clock import working_time
from ..support.tensors import as_arrays
from .base import Workload
from .state import SolveState

_IGNORED_ENDS, _DEEPEST_HANDLERS, _MOST_IDLE_CALLS = 100, 50, 10_000


class _End(BaseException):
    """Unwinds the solver."""


class ExternalRun:
    """That of the live run at `row`. `status` is set once it should end."""

    def __init__(self, work: Workload, state: SolveState, row: int) -> None:
        rules = self._rules = work.rules()
        self._work, self._row, self._owner, self._began = work, row, np.array([row]), working_time()
        self.ledger: Any = as_arrays(state.live)
        self._search = HostSearch(rules, state.instances, state.rng_keys, self.ledger.record, self.ledger.status)
        box, own = self._search.box, min(row, self._search.box.lower.shape[1] - 1)
        self.bounds = np.hstack([box.lower[:, own], box.upper[:, own]]).astype(float)
        self._middle = box.middle[:, own, 0]
        self._is_integer = None if box.integer is None else box.integer[:, own, 0]
        self.status, self.calls, self.samples = Status.RUNNING, 0, dict[int, tuple[Any, ...]]()
        self.error: BaseException | None = None
        self._is_fixed = bool((self._points(self.bounds[:, 0]) == self._points(self.bounds[:, 1])).all())
        self._last: tuple[bytes, Array, Array] = b"", np.empty(0), np.empty(0)
        self._idle_calls, self._ends, self._values_seen = 0, 0, set[float]()
        self._own_ledger = tuple(column[row : row + 1].copy() for column in ledger_arrays(self.ledger))
        self._tests = stopping_tests(work.stop, Status.CONVERGED)

    @property
    def is_flat(self) -> bool:
        return len(self._values_seen) < 2

    def evaluate(self, x: Any) -> Evaluation:
        if self.status == Status.RUNNING:
            try:
                points, spent = self._points(x), self._evaluations
                if points.tobytes() != self._last[0]:
                    self._last = points.tobytes(), *self._evaluate(points)
                self._idle_calls = self._idle_calls + 1 if self._evaluations == spent else 0
                # They cost nothing, so no budget would ever end it.
                if self._idle_calls >= _MOST_IDLE_CALLS + self._rules.evaluator.known_count:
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
                f"{self._work.method.name} gave evaluate shape {points.shape}; it takes ({size},) or (P, {size})"
            )
        known = np.where(points == points, points, self._middle).reshape(-1, size)
        inside: Array = known.clip(*self.bounds.T.astype(points.dtype))
        if self._is_integer is not None:
            inside = np.where(self._is_integer, inside.round() + 0.0, inside)
        return inside

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The outputs (m, k) and violations (k,) of as many as the budget allows."""
        search, columns = self._search, np.ascontiguousarray(points.T)
        if not self._rules.evaluator.has_free_points:  # or else the search itself keeps to the budget
            columns = columns[:, : (self._rules.budget or 2**62) - self._evaluations]
        try:
            with torch.no_grad():
                outputs, violations = self._take_in(columns)
        except Unfinished as cut:
            if len(cut.rows):
                search.take_in(cut.points, cut.rows, cut.outputs)
            raise
        finally:
            self.ledger = self.ledger._replace(record=search.record)
        if len(raw := self._rules.evaluator.raw_outputs):
            self._rules.evaluator.raw_outputs = raw.only(search.record.best[2:, :, 0].T)
        seen = outputs[0, : 9 * self.is_flat]
        self._values_seen.update((seen[seen == seen] if self._rules.evaluator.has_free_points else seen).tolist())
        self._close_generation()
        return outputs, violations

    def _take_in(self, columns: Array) -> tuple[Array, Array]:
        search, owners = self._search, self._owner.repeat(columns.shape[1])
        if self._rules.evaluator.has_free_points:
            return at_once(search.evaluate_each(columns, owners))
        batch = np.ascontiguousarray(columns[:, None])
        if search.tape:
            outputs = search.tape.outputs(batch, search.params, self._owner, search.status)[:, 0]
        else:
            points, rows = torch.from_numpy(batch).to(self._work.device), torch.from_numpy(self._owner)
            outputs = self._rules.evaluator.outputs(points, search.instances.params, rows)[:, 0].cpu().numpy()
        return outputs, search.take_in(columns, owners, outputs)

    @property
    def _evaluations(self) -> int:
        return int(self.ledger.record.evaluations[self._row, 0])

    def sample(self) -> tuple[Any, ...]:
        best = Point.of(self.ledger.record.best[:, self._row, 0], len(self.bounds))
        return self.ledger.record.evaluations[self._row, 0], best.outputs[0], best.violation, 0

    def _close_generation(self) -> None:
        """The stopping tests are those of any method, but each limit holds for this run alone."""
        stop, record, number = self._work.stop, self.ledger.record, self.calls
        if is_sampled(number):
            self.samples[number] = self.sample()
        self.calls += 1
        is_spent = record.evaluations[self._row, 0] >= (stop.max_evaluations or math.inf)
        status = Status.MAX_EVALUATIONS if is_spent else Status.RUNNING
        if stop.stall_generations or stop.target is not None:
            ledger, best = LedgerArrays(*self._own_ledger), np.ascontiguousarray(record.best[:, self._row, None])
            seen = np.array([[status.code]]), ledger.surplus, ledger.filter_size
            close(number, self._own_ledger, seen, best, best[:2], self._tests)
            status, ledger.status[0, 0] = STATUSES[ledger.status[0, 0]], 0
        if status in (Status.RUNNING, Status.CONVERGED):
            has_converged = self._is_fixed or (status == Status.CONVERGED and not self.is_flat)
            limit = stop.limit_reached(number, working_time() - self._began)
            status = limit or (Status.CONVERGED if has_converged else Status.RUNNING)
        self.status = status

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
            while frame.f_back and frame.f_code is not call_solver.__code__:
                frame.f_trace, frame = trace, frame.f_back
        raise _End


def call_solver(method: ExternalMethod, run: ExternalRun, starts: Array | None, seed: int) -> None:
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
