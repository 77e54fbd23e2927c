"""Holding a cache against the black box as it is now, before its evaluations are used."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError, StorageError
from ..support.storage import DamagedFile
from .cache import Cache, Entry
from .fingerprint import data_digests, digest
from .one_point import Job, Outcome
from .outcomes import names_in
from .problem import ConstraintNames, Problem
from .recheck import BLACK_BOX_POINTS, StoredPoints, compare
from .requirements import Requirements, as_required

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
    if any(x.shape != (problem.size,) or own.keys() != problem.params.keys() for _, (x, own), *_ in entries):
        raise DamagedFile(f"{name} is damaged: a point does not fit its variables and params")


def _refusal(name: str, change: str) -> StorageError:
    return StorageError(f"{name} belongs to another problem: {change}; undo that, or use another cache")


def usable(entry: Entry, problem: Problem) -> Entry | None:
    """With f, g and h as the problem states them now; or None if it lacks an output that those need."""
    try:
        return entry._replace(outcome=as_required(entry.outcome, problem.requirements))
    except ProblemError:
        return None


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


def _rank(outcome: Outcome, tolerance: float) -> tuple[float, float]:
    assert outcome.values
    fun, *values = outcome.values
    count = sum(length for _, length in outcome.layout[0])
    violation = sum(max(each, 0) for each in [*values[:count], *(abs(each) - tolerance for each in values[count:])])
    return math.inf if math.isnan(violation) else violation, fun


class CacheCheck:
    """Of the cache of this `name`, for one solve. `simulate` calls the function at a job, past any cache.

    Rows up to `inherited` were there before the solve.
    """

    def __init__(self, name: str, inherited: float = math.inf) -> None:
        self._name, self._inherited, self._checked = name, inherited, set[int]()
        self._dtype: type[np.floating] = np.float64

    def try_witnesses(self, problem: Problem, entries: Sequence[Entry], simulate: Callable[[Job], Outcome]) -> None:
        """Among the points that the function may be called at: the best, and the first, which is likely far from it."""
        refuse_unfit_points(self._name, entries, problem)
        x = np.array([entry.job[0] for entry in entries]).reshape(-1, problem.size)
        self._dtype = _dtype_of(x)
        allowed = (entries[place] for place in are_allowed(problem, x).nonzero()[0].tolist())
        finite = [each for each in allowed if each.outcome.values and math.isfinite(each.outcome.values[0])]
        ranked = sorted(finite, key=lambda entry: _rank(entry.outcome, problem.equality_tolerance))
        witnesses: dict[int, Entry] = {}
        for order in (ranked, finite, finite[::-1]):
            entry = next((each for each in order if problem.admits(each.job[0][None].astype(self._dtype))[0]), None)
            witnesses |= {entry.row: entry} if entry else {}
        for entry in list(witnesses.values())[:BLACK_BOX_POINTS]:
            self.confirm(problem, entry, simulate)

    def confirm(self, problem: Problem, entry: Entry, simulate: Callable[[Job], Outcome]) -> None:
        """Raise unless the function still gives this entry's values, if this solve has not seen that yet."""
        if entry.row > self._inherited or entry.row in self._checked or not entry.outcome.values:
            return
        stored, names = _compared(entry.outcome, problem.requirements)
        point, own = entry.job
        params = {name: each.astype(self._dtype) if each.dtype.kind == "f" else each for name, each in own.items()}

        def evaluate(x: Tensor, runs: Tensor) -> tuple[Tensor, ConstraintNames]:
            outcome = simulate((x[0].numpy(), params))
            if outcome.values is None or not math.isfinite(outcome.values[0]):
                return stored * math.nan, names
            return _compared(outcome, problem.requirements)

        x, run = torch.from_numpy(point[None].astype(self._dtype)), torch.zeros(1, dtype=torch.int64, device="cpu")
        objective = problem.requirements.objective if problem.requirements else "f"
        if change := compare(problem, StoredPoints(x, stored, run, names), evaluate, objective):
            raise _refusal(self._name, change)
        self._checked.add(entry.row)


def _compared(outcome: Outcome, requirements: Requirements | None) -> tuple[Tensor, ConstraintNames]:
    """The values (1, m) by which a change is noticed, with the names of all but the first.

    Of named outputs only the needed ones count, since another may be a time or a file's name.
    """
    if requirements and outcome.outputs:
        needed = requirements.values_in(outcome.outputs)
        row = [value for part in needed.values() for value in part]
        outcome = Outcome(row, (tuple((name, len(part)) for name, part in list(needed.items())[1:]), ()))
    return torch.from_numpy(np.array([outcome.values], float)), names_in(outcome.layout)


def _dtype_of(x: np.ndarray) -> type[np.floating]:
    """In which the function got the points (k, n). A cache does not say, but only float32 gives such fractions."""
    with np.errstate(over="ignore"):
        is_plain = (x == x.round()) | (x == x.astype(np.float16))
        return np.float32 if (x == x.astype(np.float32)).all() and not is_plain.all() else np.float64
