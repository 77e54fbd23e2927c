"""DE's twin, which takes many generations at once. Its kernel also closes the ledger and writes the history."""

import functools
from typing import Any

import numpy as np

from ...kernels.compiler.tasks import NativeTask, has_team
from ...kernels.evolution import de
from ...kernels.evolution.filter import LEAST_VIOLATION
from ...kernels.evolution.generations import DEJob, DESettings, Evaluated, open_job
from ...methods.de import DEC, Evolution
from ...search.host import Array, absent
from ...search.kernel_ledger import record_arrays
from ...search.search import Steps
from ...support.clock import working_time
from ...support.tensors import map_tensors
from ...support.threads import WORTH_A_TEAM, WORTH_A_THREAD
from .block import RunBlock

_SECONDS_PER_NUMBER = 1e-9  # for a member's coordinate or output, in one generation
_MEMBER_NUMBERS = 10  # a member's partners and keys take as long as that many more
_MOST_PARTS_PER_THREAD = 4
_RUNS_IN_A_PART = 12  # so that threads do not write into the same lines of the cache
_NOTHING, _TRIALS, _POLL = (each.value for each in Evaluated)
_NO_TAPE = 0, (np.empty((0, 0), np.uint32), np.empty((0, 0)), 0, 0, 0, 0), 0


@functools.lru_cache(maxsize=16)  # with a callback, every generation asks
def _method_settings(method: Evolution) -> dict[str, Any]:
    names = "negative_scale", "crossover_rate", "scale_min", "scale_max", "best_weight"
    settings = {name: getattr(method, name) for name in names} | {
        "mutation": de.MUTATIONS.index(method.mutation),
        "repair": de.REPAIRS.index(method.repair),
        "is_binomial": method.crossover == "binomial",
    }
    if not isinstance(method, DEC):
        return settings
    settings |= {
        "is_sfp": method.penalty == "sfp",
        "penalty_coefficient": method.penalty_coefficient if method.penalty == "sfp" else 0.0,
        "has_filter": method.filter,
        "filter_limit": LEAST_VIOLATION if method.filter_limit is None else method.filter_limit,
        "filter_upkeep": method.filter_upkeep,
    }
    if not method.poll:
        return settings
    poll = method.partial_poll
    return settings | {
        "poll_interval": method.poll_interval,
        "pool": poll.pool,
        "sample": poll.sample,
        "share": poll.step,
    }


class DEBlock(RunBlock):
    """Its kernel shares the runs among threads itself."""

    def on_tape(self, numbers: range) -> None:
        self._open_task(numbers)
        self._evolve(numbers[0], _NOTHING)
        self.generation = int(self.ledger.generations.max())

    def by_calls(self, numbers: range, deadline: float) -> Steps[None]:
        """The kernel takes in a generation's trials for all runs or none, so only a poll needs a copy to go back to."""
        search, status, before_poll = self.search, self.ledger.status, None
        try:
            self._open_task(numbers)
            (_, trials, trial_outputs), (_, polled, poll_outputs) = self._trials, self._polled
            fill_trial_outputs = search.bound_call(trials, trial_outputs)
            self._evolve(numbers[0], _NOTHING)
            for number in numbers:
                if fill_trial_outputs:
                    fill_trial_outputs()
                else:
                    trial_outputs[:] = yield from search.call(trials)
                if has_poll := self._method.polls(number):
                    before_poll = map_tensors(np.ndarray.copy, (self.ledger, self.method_state))
                self._evolve(number, _TRIALS)
                if has_poll:
                    poll_outputs[:] = yield from search.call(polled)
                    self._evolve(number, _POLL)
                if np.count_nonzero(status) or working_time() >= deadline:
                    return
        except BaseException:
            if before_poll and before_poll[0].generations.max() == self.ledger.generations.max():
                self.ledger, self.method_state = before_poll
            else:  # a copy, since the search's record may yet take in more points
                self.ledger = map_tensors(np.ndarray.copy, self.ledger)
            raise
        finally:
            self.generation = int(self.ledger.generations.max())

    def _open_task(self, numbers: range) -> None:
        state, search = self.method_state, self.search
        points, rules = state.points, search.rules
        (size, runs, count), real = points.shape, points.dtype
        polled = 2 * size * (state.surplus is not None)
        self._trials, self._polled = self._make_batch(count), self._make_batch(polled)
        self._threads, self._progress = self._threads_for(count, len(numbers)), np.zeros(2, np.int64)
        # On a tape some runs end early. Otherwise each thread does best to keep its runs in its own cache.
        parts_each = min(runs // self._threads // _RUNS_IN_A_PART, _MOST_PARTS_PER_THREAD) if search.tape else 1
        settings = DESettings.make(
            **_method_settings(self._method),
            is_recorded=search.tape is not None,
            inequalities=rules.inequalities,
            tolerance=rules.equality_tolerance,
            success_threshold=search.threshold,
            first_generation=numbers[0],
            last_generation=numbers[-1],
            parts=self._threads * max(1, parts_each),
        )
        job: dict[str, Any] = {
            "record": record_arrays(self.ledger.record),
            "ledger": self._ledger_arrays,
            "tests": self._tests,
            "trace": self.trace,
            "slots": np.array([self._slots.get(number, -1) for number in numbers]),
            "settings": np.array([settings], DESettings.dtype()),
            "rng_keys": search.rng_keys,
            "box": search.sides,
            "integer": absent(np.dtype(bool), 3) if search.box.integer is None else search.box.integer,
            "population": (points, state.keys, absent(real, 2) if state.filter is None else state.violation),
            "filters": (points, absent(real, 3), search.status) if state.filter is None else tuple(state.filter),
            "surplus": search.status if state.surplus is None else state.surplus,
            "trials": self._trials,
            "polled": self._polled,
            "inside": np.empty((runs, polled), bool),
            "centres": np.empty(runs, np.int64),
            "tape": search.tape.as_callee(real, self._points_ahead(count, len(numbers))) if search.tape else _NO_TAPE,
            "params": search.params,
            "progress": self._progress,
        }
        self._task = NativeTask(open_job, tuple(job[name] for name in DEJob._fields if name != "parts_taken"))

    def _make_batch(self, count: int) -> tuple[Array, Array, Array]:
        search = self.search
        shape, real = (1 if search.tape else search.runs, count), search.box.lower.dtype
        points, outputs = np.empty((search.box.size, *shape), real), np.empty((search.rules.output_count, *shape), real)
        return points, points if search.box.integer is None else np.empty_like(points), outputs

    def _points_ahead(self, members: int, generations: int) -> float:
        """That each thread has to evaluate. Under a stall rule, most runs may end early in a long burst."""
        likely = min(generations, self.search.rules.stop.stall_generations or generations)
        return self.search.runs * members * likely / self._threads

    def _threads_for(self, members: int, generations: int) -> int:
        search = self.search
        points = search.runs * members * (generations if search.tape else 1)
        seconds = points * (search.box.size + search.rules.output_count + _MEMBER_NUMBERS) * _SECONDS_PER_NUMBER
        seconds += search.tape.seconds(points) if search.tape else 0
        return max(1, min(search.threads, search.runs, int(seconds / (WORTH_A_TEAM if has_team() else WORTH_A_THREAD))))

    def _evolve(self, generation: int, evaluated: int) -> None:
        self._progress[0], self._progress[1] = generation, evaluated
        self._task.run(self._threads)
