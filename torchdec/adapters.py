"""Problems written for SciPy or pymoo."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .blackbox import from_callable
from .errors import ProblemError
from .problem import Blocks, Problem


class _ArrayProblem(Problem):
    """A black box that takes all points at once: `fn` maps (S, n) to f (S,), g (K, S) and h (L, S)."""

    is_black_box = True

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        points = x.detach().cpu().numpy().reshape(-1, self.size)
        parts = (np.array(part, dtype=float) for part in self.functions[0].function(points))
        tensors = (torch.from_numpy(part).to(x.device, x.dtype) for part in parts)
        fun, g, h = (part.reshape(part.numel() // len(points), *x.shape[:2]) for part in tensors)
        return Blocks([(None, fun)], [(None, g)], [(None, h)])


class _Range(NamedTuple):
    """lower <= function(x) <= upper, which is how SciPy states every constraint."""

    function: Callable[[np.ndarray], Any]
    lower: Any
    upper: Any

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


def _read_constraint(constraint: Any) -> _Range:
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

    if isinstance(constraint, LinearConstraint):
        return _Range(lambda x: constraint.A @ x, constraint.lb, constraint.ub)
    if isinstance(constraint, NonlinearConstraint):
        return _Range(constraint.fun, constraint.lb, constraint.ub)
    if isinstance(constraint, Bounds):
        return _Range(lambda x: x, constraint.lb, constraint.ub)
    kind = str(constraint.get("type")).lower() if isinstance(constraint, Mapping) else None
    if kind in ("eq", "ineq") and callable(constraint.get("fun")):
        # In a dict, "ineq" means fun(x) >= 0.
        upper = 0 if kind == "eq" else np.inf
        return _Range(lambda x: constraint["fun"](x, *constraint.get("args", ())), 0, upper)
    raise ProblemError(
        f"cannot read the constraint {constraint!r:.80}; give a LinearConstraint, a NonlinearConstraint, Bounds, "
        "or a dict with 'type' ('eq' or 'ineq') and 'fun'"
    )


def from_scipy(
    fun: Callable[..., Any],
    bounds: Any,
    constraints: Any = (),
    args: Any = (),
    integrality: Any = None,
    vectorized: bool = False,
    **options: Any,
) -> Problem:
    """A problem from the arguments of `scipy.optimize.differential_evolution`, or `minimize`'s constraint dicts.

    With `vectorized`, functions get x of shape (n, S), as in SciPy. A constraint with lb == ub is an equality.
    `options` are those of `from_callable`, or with `vectorized` those of `Problem`.
    """
    if hasattr(bounds, "lb"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), -1)
    several = isinstance(constraints, (list, tuple))
    ranges = [_read_constraint(each) for each in (constraints if several else [constraints]) if each]
    args = args if isinstance(args, (tuple, list)) else (args,)

    def evaluate(x: np.ndarray, count: int) -> tuple[Any, np.ndarray, np.ndarray]:
        none = np.empty((0, count))
        parts = [each.split(_rows(each.function(x.copy()), count, "a constraint")) for each in ranges]
        inequalities, equalities = (np.concatenate(side) for side in zip((none, none), *parts, strict=True))
        return fun(x.copy(), *args), inequalities, equalities

    def evaluate_all(points: np.ndarray) -> tuple[Any, ...]:
        value, inequalities, equalities = evaluate(points.T, len(points))
        if np.size(value) != len(points):
            raise ProblemError(f"with vectorized=True, fun must return shape ({len(points)},), not {np.shape(value)}")
        return value, inequalities, equalities

    if vectorized:
        return _ArrayProblem(evaluate_all, bounds, integrality=integrality, **options)
    return from_callable(lambda x: evaluate(x, 1), bounds, integrality=integrality, **options)


def _rows(values: Any, count: int, source: str) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if count > 1 and array.shape[-1:] != (count,):
        raise ProblemError(f"with vectorized=True, {source} must return shape (M, {count}), not {array.shape}")
    return array.reshape(-1, count)


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """A problem from a single-objective pymoo `Problem` or `ElementwiseProblem`. `options` are those of `Problem`."""
    if not all(hasattr(problem, name) for name in ("n_obj", "xl", "xu", "evaluate")):
        raise ProblemError(f"expected a pymoo problem, not {type(problem).__name__}")
    if problem.n_obj != 1:
        raise ProblemError(f"the pymoo problem has {problem.n_obj} objectives; torchdec minimises one")
    options.setdefault("name", problem.name())
    variables = getattr(problem, "vars", None)
    if variables:
        kinds = [type(variable).__name__ for variable in variables.values()]
        if "Choice" in kinds:
            raise ProblemError("pymoo's Choice variables have no order; code each as an Integer")
        bounds = [
            (0, 1) if kind == "Binary" else each.bounds for kind, each in zip(kinds, variables.values(), strict=True)
        ]
        casts = [{"Real": float, "Binary": bool}.get(kind, int) for kind in kinds]
        options.setdefault("integrality", [cast is not float for cast in casts])
    elif problem.xl is None or problem.xu is None:
        raise ProblemError("the pymoo problem has no bounds; give it xl and xu")
    else:
        bounds = np.stack([problem.xl, problem.xu], -1).tolist()
        options.setdefault("integrality", problem.vtype is not None and np.dtype(problem.vtype).kind in "iub")

    def evaluate_all(points: np.ndarray) -> tuple[np.ndarray, ...]:
        x = points.copy()
        if variables:
            rows = ([cast(value) for cast, value in zip(casts, row, strict=True)] for row in points)
            x = np.array([dict(zip(variables, row, strict=True)) for row in rows])
        elif options["integrality"] is True:
            x = x.astype(problem.vtype)
        values = problem.evaluate(x, return_values_of=["F", "G", "H"], return_as_dictionary=True)
        none = np.empty((len(points), 0))
        return tuple(np.transpose(none if values.get(name) is None else values[name]) for name in "FGH")

    return _ArrayProblem(evaluate_all, bounds, **options)
