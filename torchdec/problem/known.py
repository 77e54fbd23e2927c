"""The evaluations of another cache, which a solve takes as evidence that costs nothing."""

import contextlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import SettingError, StorageError, TorchdecWarning
from ..support.files import PathLike
from .cache import Cache, Entry, key_of
from .fingerprint import digest
from .noisy_reuse import check_kind
from .one_point import Job, Layout, Outcome
from .outcomes import first_layout
from .problem import Problem
from .provenance import Provenance
from .reuse import CacheCheck, are_allowed, refuse_other_description, refuse_unfit_points, rows_for

_LOGARITHM_ROUNDING = 1e-13  # of x, on its way to searched coordinates and back


class KnownCache:
    """What the file held when it was read, so nothing here changes if it `is_own`: the problem's cache, which grows.

    `usable` gives an entry its f, g and h, or is None if the entry says nothing of this problem.
    """

    def __init__(self, path: Any, problem: Problem, own: PathLike | None, usable: Callable[[Entry], Entry | None]):
        if not isinstance(path, str | os.PathLike) or path == "":
            raise SettingError(f"known must be the path of a cache, not {path!r:.80}")
        self.name, self.is_own = str(path), own is not None and Path(own).resolve() == Path(path).resolve()
        if not (self.is_own or Path(path).is_file()):
            fault = "is a folder" if Path(path).is_dir() else "does not exist"
            raise StorageError(f"known must be the file that an earlier solve had as its cache, and {path} {fault}")
        with contextlib.closing(Cache(path, read_only=not self.is_own)) as store:
            refuse_other_description(store, problem)
            entries, self._provenance = store.entries(), Provenance.of(store)
        refuse_unfit_points(self.name, entries, problem)
        self._problem, self.check = problem, CacheCheck(self.name, self._provenance)
        self._stored = list(filter(None, map(usable, rows_for(problem, entries, as_evidence=True))))
        self.entries: list[Entry] = []
        self.cut_to(entries[-1].row if entries else 0)
        if entries and not self.entries:
            notice = f"no point in {path} has all the values that this problem needs, so none is known"
            warnings.warn(notice, TorchdecWarning, stacklevel=2)

    def cut_to(self, last_row: int) -> None:
        """Forget later rows, as a checkpoint's solve never knew them."""
        self._stored = [entry for entry in self._stored if entry.row <= last_row]
        entries = [entry for entry in self._stored if not self.check.disowns(entry)]
        self.layout: Layout | None = first_layout([entry.outcome for entry in entries])
        self.last_row, self.entries = last_row, entries if self.layout else []  # failures alone show no constraints
        self._by_key = {key_of(entry.job): entry for entry in self.entries}
        self._allowed: dict[str, list[Entry]] = {}
        self._digest: str | None = None
        x, variables = np.array([entry.job[0] for entry in self.entries]), self._problem.variables
        places = are_allowed(self._problem, x.reshape(-1, variables.size)).nonzero()[0].tolist()
        for entry in (self.entries[place] for place in places):
            point, params, _ = entry.job
            self._allowed.setdefault(key_of(entry.job)[1], []).append(entry)
            if variables.logs:  # no logarithm may give this very x
                seen_as = variables.decode(variables.encode(torch.from_numpy(point))).numpy()
                if np.allclose(seen_as, point, rtol=_LOGARITHM_ROUNDING, atol=0):
                    self._by_key.setdefault(key_of((seen_as, params, None)), entry)

    @property
    def digest(self) -> str:
        """Of which points are known, and their values."""
        self._digest = self._digest or digest(*((key_of(entry.job), entry.outcome.values) for entry in self.entries))
        return self._digest

    def find(self, job: Job) -> Entry | None:
        """What stands in for a call. For a noisy problem nothing does."""
        return None if self._problem.noisy else self._by_key.get(key_of(job))

    def entries_with(self, params: dict[str, Any]) -> list[Entry]:
        """Those with these params, at allowed values within the bounds, in the order in which they returned."""
        return self._allowed.get(key_of((np.empty(0), params, None))[1], [])

    def designs(self, params: dict[str, Any]) -> np.ndarray:
        """Their x (k, n)."""
        return np.array([entry.job[0] for entry in self.entries_with(params)]).reshape(-1, self._problem.size)

    def try_witnesses(self, simulate: Callable[[Job], Outcome]) -> None:
        check = check_kind(self._problem)(self.name, self._provenance)
        check.try_witnesses(self._problem, self._stored, simulate)
        self.follow(check)

    def follow(self, check: CacheCheck) -> None:
        """Forget what this check of the file disowns."""
        self.check = check
        if [entry.row for entry in self._stored if not check.disowns(entry)] != [entry.row for entry in self.entries]:
            self.cut_to(self.last_row)
