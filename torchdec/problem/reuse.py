"""Holding a cache against the black box as it is now, before its evaluations are used."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ..errors import ProblemError, StorageError, TorchdecWarning
from ..support.storage import DamagedFile
from ..support.text import counted
from .cache import Cache, Entry
from .comparison import OutcomeComparison, Simulate
from .fingerprint import data_digests, digest
from .one_point import Job, Outcome
from .problem import Problem
from .provenance import Provenance
from .requirements import as_required
from .witnesses import dtype_of, failure_to_try, has_failed, witnesses_among

_SAME_OPTION = float(np.finfo(np.float32).eps)  # as a share of it, since a solve in float32 has stored it rounded


def description_of(problem: Problem) -> dict[str, str]:
    """What gives a stored x and its params their meaning. Bounds and kinds of number only say which x are wanted."""
    labels = problem.variables.as_json()["labels"]
    return {"param names": ", ".join(sorted(problem.params)), "labels": digest(labels)}


def refuse_other_description(store: Cache, problem: Problem) -> None:
    if (size := store.size()) not in (None, problem.size):
        raise _refusal(store.name, f"its number of variables changed from {size} to {problem.size}")
    now = description_of(problem)
    then = {name: store.fact(name) for name in now}
    is_older = then["labels"] is None and store.fact("bounds") is not None  # its labels are within another digest
    if is_older and problem.variables.labels and store.fact("variables") != data_digests(problem)["variables"]:
        raise _refusal(store.name, "its variables changed")
    if changed := [name for name in now if then[name] not in (None, now[name])]:
        raise _refusal(store.name, f"its {changed[0]} changed")


def refuse_unfit_points(name: str, entries: Sequence[Entry], problem: Problem) -> None:
    if any(x.shape != (problem.size,) or own.keys() != problem.params.keys() for _, (x, own, _), *_ in entries):
        raise DamagedFile(f"{name} is damaged: a point does not fit its variables and params")


def _refusal(name: str, change: str) -> StorageError:
    return StorageError(f"{name} belongs to another problem: {change}; undo that, or use another cache")


def usable(entry: Entry, problem: Problem) -> Entry | None:
    """With f, g and h as the problem states them now; or None if it lacks an output that those need."""
    try:
        return entry._replace(outcome=as_required(entry.outcome, problem.requirements))
    except ProblemError:
        return None


def rows_for(problem: Problem, entries: Sequence[Entry], as_evidence: bool) -> list[Entry]:
    """A noisy problem's repeats have seeds, and no other row has. Either kind is evidence of a noisy problem's mean."""
    return [each for each in entries if (each.job[2] is not None) == problem.noisy or (problem.noisy and as_evidence)]


def are_allowed(problem: Problem, x: np.ndarray) -> np.ndarray:
    """bool (k,): which points (k, n) lie within the bounds of some run, with whole integers and listed options."""
    variables, bounds = problem.variables, problem.bounds.numpy().reshape(-1, problem.size, 2)
    is_allowed, x = np.ones(len(x), bool), x.copy()
    for place, options in variables.catalogues.items():
        nearest = np.array(options)[np.abs(x[:, place, None] - options).argmin(1)]
        is_allowed &= np.abs(x[:, place] - nearest) <= _SAME_OPTION * np.abs(nearest)
        x[:, place] = nearest
    integers = x[:, list(variables.integers)]
    is_inside = np.zeros(len(x), bool)
    for lower, upper in np.unique(bounds, axis=0).transpose(0, 2, 1):
        is_inside |= ((lower <= x) & (x <= upper)).all(1)
    return np.asarray(is_allowed & is_inside & (integers == integers.round()).all(1))


class CacheCheck:
    """Of the cache of this `name`, for one solve. Rows up to `inherited` were there before the solve.

    `fresh` are evaluations that the check has made and that the cache lacks.
    """

    def __init__(self, name: str, provenance: Provenance, inherited: float = math.inf) -> None:
        self._name, self._provenance, self._inherited = name, provenance, inherited
        self._checked, self._alike, self._left_out = set[int](), set[int](), set[int]()
        self._comparison, self._failed = OutcomeComparison(), set[int]()
        self.fresh: list[tuple[Job, Outcome]] = []

    def try_witnesses(self, problem: Problem, entries: Sequence[Entry], simulate: Simulate) -> None:
        """In each group that has points at which the function may be called. It is refused if they all differ."""
        entries = [entry for entry in entries if entry.outcome.has_returned]
        refuse_unfit_points(self._name, entries, problem)
        x = np.array([entry.job[0] for entry in entries]).reshape(-1, problem.size)
        needed = problem.requirements.needed if problem.requirements else []
        named = tuple(dict.fromkeys([*self._provenance.named, *needed]))
        self._provenance = self._provenance._replace(named=named)
        self._comparison = OutcomeComparison(needed, named if needed else (), dtype_of(x))
        groups: dict[int, list[Entry]] = {}
        for entry in (entries[place] for place in are_allowed(problem, x).nonzero()[0].tolist()):
            groups.setdefault(self._provenance.group_of(entry.row), []).append(entry)
        changes = {group: self._try_group(problem, group, own, simulate) for group, own in groups.items()}
        self._left_out = {group for group, change in changes.items() if change}
        if change := next(filter(None, changes.values()), None):
            if not self._alike:
                raise _refusal(self._name, change)
            count = sum(self._provenance.group_of(entry.row) in self._left_out for entry in entries)
            notice = f"leaving out {counted(count, 'point')} that {self._name} has from another function: {change}"
            warnings.warn(notice, TorchdecWarning, stacklevel=2)
        self._failed = {entry.row for entry in entries if has_failed(entry.outcome, problem)}
        if self._failed:
            self._try_failure(problem, [entry for own in groups.values() for entry in own], simulate)

    def _try_failure(self, problem: Problem, entries: Sequence[Entry], simulate: Simulate) -> None:
        """If one that the function returned has been repaired, any other may have been."""
        served = list(filter(None, (usable(entry, problem) for entry in entries if not self.disowns(entry))))
        failed, others = ([each for each in served if (each.row in self._failed) == kind] for kind in (True, False))
        if entry := failure_to_try(problem, failed, others, self._comparison.dtype):
            now = simulate(self._comparison.job_of(entry))
            self._checked.add(entry.row)
            if now.has_returned and not has_failed(now, problem):
                self._provenance = self._provenance._replace(repaired_rows=max(self._failed))
                self.fresh.append((entry.job, now))

    def _try_group(self, problem: Problem, group: int, entries: Sequence[Entry], simulate: Simulate) -> str | None:
        whole, partial, fresh, is_alike = [], [], [], False
        for entry in (each for each in entries if not has_failed(each.outcome, problem)):
            if stated := usable(entry, problem):
                whole.append(stated)
            elif self._comparison.shared(entry.outcome, entry.outcome):
                partial.append(entry)
        for entry in witnesses_among(problem, whole, partial, self._comparison.dtype):
            now = simulate(self._comparison.job_of(entry))
            if entry.outcome.values or self._comparison.shared(entry.outcome, now):
                if change := self._comparison.change(problem, entry, now, simulate):
                    return change
                is_alike = True
            self._checked.add(entry.row)
            fresh += [] if entry.outcome.values else [(entry.job, now)]
        self._alike |= {group} if is_alike else set()
        self.fresh += fresh
        return None

    def record(self, store: Cache) -> None:
        """Before the solve adds a row. Its rows join only groups that it has seen to agree with its function."""
        self._provenance.continued(int(self._inherited), self._alike).write_to(store)

    def set_apart(self, store: Cache) -> None:
        """For a change that the witnesses did not show, so that this solve's rows do not spoil the earlier ones."""
        if self._inherited < store.newest_row():
            Provenance.of(store).continued(int(self._inherited), ()).write_to(store)

    def disowns(self, entry: Entry) -> bool:
        """Whether the function has been seen to change since it gave this entry."""
        if entry.row <= self._provenance.repaired_rows and entry.row in self._failed:
            return True
        return entry.row <= self._inherited and self._provenance.group_of(entry.row) in self._left_out

    def is_in_doubt(self, problem: Problem, entry: Entry, now: Outcome) -> bool:
        """Whether `confirm` must pass before the entry is replaced by what the function returned `now`."""
        if self.disowns(entry) or not now.has_returned or has_failed(entry.outcome, problem):
            return False
        comparison = self._comparison
        return bool(comparison.shared(entry.outcome, now)) and not comparison.is_plainly_same(entry.outcome, now)

    def confirm(self, problem: Problem, entry: Entry, simulate: Simulate, now: Outcome | None = None) -> None:
        """Raise unless the function still gives this entry's values, if this solve has not seen that yet."""
        if now is None and (entry.row > self._inherited or entry.row in self._checked or not entry.outcome.values):
            return
        now = now or simulate(self._comparison.job_of(entry))
        if change := self._comparison.change(problem, entry, now, simulate):
            raise _refusal(self._name, change)
        self._checked.add(entry.row)
