"""Generations by a method's definition in torch: every first population, and all generations on a GPU."""

from dataclasses import replace

import torch
from torch import Tensor

from ..results.history import Sample, is_sampled
from ..search.evaluator import Evaluator
from ..search.ledger import Observation, plateau_of
from ..search.search import Rules, Search, Steps
from ..search.stop import Status
from ..search.values import lowest_fitness
from ..support.tensors import INF, map_tensors
from .advice import advise_on_statement
from .compilation import Compiler, eager_seconds, will_repay
from .scales import reference_points
from .setup import Setup
from .state import SolveState


class TorchPath:
    """One generation at a time. `search` is that of the generation under way."""

    def __init__(self, setup: Setup, evaluator: Evaluator, starts: Tensor | None) -> None:
        self._setup, self._starts, self._compiler = setup, starts, Compiler(evaluator)
        self.search: Search | None = None
        low, high = setup.bounds.unbind(-1)
        self.is_fixed = bool(torch.where(setup.problem.is_real, low == high, low.ceil() == high.floor()).all())

    def generation(self, before: SolveState, rules: Rules) -> Steps[SolveState]:
        """The state after the next generation, of which 0 is the first population."""
        setup, method, number = self._setup, self._setup.method, before.generation + 1
        compiled = not rules.external and self.compiles(before)
        starts, fused = None if number else self._starts, self._compiler if compiled else None
        search = self.search = Search(
            rules, before.instances, before.rng_keys, before.live.record, number, starts, fused
        )
        if self.is_fixed:
            yield from search.populate(1)
            state, fitness = None, None
            seen = Observation(torch.full_like(before.live.status, Status.CONVERGED.code))
        else:
            state = yield from (method.step(before.method_state, search) if number else method.start(search))
            if not number:
                before = self._after_first_population(before, search)
            watched = method.watched_keys(state, search.record)
            fitness = lowest_fitness(watched) if setup.stop.stall_generations else None
            seen = method.observe(state, search.record, number, rules)
            seen = map_tensors(lambda tensor: _placed(tensor, setup), seen)
        live = before.live.close(number, search.record, seen, fitness, setup.stop, method.stall_status)
        if before.lingering:
            running = before.live.status == 0
            live = map_tensors(lambda new, old: torch.where(running, new, old), live, before.live)
        cost = max(method.cost(number, setup.problem.size), 0 if starts is None else starts.shape[-1])
        after = replace(
            before,
            live=live,
            method_state=state,
            generation=number,
            spent=before.spent + cost if method.lockstep else int(search.record.evaluations.max()),
            work=before.work + self._eager_seconds(before),
            compiled=compiled,
        )
        if is_sampled(number):
            return replace(after, samples=after.samples | {number: Sample.of(after.standing, setup.problem.size)})
        return after

    def _after_first_population(self, state: SolveState, search: Search) -> SolveState:
        """With what its values say of the problem."""
        assert search.latest
        assert search.latest_points is not None
        outputs, given = search.latest.outputs, 0 if search.starts is None else search.starts.shape[-1]
        if len(outputs) > 1:
            self._setup.method.refuse_constraints(self._setup.problem.name)
        if outputs.is_meta:
            return state
        if not self._setup.first_run:
            advise_on_statement(outputs[..., given:], search.rules)
        references = reference_points(search.latest_points, search.latest, search.rules.inequalities)
        return replace(state, live=state.live._replace(plateau=plateau_of(outputs[0])), references=references)

    def _eager_seconds(self, state: SolveState) -> float:
        setup = self._setup
        cost = setup.method.cost(state.generation + 1, setup.problem.size)
        return eager_seconds(len(state.live.run), cost, setup.problem.size, setup.device)

    def compiles(self, state: SolveState) -> bool:
        """Whether the next generation goes through `torch.compile`."""
        setup, stop, mode = self._setup, self._setup.stop, self._setup.compile
        if mode is False or self._compiler.failed or state.generation < 0 or setup.is_native:
            return False
        if setup.problem.is_black_box:
            if mode is True:
                self._compiler.give_up("a black box cannot be traced")
            return False
        if mode is True or state.compiled:
            return True
        if not setup.method.repays_compiling:
            return False
        generations = min(
            INF if stop.max_generations is None else stop.max_generations - state.generation,
            ((stop.max_evaluations or INF) - state.spent) / setup.method.cost(state.generation + 1, setup.problem.size),
        )
        ahead = min(generations * self._eager_seconds(state), (stop.max_seconds or INF) - state.work)
        return will_repay(state.work, ahead, certain=stop.stall_generations == 0 and stop.target is None)


def _placed(tensor: Tensor, setup: Setup) -> Tensor:
    """What a method worked out on the host, as the device can hold it."""
    return tensor.to(setup.dtype if tensor.is_floating_point() else tensor.dtype).to(setup.device)
