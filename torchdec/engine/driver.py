"""The one loop behind the API, the command and the app: generations, stopping, and dropping finished runs."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import torch

from ..errors import ProblemError, TorchdecWarning
from ..problem.problem import shown_fun
from ..search.box import Box
from ..search.evaluator import Evaluator, Instances
from ..search.foresight import Foresight
from ..search.ledger import Ledger, Observation
from ..search.rng import run_keys
from ..search.search import Search, Steps
from ..search.stop import STATUSES, Status
from ..support.tensors import INF, map_tensors
from .compilation import Compiler, eager_seconds, will_repay
from .history import History, Sample, is_sampled
from .optima import OptimaTable
from .result import Result
from .setup import Setup
from .state import SolveState

DEVICE_CHECK_INTERVAL = 16
"""Generations between looks at which runs have ended, where looking stalls the device."""


class Driver:
    """Takes a batch of runs through its generations. It leaves the evaluating to whoever serves its requests."""

    def __init__(self, setup: Setup) -> None:
        self._open(setup)

    def _open(self, setup: Setup) -> None:
        problem, device, dtype = setup.problem, setup.device, setup.dtype
        self.setup, self.evaluator = setup, Evaluator(problem)
        self.check_interval = 1 if device.type == "cpu" or problem.is_black_box else DEVICE_CHECK_INTERVAL
        bounds = problem.bounds[setup.rows] if problem.bounds.ndim == 3 else problem.bounds
        box = Box.build(bounds, problem.integrality, dtype, device)
        low, high = bounds.unbind(-1)
        self._is_fixed = bool(torch.where(problem.integrality, low.ceil() == high.floor(), low == high).all())
        self._start = (
            None if setup.x0 is None else box.clip(setup.x0[setup.rows].permute(2, 0, 1)[..., :1].to(device, dtype))
        )
        self._compiler, self._foresight = Compiler(self.evaluator), Foresight()
        self._halted: Status | None = None
        self.state = SolveState(
            Ledger.open(setup.runs, dtype, device),
            run_keys(setup.seed, setup.first_run, setup.runs).to(device),
            Instances(box, problem.params_like(dtype, device, setup.rows)),
        )

    def halt(self, status: Status | None) -> None:
        """End the live runs for an outside reason, or with None let them go on."""
        self._halted = status

    @property
    def limit_reached(self) -> Status | None:
        """What holds the live runs back. They keep their state, so that a checkpoint can go on under wider limits."""
        state, stop, method = self.state, self.setup.stop, self.setup.method
        if state.generation >= 0:
            if stop.max_generations is not None and state.generation >= stop.max_generations:
                return Status.MAX_GENERATIONS
            cost = method.cost(state.generation + 1, self.setup.problem.size)
            if method.lockstep and state.spent + cost > (stop.max_evaluations or INF):
                return Status.MAX_EVALUATIONS
            if state.seconds >= (stop.max_seconds or INF):
                return Status.MAX_SECONDS
        return self._halted

    @property
    def done(self) -> bool:
        return self.state.over or self.limit_reached is not None

    @property
    def share_done(self) -> float:
        """A guess from the limits and from the runs that have ended, for a progress bar."""
        state, stop = self.state, self.setup.stop
        used = max(
            state.generation / (stop.max_generations or INF),
            state.spent / (stop.max_evaluations or INF),
            state.seconds / (stop.max_seconds or INF),
        )
        return 1.0 if self.done else 1 - (1 - min(max(used, 0), 1)) * len(state.live.run) / self.setup.runs

    def run(self, pause: Callable[[], object]) -> None:
        """Advance until every run has ended, Ctrl-C is pressed, or `pause` gives a true value between generations."""
        try:
            while not self.done:
                self.advance()
                if pause():
                    break
        except KeyboardInterrupt:
            self.halt(Status.INTERRUPTED)

    def advance(self) -> None:
        """One generation, evaluated by the problem's own functions."""
        try:
            self._advance()
        except RuntimeError as error:
            text = str(error).lower()
            if self.state.generation >= 0 or not ("double" in text and "float" in text):
                raise
            self._narrow_to_float32(error)
            self.advance()

    def _narrow_to_float32(self, error: RuntimeError) -> None:
        """Start again in float32, since the problem has weights of that type inside."""
        if not self.setup.dtype_is_open or self.setup.dtype == torch.float32:
            raise ProblemError(
                f"x is {self.setup.dtype}, but the problem computes in another dtype ({error}); "
                "convert its modules and constants, or change dtype"
            ) from error
        warnings.warn(
            "the problem has float32 weights inside, so it is solved in float32; call .double() on them for float64",
            TorchdecWarning,
            stacklevel=2,
        )
        self._open(replace(self.setup, dtype=torch.float32))

    def _advance(self) -> None:
        compiled = self._compiles()
        steps = self.generation(external=False, compiled=compiled)
        # Inference mode saves a fifth of the cost of each call, but its tensors must not reach autograd or the user.
        own_mode = nullcontext if compiled or self.setup.compile is True else torch.inference_mode
        instances, values = self.state.instances, None
        with torch.no_grad():
            while True:
                try:
                    with own_mode():
                        points, rows = steps.send(values)  # type: ignore[arg-type]
                except StopIteration:
                    return
                params = instances.params if rows is None or not instances.params else instances.select(rows).params
                values = self.evaluator(points, params)

    def _next_cost(self) -> tuple[int, float]:
        """The next generation's evaluations for each run, and its estimated eager seconds."""
        setup, state = self.setup, self.state
        cost = setup.method.cost(state.generation + 1, setup.problem.size)
        return cost, eager_seconds(state.live.run.shape[0], cost, setup.problem.size, setup.device)

    def generation(self, external: bool, compiled: bool = False) -> Steps[None]:
        """The next generation, of which 0 is the first population. Nothing changes unless it finishes."""
        began, before, setup = time.perf_counter(), self.state, self.setup
        method, number = setup.method, before.generation + 1
        cost, work = self._next_cost()
        search = Search(
            self.evaluator,
            before.instances,
            before.keys,
            before.live.record,
            number,
            setup.stop,
            start=None if number else self._start,
            fused=self._compiler if compiled else None,
            foresight=self._foresight,
            external=external,
        )
        if self._is_fixed:
            yield from search.evaluate(search.sample(1))
            method_state, fitness = None, None
            seen = Observation(torch.full_like(before.live.status, Status.CONVERGED.code))
        else:
            method_state = yield from (method.step(before.method_state, search) if number else method.start(search))
            if not number and search.record.packed.shape[0] > 3 + setup.problem.size:
                method.refuse_constraints(setup.problem.name)
            fitness = method.best_fitness(method_state, search) if setup.stop.stall_generations else None
            seen = method.observe(method_state, search)
        live = before.live.close(number, search.record, seen, fitness, setup.stop)
        if before.lingering:
            running = before.live.status == 0
            live = map_tensors(lambda new, old: torch.where(running, new, old), live, before.live)
        after = replace(
            before,
            live=live,
            method_state=method_state,
            generation=number,
            spent=before.spent + cost if method.lockstep else int(search.record.evaluations.max()),
            work=before.work + work,
            compiled=compiled,
            seconds=before.seconds + time.perf_counter() - began,
        )
        if external:  # whoever is asked pays for each point, so must not be asked for a run that has ended
            self.check_interval = 1
        can_end = fitness is not None or seen.status is not None or setup.stop.target is not None
        after = self._remember(after)
        self.state = self._drop_finished(after) if can_end else after

    def _compiles(self) -> bool:
        state, stop, mode = self.state, self.setup.stop, self.setup.compile
        if mode is False or self._compiler.failed or state.generation < 0:
            return False
        if self.setup.problem.is_black_box:
            if mode is True:
                self._compiler.give_up("a black box cannot be traced")
            return False
        if mode is True or state.compiled:
            return True
        if not self.setup.method.repays_compiling:
            return False
        cost, work = self._next_cost()
        generations = min(
            INF if stop.max_generations is None else stop.max_generations - state.generation,
            ((stop.max_evaluations or INF) - state.spent) / cost,
        )
        ahead = min(generations * work, (stop.max_seconds or INF) - state.work)
        return will_repay(state.work, ahead, certain=stop.stall_generations == 0 and stop.target is None)

    def _remember(self, state: SolveState) -> SolveState:
        number, setup = state.generation, self.setup
        if is_sampled(number):
            sample = Sample.of(state.standing, setup.problem.size)
            state = replace(state, samples=state.samples | {number: sample})
        if number in setup.snapshots and not setup.first_run and state.method_state is not None:
            first_is_live = (state.live.run[0] == 0) & (state.live.generations[0] == number)
            members = state.instances.box.snap(setup.method.view(state.method_state).population)[:, 0].T
            members = torch.where(first_is_live, members, math.nan)
            state = replace(state, populations=state.populations | {number: members})
        return state

    def _drop_finished(self, state: SolveState) -> SolveState:
        """Runs that have ended stay until the next check, with their ledger frozen, so the result is the same."""
        if self.setup.method.lockstep and (state.generation + 1) % self.check_interval and not self._is_fixed:
            return replace(state, lingering=True)
        status = state.live.status[:, 0]
        running = len(status) - int(status.count_nonzero())
        if running == len(status):
            return state
        if not running:
            return replace(state, over=True)
        if running == 1 and (state.compiled or self._compiles()):
            # Torch would compile anew for a batch of one, so a finished run keeps the last one company.
            padded = state.keeping(status.argsort()[:2].sort().values) if len(status) > 2 else state
            return replace(padded, lingering=True)
        return replace(state.keeping((status == 0).nonzero()[:, 0]), lingering=False)

    def result(self) -> Result:
        setup, state, size = self.setup, self.state, self.setup.problem.size
        ledger = map_tensors(lambda tensor: tensor.to("cpu", copy=True), state.standing)
        names = self.evaluator.names or ((), ())
        if ledger.record.best is None:
            nothing = torch.full(
                (3 + size + len(names[0]) + len(names[1]), setup.runs, 1), math.nan, dtype=setup.dtype, device="cpu"
            )
            nothing[:2] = INF
            ledger = ledger._replace(record=ledger.record._replace(best=nothing))
        record, best = ledger.record, ledger.record.packed[..., 0].T
        _, violation, x, fun, inequalities, equalities = best.split([1, 1, size, 1, *map(len, names)], 1)
        codes = ledger.status[:, 0]
        codes = codes.masked_fill(codes == 0, (self.limit_reached or Status.RUNNING).code)
        unfinished = (codes == Status.RUNNING.code) | (codes == Status.INTERRUPTED.code)
        codes = codes.masked_fill((violation[:, 0] == INF) & ~unfinished, Status.FAILED.code)
        last = int(ledger.generations.max())
        samples = {number: sample for number, sample in state.samples.items() if number < last}
        samples[last] = map_tensors(lambda tensor: tensor.to(setup.device), Sample.of(ledger, size))
        populations = {number: points for number, points in state.populations.items() if points.isfinite().all()}
        return Result(
            x=x.contiguous(),
            fun=shown_fun(fun[:, 0]),
            violation=violation[:, 0].clone(),
            inequalities=inequalities.contiguous(),
            equalities=equalities.contiguous(),
            evaluations=record.evaluations[:, 0],
            thesis_evaluations=(record.evaluations - ledger.surplus)[:, 0],
            evaluations_to_success=record.success_at[:, 0],
            failures=record.failures[:, 0],
            generations=ledger.generations[:, 0],
            status=tuple(STATUSES[code] for code in codes.tolist()),
            history=History.of(samples, populations),
            problem=setup.problem.name,
            method=setup.method.name,
            settings={"method": setup.method.as_json(), "stop": setup.stop.as_json()},
            seed=setup.seed,
            seconds=state.seconds,
            constraint_names=(*names[0], *names[1]),
            equality_tolerance=setup.problem.equality_tolerance,
            best_known=setup.problem.best_known,
            success_threshold=setup.problem.success_threshold,
            variable_kinds=setup.problem.variables,
            optima_table=OptimaTable.of(x, best[:, 0], None, torch.zeros_like(x[0]), pooled=True),
        )
