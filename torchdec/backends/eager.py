"""Generations by a method's definition in torch: every first population, and all generations on a GPU."""

from dataclasses import replace

import torch
from torch import Tensor

from ..engine.setup import Setup
from ..results.history import Sample, is_sampled
from ..search.advice import advise_on_statement
from ..search.ledger import Observation, plateau_of
from ..search.scales import reference_points
from ..search.search import Rules, Search, Steps
from ..search.stop import Status
from ..search.values import lowest_fitness
from ..support.tensors import map_tensors
from .state import SolveState


class TorchPath:
    """One generation at a time. `search` is that of the generation under way."""

    def __init__(self, setup: Setup, starts: Tensor | None) -> None:
        self._setup, self._starts = setup, starts
        self.search: Search | None = None
        low, high = setup.bounds.unbind(-1)
        self.is_fixed = bool(torch.where(setup.problem.is_real, low == high, low.ceil() == high.floor()).all())

    def generation(self, before: SolveState, rules: Rules) -> Steps[SolveState]:
        """The state after the next generation, of which 0 is the first population."""
        setup, method, number = self._setup, self._setup.method, before.generation + 1
        starts = None if number else self._starts
        search = self.search = Search(rules, before.instances, before.rng_keys, before.live.record, number, starts)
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


def _placed(tensor: Tensor, setup: Setup) -> Tensor:
    """What a method worked out on the host, as the device can hold it."""
    return tensor.to(setup.dtype if tensor.is_floating_point() else tensor.dtype).to(setup.device)
