"""The one loop behind the API, the command and the app: generations, stopping, and dropping finished runs."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from ..backends.eager import TorchPath
from ..backends.state import SolveState
from ..errors import TorchdecWarning
from ..methods.auto.sparse import SparseAuto, refuse_or_advise
from ..problem.problem import ConstraintNames
from ..results.result import Result
from ..search.evaluator import Unfinished
from ..search.ledger import Ledger, Record
from ..search.search import Rules, Steps
from ..search.stop import Status
from ..support.clock import working_time
from ..support.tensors import INF, map_tensors
from .answers import blank_best, make_result
from .confirmation import Confirmation, confirm
from .devices import require_memory
from .hiding import as_stated
from .prepared import Prepared, suited_to_constants
from .recalling import as_recalled
from .setup import LONGEST_BURST_SECONDS, Setup

if TYPE_CHECKING:
    from ..backends.cpu.backend import NativePath

DEVICE_CHECK_INTERVAL = 16
"""Generations between looks at which runs have ended, where looking stalls the device."""
_LONGEST_BURST, _BURST_GROWTH = 512, 16  # generations. A burst of calls watches the clock, so the first may be as long
_FIRST_TAPE_CHECK = 16  # the generation after which a user's tape is held against the functions; then at each doubling
_FIRST_BURST_NUMBERS = 20_000_000  # coordinates and operations of a tape, which take about a nanosecond each


class Driver:
    """Takes a batch of runs through its generations.

    As a context, it lets go of the problem's processes and files once the runs have ended or something is raised.
    """

    def __init__(self, setup: Setup) -> None:
        self._open(setup)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error or self.done:
            self.setup.problem.release()

    def _open(self, setup: Setup) -> None:
        self._adopt(prepared := Prepared.as_stated(setup))
        self.check_interval = 1 if setup.device.type == "cpu" or setup.problem.is_black_box else DEVICE_CHECK_INTERVAL
        self._native_path: NativePath | None = None
        self._burst, self._has_formula = _LONGEST_BURST, False
        self._halted: Status | None = None
        self._salvaged: Record | None = None
        self._confirmed: tuple[SolveState, Confirmation] | None = None
        ledger = Ledger.open(setup.runs, setup.dtype, setup.device)
        self.state = SolveState(ledger, prepared.rng_keys, prepared.instances)

    def _adopt(self, prepared: Prepared) -> None:
        self._prepared, self.setup, self.evaluator = prepared, prepared.setup, prepared.evaluator
        self._torch_path = TorchPath(prepared.setup, prepared.starts)

    def _use_formula(self) -> None:
        """That may call the problem, so it waits until values are needed."""
        if self._has_formula:
            return
        setup, state, prepared = self.setup, self.state, self._prepared.with_formula(not self.state.distrusts_tape)
        if setup.method.is_sparse and not prepared.evaluator.tape:
            self.do_without_formula("the problem cannot be recorded")
            self._has_formula, self.state = True, replace(self.state, seconds=state.seconds, distrusts_tape=True)
            return
        if prepared is not self._prepared:
            self._adopt(prepared)
            self.state = replace(state, instances=prepared.instances.select(state.live.run[:, 0]))
        tape, self._has_formula = self.evaluator.tape, True
        if tape and setup.method.lockstep:  # its pace is known beforehand
            numbers = setup.runs * self._cost(1) * (setup.problem.size + len(tape))
            self._burst = max(1, min(_FIRST_BURST_NUMBERS // numbers, _LONGEST_BURST))
        elif tape:  # nothing looks at the clock during its bursts
            self._burst = 1

    def do_without_formula(self, obstacle: str) -> None:
        """Start again with the dense local solver, if the sparse one was chosen."""
        if isinstance(self.setup.method, SparseAuto):
            refuse_or_advise(self.setup.method, self.setup.problem, obstacle)
            dense = self.setup.as_dense()
            require_memory(dense.runs, dense.run_bytes, dense.device)
            self._open(dense)

    def rules(self, asks_caller: bool = False) -> Rules:
        return Rules(self.evaluator, self.setup.stop, asks_caller, self.setup.method.is_sparse, self.setup.uses_kernels)

    @classmethod
    def fresh(cls, setup: Setup) -> "Driver":
        """For a solve that starts from nothing."""
        try:
            setup = as_recalled(setup)
        except BaseException:
            setup.problem.release()
            raise
        return cls(setup)

    def halt(self, status: Status) -> None:
        """End the live runs for an outside reason."""
        self._halted = status

    @property
    def halted_by(self) -> Status | None:
        return self._halted

    @property
    def limit_reached(self) -> Status | None:
        """What holds the live runs back. They keep their state, so that a checkpoint can go on under wider limits."""
        state, stop, method = self.state, self.setup.stop, self.setup.method
        if state.generation >= 0 and not method.has_own_loop:
            if stop.max_generations is not None and state.generation >= stop.max_generations:
                return Status.MAX_GENERATIONS
            if method.lockstep and state.spent + self._cost(state.generation + 1) > (stop.max_evaluations or INF):
                return Status.MAX_EVALUATIONS
            if state.seconds >= (stop.max_seconds or INF):
                return Status.MAX_SECONDS
        return self._halted

    def _cost(self, generation: int) -> int:
        return self.setup.method.cost(generation, self.setup.problem.size)

    @property
    def done(self) -> bool:
        return self.state.over or self.limit_reached is not None

    @property
    def share_done(self) -> float:
        """A guess from the limits and from the runs that have ended, for a progress bar."""
        state, stop = self.state, self.setup.stop
        if self.setup.method.has_own_loop:
            return float((state.standing.status != 0).double().mean())
        used = max(
            state.generation / (stop.max_generations or INF),
            state.spent / (stop.max_evaluations or INF),
            state.seconds / (stop.max_seconds or INF),
        )
        return 1.0 if self.done else 1 - (1 - min(max(used, 0), 1)) * len(state.live.run) / self.setup.runs

    def run(self, pause: Callable[[], object], in_bursts: bool = True) -> None:
        """Advance until every run has ended, Ctrl-C is pressed, or `pause` gives a true value between generations."""
        try:
            while not self.done:
                self.advance(in_bursts)
                if pause():
                    break
        except KeyboardInterrupt:
            self.halt(Status.INTERRUPTED)

    def advance(self, in_bursts: bool = False) -> None:
        """One generation, or a burst of them, evaluated by the problem itself."""
        began, seconds = working_time(), self.state.seconds
        try:
            self._use_formula()
            with torch.no_grad():
                if self.setup.method.has_own_loop:
                    self._take_whole_run()
                else:
                    next(self.generation(asks_caller=False, count=self._burst_length() if in_bursts else 1), None)
        except Unfinished as cut:
            self._salvage(cut)
            self.state = replace(self.state, seconds=max(self.state.seconds, seconds + working_time() - began))
            if not cut.by_deadline:
                raise KeyboardInterrupt from None
            self.halt(Status.MAX_SECONDS)
        except RuntimeError as error:
            if self.state.generation >= 0:
                raise
            self._open(suited_to_constants(self.setup, error))
            self.advance()
        else:
            if not self.state.generation and self.evaluator.names:
                known = replace(self.setup, constraints=sum(map(len, self.evaluator.names)))
                require_memory(known.runs, known.run_bytes, known.device)
            if self.done or self.state.generation == self._next_tape_check(self.state.generation - 1):
                self._check_tape()

    def _take_whole_run(self) -> None:
        from ..backends.external_run import after_next_run  # it imports Numba

        began = working_time()
        after, is_interrupted = after_next_run(self._prepared, self.rules(), self.state)
        if is_interrupted:
            self._salvaged = after.live.record
            raise KeyboardInterrupt
        self.state = replace(after, seconds=after.seconds + working_time() - began)

    def _next_tape_check(self, generation: int) -> int | None:
        """The first generation after this one at which the best points are evaluated by the functions too."""
        if self.evaluator.tape is None or self.setup.problem.is_pure:
            return None
        return max(_FIRST_TAPE_CHECK, 1 << max(generation, 0).bit_length())

    @property
    def _standing(self) -> Ledger:
        state = self.state
        return replace(state, live=state.live._replace(record=self._salvaged or state.live.record)).standing

    def _confirmation(self) -> Confirmation:
        if self._confirmed is None or self._confirmed[0] is not self.state:
            best = self._standing.answers(self.setup.problem.size).best
            self._confirmed = self.state, confirm(best, self.evaluator, self._prepared.instances)
        return self._confirmed[1]

    def _check_tape(self) -> None:
        """Whatever a wrong tape has led to is suspect, its bounds too, so the runs start again without it."""
        if self.evaluator.tape and (disagreement := self._confirmation().disagreement):
            warnings.warn(f"{disagreement}. Solving again on the functions themselves", TorchdecWarning, stacklevel=2)
            seconds = self.state.seconds
            self._open(self.setup)
            self.state = replace(self.state, seconds=seconds, distrusts_tape=True)

    def _burst_length(self) -> int:
        """As many generations as pay, but none past a limit, a snapshot or a check of the tape."""
        setup, state = self.setup, self.state
        if state.generation < 0 or not setup.uses_twin:
            return 1
        ends = state.generation + self._burst, setup.stop.max_generations, self._next_tape_check(state.generation)
        last = min(each for each in (*ends, *setup.snapshots) if each is not None and each > state.generation)
        if setup.method.lockstep and setup.stop.max_evaluations:
            costs = np.cumsum([self._cost(number) for number in range(state.generation + 1, last + 1)])
            return max(1, int((state.spent + costs <= setup.stop.max_evaluations).sum()))
        return last - state.generation

    def generation(self, asks_caller: bool, count: int = 1) -> Steps[None]:
        """The next generation, of which 0 is the first population. Nothing changes unless it finishes."""
        began, before, setup = working_time(), self.state, self.setup
        rules = self.rules(asks_caller)
        self.evaluator.deadline = began + (setup.stop.max_seconds or INF) - before.seconds
        self._salvaged = None
        if asks_caller:  # whoever is asked pays for each point, so must not be asked for a run that has ended
            self.check_interval = 1

        def commit(after: SolveState) -> None:
            seconds = working_time() - began
            if before.generation >= 0:
                longest = min(LONGEST_BURST_SECONDS, self.evaluator.deadline - working_time())
                fitting = longest * (after.generation - before.generation) / max(seconds, 1e-6)
                self._burst = max(1, min(int(fitting), _BURST_GROWTH * self._burst, _LONGEST_BURST))
            self.state = self._drop_finished(self._with_snapshot(replace(after, seconds=before.seconds + seconds)))

        if before.generation >= 0 and setup.uses_twin:
            yield from self._native().generations(before, rules, count, commit)
        else:
            commit((yield from self._torch_path.generation(before, rules)))

    def _native(self) -> "NativePath":
        if self._native_path is None:
            from ..backends.cpu.backend import NativePath  # it imports Numba

            self._native_path = NativePath(self.setup)
        return self._native_path

    def _salvage(self, cut: Unfinished) -> None:
        """Let an unfinished generation count towards the answer. A checkpoint stays at the last whole one."""
        from ..search.host import HostSearch, as_arrays, as_tensors

        if self.evaluator.names is None:
            return
        searches: dict[int, Any] = self._native_path.searches if self._native_path else {}
        if not searches and (search := self._torch_path.search):
            if search.record.best is None:
                blank = blank_best(self.setup.problem.size, self.evaluator.names, self.setup.runs, self.setup.dtype)
                search.record = search.record._replace(best=blank)
            searches = {0: HostSearch.beside(search)}
        if len(cut.rows):  # a black box's runs are in one block
            searches[0].take_in(cut.points, cut.rows, cut.outputs)
        record = searches[0].record if self.state.live.record.best is None else as_arrays(self.state.live.record)
        for first, search in searches.items():
            for whole, part in zip(record, search.record, strict=True):
                whole[..., first : first + search.runs, :] = part
        self._salvaged = map_tensors(lambda tensor: tensor.to(self.setup.device), as_tensors(record))

    def members(self, state: SolveState) -> Tensor:
        """The population (n, live runs, N), as the problem's functions see it."""
        searched = state.instances.box.snap(self.setup.method.view(state.method_state).population)
        return self.setup.problem.variables.decode(searched)[: self.setup.problem.as_stated.size]

    def _with_snapshot(self, state: SolveState) -> SolveState:
        number = state.generation
        if number not in self.setup.snapshots or self.setup.first_run or state.method_state is None:
            return state
        first_is_live = (state.live.run[0] == 0) & (state.live.generations[0] == number)
        members = torch.where(first_is_live, self.members(state)[:, 0].T, math.nan)
        return replace(state, populations=state.populations | {number: members})

    def _drop_finished(self, state: SolveState) -> SolveState:
        """Runs that have ended stay until the next check, with their ledger frozen, so the result is the same."""
        if (
            self.setup.method.lockstep
            and (state.generation + 1) % self.check_interval
            and not self._torch_path.is_fixed
        ):
            return replace(state, lingering=True)
        status = state.live.status[:, 0]
        running = len(status) - int(status.count_nonzero())
        if running == len(status):
            return state
        if not running:
            return replace(state, over=True)
        return replace(state.keeping((status == 0).nonzero()[:, 0]), lingering=False)

    def result(self, as_stored: bool = False) -> Result:
        """With `as_stored`, the values are those on record, and the problem is not called."""
        setup, state, names = self.setup, self.state, self.evaluator.names or ConstraintNames((), ())
        ledger = map_tensors(lambda tensor: tensor.to("cpu", copy=True), self._standing)
        is_blank = ledger.record.best is None
        if is_blank:
            blank = blank_best(setup.problem.size, names, setup.runs, setup.dtype)
            ledger = ledger._replace(record=ledger.record._replace(best=blank))
        answer = ledger.answers(setup.problem.size)
        if not (as_stored or is_blank):
            self._use_formula()  # it may have gone on from a checkpoint that was complete
            if self.evaluator.tape:
                best, disagreement = self._confirmation()
                answer = answer._replace(best=best.clone())
                if disagreement:
                    advice = "The result has their values, but may be no optimum; solve it without compile=True"
                    warnings.warn(f"{disagreement}. {advice}", TorchdecWarning, stacklevel=2)
        result = make_result(setup, state, ledger, answer, names, self._prepared.instances.box, self.limit_reached)
        if setup.problem.hidden:
            result = as_stated(result, setup.problem.hidden, self._prepared.instances.params)
        if not as_stored:
            setup.problem.confirm_answers(result.x, self._prepared.instances.params)
        return result
