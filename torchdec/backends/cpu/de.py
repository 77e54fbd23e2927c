"""DE's twin, which takes many generations at once. Its kernel also closes the ledger and writes the history."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...kernels.compiler.tasks import NativeTask, has_team
from ...kernels.evolution import de
from ...kernels.evolution.filter import LEAST_VIOLATION
from ...kernels.evolution.generations import DEJob, DESettings, Evaluated, open_job
from ...methods.de import DEC, Evolution
from ...search.host import Array, HostSearch, absent
from ...search.search import Steps
from ...support.threads import WORTH_A_TEAM, WORTH_A_THREAD

_SECONDS_PER_NUMBER = 1e-9  # for a member's coordinate or output, in one generation
_MEMBER_NUMBERS = 10  # a member's partners and keys take as long as that many more
_MOST_PARTS_PER_THREAD = 4
_RUNS_IN_A_PART = 12  # so that threads do not write into the same lines of the cache
_NOTHING, _TRIALS, _POLL = (each.value for each in Evaluated)
_NO_TAPE = 0, (np.empty((0, 0), np.uint32), np.empty((0, 0)), 0), 0


class Bookkeeping(NamedTuple):
    """The fields of a `DEJob` that have these names."""

    record: tuple[Array, ...]
    ledger: tuple[Array, ...]
    stop: tuple[float, ...]
    trace: tuple[Array, ...]
    slots: Array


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


class NativeDE:
    """The generations `numbers` of the runs of a `search`, which change the `state` and the `bookkeeping` in place."""

    def __init__(
        self, method: Evolution, state: Any, search: HostSearch, bookkeeping: Bookkeeping, numbers: range
    ) -> None:
        self._method, self._search, self._numbers = method, search, numbers
        points, rules = state.points, search.rules
        (size, runs, count), real = points.shape, points.dtype
        polled = 2 * size * (state.surplus is not None)
        self._trials, self._polled = self._make_batch(count), self._make_batch(polled)
        self._threads, self._progress = self._threads_for(count), np.zeros(2, np.int64)
        # On a tape some runs end early. Otherwise each thread does best to keep its runs in its own cache.
        parts_each = min(runs // self._threads // _RUNS_IN_A_PART, _MOST_PARTS_PER_THREAD) if search.tape else 1
        settings = DESettings.make(
            **_method_settings(method),
            inequalities=rules.inequalities,
            tolerance=rules.equality_tolerance,
            success_threshold=search.threshold,
            first_generation=numbers[0],
            last_generation=numbers[-1],
            parts=self._threads * max(1, parts_each),
        )
        job = DEJob(
            settings=np.array([settings], DESettings.dtype()),
            rng_keys=search.rng_keys,
            box=search.sides,
            integer=absent(np.dtype(bool), 3) if search.box.integer is None else search.box.integer,
            population=(points, state.keys, absent(real, 2) if state.filter is None else state.violation),
            entries=(points, absent(real, 3), search.status) if state.filter is None else tuple(state.filter),
            surplus=search.status if state.surplus is None else state.surplus,
            trials=self._trials,
            polled=self._polled,
            inside=np.empty((runs, polled), bool),
            centres=np.empty(runs, np.int64),
            tape=search.tape.as_callee(real) if search.tape else _NO_TAPE,
            params=search.params,
            **bookkeeping._asdict(),
            progress=self._progress,
            parts_taken=self._progress,  # the task has its own
        )
        self._task = NativeTask(open_job, job[:-1])

    def _make_batch(self, count: int) -> tuple[Array, Array, Array]:
        search = self._search
        shape, real = (1 if search.tape else search.runs, count), search.box.lower.dtype
        points, outputs = np.empty((search.box.size, *shape), real), np.empty((search.rules.output_count, *shape), real)
        return points, points if search.box.integer is None else np.empty_like(points), outputs

    def _threads_for(self, members: int) -> int:
        search = self._search
        points = search.runs * members * (len(self._numbers) if search.tape else 1)
        seconds = points * (search.box.size + search.rules.output_count + _MEMBER_NUMBERS) * _SECONDS_PER_NUMBER
        seconds += search.tape.seconds(points) if search.tape else 0
        return max(1, min(search.threads, search.runs, int(seconds / (WORTH_A_TEAM if has_team() else WORTH_A_THREAD))))

    def _evolve(self, generation: int, evaluated: int) -> None:
        self._progress[0], self._progress[1] = generation, evaluated
        self._task.run(self._threads)

    def on_tape(self) -> None:
        """Runs that end meanwhile are passed over."""
        self._evolve(self._numbers[0], _NOTHING)

    def by_calls(self, should_stop: Callable[[], bool], before_poll: Callable[[], None]) -> Steps[None]:
        """Until `should_stop` after a generation. An error can leave only one with a poll half done."""
        search, polls = self._search, self._method.polls
        (_, trials, trial_outputs), (_, polled, poll_outputs) = self._trials, self._polled
        call_directly = search.direct_call(trials, trial_outputs)
        self._evolve(self._numbers[0], _NOTHING)
        for number in self._numbers:
            if call_directly:
                call_directly()
            else:
                trial_outputs[:] = yield from search.call(trials)
            if has_poll := polls(number):
                before_poll()
            self._evolve(number, _TRIALS)
            if has_poll:
                poll_outputs[:] = yield from search.call(polled)
                self._evolve(number, _POLL)
            if should_stop():
                return
