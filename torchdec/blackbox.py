"""Problems that are evaluated one NumPy point at a time, in this process or in workers."""

import functools
import math
import warnings
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .errors import ProblemError, SettingError, TorchdecWarning
from .outputs import Block
from .pointwise import Layout, Outcome, evaluate_points
from .problem import Blocks, Problem
from .processes import process_pool
from .settings import check_count


class BlackBox(Problem):
    """See `from_callable`."""

    is_black_box = True

    def __init__(self, fn: Callable[..., Any], bounds: Any, workers: int, on_error: str, **options: Any) -> None:
        for name in ("inequalities", "equalities"):
            if name in options:
                raise ProblemError(f"a black box has no separate {name}; return them from fn, as (f, g) or (f, g, h)")
        if on_error not in ("raise", "skip"):
            raise SettingError(f"on_error must be 'raise' or 'skip', not {on_error!r}")
        super().__init__(fn, bounds, **options)
        self.workers, self.on_error = check_count("workers", workers, low=1), on_error
        self._layout: Layout | None = None
        self._pool: Any = None
        self._has_warned = False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pool": None}

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        runs, count, _ = x.shape
        points = x.detach().cpu().numpy()
        rows = {name: value[:, 0].cpu().numpy() for name, value in params.items()}
        jobs = [
            (points[run, point].copy(), {name: value[run].copy() for name, value in rows.items()})
            for run in range(runs)
            for point in range(count)
        ]
        outcomes = self._evaluate(jobs)
        layout = self._agreed_layout(outcomes)
        lengths = [length for group in layout for _, length in group]
        failed = np.full(1 + sum(lengths), math.nan)
        table = np.stack([failed if outcome.values is None else outcome.values for outcome in outcomes], 1)
        parts = iter(torch.from_numpy(table).to(x.device, x.dtype).view(-1, runs, count).split([1, *lengths]))
        objective: list[Block] = [(None, next(parts))]
        return Blocks(objective, *([(name, next(parts)) for name, _ in group] for group in layout))

    def _evaluate(self, jobs: list[tuple[np.ndarray, dict[str, Any]]]) -> list[Outcome]:
        task = functools.partial(evaluate_points, self.functions[0].function, self.on_error == "skip")
        if self.workers == 1:
            return task(jobs)
        import loky

        if self._pool is None:
            self._pool = process_pool(self.workers)
            weakref.finalize(self, self._pool.shutdown, wait=False)
        # Several chunks for each worker even out points that take unequal times.
        length = math.ceil(len(jobs) / (16 * self.workers))
        try:
            chunks = [self._pool.submit(task, jobs[first : first + length]) for first in range(0, len(jobs), length)]
            return [outcome for chunk in chunks for outcome in chunk.result()]
        except BaseException as error:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
            if isinstance(error, loky.BrokenProcessPool):
                raise ProblemError("a worker died while it evaluated the function; try workers=1 to see why") from error
            raise

    def _agreed_layout(self, outcomes: list[Outcome]) -> Layout:
        errors = [outcome.error for outcome in outcomes if outcome.values is None]
        for outcome in outcomes:
            if self._layout is None and outcome.values is not None and math.isfinite(outcome.values[0]):
                self._layout = outcome.layout
        returned = [outcome for outcome in outcomes if outcome.values is not None]
        if self._layout is None and not returned:
            raise ProblemError(f"the function raised at all {len(outcomes)} first points, as in {errors[0]}")
        layout = self._layout or returned[0].layout
        for index, outcome in enumerate(outcomes):
            if outcome.values is not None and outcome.layout != layout:
                if math.isfinite(outcome.values[0]):
                    raise ProblemError("the function's constraints changed between points; return the same every time")
                outcomes[index] = Outcome(None)  # a bare NaN or infinity, for a point that failed
        if errors and not self._has_warned:
            self._has_warned = True
            warnings.warn(f"skipping points that fail, the first with {errors[0]}", TorchdecWarning, stacklevel=2)
        return layout


def from_callable(
    fn: Callable[..., Any], bounds: Any, *, workers: int = 1, on_error: str = "raise", **options: Any
) -> Problem:
    """A black box. `fn` gets one NumPy point (n,), and is called once for it.

    Args:
        fn: returns `f`, `(f, g)` or `(f, g, h)`, where g and h are numbers, sequences or name-keyed dicts. It gets its
            run's row of any `params` as keyword arguments.
        workers: processes that evaluate points side by side. Lambdas and closures will do.
        on_error: "raise" passes on an exception; "skip" counts the point in `Result.failures` and goes on.
        options: `integrality`, `params`, `equality_tolerance`, `name` and the like, as for `Problem`.
    """
    return BlackBox(fn, bounds, workers, on_error, **options)
