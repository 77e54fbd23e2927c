"""Holding stored points against a problem as it is now, before stored work is reused."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..kernels.tape.opcodes import UNDEFINED
from ..support.text import number, vector
from .noisy_change import KeptCall, NoisyComparison, StoredCall
from .problem import ConstraintNames, Difference, Problem

BLACK_BOX_POINTS = 2
"""Stored points at which a black box is called again."""
_MOST_POINTS = 1000  # of each cell, for a tensor problem
_REPEATS = 5  # further evaluations that may show a mismatch to be noise
_REPEATS_OF_A_BATCH = 16  # for each kept call of a noisy function of many points
# A stored best value is the luckiest of many, so it lies well outside the range of a few new ones.
_NOISE_RANGES = 5
# Repeats are moved by this many rounding errors, which shows how far another batch or device could round.
_JITTER = {torch.float64: 512, torch.float32: 4}


class StoredPoints(NamedTuple):
    """Points (k, n), the best first, with their f, g and h (k, 1 + K + L) and the run (k,) that each belongs to.

    A noisy problem is held against its `kept_calls` instead.
    """

    x: Tensor
    outputs: Tensor
    runs: Tensor
    names: ConstraintNames
    kept_calls: Sequence[KeptCall] = ()

    def first(self, count: int) -> "StoredPoints":
        return StoredPoints(self.x[:count], self.outputs[:count], self.runs[:count], self.names)


Evaluate = Callable[[Tensor, Tensor], tuple[Tensor, ConstraintNames]]
"""From points (k, n) and their runs (k,) to f, g and h (k, 1 + K + L) and the constraints' names."""


def find_change(problem: Problem, stored: Sequence[StoredPoints], device: torch.device) -> str | None:
    """How the problem differs from the one that gave the `stored` values, or None if it does not seem to."""
    if problem.objective is None:
        return None
    problem = problem.as_stated
    if problem.noisy:
        cells = [each for each in stored if each.kept_calls][: 1 if problem.is_black_box else None]
        with torch.random.fork_rng(devices=[]):
            return next(filter(None, (_noisy_change(problem, each, device) for each in cells)), None)
    stored = [each.first(_MOST_POINTS) for each in stored if len(each.x)]
    if problem.is_black_box and stored:
        stored = [each.first(math.ceil(BLACK_BOX_POINTS / len(stored))) for each in stored[:BLACK_BOX_POINTS]]
    evaluate = partial(_evaluate, problem, device)
    return next(filter(None, (compare(problem, points, evaluate) for points in stored)), None)


def _evaluate(problem: Problem, device: torch.device, x: Tensor, runs: Tensor) -> tuple[Tensor, ConstraintNames]:
    with torch.no_grad():
        blocks = problem.call(x[:, None].to(device), problem.params_like(x.dtype, device, runs))
    return blocks.stack()[0][..., 0].T.cpu(), blocks.names()


def _noisy_change(problem: Problem, stored: StoredPoints, device: torch.device) -> str | None:
    names, dtype = ["f", *stored.names.inequalities, *stored.names.equalities], stored.x.dtype
    problem.expect(stored.names)  # the only point of a call may fail

    def again(call: KeptCall) -> np.ndarray | None:
        """Other constraints differ in every value."""
        x = torch.tensor([[call["x"]]], dtype=dtype, device=device)
        params = problem.params_like(dtype, device, slice(call["run"], call["run"] + 1))
        with torch.no_grad():
            values = problem.call_with_seed(x, params, call["seed"]).stack()[0].flatten().cpu().double().numpy()
        if not np.isfinite(values).all():
            return None
        return values if len(values) == len(names) else np.full(len(names), math.nan)

    whole = [call for call in stored.kept_calls if None not in call["values"]]
    comparison = NoisyComparison(names, torch.finfo(dtype).eps, has_failed=len(whole) < len(stored.kept_calls))
    if whole and whole[0]["seed"] is None:  # they come from batches, which round otherwise and may share their noise
        comparison = comparison._replace(eps=torch.finfo(torch.float32).eps, fewest_repeats=_REPEATS_OF_A_BATCH)
    return comparison.change(
        [StoredCall(np.array(each["x"]), np.array(each["values"]), partial(again, each)) for each in whole]
    )


