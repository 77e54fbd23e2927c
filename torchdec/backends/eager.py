"""The eager back end: each method's definition in torch, one generation at a time, on any device.

It says what a generation means. The tests hold every other back end to it.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ..results.history import Sample, is_sampled
from ..search.advice import advise_on_statement
from ..search.evaluator import Unfinished
from ..search.ledger import Observation, Record, plateau_of
from ..search.scales import reference_points
from ..search.search import Rules, Search, Steps
from ..search.stop import Status
from ..search.values import lowest_fitness
from ..support.tensors import map_tensors
from .base import Backend, Workload
from .state import SolveState

DEVICE_CHECK_INTERVAL = 16
"""Generations between looks at which runs have ended, where looking stalls the device."""


class EagerBackend(Backend):
    name = "eager"

    _search: Search | None = None  # of the generation under way

    @staticmethod
    def obstacle(work: Workload) -> str | None:
        return "the method has a loop of its own" if work.method.has_own_loop else None

    def advance(self, most: int, asks_caller: bool) -> Steps[None]:
        after = self._work.with_snapshot((yield from self._generation(self._state, self._work.rules(asks_caller))))
        # Until the next look, runs that have ended stay with their ledger frozen, so the result is the same.
        is_look_due = (after.generation + 1) % self.check_interval(asks_caller) == 0
        self._state = after.without_ended_runs() if is_look_due else replace(after, lingering=True)

    def check_interval(self, asks_caller: bool) -> int:
        work = self._work
        reads_back_anyway = work.device.type == "cpu" or not work.method.lockstep or work.evaluator.problem.noisy
        always_looks = work.pays_for_each_point(asks_caller) or reads_back_anyway or work.is_fixed
        return 1 if always_looks else DEVICE_CHECK_INTERVAL

    def _generation(self, before: SolveState, rules: Rules) -> Steps[SolveState]:
        """The state after the next generation, of which 0 is the first population."""
        work, method, number = self._work, self._work.method, before.generation + 1
        starts = None if number else work.starts
        kind: type[Search] = Search
        if work.evaluator.has_free_points:
            from ..search import sparing  # it loads Numba

            kind = sparing.SparingSearch
        search = self._search = kind(rules, before.instances, before.rng_keys, before.live.record, number, starts)
        if work.is_fixed:
            yield from search.populate(1)
            state, fitness = None, None
            seen = Observation(torch.full_like(before.live.status, Status.CONVERGED.code))
        else:
            state = yield from (method.step(before.method_state, search) if number else method.start(search))
            if not number:
                before = self._after_first_population(before, search)
            watched = method.watched_keys(state, search.record)
            fitness = lowest_fitness(watched) if work.stop.stall_generations else None
            seen = map_tensors(self._placed, method.observe(state, search.record, number, rules))
        live = before.live.close(number, search.record, seen, fitness, work.stop, method.stall_status)
        if work.evaluator.has_free_points:
            live = sparing.with_own_limits(before.live, live, rules)
        if before.lingering:
            running = before.live.status == 0
            live = map_tensors(lambda new, old: torch.where(running, new, old), live, before.live)
        cost = max(method.cost(number, work.size), 0 if starts is None else starts.shape[-1])
        spent = before.spent + cost if work.is_lockstep else int(search.record.evaluations.max())
        after = replace(before, live=live, method_state=state, generation=number, spent=spent, backend=self.name)
        if is_sampled(number):
            return replace(after, samples=after.samples | {number: Sample.of(after.standing, work.size)})
        return after

    def _after_first_population(self, state: SolveState, search: Search) -> SolveState:
        """With what its values say of the problem."""
        assert search.latest
        assert search.latest_points is not None
        outputs, given = search.latest.outputs, 0 if search.starts is None else search.starts.shape[-1]
        if len(outputs) > 1 + len(self._work.evaluator.cheap_names):
            self._work.method.refuse_constraints(self._work.evaluator.problem.name)
        if outputs.is_meta:
            return state
        if self._work.has_first_run:
            advise_on_statement(outputs[..., given : search.rules.budget], search.rules)
        references = reference_points(search.latest_points, search.latest, search.rules.inequalities)
        return replace(state, live=state.live._replace(plateau=plateau_of(outputs[0])), references=references)

    def _placed(self, tensor: Tensor) -> Tensor:
        """What a method worked out on the host, as the device can hold it."""
        return tensor.to(self._work.dtype if tensor.is_floating_point() else tensor.dtype).to(self._work.device)

    def salvage(self, cut: Unfinished) -> Record | None:
        if (search := self._search) is None or search.rules.evaluator.names is None:
            return None
        search.record = search.record.with_room(self._work.size, search.rules.output_count, self._work.dtype)
        return with_points_of(cut, search)


def with_points_of(cut: Unfinished, search: Search) -> Record:
    """The search's record, once it has taken in what a black box had returned."""
    from ..search.host import HostSearch  # it loads Numba

    with HostSearch.beside(search) as host:
        if len(cut.rows):
            host.take_in(cut.points, cut.rows, cut.outputs)
    return search.record
