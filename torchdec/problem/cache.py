"""A black box's evaluations in SQLite, so that no point is paid for twice. docs/studies.md has the format."""

import json
import math
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import StorageError
from ..support.files import PathLike
from ..support.storage import FORMAT, DamagedFile, check_format
from .one_point import Job, Layout, Outcome

_APPLICATION_ID = 0x74646563  # "tdec"
_FIRST_WITH_DISTINCT_KEYS = 4  # of the formats
_LOCK_SECONDS = 60  # to wait while another process writes
_NO_SEED = -1  # of a row that was stored without noisy=True. No two NULLs would be one key
_TABLE = f"""(
    x TEXT NOT NULL, params TEXT NOT NULL, f REAL, g TEXT, h TEXT, error TEXT, timeout REAL, outputs TEXT,
    seed INTEGER NOT NULL DEFAULT {_NO_SEED}, PRIMARY KEY (x, params, seed)
)"""
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS about (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS evaluations {_TABLE};
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_count(value: Any) -> bool:
    return isinstance(value, int) and value >= 0


def _is_span(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_count, value))


_FACTS: dict[str, Callable[[Any], bool]] = {
    "seed": lambda value: isinstance(value, int) and 0 <= value < 2**63,
    "symmetric_rows": _is_count,
    "repaired_rows": _is_count,
    "groups": lambda value: isinstance(value, list) and all(map(_is_span, value)),
    "named_outputs": lambda value: isinstance(value, list) and all(map(_is_text, value)),
    "names": lambda value: value is None or (isinstance(value, list) and all(map(_is_text, value))),
}
"""What each of these may hold. The others are text."""


def key_of(job: Job) -> tuple[str, str]:
    point, params, _ = job
    return json.dumps(point.tolist()), json.dumps({name: params[name].tolist() for name in sorted(params)})


def _seed_in(columns: tuple[Any, ...]) -> Any:
    """Of a row's number and columns. Older formats lack it."""
    return next((seed for seed in columns[9:] if seed != _NO_SEED), None)


def _parts(values: Iterator[float], group: tuple[tuple[str | None, int], ...]) -> str:
    """g or h as a list, or as an object of lists where the function named them."""
    named = {name: [next(values) for _ in range(length)] for name, length in group}
    return json.dumps(named.get(None, named or []))


def _numbers(values: Any) -> list[float]:
    if not isinstance(values, list) or not all(isinstance(value, int | float) for value in values):
        raise TypeError(f"{values!r:.40} is not a list of numbers")
    return values


class Entry(NamedTuple):
    """An evaluation. Rows are numbered in the order in which they were added. `timeout` is one that ended it."""

    row: int
    job: Job
    outcome: Outcome
    timeout: float | None

    def stands(self, skip: bool, timeout: float | None) -> bool:
        """A stored failure stands only if failures are skipped, and one by timeout only if that is no longer now."""
        if self.outcome.has_returned:
            return True
        return skip and (self.timeout is None or (timeout or math.inf) <= self.timeout)


