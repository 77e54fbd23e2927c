"""`trade_off`: the designs that are best for two objectives, by the epsilon-constraint method in a few sweeps."""

import contextlib
import html
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..engine.devices import resolve_device
from ..engine.solver import progress_of
from ..errors import SettingError, TorchdecWarning
from ..methods import AnyMethod
from ..problem.problem import Problem
from ..results.result import Result
from ..search.stop import Status, Stop
from ..support.interrupts import Interrupts
from ..support.settings import check_count
from ..support.text import counted
from .allowance import Allowance
from .designs import Designs, as_sweep
from .ends import RUNS_FOR_TIES, Ends
from .limited import Limited
from .limited_black_box import limited_of
from .stages import Stages

DEFAULT_POINTS = 50
_RUNS_AT_EACH_END, _MOST_ROUNDS = 4, 8
_FIRST_SHARE = 0.3  # of the points, which are spaced evenly
_STEPS_OF_A_RUN = 15  # of a local search, at n + 2 evaluations each. A run that cannot have them is not worth making


@dataclass(frozen=True, eq=False)
class Front:
    """Feasible designs `x` (P, n) of which none is better in both `objectives` (P, 2) than another, by rising f.

    `result` is the sweep behind them, with a run for each. `evaluations` also counts the runs that gave no design.
    """

    x: Tensor
    objectives: Tensor
    result: Result
    evaluations: int

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"{self.result!r}\n{counted(self.evaluations, 'evaluation')} in all"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def trade_off(
    problem: Problem,
    against: Any,
    points: int = DEFAULT_POINTS,
    *,
    method: AnyMethod = "auto",
    total: Stop | None = None,
    **options: Any,
) -> Front:
    """Up to `points` designs along the curve of f against a second objective.

    Ctrl-C returns the front so far with a warning, and with a `checkpoint` the same call goes on from there.

    Args:
        against: a function written like the objective; or the name of an inequality, whose value then becomes the
            second objective in place of a constraint.
        total: `max_evaluations` and `max_seconds` for the whole front, where `stop` limits each of its runs.

    The other arguments are those of `solve`, and apply to each of its sweeps. Both ends of the curve are found first,
    so no range is needed.
    """
    if (known := options.pop("known", None)) is not None and isinstance(problem, Problem):
        problem = problem.knowing(known)  # once, so that all its solves know the same
    limited = limited_of(problem, against)
    with Interrupts(problem.objective) as interrupts:
        front, is_interrupted = _traced(limited, points, method, Allowance(total), options)
    if is_interrupted:
        interrupts.absorbed("the trade-off")
    return front


def front_of(limited: Limited, points: int, method: AnyMethod, **options: Any) -> Front:
    """For a study, which must not store a part of a front as the whole. So Ctrl-C is raised."""
    front, is_interrupted = _traced(limited, points, method, Allowance(None), options)
    if is_interrupted:
        raise KeyboardInterrupt
    return front


class _Plan(NamedTuple):
    """The runs that a front makes, if it can pay for them all."""

    at_each_end: int
    for_ties: int
    points: int

    @classmethod
    def within(cls, evaluations: float, points: int, size: int, stop: Any) -> "_Plan":
        """Repeats at the ends go first, then points, and last the ties."""
        each = _STEPS_OF_A_RUN * (size + 2)
        runs = evaluations / min(each, (stop.max_evaluations or each) if isinstance(stop, Stop) else each)
        if runs >= 2 * _RUNS_AT_EACH_END + RUNS_FOR_TIES + points:
            return cls(_RUNS_AT_EACH_END, RUNS_FOR_TIES, points)
        for_ties = RUNS_FOR_TIES if runs >= 2 * RUNS_FOR_TIES else 0
        return cls(1, for_ties, max(2, min(points, int(runs) - 2 - for_ties)))


def _traced(
    limited: Limited, points: int, method: AnyMethod, allowance: Allowance, options: dict[str, Any]
) -> tuple[Front, bool]:
    """The front, and whether Ctrl-C ended it."""
    points = check_count("points", points, low=2)
    if options.pop("runs", None) is not None:
        raise SettingError("trade_off makes a run for each point; give points in place of runs")
    can_replay = resolve_device(options.get("device", "cpu")).type == "cpu"
    if options.get("compile", "auto") == "auto" and limited.may_be_recorded and can_replay:
        options["compile"] = True
    plan = _Plan.within(allowance.evaluations_left, points, limited.size, options.get("stop"))
    shows_progress = options.pop("progress", False)
    stages, designs = Stages(limited, method, options, allowance), Designs(limited)
    ends = Ends(limited, stages, designs)
    try:
        with progress_of(limited.name, shows_progress) as show:
            _sweep(limited, plan, stages, ends, designs, show)
        if not stages.cut_by and len(designs):
            limited.confirm_designs(designs.result.x[designs.gaps().at_most(points)])
    except KeyboardInterrupt:
        stages.cut_by = Status.INTERRUPTED
        with contextlib.suppress(KeyboardInterrupt):
            ends.list_designs()
    finally:
        limited.release()
    result = designs.result[designs.gaps().at_most(points).tolist()] if len(designs) else _no_designs(limited, stages)
    result = replace(result, seed=result.seed if stages.seed is None else stages.seed, seconds=allowance.seconds)
    if not len(result) and not stages.cut_by:
        notice = f"no feasible design of {limited.name!r} was found{' within total' * allowance.is_limited}"
        warnings.warn(f"{notice}, so the front is empty", TorchdecWarning, stacklevel=3)
    return Front(result.x, result.objectives, result, allowance.evaluations), stages.cut_by == Status.INTERRUPTED


def _sweep(
    limited: Limited, plan: _Plan, stages: Stages, ends: Ends, designs: Designs, show: Callable[[float], None]
) -> None:
    stages.later = plan.for_ties + plan.points
    limits, starts = ends.first_limits(plan.at_each_end, max(2, round(_FIRST_SHARE * plan.points)))
    stages.later -= len(limits)
    for rounds in range(1, _MOST_ROUNDS + 1):
        if not len(limits) or (result := stages.solve(limited.with_limits(limits), x0=starts)) is None:
            return
        designs.add(result)
        is_replayed = stages.is_next_of_format_3  # which has its sweeps first, each placed by the earlier ones alone
        if plan.for_ties and not is_replayed:
            stages.later = max(plan.points - len(designs.gaps().kept), 0) + plan.for_ties // 2
            ends.settle()
        gaps = designs.gaps(of_sweeps_alone=is_replayed)
        left = plan.points - len(gaps.kept)
        show(min(1 - left / plan.points, 1))
        wanted, neighbours = gaps.next_limits(left if left < plan.points / 5 or rounds > 2 else left // 2 or left)
        if not len(wanted):
            return
        limits, starts, stages.later = torch.from_numpy(wanted), designs.result.x[neighbours], left - len(wanted)


def _no_designs(limited: Limited, stages: Stages) -> Result:
    blank = stages.blank()
    shaped = as_sweep(blank, blank.fun[:, None].expand(-1, 2), limited, is_swapped=True)
    return replace(shaped, against=limited.against, is_sweep=True)[[]]
