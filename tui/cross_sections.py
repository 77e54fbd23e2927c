"""A problem's values along one variable, with the others held at an answer. Only this runs a study's problem."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from torchdec import Problem, Result
from torchdec.catalog.sources import Source
from torchdec.errors import ProblemError, SettingError
from torchdec.problem.recheck import find_change
from torchdec.study.reopening import reference_of, source_of
from torchdec.study.watching import Look

from .feed import Feed
from .resuming import ONLY_IF_TRUSTED, files_among, working_folder
from .session import Session

_POINTS, BLACK_BOX_POINTS = 200, 10  # across a variable's range
_NEAR = np.geomspace(1e-6, 0.03, 30)  # further points on each side of the answer, as shares of the range, for a zoom
_COSTS = f"A black box is called about {BLACK_BOX_POINTS + 1} times for each variable that you look at."
_lock = threading.Lock()  # a problem is not made to be called by two threads


class Reopening(NamedTuple):
    """`source` runs the problem's file, in `folder`. The user must first agree to the `question`, if there is one."""

    source: Callable[[], Source]
    folder: Path
    question: str = ""


def reopening_of(feed: Feed, look: Look, problem: str) -> Reopening:
    if isinstance(feed, Session) and feed.runner:
        source = feed.runner.plan.problems[problem]
        if feed.is_solving and not look.study.about(problem)["builtin"]:
            raise SettingError("the job is using your problems; wait for its end, or cancel it")
        return Reopening(lambda: source, Path.cwd(), _COSTS * source.load().is_black_box)
    assert feed.folder
    files = files_among([reference_of(look.study, problem)])
    folder = working_folder(look, feed.folder, files) if files else Path.cwd()
    question = f"That runs {files[0]} in {folder}. {ONLY_IF_TRUSTED}\n\n{_COSTS}" if files else ""

    def unchanged_source() -> Source:
        source = source_of(look.study, problem)
        stored = look.study.about(problem)["identity"]
        if changed := [name for name, now in source.identity().items() if stored.get(name, now) != now]:
            raise ProblemError(f"{problem} is no longer the problem of this study: its {changed[0]} changed")
        return source

    return Reopening(unchanged_source, folder, question)


class Section(NamedTuple):
    """At the values `x` (k,) of one variable: `outputs` (k, 1 + K + L), which are NaN where they failed."""

    x: np.ndarray
    outputs: np.ndarray
    is_feasible: np.ndarray
    is_log: bool


class CrossSections:
    """Through the answer of a result of one run. Each variable is evaluated when it is first asked for."""

    def __init__(self, reopening: Reopening, answer: Result) -> None:
        self._reopening, self._answer = reopening, answer
        self._problem: Problem | None = None
        self._known: dict[int, Section] = {}
        self.is_abandoned = False

    def along(self, variable: int) -> Section:
        with _lock:
            if variable not in self._known:
                with self._problem_in_use() as problem:
                    self._known[variable] = self._evaluate(problem, variable)
            return self._known[variable]

    @contextlib.contextmanager
    def _problem_in_use(self) -> Iterator[Problem]:
        with contextlib.chdir(self._reopening.folder):
            problem = self._problem or self._reopening.source().load()
            try:
                problem.begin(self._answer.seed, may_recall_seed=False)
                if self._problem is None:
                    if not self._answer.x.isfinite().all():
                        raise ProblemError("this run has no answer yet")
                    if change := find_change(problem, [self._answer.stored_points()], self._device):
                        raise ProblemError(change)
                    self._problem = problem
                yield problem
            finally:
                problem.release()

    @property
    def _device(self) -> torch.device:
        """The problem's constants may be there."""
        device = torch.device(self._answer.device)
        return device if device.type != "cuda" or torch.cuda.is_available() else torch.device("cpu")

    def _evaluate(self, problem: Problem, variable: int) -> Section:
        answer = self._answer.x[0]
        values = torch.from_numpy(_values_of(problem, variable, float(answer[variable]))).to(answer.dtype)
        lower, upper = problem.bounds.reshape(-1, 2)[variable]
        is_inside = (lower <= values.double()) & (values.double() <= upper)  # float32 may have rounded one out
        values = values[is_inside].unique()
        points = answer.repeat(len(values), 1)
        points[:, variable] = values
        # One point that raises would take a whole batch with it, and a black box's others would be paid for twice.
        rows = None if problem.is_black_box else self._rows(problem, points)
        if rows is None:
            failed = np.full((1, 2 + len(self._answer.constraint_names)), math.nan)
            each_row = (None if self.is_abandoned else self._rows(problem, point[None]) for point in points)
            rows = np.concatenate([failed if row is None else row for row in each_row])
        return Section(values.double().numpy(), rows[:, 1:], rows[:, 0] == 0, variable in problem.variables.logs)

    def _rows(self, problem: Problem, points: torch.Tensor) -> np.ndarray | None:
        """(k, 2 + K + L): the violation, f, g and h. None if the problem raises, or has no values there."""
        try:
            with torch.no_grad():
                found = problem.evaluate(points.to(self._device))
        except Exception:
            return None
        columns = found.violation[:, None], found.fun[:, None], found.inequalities, found.equalities
        is_whole = found.inequalities.shape[1] + found.equalities.shape[1] == len(self._answer.constraint_names)
        return torch.cat(columns, 1).double().cpu().numpy() if is_whole else None


def _values_of(problem: Problem, variable: int, answer: float) -> np.ndarray:
    """Across its range, and at the answer. On a side without a bound they go as far again as the answer's size."""
    kinds, (lower, upper) = problem.variables, problem.bounds.reshape(-1, 2)[variable].tolist()
    count, reach = BLACK_BOX_POINTS if problem.is_black_box else _POINTS, abs(answer) or 1.0
    if options := kinds.catalogues.get(variable):
        return np.append(np.take(options, np.linspace(0, len(options) - 1, count).round().astype(int)), answer)
    lower, upper = answer - reach if math.isinf(lower) else lower, answer + reach if math.isinf(upper) else upper
    forth, back = (np.log, np.exp) if variable in kinds.logs else (np.asarray, np.asarray)
    low, middle, high = forth([lower, answer, upper])
    near = [] if problem.is_black_box else [middle + side * (high - low) * _NEAR for side in (-1, 1)]
    values: np.ndarray = back(np.concatenate([np.linspace(low, high, count), *near])).clip(lower, upper)
    return np.append(values.round() if variable in kinds.integers else values, answer)