class Cache:
    """A file, or with None a database in memory. Each evaluation is committed as it is added."""

    def __init__(self, path: PathLike | None, read_only: bool = False) -> None:
        self.name = "the cache in memory" if path is None else str(path)
        self._is_up_to_date = False  # its table is known to have all of today's columns
        address = "file::memory:" if path is None else Path(path).absolute().as_uri() + "?mode=ro" * read_only
        with self._guarded():
            if path is not None and not read_only:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(
                address, uri=True, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False
            )
        try:
            self._prepare(read_only)
        except BaseException:
            self.close()
            raise

    def _prepare(self, read_only: bool) -> None:
        if not self._run("SELECT 1 FROM sqlite_master") and not read_only:
            with self._guarded():
                self._database.executescript(_SCHEMA)
        if self._run("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise StorageError(f"{self.name} is a database, but not a torchdec cache; choose another file")
        check_format(self._run("PRAGMA user_version")[0][0], self.name)
        self._is_up_to_date = "seed" in self._columns()

    def _columns(self) -> list[str]:
        return [name for (name,) in self._run("SELECT name FROM pragma_table_info('evaluations')")]

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, ValueError) as error:
            raise StorageError(f"cannot use {self.name} as a cache: {error}. What it held is left as it was") from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, AttributeError) as error:
            raise DamagedFile(f"{self.name} is damaged ({error}); restore it, or use another cache") from error

    def _run(self, statement: str, *values: Any) -> list[Any]:
        with self._guarded():
            return self._database.execute(statement, values).fetchall()

    def note(self, name: str, value: Any) -> None:
        if self.fact(name) != value:
            self._run("INSERT OR REPLACE INTO about VALUES (?, ?)", name, json.dumps(value))

    def recall(self, name: str, value: Any) -> Any:
        """What is on record under `name`, which becomes `value` if nothing is."""
        self._run("INSERT OR IGNORE INTO about VALUES (?, ?)", name, json.dumps(value))
        return self.fact(name)

    def fact(self, name: str) -> Any:
        with self._reading():
            rows = self._run("SELECT value FROM about WHERE name = ?", name)
            value = json.loads(rows[0][0]) if rows else None
            if rows and not _FACTS.get(name, _is_text)(value):
                raise TypeError(f"it has {value!r:.40} for its {name}")
            return value

    def find(self, job: Job) -> Entry | None:
        """With this very seed, or with none if the job has none."""
        query, key, seed = "SELECT rowid, * FROM evaluations WHERE x = ? AND params = ?", key_of(job), job[2]
        if self._is_up_to_date:
            rows = self._run(query + " AND seed = ?", *key, _NO_SEED if seed is None else seed)
        else:  # but another process may have added seeds since
            rows = [row for row in self._run(query, *key) if _seed_in(row) == seed]
        return self._entry(rows[0], job) if rows else None

    def add(self, job: Job, outcome: Outcome, timeout: float | None, is_outdated: bool = False) -> None:
        """An outcome as the function returned it. An error replaces values only if their row `is_outdated`."""
        columns: dict[str, Any] = {"error": outcome.error, "timeout": timeout if outcome.timed_out else None}
        if outcome.outputs is not None:
            self._bring_up_to_date()
            columns = {"outputs": json.dumps(outcome.outputs)}
        elif outcome.values is not None:
            values = iter(outcome.values)
            columns = {
                "f": next(values),
                "g": _parts(values, outcome.layout[0]),
                "h": _parts(values, outcome.layout[1]),
            }
        elif not is_outdated and (earlier := self.find(job)) and earlier.outcome.has_returned:
            return
        if job[2] is not None:
            self._bring_up_to_date()
            columns["seed"] = job[2]
        statement = f"INSERT OR REPLACE INTO evaluations (x, params, {', '.join(columns)}) VALUES (?, ?"
        self._run(statement + ", ?" * len(columns) + ")", *key_of(job), *columns.values())

    def _bring_up_to_date(self) -> None:
        """A file of an older format becomes one of this, since no older release could read outputs or seeds."""
        if self._is_up_to_date:
            return
        self.symmetric_rows()
        with self._guarded(), self._database:
            self._run("BEGIN IMMEDIATE")
            if "seed" not in (columns := self._columns()):  # a table's key cannot be altered
                kept = ", ".join(["rowid", *columns])
                self._run(f"CREATE TABLE wider {_TABLE}")
                self._run(f"INSERT INTO wider ({kept}) SELECT {kept} FROM evaluations")
                self._run("DROP TABLE evaluations")
                self._run("ALTER TABLE wider RENAME TO evaluations")
                self._run(f"PRAGMA user_version = {FORMAT}")
        self._is_up_to_date = True

    def size(self) -> int | None:
        """The number of variables, if it has their names or a point."""
        if names := self.fact("names"):
            return len(names)
        rows = self._run("SELECT x, params FROM evaluations ORDER BY rowid DESC LIMIT 1")
        return len(self._job(*rows[0])[0]) if rows else None

    def newest_row(self) -> int:
        return int(self._run("SELECT coalesce(max(rowid), 0) FROM evaluations")[0][0])

    def symmetric_rows(self) -> int:
        """How many of the first rows were added before format 4, when the keys of runs were symmetric."""
        is_older = self._run("PRAGMA user_version")[0][0] < _FIRST_WITH_DISTINCT_KEYS
        return int(self.recall("symmetric_rows", self.newest_row() if is_older else 0))

    def has_early_point(self, point: np.ndarray, rows: int) -> bool:
        """Whether x (n,) is in the first `rows`, with any params and any outcome."""
        return bool(
            self._run("SELECT 1 FROM evaluations WHERE x = ? AND rowid <= ?", key_of((point, {}, None))[0], rows)
        )

    def entries(self) -> list[Entry]:
        """All of them, in the order in which they returned."""
        rows = self._run("SELECT rowid, * FROM evaluations ORDER BY rowid")
        return [self._entry(row, self._job(row[1], row[2], _seed_in(row))) for row in rows]

    def _entry(self, columns: tuple[Any, ...], job: Job) -> Entry:
        row, _, _, fun, inequalities, equalities, error, timeout, *outputs = columns[:9]  # older formats lack the last
        if any(outputs):
            with self._reading():
                return Entry(row, job, Outcome(None, outputs=dict(json.loads(outputs[0]).items())), None)
        if error is None:
            return Entry(row, job, self._outcome(fun, inequalities, equalities), None)
        with self._reading():
            return Entry(row, job, Outcome(None, error=str(error)), None if timeout is None else float(timeout))

    def _job(self, x: str, params: str, seed: Any = None) -> Job:
        with self._reading():
            rows = {name: np.array(row)[()] for name, row in json.loads(params).items()}
            if any(row.dtype.kind not in "bif" for row in rows.values()):
                raise TypeError(f"{params:.40} are not numbers")
            if not (seed is None or _is_count(seed)):
                raise TypeError(f"{seed!r:.40} is not a seed")
            return np.array(_numbers(json.loads(x)), float), rows, seed

    def _outcome(self, fun: float | None, inequalities: str, equalities: str) -> Outcome:
        with self._reading():
            groups = [json.loads(text) for text in (inequalities, equalities)]
            named = [group if isinstance(group, dict) else {None: group} if _numbers(group) else {} for group in groups]
            layout: Layout = tuple(tuple((name, len(part)) for name, part in group.items()) for group in named)
            constraints = [value for group in named for part in group.values() for value in _numbers(part)]
            return Outcome(_numbers([math.nan if fun is None else fun, *constraints]), layout)

    def close(self) -> None:
        self._database.close()
