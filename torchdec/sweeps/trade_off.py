"""`trade_off`: the designs that are best for two objectives, by the epsilon-constraint method in a few sweeps."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..engine.devices import resolve_device
from ..engine.solver import progress_of, solve
from ..errors import ProblemError, SettingError, TorchdecWarning
from ..methods import AnyMethod, Auto, get_method
from ..problem.problem import Problem
from ..results.result import Result, join_results
from ..search.stop import Status, Stop
from ..support.settings import check_count
from .gaps import Gaps
from .limited import Limited

DEFAULT_POINTS = 50
_RUNS_AT_EACH_END, _MOST_ROUNDS = 4, 8
_ROUNDINGS = 16  # by which a limit is raised, so that the design at an end is sure to meet it
# A point between the ends starts from its neighbours, so it needs less than `auto` would take.
_BUDGET, _BUDGET_PER_VARIABLE, _LARGE = 12_000, 400, 100
_FIRST_SHARE = 0.3  # of the points, which are spaced evenly


@dataclass(frozen=True, eq=False)
class Front:
    """Feasible designs `x` (P, n) of which none is better in both `objectives` (P, 2) than another, by rising f.

    `result` is the sweep behind them, with a run for each.
    """

    x: Tensor
    objectives: Tensor
    result: Result

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return repr(self.result)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


def trade_off(
    problem: Problem, against: Any, points: int = DEFAULT_POINTS, *, method: AnyMethod = "auto", **options: Any
) -> Front:
    """Up to `points` designs along the curve of f against a second objective.

    Args:
        against: a function written like the objective; or the name of an inequality, whose value then becomes the
            second objective in place of a constraint.

    The other arguments are those of `solve`, and apply to each of its sweeps. Both ends of the curve are found first,
    so no range is needed.
    """
    return front_of(Limited(problem, against), points, method, **options)


def front_of(limited: Limited, points: int, method: AnyMethod, **options: Any) -> Front:
    points = check_count("points", points, low=2)
    if options.pop("runs", None) is not None:
        raise SettingError("trade_off makes a run for each point; give points in place of runs")
    if options.get("compile", "auto") == "auto" and limited.may_be_recorded:
        options["compile"] = True
    with progress_of(limited.name, options.pop("progress", False)) as show:
        sweeps = _Sweeps(limited, method, options)
        gaps, found = Gaps(), list[Result]()
        limits, starts = sweeps.first_limits(max(2, round(_FIRST_SHARE * points)))
        while len(limits) and len(found) < _MOST_ROUNDS:
            found.append(sweeps.solve(limited.with_limits(limits), x0=starts))
            result = replace(
                join_results(found), against=limited.against, is_sweep=True, seed=found[0].seed, seconds=sweeps.seconds
            )
            gaps = Gaps.of(
                result.objectives.double().numpy(),
                *(each.numpy() for each in (*result.params.values(), result.feasible)),
            )
            left = 0 if sweeps.is_cut_short else points - len(gaps.kept)
            show(1 - left / points)
            wanted, neighbours = gaps.next_limits(left if left < points / 5 or len(found) > 2 else left // 2)
            limits, starts = torch.from_numpy(wanted), result.x[neighbours]
    result = result[gaps.kept.tolist()]
    if not len(result):
        warnings.warn(
            f"no feasible design of {limited.name!r} was found, so the front is empty", TorchdecWarning, stacklevel=3
        )
    return Front(result.x, result.objectives, result)


class _Sweeps:
    """The solves of one trade-off. Each gets the next seed, and a checkpoint file of its own."""

    def __init__(self, limited: Limited, method: AnyMethod, options: dict[str, Any]) -> None:
        self._limited, self._method, self._options, self._count = limited, method, options, 0
        self.seed, self.seconds, self.is_cut_short = options.get("seed"), 0.0, False

    def solve(self, problem: Problem, **own: Any) -> Result:
        if self.seed is not None:
            own["seed"] = self.seed + self._count
        if (path := self._options.get("checkpoint")) is not None:
            own["checkpoint"] = f"{path}.{self._count}"
        if (
            problem.instances
            and self._options.get("stop") is None
            and type(get_method(self._method)) is Auto
            and problem.size < _LARGE
        ):
            own["stop"] = Stop(max_evaluations=_BUDGET + _BUDGET_PER_VARIABLE * problem.size)
        if self.is_cut_short:  # the starts alone
            own["callback"] = lambda solver: True
        result = solve(problem, self._method, **self._options | own)
        self.seed, self._count, self.seconds = result.seed - self._count, self._count + 1, self.seconds + result.seconds
        self.is_cut_short |= Status.INTERRUPTED in result.status or Status.CALLBACK in result.status
        return result

    def first_limits(self, count: int) -> tuple[Tensor, Tensor | None]:
        """From one end of the curve to the other, each with the designs at both ends (1, 2, n) to start from."""
        ends = [self.solve(each, runs=_RUNS_AT_EACH_END) for each in (self._limited, self._limited.swapped())]
        for name, end in zip(("f", self._limited.against), ends, strict=True):
            if Status.UNBOUNDED in end.status:
                raise ProblemError(f"{name} alone seems to fall without limit, so the curve has no end; bound it")
        starts = torch.stack([end.best.x for end in ends])[None]
        if not starts.isfinite().all():
            return torch.zeros(1, dtype=torch.float64, device="cpu"), None
        with torch.no_grad():
            seconds = (
                self._limited.swapped()
                .evaluate(starts.to(resolve_device(self._options.get("device", "cpu"))))
                .fun[0]
                .double()
                .cpu()
            )
        high, low = seconds.nan_to_num(0, 0, 0).tolist()
        room = _ROUNDINGS * torch.finfo(starts.dtype).eps * max(abs(high), abs(low))
        return torch.from_numpy(np.linspace(high + room, low + room, count if high > low else 1)), starts
