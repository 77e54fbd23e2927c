"""DE's twin, which takes many generations at once. Its kernel also closes the ledger and writes the history."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels import de, generations
from ..kernels.filter import LEAST_VIOLATION
from ..kernels.generations import Job, Settings, Told
from ..kernels.threads import WORTH_A_TEAM, WORTH_A_THREAD, share_out, team_entry
from ..search.native import Array, NativeSearch, absent
from ..search.search import Steps
from .de import DEC, Evolution

_SECONDS_PER_NUMBER = 1e-9  # for a member's coordinate or output, in one generation
_MEMBER_NUMBERS = 10  # a member's partners and keys take as long as that many more
_MOST_PARTS_PER_THREAD = 4
_RUNS_IN_A_PART = 12  # so that threads do not write into the same lines of the cache
_NO_TAPE = 0, (np.empty((0, 0), np.uint32), np.empty((0, 0)), 0), 0


class Bookkeeping(NamedTuple):
    """The fields of a `Job` that have these names."""

    record: tuple[Array, ...]
    ledger: tuple[Array, ...]
    stop: tuple[float, ...]
    trace: tuple[Array, ...]
    slots: Array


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
        self, method: Evolution, state: Any, search: NativeSearch, bookkeeping: Bookkeeping, numbers: range
    ) -> None:
        self._method, self._search, self._numbers = method, search, numbers
        points, rules = state.points, search.rules
        (size, runs, count), real = points.shape, points.dtype
        polled = 2 * size * (state.surplus is not None)
        self._trials, self._polled = self._make_points(count), self._make_points(polled)
        self._no_outputs = np.empty((rules.output_count, 0, 0), real)
        sharing = self._sharing(count)
        self._python_threads = 1 if sharing["team_entry"] else sharing["threads"]
        settings = Settings.make(
            **_method_settings(method),
            **sharing,
            inequalities=rules.inequalities,
            tolerance=rules.equality_tolerance,
            success_threshold=search.threshold,
            first_generation=numbers[0],
            last_generation=numbers[-1],
        )
        self._job = Job(
            settings=np.array([settings], Settings.dtype()),
            parts_taken=np.zeros(1, np.int64),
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
            generation=numbers[0],
            told=Told.NOTHING.value,
            outputs=self._no_outputs,
        )
        self._lasting = tuple(self._job)[: Job._fields.index("generation")]

    def _make_points(self, count: int) -> tuple[Array, Array]:
        search = self._search
        points = np.empty((search.box.size, 1 if search.tape else search.runs, count), search.box.lower.dtype)
        return points, points if search.box.integer is None else np.empty_like(points)

    def _sharing(self, members: int) -> dict[str, int]:
        """How the runs are shared among threads."""
        search, entry = self._search, team_entry()
        points = search.runs * members * (len(self._numbers) if search.tape else 1)
        seconds = points * (search.box.size + search.rules.output_count + _MEMBER_NUMBERS) * _SECONDS_PER_NUMBER
        seconds += search.tape.seconds(points) if search.tape else 0
        threads = max(1, min(search.threads, search.runs, int(seconds / (WORTH_A_TEAM if entry else WORTH_A_THREAD))))
        # On a tape some runs end early. Otherwise each thread does best to keep its runs in its own cache.
        parts_each = (
            max(1, min(search.runs // threads // _RUNS_IN_A_PART, _MOST_PARTS_PER_THREAD)) if search.tape else 1
        )
        return {"threads": threads, "parts": threads * parts_each, "team_entry": entry * (threads > 1)}

    def _evolve(self, generation: int, told: int, outputs: Array) -> None:
        """Whatever interrupts it, all runs get equally far: any one thread takes every part that is left."""
        fields = *self._lasting, generation, told, outputs
        self._job.parts_taken[0] = 0
        if self._python_threads == 1:
            generations.evolve(fields)
        else:
            share_out(generations.evolve, [fields] * self._python_threads, self._python_threads)

    def on_tape(self) -> None:
        """Runs that end meanwhile are passed over."""
        self._evolve(self._numbers[0], Told.NOTHING.value, self._no_outputs)

    def by_calls(self, should_stop: Callable[[], bool], before_poll: Callable[[], None]) -> Steps[None]:
        """Until `should_stop` after a generation. An error can leave only one with a poll half done."""
        call, polls = self._search.call, self._method.polls
        trials, poll = Told.TRIALS.value, Told.POLL.value
        self._evolve(self._numbers[0], Told.NOTHING.value, self._no_outputs)
        for number in self._numbers:
            outputs = yield from call(self._trials[1])
            if polls(number):
                before_poll()
                self._evolve(number, trials, outputs)
                self._evolve(number, poll, (yield from call(self._polled[1])))
            else:
                self._evolve(number, trials, outputs)
            if should_stop():
                return
