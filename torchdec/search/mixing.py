"""Refusing a function whose value at a point depends on the other points of the call, as `nn.Softmax(dim=1)` makes it.

Every point that a function sees is counted, so it cannot be given any for a test. Instead the operations of one call
are noted, and repeated with half of the points moved. The shapes and the random numbers are the same, so the other half
keep their values to the bit unless an operation reaches across points. Only if they do not is the function asked.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..errors import ProblemError
from ..problem.functions import POINTS_ADVICE
from ..problem.problem import ConstraintNames, Problem
from ..support.text import number, plain, vector
from .operation_log import OperationLog

Params = dict[str, Tensor]
Call = Callable[[Tensor, Params], Tensor]
"""From searched points (n, runs, P) and their params to f, g and h (m, runs, P)."""

# Operations across points may cancel, as the shift in a log-sum-exp does. What they leave is taken for rounding up to
# this many errors of the largest number computed, but always below and never above these shares of an output's range.
# The first share allows for an integrator whose steps the whole batch shares.
_SUMMED_ROUNDINGS, _NEGLIGIBLE_SHARE, _MATERIAL_SHARE = 64, 1e-6, 1e-2
_OWN_ROUNDINGS = 8  # of a value itself, on top of that
_NORMALISING = frozenset({"_softmax", "_log_softmax", "softmax", "log_softmax"})
_REDUCING = frozenset({"mean", "sum", "std", "var", "amax", "amin", "max", "min", "median", "logsumexp"})


class _Trial(NamedTuple):
    """Other points and params for a call, in which those that are `kept` (runs, P) are as they were."""

    points: Tensor
    params: Params
    kept: Tensor


class Mixed(NamedTuple):
    """At the searched `point` (n,), that `output` is `before` in one call and `after` in another."""

    point: Tensor
    output: int
    before: float
    after: float

    def as_error(self, problem: Problem, names: ConstraintNames) -> ProblemError:
        name = ("f", *names.inequalities, *names.equalities)[self.output]
        x = vector(problem.variables.decode(self.point).tolist(), 6)
        return ProblemError(
            f"the points of a call affect each other: at x = {x}, {plain(name)} is {number(self.before, 9)}, but "
            f"{number(self.after, 9)} beside other points. {POINTS_ADVICE}"
        )


class MixingCheck:
    """It `is_due` until it has watched a call with several points in a run."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.is_due = not (problem.is_pure or problem.is_black_box)
        self._has_seen_single_points = False

    def watch(self, call: Call, points: Tensor, params: Params) -> tuple[Tensor, Mixed | None]:
        """What `call` gives, and any proof of mixing."""
        is_single = points.shape[-1] == 1
        if points.is_meta or (is_single and self._has_seen_single_points):
            return call(points, params), None
        log = OperationLog()
        outputs = log.watch(lambda: call(points, params), [points, *params.values()])
        if is_single and _works_along_points(log, points.shape[1]):  # one point cannot show what that does
            return outputs, self.watch(call, torch.cat([points, _moved(points, self._problem)], -1), params)[1]
        for trial in _trials(points, params, self._problem) if log.is_whole else ():
            suspected = _suspicion(log, points, params, outputs, trial)
            if suspected and (mixed := _confirmed(points, outputs, call(trial.points, trial.params), *suspected)):
                return outputs, mixed
        self.is_due, self._has_seen_single_points = is_single, is_single
        return outputs, None


def _works_along_points(log: OperationLog, runs: int) -> bool:
    """Whether a call with one point in each run normalised or reduced along axis 1 of a tensor (runs, 1, ...)."""
    for operation, arguments, _, _ in log.steps:
        name = getattr(operation, "__name__", "").partition(".")[0]
        if name in _NORMALISING | _REDUCING and len(arguments) > 1:
            shape, axes = log.shapes[arguments[0]], arguments[1] if isinstance(arguments[1], list) else [arguments[1]]
            # With two axes it may as well be a sum over the one variable of a flattened batch.
            is_batch = shape[:2] == (runs, 1) and (len(shape) > 2 or name in _NORMALISING)
            if is_batch and any(type(axis) is int and axis % len(shape) == 1 for axis in axes):
                return True
    return False


