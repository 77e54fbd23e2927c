"""A black box's evaluations in SQLite, so that no point is paid for twice. docs/studies.md has the format."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import StorageError
from ..support.storage import FORMAT, PathLike, check_format
from .one_point import Job, Layout, Outcome

_APPLICATION_ID = 0x74646563  # "tdec"
_LOCK_SECONDS = 60  # to wait while another process writes
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS about (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS evaluations (
    x TEXT NOT NULL, params TEXT NOT NULL, f REAL, g TEXT, h TEXT, error TEXT, timeout REAL, PRIMARY KEY (x, params)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def _key(job: Job) -> tuple[str, str]:
    point, params = job
    return json.dumps(point.tolist()), json.dumps({name: params[name].tolist() for name in sorted(params)})


def _parts(values: Iterator[float], group: tuple[tuple[str | None, int], ...]) -> str:
    """g or h as a list, or as an object of lists where the function named them."""
    named = {name: [next(values) for _ in range(length)] for name, length in group}
    return json.dumps(named.get(None, named or []))


def _outcome(fun: float | None, inequalities: str, equalities: str) -> Outcome:
    groups = [json.loads(text) for text in (inequalities, equalities)]
    named = [group if isinstance(group, dict) else {None: group} if group else {} for group in groups]
    layout: Layout = tuple(tuple((name, len(part)) for name, part in group.items()) for group in named)
    constraints = [value for group in named for part in group.values() for value in part]
    return Outcome([math.nan if fun is None else fun, *constraints], layout)


class Cache:
    """A file, or with None a database in memory. Each evaluation is committed as it is added."""

    def __init__(self, path: PathLike | None, read_only: bool = False) -> None:
        self.name = "the cache in memory" if path is None else str(path)
        address = "file::memory:" if path is None else Path(path).absolute().as_uri() + "?mode=ro" * read_only
        with self._guarded():
            if path is not None and not read_only:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(
                address, uri=True, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False
            )
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        if not self._run("SELECT 1 FROM sqlite_master"):
            with self._guarded():
                self._database.executescript(_SCHEMA)
        if self._run("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise StorageError(f"{self.name} is a database, but not a torchdec cache; choose another file")
        check_format(self._run("PRAGMA user_version")[0][0], self.name)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, ValueError) as error:
            raise StorageError(f"cannot use {self.name} as a cache: {error}. What it held is left as it was") from error

    def _run(self, statement: str, *values: Any) -> list[Any]:
        with self._guarded():
            return self._database.execute(statement, values).fetchall()

    def recall(self, name: str, value: Any) -> Any:
        """What is on record under `name`, which becomes `value` if nothing is."""
        self._run("INSERT OR IGNORE INTO about VALUES (?, ?)", name, json.dumps(value))
        return self.fact(name)

    def fact(self, name: str) -> Any:
        with self._guarded():
            return next(
                (json.loads(text) for (text,) in self._run("SELECT value FROM about WHERE name = ?", name)), None
            )

    def find(self, job: Job, skip: bool, timeout: float | None) -> Outcome | None:
        """A stored failure stands only if failures are skipped, and one by timeout only if that is no longer now."""
        rows = self._run("SELECT f, g, h, error, timeout FROM evaluations WHERE x = ? AND params = ?", *_key(job))
        for fun, inequalities, equalities, error, allowed in rows:
            if error is None:
                with self._guarded():
                    return _outcome(fun, inequalities, equalities)
            if skip and (allowed is None or (timeout or math.inf) <= allowed):
                return Outcome(None, error=error)
        return None

    def add(self, job: Job, outcome: Outcome, timeout: float | None) -> None:
        row: tuple[Any, ...] = (None, None, None, outcome.error, timeout if outcome.timed_out else None)
        if outcome.values is not None:
            values = iter(outcome.values)
            row = (next(values), *(_parts(values, group) for group in outcome.layout), None, None)
        self._run("INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?)", *_key(job), *row)

    def witnesses(self) -> list[tuple[Job, Outcome]]:
        """The last and the first evaluation that had a finite f, which are likely to be far apart."""
        query = "SELECT x, params, f, g, h FROM evaluations WHERE abs(f) < 1e308 ORDER BY rowid {} LIMIT 1"
        rows = dict.fromkeys(row for order in ("DESC", "ASC") for row in self._run(query.format(order)))
        return [(self._job(x, params), _outcome(*values)) for x, params, *values in rows]

    def evaluations(self) -> Iterator[tuple[Job, Outcome]]:
        """All of them, in the order in which they returned."""
        for x, params, *values, error in self._run("SELECT x, params, f, g, h, error FROM evaluations ORDER BY rowid"):
            yield self._job(x, params), _outcome(*values) if error is None else Outcome(None, error=error)

    def _job(self, x: str, params: str) -> Job:
        with self._guarded():
            return np.array(json.loads(x)), {name: np.array(row)[()] for name, row in json.loads(params).items()}

    def close(self) -> None:
        self._database.close()