def compare(problem: Problem, stored: StoredPoints, evaluate: Evaluate, objective: str = "f") -> str | None:
    """The first difference that neither rounding nor noise explains. If there is none, each point is evaluated once."""
    now, names = evaluate(stored.x, stored.runs)
    if (counts := tuple(map(len, names))) != (before := tuple(map(len, stored.names))):
        return f"the problem's functions changed: it had {before} (inequalities, equalities), and now has {counts}"
    then, now = _comparable(stored.outputs), _comparable(now)
    rounding = _rounding(then, torch.finfo(stored.x.dtype).eps)
    lowest, highest = now.clone(), now.clone()
    for repeat in range(_REPEATS + 1):
        noise = _NOISE_RANGES * (highest - lowest).nan_to_num(0, 0)
        agrees = (then == highest) | (then == lowest) | ((then - now).abs() <= rounding + noise)
        if not len(rows := (~agrees).any(-1).nonzero()[:, 0]):
            if repeat and not problem.differences:
                problem.differences += _differences(stored.x, (objective, *itertools.chain(*names)), then, now)
            return None
        if repeat < _REPEATS:
            moved = _jittered(problem, stored.x[rows], stored.runs[rows], repeat)
            again = _comparable(evaluate(moved, stored.runs[rows])[0])
            lowest[rows], highest[rows] = lowest[rows].minimum(again), highest[rows].maximum(again)
    row, column = (~agrees).nonzero()[0].tolist()
    name = (objective, *names.inequalities, *names.equalities)[column]
    return (
        f"the problem's functions changed: at x = {vector(stored.x[row].tolist(), 6)}, {name} was "
        f"{number(float(then[row, column]), 12)} and is now {number(float(now[row, column]), 12)}"
    )


def _differences(x: Tensor, names: Sequence[str], then: Tensor, now: Tensor) -> list[Difference]:
    """The widest in each output, of values (k, m) at points (k, n)."""
    gaps, rows = (then - now).abs().nan_to_num(0, 0).max(0)
    places = [(int(rows[column]), column) for column in gaps.nonzero()[:, 0].tolist()]
    return [Difference(x[at[0]].tolist(), names[at[1]], float(then[at]), float(now[at])) for at in places]


def is_explained(then: Tensor, now: Tensor, ranges: Tensor, eps: float) -> bool:
    """Whether values (k, m) differ only by rounding, or by noise whose `ranges` (m,) are known."""
    then, now = _comparable(then), _comparable(now)
    return bool(((then == now) | ((then - now).abs() <= _rounding(then, eps) + _NOISE_RANGES * ranges)).all())


def _rounding(values: Tensor, eps: float) -> Tensor:
    return values.abs().nan_to_num(0, 0) * math.pow(eps, 0.75)


def _comparable(outputs: Tensor) -> Tensor:
    """Every kind of missing value as infinity, which equals itself."""
    return torch.where(outputs.isfinite() & (outputs != UNDEFINED), outputs, math.inf)


def _jittered(problem: Problem, x: Tensor, runs: Tensor, repeat: int) -> Tensor:
    """The points (k, n) with their reals moved very slightly, in another direction for each `repeat`."""
    direction = ((repeat + 1) * torch.arange(1, x.shape[1] + 1, dtype=x.dtype, device="cpu")).cos()
    moved = x * (1 + _JITTER[x.dtype] * torch.finfo(x.dtype).eps * direction)
    lower, upper = (problem.bounds[runs] if problem.bounds.ndim == 3 else problem.bounds).unbind(-1)
    moved = torch.where(problem.is_real & (moved >= lower) & (moved <= upper), moved, x)
    return torch.where(torch.from_numpy(problem.admits(moved.numpy()))[:, None], moved, x)