def _moved(points: Tensor, problem: Problem) -> Tensor:
    """The points (n, runs, P), halfway to the farther side of the box; and integers all the way.

    They all move the same way, so that a mean moves too. If the boxes differ, a side is the nearest of them all.
    """
    lower, upper = problem.searched_bounds.reshape(-1, problem.size, 2).unbind(-1)
    is_real = problem.is_real[:, None, None].to(points.device)
    lower, upper = (side[:, None, None].to(points.dtype).to(points.device) for side in (lower.amax(0), upper.amin(0)))
    least, most, middle = points.amin(-1, True), points.amax(-1, True), points.mean(-1, True)
    reach = middle.abs().clamp_min(1)  # past the points, where a bound is missing
    lower = lower.where(lower.isfinite(), least - reach).minimum(least)
    upper = upper.where(upper.isfinite(), most + reach).maximum(most)
    rises = upper - middle > middle - lower
    return torch.where(is_real, (points + upper.where(rises, lower)) / 2, upper.floor().where(rises, lower.ceil()))


def _trials(points: Tensor, params: Params, problem: Problem) -> Iterator[_Trial]:
    """Each colour of a chequerboard in turn, so that neighbours along both axes differ; then other runs' params."""
    _, runs, count = points.shape
    if runs * count == 1:
        return
    run, point = (torch.arange(length, device=points.device) for length in (runs, count))
    moved, is_black = _moved(points, problem), (run[:, None] + point) % 2 == 0
    for kept in (is_black, ~is_black):
        yield _Trial(points.where(kept, moved), params, kept)
    if params and runs > 1:
        firsts = {name: each[:1].expand_as(each).clone() for name, each in params.items()}
        yield _Trial(points, firsts, (run == 0)[:, None].expand(runs, count))


def _gaps(first: Tensor, second: Tensor) -> Tensor:
    """Infinite between a number and NaN, and zero between two NaNs."""
    are_same = (first == second) | (first.isnan() & second.isnan())
    return (first - second).abs().nan_to_num(math.inf, math.inf).masked_fill(are_same, 0)


def _suspicion(
    log: OperationLog, points: Tensor, params: Params, outputs: Tensor, trial: _Trial
) -> tuple[Tensor, Tensor] | None:
    """The kept outputs (m, runs, P) that change by more than rounding in a repetition, and the room for that."""
    largest, eps = 0.0, torch.finfo(points.dtype).eps

    def measure(tensor: Tensor) -> None:
        nonlocal largest, eps
        if tensor.is_floating_point() and tensor.numel() and tensor.layout == torch.strided:
            largest = max(largest, float(tensor.abs().nan_to_num(0, 0).max()))
            eps = max(eps, torch.finfo(tensor.dtype).eps)

    try:
        after = log.repeated([trial.points, *trial.params.values()])
        if torch.equal(after.where(trial.kept, outputs), outputs):
            return None
        before = log.repeated([points, *params.values()], measure)  # it lacks dropout, so may differ from the call
    except Exception:  # the operations do not suit the moved points, which proves nothing
        return None
    both = torch.cat([before, after], -1).flatten(1)
    is_finite = both.isfinite()
    ranges = both.where(is_finite, -math.inf).amax(-1) - both.where(is_finite, math.inf).amin(-1)
    ranges = ranges.nan_to_num(0, 0, 0)[:, None, None]
    room = (_MATERIAL_SHARE * ranges).clamp_max(_SUMMED_ROUNDINGS * eps * largest).maximum(_NEGLIGIBLE_SHARE * ranges)
    room = room + _OWN_ROUNDINGS * eps * before.abs().nan_to_num(0, 0)
    suspects = (_gaps(before, after) > room) & trial.kept
    return (suspects, room) if suspects.any() else None


def _confirmed(points: Tensor, before: Tensor, after: Tensor, suspects: Tensor, room: Tensor) -> Mixed | None:
    """From the function's own outputs. A repetition can mislead, since it does not see what Python did with values."""
    for output, run, point in (suspects & (_gaps(before, after) > room)).nonzero()[:1].tolist():
        return Mixed(points[:, run, point], output, float(before[output, run, point]), float(after[output, run, point]))
    return None
