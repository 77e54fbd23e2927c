"""The one loop behind the API, the command and the app. It has a back end advance until a limit is reached."""

import math
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Self

import torch

from ..backends.base import DeviceLost
from ..backends.choice import open_backend
from ..backends.state import SolveState
from ..errors import TorchdecWarning
from ..results.result import Result
from ..search.evaluator import Evaluator, Unfinished
from ..search.ledger import Ledger, Record
from ..search.milestones import MilestoneRecord
from ..search.search import Steps
from ..search.seeds import CallSeeds, seeded_torch
from ..search.stop import Status
from ..search.undeclared_noise import NoiseWatch
from ..support.clock import working_time
from .answers import result_of
from .confirmation import Confirmation, confirm, next_check
from .devices import require_memory
from .outlook import Outlook
from .prepared import Prepared, suited_to_constants
from .recalling import as_recalled
from .setup import Setup
from .staging import last_stage


class Driver:
    """Takes a batch of runs through its generations.

    As a context, it lets go of the problem's processes and files once the runs have ended or something is raised.
    """

    def __init__(self, setup: Setup) -> None:
        self.seconds = 0.0
        self.distrusts_tape = False  # there is none to be had, or it was wrong, so the problem is not recorded again
        # A solve warns once, so later slices and the later solves of a trade-off do not look.
        self.noise = NoiseWatch(setup.problem, is_wanted=not (setup.first_run or setup.earlier_seconds))
        self._start_over(setup)

    @classmethod
    def fresh(cls, setup: Setup) -> "Driver":
        """For a solve that starts from nothing."""
        try:
            driver = cls(as_recalled(setup))
        except BaseException:
            setup.problem.release()
            raise
        if driver.evaluator.known_count and driver.state.live.record.best is None:
            notice = "no known point is an admissible design within the bounds, with these params and in this dtype"
            warnings.warn(notice, TorchdecWarning, stacklevel=2)
        return driver

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error or self.done:
            self.setup.problem.release()

    def _start_over(self, setup: Setup) -> None:
        self.halted_by: Status | None = None
        """An outside reason to end the live runs."""
        self._has_formula, self.outlook = False, Outlook()
        self.earlier_recording: Evaluator | None = None
        """That of the slice before, whose tape serves again."""
        self._salvaged: Record | None = None  # it counts towards the answer, but not towards a checkpoint
        self._confirmed: tuple[SolveState, Confirmation] | None = None
        prepared, batch = Prepared.as_stated(setup), (setup.runs, setup.dtype, setup.device)
        ledger = Ledger.open(*batch, MilestoneRecord.open(setup.problem, *batch) if setup.keeps_milestones else None)
        if prepared.evaluator.known_count:
            from ..search.sparing import with_known_points  # it loads Numba

            ledger = ledger._replace(record=with_known_points(ledger.record, prepared.evaluator, prepared.instances))
        self._adopt(prepared, SolveState(ledger, prepared.rng_keys, prepared.instances))

    def _adopt(self, prepared: Prepared, state: SolveState) -> None:
        self._prepared, self.setup = prepared, prepared.setup
        self.evaluator, self.work = prepared.evaluator, prepared.workload
        self.evaluator.noise = self.noise
        self.go_on_from(state)

    def go_on_from(self, state: SolveState) -> None:
        self.backend = open_backend(self.work, state)

    def drop_ended_runs(self) -> None:
        """A GPU may leave them in the batch for a while. `ask` must not give their points."""
        if self.state.lingering:
            self.go_on_from(replace(self.state.without_ended_runs(), lingering=False))

    @property
    def state(self) -> SolveState:
        return self.backend.state

    @property
    def limit_reached(self) -> Status | None:
        """What holds the live runs back. They keep their state, so that a checkpoint can go on under wider limits."""
        (generation, spent, *_), method = self.backend.progress, self.setup.method
        if generation < 0 or method.has_own_loop:  # that has the limits anew in each run
            return self.halted_by
        next_total = spent + method.cost(generation + 1, self.work.size) if self.work.is_lockstep else 0
        return self.setup.stop.limit_reached(generation, self.seconds, next_total) or self.halted_by

    @property
    def done(self) -> bool:
        return self.backend.progress.over or self.limit_reached is not None

    @property
    def share_of_limits(self) -> float:
        """How far the live runs have come towards the nearest one."""
        progress, stop = self.backend.progress, self.setup.stop
        used = max(
            progress.generation / (stop.max_generations or math.inf),
            progress.spent / (stop.max_evaluations or math.inf),
            self.seconds / (stop.max_seconds or math.inf),
        )
        return min(max(used, 0), 1)

    @property
    def share_done(self) -> float:
        """A quick guess from the limits and from the runs that have ended, for a progress bar."""
        used = 0 if self.setup.method.has_own_loop else self.share_of_limits
        return 1.0 if self.done else 1 - (1 - used) * self.backend.progress.live_runs / self.setup.runs

    def run(self, pause: Callable[[], object], in_bursts: bool = True) -> None:
        """Advance until every run has ended, Ctrl-C is pressed, or `pause` gives a true value between generations."""
        try:
            while not self.done:
                self.advance(in_bursts)
                if pause():
                    break
        except KeyboardInterrupt:
            self.halted_by = Status.INTERRUPTED
        self.noise.look(self.evaluator.names)

    def advance(self, in_bursts: bool = False) -> None:
        """One generation, or a burst of them, evaluated by the problem itself."""
        try:
            self._use_formula()
            generation = self.backend.progress.generation
            check = next_check(self.evaluator, generation) or sys.maxsize
            with torch.no_grad():
                next(self.generations(check - generation if in_bursts else 1, asks_caller=False), None)
        except Unfinished as cut:
            self._salvaged = self.backend.salvage(cut)
            if not cut.by_deadline:
                raise KeyboardInterrupt from None
            # Only the first stage's share of the time is up.
            if self.setup.has_later_stage and (record := self._salvaged) and record.best is not None:
                state = replace(self._state_with_salvage, generation=max(self.state.generation, 0))
                self._salvaged = None
                self._adopt(*last_stage(self._prepared, state))
            else:
                self.halted_by = Status.MAX_SECONDS
        except (RuntimeError, TypeError) as error:
            if self.backend.progress.generation >= 0:
                raise
            self._start_over(suited_to_constants(self.setup, error))
            self.advance()
        else:
            if not self.backend.progress.generation and self.evaluator.names:
                known = replace(self.setup, constraints=sum(map(len, self.evaluator.names)))
                require_memory(known.runs, known.run_bytes, known.device)
            if 2 * self.seconds < (self.setup.stop.max_seconds or math.inf):  # there is time for one more call
                self.noise.confirm(self.evaluator.call, self.evaluator.names)
            if self.evaluator.tape and (self.done or self.backend.progress.generation == check):
                self._check_tape()

    def generations(self, most: int, asks_caller: bool) -> Steps[None]:
        """Up to `most` more, of which the very first is the first population."""
        began, is_first, self._salvaged = working_time(), self.backend.progress.generation < 0, None
        self.evaluator.deadline = began + (self.setup.stop.max_seconds or math.inf) - self.seconds
        try:
            with self._seeded(asks_caller):
                yield from self.backend.advance(most, asks_caller)
        except DeviceLost as lost:
            self._move_to_cpu(lost.state)
            notice = f"{lost}. This process can use that GPU no more, and goes on with the CPU"
            warnings.warn(notice, TorchdecWarning, stacklevel=2)
        else:
            if len(self.evaluator.raw_outputs):
                self.evaluator.raw_outputs = self.work.held_outputs(self.state)
        finally:
            self.seconds += working_time() - began
            self.backend = self.backend.successor or self.backend
            if is_first and self.backend.progress.generation >= 0:
                self.go_on_from(self.state)
        self._begin_later_stage()

    def _begin_later_stage(self) -> None:
        """Once every run has ended the first stage of a noisy solve."""
        if self.setup.has_later_stage and self.done and not self.halted_by:
            self._adopt(*last_stage(self._prepared, self.state))

    def _seeded(self, asks_caller: bool) -> AbstractContextManager[None]:
        """Give a noisy problem the random numbers of the next generation. Whoever is asked for values has their own."""
        setup = self.setup
        if not setup.problem.noisy:
            return nullcontext()
        state = self.state
        self.evaluator.seeds = CallSeeds(state.rng_keys, state.live.record.evaluations, self.evaluator.known_digest)
        self.evaluator.kept.runs = setup.first_run + state.live.run[:, 0].cpu().numpy()
        if asks_caller or setup.problem.is_black_box:
            return nullcontext()
        evaluations = int(state.standing.record.evaluations.sum())
        return seeded_torch(setup.device, setup.seed, setup.first_run, state.generation, evaluations)

    def _move_to_cpu(self, state: SolveState | None) -> None:
        """From a `state` that is there, or else from the start."""
        before = self.evaluator
        self._start_over(replace(self.setup, device=torch.device("cpu"), device_is_open=False))
        if state:
            self.evaluator.names, self.evaluator.mixing = before.names, before.mixing
            self.evaluator.raw_outputs = before.raw_outputs
            self.go_on_from(state)

    def _use_formula(self) -> None:
        """That may call the problem, so it waits until values are needed."""
        if self._has_formula:
            return
        state, prepared = self.state, self._prepared.with_formula(not self.distrusts_tape, self.earlier_recording)
        if self.setup.method.is_sparse and not prepared.evaluator.tape:
            self.do_without_formula("the problem cannot be recorded")
            self.distrusts_tape = True
        elif prepared is not self._prepared:
            self._adopt(prepared, replace(state, instances=prepared.instances.select(state.live.run[:, 0])))
        self._has_formula = True
        self.outlook.begin(self._prepared)

    def do_without_formula(self, obstacle: str) -> None:
        """Start again with the dense local solver, if the sparse one was chosen."""
        if self.setup.method.is_sparse:
            dense = self.setup.without_formula(obstacle)
            require_memory(dense.runs, dense.run_bytes, dense.device)
            self._start_over(dense)

    def _check_tape(self) -> None:
        """Whatever a wrong tape has led to is suspect, its bounds too, so the runs start again without it."""
        if disagreement := self._confirmation().disagreement:
            warnings.warn(f"{disagreement}. Solving again on the functions themselves", TorchdecWarning, stacklevel=2)
            self.distrusts_tape = True
            self._start_over(self.setup)

    @property
    def _state_with_salvage(self) -> SolveState:
        state, record = self.state, self._salvaged or self.state.live.record
        if self.setup.problem.noisy and state.live.record.best is not None:  # a single call is no answer
            record = record._replace(best=state.live.record.best)
        return replace(state, live=state.live._replace(record=record))

    def _confirmation(self) -> Confirmation:
        if self._confirmed is None or self._confirmed[0] is not self.state:
            best = self._state_with_salvage.standing.answers(self.work.size).best
            self._confirmed = self.state, confirm(best, self.evaluator, self._prepared.instances)
        return self._confirmed[1]

    def recordable_share(self, is_last_chance: bool = False) -> float | None:
        """As in a `Result`."""
        self.outlook.update(self._prepared, self.state, self.seconds, is_last_chance)
        return self.outlook.share if self.setup.compile == "auto" else None

    def result(self, as_stored: bool = False) -> Result:
        """With `as_stored`, the values are those on record, and the problem is not called."""
        state, best = self._state_with_salvage, None
        if not as_stored and state.live.record.best is not None:
            self._use_formula()  # it may have gone on from a checkpoint that was complete
            if self.evaluator.tape:
                best, disagreement = self._confirmation()
                if disagreement:
                    advice = "The result has their values, but may be no optimum; solve it without compile=True"
                    warnings.warn(f"{disagreement}. {advice}", TorchdecWarning, stacklevel=2)
        result = result_of(self._prepared, state, best, self.limit_reached, self.seconds)
        if as_stored:
            return result
        self.setup.problem.confirm_answers(result.x, self._prepared.instances.params)
        self.noise.look(self.evaluator.names)
        return replace(result, recordable_share=self.recordable_share())
