"""SciPy's and pymoo's functions as a black box calls them. It imports no torch, so that a worker starts quickly."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError
from ..kernels.tape.opcodes import UNDEFINED
from .one_point import as_real

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]
"""f (S,), g (K, S) and h (L, S) at S points."""


class Range(NamedTuple):
    """lower <= function(x, *args) <= upper, which is how SciPy states every constraint."""

    function: Callable[..., Any]
    lower: Any
    upper: Any
    args: Sequence[Any] = ()

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g (K, S) and h (L, S), from the function's values (M, S)."""
        try:
            lower, upper = (np.broadcast_to(np.asarray(side, float), len(values)) for side in (self.lower, self.upper))
        except ValueError:
            raise ProblemError(f"a constraint gave {len(values)} values, which its lb and ub do not match") from None
        if (lower > upper).any():
            raise ProblemError(f"a constraint has lb above ub: {lower} and {upper}")
        equal = lower == upper
        floors, ceilings = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        inequalities = [lower[floors, None] - values[floors], values[ceilings] - upper[ceilings, None]]
        return np.concatenate(inequalities), values[equal] - lower[equal, None]


def read_constraint(constraint: Any) -> Range:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    if isinstance(constraint, LinearConstraint):
        return Range(lambda x: constraint.A @ x, constraint.lb, constraint.ub)
    if isinstance(constraint, NonlinearConstraint):
        return Range(constraint.fun, constraint.lb, constraint.ub)
    if isinstance(constraint, Bounds):
        return Range(lambda x: x, constraint.lb, constraint.ub)
    kind = str(constraint.get("type")).lower() if isinstance(constraint, Mapping) else None
    if kind in ("eq", "ineq") and callable(constraint.get("fun")):
        # In a dict, "ineq" means fun(x) >= 0.
        upper = 0 if kind == "eq" else np.inf
        return Range(constraint["fun"], 0, upper, constraint.get("args", ()))
    raise ProblemError(
        f"cannot read the constraint {constraint!r:.80}; give a LinearConstraint, a NonlinearConstraint, Bounds, "
        "or a dict with 'type' ('eq' or 'ineq') and 'fun'"
    )


def _rows(values: Any, count: int) -> np.ndarray:
    array = np.asarray(as_real(values, "a constraint"), dtype=float)
    if count > 1 and array.shape[-1:] != (count,):
        raise ProblemError(f"with vectorized=True, a constraint must return shape (M, {count}), not {array.shape}")
    return array.reshape(-1, count)


@dataclass(frozen=True)
class ScipyFunctions:
    """From points (S, n) to their `Arrays`. Unless they are `vectorized`, S is 1.

    SciPy calls the objective at feasible points alone, so it may well fail at others. A local search needs it there
    too, so it is tried, and a failure at an infeasible point makes it `UNDEFINED`.
    """

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    ranges: Sequence[Range]
    vectorized: bool
    equality_tolerance: float
    returns_gradient: bool = False

    def __call__(self, points: np.ndarray) -> Arrays:
        count, none = len(points), np.empty((0, len(points)))
        parts = [each.split(_rows(each.function(self._as_given(points), *each.args), count)) for each in self.ranges]
        inequalities, equalities = (np.concatenate(side) for side in zip((none, none), *parts, strict=True))
        feasible = (inequalities <= 0).all(0) & (np.abs(equalities) <= self.equality_tolerance).all(0)
        if feasible.all():
            return self._objective(points, feasible), inequalities, equalities
        try:
            with np.errstate(all="ignore"):
                fun = self._objective(points, feasible)
        except ProblemError:
            raise
        except Exception:
            fun = np.full(count, math.nan)
            if feasible.any():
                fun[feasible] = self._objective(points[feasible], feasible[feasible])
        return np.where(feasible | np.isfinite(fun), fun, UNDEFINED), inequalities, equalities

    def _as_given(self, points: np.ndarray) -> np.ndarray:
        return points.T.copy() if self.vectorized else points[0].copy()

    def _objective(self, points: np.ndarray, feasible: np.ndarray) -> np.ndarray:
        value = np.asarray(self._without_gradient(self.fun(self._as_given(points), *self.args)))
        if value.size != len(points) or value.dtype == object:
            wanted = f"shape ({len(points)},), since vectorized=True" if self.vectorized else "a number"
            raise ProblemError(f"fun must return {wanted}, not {value!r:.80} of shape {value.shape}")
        value = value.ravel()
        if value.dtype.kind == "c":  # what Python's ** makes of a negative base, as it may at an infeasible point
            value = as_real(np.where(feasible | (value.imag == 0), value, math.nan), "fun")
        return value.astype(float)

    def _without_gradient(self, returned: Any) -> Any:
        is_pair = isinstance(returned, (tuple, list)) and len(returned) == 2
        if self.returns_gradient and not is_pair:
            raise ProblemError(f"with jac=True, fun must return (f, gradient), not {returned!r:.80}")
        if not self.returns_gradient and is_pair and np.ndim(returned[1]):
            raise ProblemError(
                f"fun must return f alone, not {returned!r:.80}; if that is (f, gradient), give jac=True"
            )
        return returned[0] if self.returns_gradient else returned


