"""A study in IOHprofiler's format, as `iohinspector` reads it: a JSON file and a table of progress for each cell."""

import contextlib
import json
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import SettingError, StorageError
from ..kernels.budgets import BUDGETS
from ..results.result import Result
from ..study.folder import file_stem
from ..support.files import PathLike, write_atomically
from .summaries import Summaries

_WRITER = "torchdec"
_PREFIX = "IOHprofiler_f"
# Infinity would make iohinspector's default scales infinite, and on those every finite value is the best there is.
_LEAST_INFEASIBLE_Y, _INFEASIBLE_MARGIN = 1e20, 10.0


class _Trail(NamedTuple):
    """What is known of the runs: the best feasible f within the rising `counts`, or infinity. Each is (k, runs)."""

    counts: np.ndarray
    fun: np.ndarray

    @classmethod
    def of(cls, result: Result) -> "_Trail":
        history, last = result.history, result.evaluations.numpy()
        parts: list[tuple[np.ndarray, Any, Any]] = [
            (np.ones_like(last[None]), np.inf, False),  # it is by this row that the reader finds a run's start
            (history.evaluations.numpy(), history.fun.numpy(), history.violation.numpy() == 0),
        ]
        if kept := history.milestones:
            parts += [
                (kept.reached_at.numpy(), kept.reached_fun.numpy(), kept.reached_at.numpy() > 0),
                (np.minimum(np.array(BUDGETS)[:, None], last), kept.fun.numpy(), kept.violation.numpy() == 0),
            ]
        counts = np.vstack([part[0] for part in parts]).clip(1)
        fun = np.vstack([np.where(is_known, f, np.full(at.shape, np.inf)) for at, f, is_known in parts])
        order = np.lexsort([fun, counts], axis=0)
        return cls(np.take_along_axis(counts, order, 0), np.minimum.accumulate(np.take_along_axis(fun, order, 0)))


def _raw_y(fun: np.ndarray, result: Result) -> np.ndarray:
    """An error is not negative, since the reader takes its logarithm."""
    return fun if result.best_known is None else (fun - result.best_known).clip(0)


def _runs(result: Result, trail: _Trail, infeasible_y: float) -> tuple[list[dict[str, Any]], str]:
    """Their records, and their rows: a run's first, each improvement, and its last."""
    values, records, lines = _raw_y(trail.fun, result), [], []
    is_written = np.vstack([np.ones(len(result), bool), values[1:] < values[:-1]])
    answers = zip(result.x.tolist(), result.fun.tolist(), result.feasible.tolist(), strict=True)
    for run, (x, answer, is_feasible) in enumerate(answers):
        # The reader drops a row that repeats the one before, even if that is another run's, and with it a whole run.
        worst = math.nextafter(infeasible_y, math.inf) if run % 2 else infeasible_y
        written, length, fun = is_written[:, run], int(trail.counts[-1, run]), float(trail.fun[-1, run])
        rows = dict(
            zip(trail.counts[written, run].tolist(), values[written, run].clip(max=worst).tolist(), strict=True)
        )
        found_at, y = max(rows.items())
        lines += ["evaluations raw_y", *(f"{count} {value!r}" for count, value in (rows | {length: y}).items())]
        best = {"evals": found_at, "y": y, "x": x if is_feasible and answer == fun else []}
        records.append({"instance": 1, "evals": length, "best": best, "f": fun if fun < math.inf else None})
    return records, "".join(f"{line}\n" for line in lines)


def _infeasible_y(results: dict[str, Result], trails: dict[str, _Trail]) -> float:
    """Above all that any method has for a feasible point of the problem."""
    values = (_raw_y(trails[method].fun, result) for method, result in results.items())
    highest = max(float(each[each < math.inf].max(initial=0)) for each in values)
    return min(max(_LEAST_INFEASIBLE_Y, _INFEASIBLE_MARGIN * highest), math.nextafter(sys.float_info.max, 0))


def _write_problem(folder: Path, suite: str, number: int, problem: str, results: dict[str, Result]) -> None:
    trails = {method: _Trail.of(result) for method, result in results.items()}
    infeasible_y = _infeasible_y(results, trails)
    for method, result in results.items():
        path = folder / file_stem(method) / f"{_PREFIX}{number}_{file_stem(problem)}.json"
        runs, rows = _runs(result, trails[method], infeasible_y)
        # The reader evaluates these as Python, so they must never hold a user's text.
        numbers = {
            "best_known": result.best_known,
            "infeasible_y": infeasible_y,
            "negated": bool(result.is_negated),
            "exact": bool(result.history.milestones and result.best_known is not None),
        }
        about = {
            "version": _WRITER,
            "suite": suite,
            "function_id": number,
            "function_name": problem,
            "maximization": False,
            "algorithm": {"name": method, "info": f"{result.method}, seed {result.seed}"},
            "experiment_attributes": [{name: repr(value)} for name, value in numbers.items() if value is not None],
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [{"dimension": result.x.shape[1], "path": f"{path.stem}.dat", "runs": runs}],
        }
        write_atomically(path.with_suffix(".dat"), rows.encode())
        write_atomically(path, json.dumps(about, allow_nan=False).encode())


def _remove_earlier(folder: Path) -> None:
    """Only what an export wrote, and the copy in Parquet that the reader would prefer to a new table."""
    for path in list(folder.glob(f"*/{_PREFIX}*.json")):
        try:
            with path.open("rb") as file:
                is_ours = file.read(len(opening := json.dumps({"version": _WRITER})[:-1])) == opening.encode()
            for suffix in (".parquet", ".dat", ".json") if is_ours else ():
                path.with_suffix(suffix).unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"cannot replace {path}: {error.strerror}") from error
        with contextlib.suppress(OSError):  # it is not empty
            path.parent.rmdir()


def save_ioh(summaries: Summaries, folder: PathLike) -> int:
    """In place of any earlier export there. Returns the number of cells."""
    study = summaries.study
    suites, methods = {name: group for group, names in summaries.groups.items() for name in names}, study.methods
    if not (problems := [name for name in study.problems if name in suites]):
        raise SettingError("--ioh needs a finished cell that is no sweep or trade-off, whose runs are of one problem")
    _remove_earlier(Path(folder))
    numbers, count = {name: number for number, name in enumerate(study.manifest["problems"], 1)}, 0
    for problem in problems:
        results = {method: study[problem, method] for method in methods if (problem, method) in study.results}
        _write_problem(Path(folder), suites[problem], numbers[problem], problem, results)
        count += len(results)
    return count
