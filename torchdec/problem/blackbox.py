"""Problems that are evaluated one NumPy point at a time, in this process or in workers."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from torch import Tensor

from ..errors import ProblemError, SettingError, StorageError, TorchdecWarning
from ..support.files import PathLike
from ..support.settings import check_count, check_positive
from .cache import Cache, Entry
from .caller import Caller
from .cheap import CheapInequalities
from .deadline import OutOfTime, interrupting_at
from .jobs import jobs_of
from .known import KnownCache
from .noisy_reuse import check_kind
from .one_point import Job, Layout, Outcome, Outputs
from .outcomes import blocks_of, first_layout, names_in, table_of
from .pool import WorkerPool
from .problem import Blocks, ConstraintNames, Problem
from .provenance import Provenance
from .requirements import Requirements, as_required
from .reuse import CacheCheck, description_of, refuse_other_description, rows_for, usable


class CutShort(KeyboardInterrupt):
    """Ctrl-C or the deadline came in mid-batch. `outputs` (1 + K + L, k) are those of the points at `finished` (k,)."""

    def __init__(self, by_deadline: bool, finished: np.ndarray, outputs: np.ndarray) -> None:
        super().__init__()
        self.by_deadline, self.finished, self.outputs = by_deadline, finished, outputs


class BlackBox(Caller):
    """See `from_callable`."""

    known: KnownCache | None = None

    def __init__(
        self,
        fn: Callable[..., Any],
        bounds: Any,
        workers: int,
        on_error: str,
        timeout: float | None,
        cache: bool | PathLike | None,
        cheap: CheapInequalities | None,
        requirements: Requirements | None,
        **options: Any,
    ) -> None:
        for name in ("inequalities", "equalities"):
            if name in options:
                raise ProblemError(f"a black box has no separate {name}; return them from fn, as (f, g) or (f, g, h)")
        if not isinstance(cache, bool | str | os.PathLike | None) or cache == "":
            raise SettingError(f"cache must be True or the path of a file, not {cache!r}")
        super().__init__(fn, bounds, on_error=on_error, **options)
        self.workers = check_count("workers", workers, low=1)
        self.timeout = None if timeout is None else check_positive("timeout", timeout)
        self.cache, self.cheap, self.requirements = cache, cheap, requirements
        self.is_negated = requirements is not None and requirements.maximises
        self._layout: Layout | None = None
        self._fallback: Layout | None = None
        self._pool: WorkerPool | None = None
        self._store: Cache | None = None
        self._has_warned = False
        self._check = check_kind(self)(str(cache), Provenance())
        self._symmetric_rows = 0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pool": None, "_store": None}

    @property
    def constraint_names(self) -> ConstraintNames | None:
        """Known once a solve has had a value from the function."""
        return names_in(layout) if (layout := self._layout or self._fallback) else None

    @property
    def constraint_counts(self) -> tuple[int, ...]:
        return tuple(sum(length for _, length in group) for group in self._layout or self._fallback or ())

    @property
    def has_free_points(self) -> bool:
        return self.cheap is not None or self.known is not None

    def knowing(self, path: PathLike) -> "BlackBox":
        problem = copy.copy(self)
        problem._store = self._open_store() if self.cache is True else None  # so that it stays this problem's
        own = None if isinstance(self.cache, bool) else self.cache
        problem.known = KnownCache(path, problem, own, problem._usable)
        return problem

    def known_designs(self, params: Mapping[str, Tensor], row: int) -> np.ndarray:
        """x (k, n) for the run at `row`. Some may break a cheap inequality, or lie in the box of another run."""
        ((_, own, _),) = self._jobs_at(np.empty((1, 0)), np.array([row]), params)
        return self.known.designs(own) if self.known else np.empty((0, self.size))

    def known_repeats(self, params: Mapping[str, Tensor], row: int) -> tuple[np.ndarray, np.ndarray, list[Outcome]]:
        """Every admissible evaluation for the run at `row`: x (k, n), f, g and h (1 + K + L, k), and the outcomes."""
        ((_, own, _),) = self._jobs_at(np.empty((1, 0)), np.array([row]), params)
        entries, x = self.known.entries_with(own) if self.known else [], self.known_designs(params, row)
        if not entries or not len(places := self.admits(x).nonzero()[0]):
            return x[:0], np.empty((0, 0)), []
        jobs, stored = [entries[place].job for place in places], [entries[place].outcome for place in places]
        outcomes = [outcome for _, outcome in self._guarded(lambda *_: enumerate(stored), jobs, math.inf)]
        return x[places], self._table_in_solve(outcomes), outcomes

    def are_known(self, points: np.ndarray, rows: np.ndarray, params: Mapping[str, Tensor]) -> np.ndarray:
        """bool (k,), for points (k, n) with the params at `rows` (k,)."""
        jobs = self._jobs_at(points, rows, params)
        return np.array([bool(self.known and self.known.find(job)) for job in jobs], bool)

    def _jobs_at(self, points: np.ndarray, rows: np.ndarray, params: Mapping[str, Tensor]) -> list[Job]:
        """As the simulator would get them."""
        return jobs_of(points, rows, params)

    def expect(self, names: ConstraintNames) -> None:
        """For a solve that goes on from a checkpoint, in whose next batch every point may fail."""
        self._layout, self._fallback = None, tuple(tuple((name, 1) for name in group) for group in names)

    def begin(self, seed: int, may_recall_seed: bool) -> int:
        self._layout = self._fallback = None  # the function may have changed since the last solve
        self.differences.clear()
        if self.cheap:
            self.cheap.parts = None
        if self.known and not self.known.is_own:
            self.known.try_witnesses(self._simulate)
        if (store := self._open_store()) is None:
            return seed
        refuse_other_description(store, self)
        self._check = check_kind(self)(store.name, Provenance.of(store), store.newest_row())
        as_evidence = self.known is not None and self.known.is_own
        self._check.try_witnesses(self, rows_for(self, store.entries(), as_evidence), self._simulate)
        if self.known and self.known.is_own:
            self.known.follow(self._check)
        self._symmetric_rows = store.symmetric_rows()  # before this release adds any
        self._check.record(store)
        elsewhere = self.known.check.fresh if self.known and not self.known.is_own else []
        for job, outcome in (*elsewhere, *self._check.fresh):
            store.add(job, outcome, self.timeout)
        for name, value in (description_of(self) | {"names": self.variables.names}).items():
            store.recall(name, value)
        if self.requirements:
            store.note("requirements", str(self.requirements))
        # The same call must ask for the same points again, though it gave no seed.
        first_seed = int(store.recall("seed", seed))
        return first_seed if may_recall_seed and self.cache is not True else seed

    def was_begun_with_symmetric_keys(self, seed: int, telling_points: Callable[[], Tensor]) -> bool:
        """A cache names only its first seed. Any other has to be known by its points."""
        if not self._symmetric_rows or (store := self._open_store()) is None:
            return False
        if seed == store.fact("seed"):
            return True
        points = telling_points().numpy()
        return len(points) > 0 and all(store.has_early_point(point, self._symmetric_rows) for point in points)

    def confirm_answers(self, x: Tensor, params: Mapping[str, Tensor]) -> None:
        """A cached or known answer that this solve has not had from the function itself is evaluated now."""
        if self.noisy:  # one call could show nothing
            return
        is_open = self._pool or (self._store and self.cache is not True)
        if (store := self._open_store()) is None and not self.known:
            return
        try:
            for job in jobs_of(x.numpy(), np.arange(len(x)), params):
                if self.known and (entry := self.known.find(job)):
                    self._confirm(self.known.check, entry)
                elif store and (entry := self._served(store.find(job))):
                    self._confirm(self._check, entry)
        finally:
            if not is_open:
                self.release()

    def _confirm(self, check: CacheCheck, entry: Entry, now: Outcome | None = None) -> None:
        try:
            check.confirm(self, entry, self._simulate, now)
        except StorageError:
            if check is self._check and self._store:
                check.set_apart(self._store)
            raise

    def _open_store(self) -> Cache | None:
        if self.cache and self._store is None:
            self._store = Cache(None if isinstance(self.cache, bool) else self.cache)
        return self._store

    def _usable(self, entry: Entry | None) -> Entry | None:
        return usable(entry, self) if entry and entry.stands(self.on_error == "skip", self.timeout) else None

    def _served(self, entry: Entry | None) -> Entry | None:
        """From the problem's own cache."""
        return stated if (stated := self._usable(entry)) and not self._check.disowns(stated) else None

    def release(self) -> None:
        if self._pool:
            self._pool.close()
        if self._store and self.cache is not True:
            self._store.close()
            self._store = None
        self._pool = None

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        return self.call_with_outputs(x, params)[0]

    def call_with_outputs(self, x: Tensor, params: Mapping[str, Tensor]) -> tuple[Blocks, tuple[Outputs, ...]]:
        return self._call_anew(x, params, None)

    def call_with_seed(self, x: Tensor, params: Mapping[str, Tensor], seed: int | None) -> Blocks:
        return self._call_anew(x, params, None if seed is None else np.array([seed]))[0]

    def _call_anew(
        self, x: Tensor, params: Mapping[str, Tensor], seeds: np.ndarray | None
    ) -> tuple[Blocks, tuple[Outputs, ...]]:
        """It goes past the cache, to the function as it is now."""
        runs, count, _ = x.shape
        jobs = jobs_of(x.detach().cpu().numpy().reshape(-1, self.size), np.arange(runs).repeat(count), params, seeds)
        found = dict(self._guarded(self._evaluate_anew, jobs, math.inf))
        outcomes = [found[index] for index in range(len(jobs))]
        table, layout = self._table(outcomes, self._layout or self._fallback, is_binding=False)
        named = tuple(outcome.outputs or {} for outcome in outcomes) if self.requirements else ()
        return blocks_of(table, layout, x), named

    def outputs_at(
        self,
        points: np.ndarray,
        rows: np.ndarray,
        params: Mapping[str, Tensor],
        deadline: float,
        raw: dict[int, Outputs],
        seeds: np.ndarray | None = None,
    ) -> np.ndarray:
        """f, g and h (1 + K + L, k) at a solve's points (k, n), with the params at `rows` (k,); or `CutShort`.

        `raw` gets any named outputs, by the points' places. A noisy problem's calls have `seeds` (k,).
        """
        jobs, returned = jobs_of(points, rows, params, seeds), {}
        source = self._recall_or_look_up if self.known else self._look_up_or_evaluate
        try:
            with interrupting_at(math.inf if self.uses_workers else deadline):
                for index, outcome in self._guarded(source, jobs, deadline):
                    if outcome.outputs:
                        raw[index] = outcome.outputs
                    returned[index] = outcome
        except (KeyboardInterrupt, OutOfTime) as cause:
            self.release()
            outcomes = list(returned.values())
            self._layout = self._layout or first_layout(outcomes)
            finished = np.array(list(returned) if self._layout else [], dtype=np.int64)
            outputs = self._table(outcomes, self._layout)[0] if len(finished) else np.empty((1, 0))
            raise CutShort(isinstance(cause, OutOfTime), finished, outputs) from None
        return self._table_in_solve([returned[index] for index in range(len(jobs))])

    def _table_in_solve(self, outcomes: list[Outcome]) -> np.ndarray:
        self._layout = self._layout or first_layout(outcomes)
        outputs, self._fallback = self._table(outcomes, self._layout or self._fallback)
        return outputs

    def _recall_or_look_up(self, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        entries = [self.known and self.known.find(job) for job in jobs]
        yield from ((index, entry.outcome) for index, entry in enumerate(entries) if entry)
        if others := [index for index, entry in enumerate(entries) if not entry]:
            for place, outcome in self._look_up_or_evaluate([jobs[index] for index in others], deadline):
                yield others[place], outcome

    def _look_up_or_evaluate(self, jobs: list[Job], deadline: float) -> Iterator[tuple[int, Outcome]]:
        if (store := self._open_store()) is None:
            yield from self._evaluate_anew(jobs, deadline)
            return
        twins: dict[tuple[bytes | int | None, ...], list[int]] = {}
        stored = [store.find(job) for job in jobs]
        for index, (point, params, seed) in enumerate(jobs):
            if entry := self._served(stored[index]):
                yield index, entry.outcome
            else:
                twins.setdefault((seed, *(each.tobytes() for each in (point, *params.values()))), []).append(index)
        groups = list(twins.values())
        wanted, earlier = [jobs[group[0]] for group in groups], [stored[group[0]] for group in groups]
        for place, outcome in self._evaluate_over(wanted, earlier, deadline):
            is_outdated = (entry := earlier[place]) is not None and self._check.disowns(entry)
            store.add(wanted[place], outcome, self.timeout, is_outdated)
            stated = as_required(outcome, self.requirements)  # only now, so that a misspelt name loses nothing
            yield from ((index, stated) for index in groups[place])

    def _evaluate_over(
        self, jobs: list[Job], earlier: list[Entry | None], deadline: float
    ) -> Iterator[tuple[int, Outcome]]:
        """Only outcomes that may replace the `earlier` rows. Those in doubt come last, when the workers are free."""
        doubted = []
        for index, outcome in self._evaluate(jobs, deadline):
            if (entry := earlier[index]) and self._check.is_in_doubt(self, entry, outcome):
                doubted.append((index, entry, outcome))
            else:
                yield index, outcome
        for index, entry, outcome in doubted:
            if self._check.is_in_doubt(self, entry, outcome):  # an earlier one may have shown the noise
                self._confirm(self._check, entry, outcome)
            yield index, outcome

    def _table(
        self, outcomes: list[Outcome], expected: Layout | None, is_binding: bool = True
    ) -> tuple[np.ndarray, Layout]:
        """f, g and h (1 + K + L, k), NaN where a point failed, and their layout.

        Within a solve that must not change.
        """
        layout = (expected if is_binding else None) or first_layout(outcomes) or expected
        cheap = (self.cheap.parts if self.cheap else None) or ()
        if layout is None and self.known and self.known.layout:  # the only known points in the box have failed
            layout = (self.known.layout[0] + cheap, self.known.layout[1])
        if layout is None:
            layout = next((outcome.layout for outcome in outcomes if outcome.values is not None), None)
        if layout is None:
            raise ProblemError(f"the function failed at all {len(outcomes)} first points, as in {outcomes[0].error}")
        if not self._has_warned and (failure := next((each for each in outcomes if each.values is None), None)):
            self._has_warned = True
            warnings.warn(f"skipping points that fail, the first with {failure.error}", TorchdecWarning, stacklevel=2)
        return table_of(outcomes, layout, cheap), layout


def known_of(problem: Problem) -> KnownCache | None:
    return problem.known if isinstance(problem, BlackBox) else None