def _takes_seed(function: Callable[..., Any], args: Sequence[Any], is_offered: bool) -> bool:
    """Whether it has an argument `seed` that x and `args` leave open, and either needs one or one `is_offered`."""
    try:
        signature = inspect.signature(function)
        signature.bind_partial(None, *args, seed=0)
    except (TypeError, ValueError):
        return False
    seed = signature.parameters.get("seed")
    return seed is not None and (is_offered or seed.default is seed.empty)


class SeededScipyFunctions:
    """At a single point, with a seed for the objective and for each constraint that `takes` one."""

    def __init__(self, functions: ScipyFunctions, noisy: bool) -> None:
        calls = [(functions.fun, functions.args), *((each.function, each.args) for each in functions.ranges)]
        self._functions, self.takes = functions, [_takes_seed(*call, noisy) for call in calls]

    def __call__(self, point: np.ndarray, seed: int) -> Arrays:
        stated = self._functions
        given = zip([stated.fun, *(each.function for each in stated.ranges)], self.takes, strict=True)
        fun, *others = (partial(function, seed=seed) if takes else function for function, takes in given)
        ranges = [each._replace(function=function) for each, function in zip(stated.ranges, others, strict=True)]
        return replace(stated, fun=fun, ranges=ranges)(point[None])


@dataclass(frozen=True)
class PymooFunctions:
    """From points (S, n) to their `Arrays`. `readers` turn each number into the value of the variable of that name."""

    problem: Any
    readers: Mapping[str, Callable[[float], Any]]
    whole_type: type | None

    def __call__(self, points: np.ndarray) -> Arrays:
        x = points.astype(self.whole_type or points.dtype)
        if readers := self.readers.items():
            x = np.array([{name: read(value) for (name, read), value in zip(readers, row, strict=True)} for row in x])
        values = self.problem.evaluate(x, return_values_of=["F", "G", "H"], return_as_dictionary=True)
        none = np.empty((len(points), 0))
        fun, g, h = (np.transpose(none if values.get(name) is None else values[name]) for name in "FGH")
        return fun, g, h


@dataclass(frozen=True)
class OptionReader:
    """Gives pymoo the option that x stands for: by its number, or else by its index."""

    options: Sequence[Any]
    by_number: bool

    def __call__(self, value: float) -> Any:
        return min(self.options, key=lambda option: abs(option - value)) if self.by_number else self.options[int(value)]


@dataclass(frozen=True)
class OneAtATime:
    """A function of many points, as one of a single point."""

    function: Callable[[np.ndarray], Arrays]

    def __call__(self, point: np.ndarray) -> Arrays:
        return self.function(point[None])
