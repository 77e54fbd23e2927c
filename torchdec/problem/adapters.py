"""Making a black box of a plain function, or of a problem written for SciPy or pymoo."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError
from ..support.files import PathLike
from .blackbox import BlackBox
from .cheap import CheapInequalities
from .foreign import (
    Arrays,
    OneAtATime,
    OptionReader,
    PymooFunctions,
    ScipyFunctions,
    SeededScipyFunctions,
    read_constraint,
)
from .problem import DEFAULT_EQUALITY_TOLERANCE, Blocks, Problem
from .requirements import Requirements
from .variables import Choice, Integer, Real

_FOR_SINGLE_POINTS = {"workers": 1, "on_error": "raise", "timeout": None, "cache": None, "cheap_inequalities": None}
"""Options that need the points one at a time, with the values that do not."""
_SCIPY_S_DIFFERENCES = ("2-point", "3-point", "cs")


def from_callable(
    fn: Callable[..., Any],
    bounds: Any,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    require: Mapping[str, tuple[float | None, float | None]] | None = None,
    workers: int = 1,
    on_error: str = "raise",
    timeout: float | None = None,
    cache: bool | PathLike | None = None,
    cheap_inequalities: Callable[[np.ndarray], Any] | None = None,
    **options: Any,
) -> Problem:
    """A black box. `fn` gets one NumPy point (n,), and is called once for it.

    Args:
        fn: returns `f`, `(f, g)` or `(f, g, h)`, where g and h are numbers, sequences or name-keyed dicts. It gets its
            run's row of any `params` as keyword arguments. With `minimize` or `maximize` it returns a dict of raw
            outputs by name instead, in which None or NaN marks a failure. With `noisy=True`, an argument named
            `seed` gets an int in [0, 2^31) in each call.
        minimize, maximize: the output that is the objective. With `maximize`, f is its negative.
        require: the (least, most) of other outputs, with None for no limit. Equal ends make an equality.
        workers: processes that evaluate points side by side. Lambdas and closures will do.
        on_error: "raise" passes on an exception; "skip" counts the point in `Result.failures` and goes on. A timeout
            and the death of a worker are errors too.
        timeout: seconds for one point, after which it is ended with the processes that it started. `fn` then runs in
            a worker, even if there is only one.
        cache: True to remember evaluations in memory, or an SQLite file in which each is kept as it returns.
        cheap_inequalities: a function of x alone, which returns a number, a sequence or a name-keyed dict. `fn` is
            called only where all of those are <= 0, and no other point counts as an evaluation.
        options: `integrality`, `params`, `equality_tolerance`, `name`, `noisy` and the like, as for `Problem`.
    """
    cheap = None if cheap_inequalities is None else CheapInequalities(cheap_inequalities)
    requirements = Requirements.of(minimize, maximize, require)
    return BlackBox(fn, bounds, workers, on_error, timeout, cache, cheap, requirements, **options)


class _ArrayProblem(Problem):
    """A black box that takes all points at once: its function maps (S, n) to their `Arrays`."""

    is_black_box = True

    def call(self, x: Tensor, params: Mapping[str, Tensor]) -> Blocks:
        points = x.detach().cpu().numpy().reshape(-1, self.size)
        parts = (np.array(part, dtype=float) for part in self.functions[0].function(points))
        tensors = (torch.from_numpy(part).to(x.device, x.dtype) for part in parts)
        fun, g, h = (part.reshape(part.numel() // len(points), *x.shape[:2]) for part in tensors)
        return Blocks([(None, fun)], [(None, g)], [(None, h)])

    def knowing(self, path: PathLike) -> Problem:
        """A cache holds single points."""
        single = from_callable(OneAtATime(self.functions[0].function), self.bounds)
        own = {name: getattr(single, name) for name in ("objective", "_functions")}
        vars(single).update(vars(self), **own)
        return single.knowing(path)


def _black_box(function: Callable[[np.ndarray], Arrays], bounds: Any, batched: bool, **options: Any) -> Problem:
    if named := sorted(options.keys() & {"minimize", "maximize", "require"}):
        raise ProblemError(f"{named[0]} needs a function that returns a dict of outputs; use from_callable")
    if isinstance(function, ScipyFunctions):
        seeded = SeededScipyFunctions(function, options.get("noisy") is True)
        if any(seeded.takes):  # each point has its own, so they go one at a time
            return from_callable(seeded, bounds, **options)
    if batched and all(options.get(name, idle) == idle for name, idle in _FOR_SINGLE_POINTS.items()):
        return _ArrayProblem(function, bounds, **{name: options[name] for name in options.keys() - _FOR_SINGLE_POINTS})
    return from_callable(OneAtATime(function), bounds, **options)


def from_scipy(
    fun: Callable[..., Any],
    bounds: Any,
    constraints: Any = (),
    args: Any = (),
    integrality: Any = None,
    vectorized: bool = False,
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    **options: Any,
) -> Problem:
    """A problem from the arguments of `scipy.optimize.differential_evolution`, or `minimize`'s constraint dicts.

    With `vectorized`, functions get x of shape (n, S), as in SciPy. A constraint with lb == ub is an equality. `fun`
    may fail at infeasible points. With `jac=True` it returns (f, gradient). No derivative that is given is used, since
    a black box is differenced. `options` are those of `from_callable`.
    """
    if not (jac is None or callable(jac) or isinstance(jac, bool | np.bool_) or str(jac) in _SCIPY_S_DIFFERENCES):
        raise ProblemError(f"jac must be True, a function or one of {_SCIPY_S_DIFFERENCES}, not {jac!r:.80}")
    if hasattr(bounds, "lb"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), -1)
    several = isinstance(constraints, (list, tuple))
    ranges = [read_constraint(each) for each in (constraints if several else [constraints]) if each]
    if integrality is not None and np.size(integrality) == 1:  # SciPy broadcasts it
        integrality = np.ravel(integrality)[0]
    tolerance = DEFAULT_EQUALITY_TOLERANCE if (given := options.get("equality_tolerance")) is None else given
    functions = ScipyFunctions(fun, _read_args(args), ranges, vectorized, tolerance, jac is True or jac is np.True_)
    return _black_box(functions, bounds, vectorized, integrality=integrality, **options)


def _read_args(args: Any) -> tuple[Any, ...]:
    """`differential_evolution` unpacks them, an array too. Anything that it could not is one argument."""
    if args is None:
        return ()
    is_array = getattr(args, "ndim", 0) > 0
    return tuple(args) if is_array or isinstance(args, (tuple, list, range)) else (args,)


def _read_pymoo_variable(name: str, variable: Any) -> tuple[Real | Integer | Choice, Callable[[float], Any]]:
    """Our form of the variable, and what turns a number of x into its value."""
    from pymoo.core import variable as kinds

    if isinstance(variable, kinds.Choice):
        options = [] if variable.options is None else list(variable.options)
        choice = Choice(options)
        return choice, OptionReader(options, choice.is_numeric)
    if isinstance(variable, kinds.Binary):
        return Integer(0, 1), bool
    if isinstance(variable, kinds.Integer):
        return Integer(*variable.bounds), int
    if isinstance(variable, kinds.Real):
        return Real(*variable.bounds), float
    raise ProblemError(f"the variable {name!r} is a {type(variable).__name__}, not a Real, Integer, Binary or Choice")


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """A problem from a single-objective pymoo `Problem` or `ElementwiseProblem`. `options` are `from_callable`'s."""
    if not all(hasattr(problem, name) for name in ("n_obj", "xl", "xu", "evaluate")):
        raise ProblemError(f"expected a pymoo problem, not {type(problem).__name__}")
    if problem.n_obj != 1:
        raise ProblemError(f"the pymoo problem has {problem.n_obj} objectives; torchdec minimises one")
    name = getattr(problem, "name", None)
    options.setdefault("name", name() if callable(name) else name or type(problem).__name__)
    if variables := getattr(problem, "vars", None):
        read = {name: _read_pymoo_variable(name, variable) for name, variable in variables.items()}
        functions = PymooFunctions(problem, {name: reader for name, (_, reader) in read.items()}, None)
        return _black_box(functions, {str(name): ours for name, (ours, _) in read.items()}, True, **options)
    if problem.n_var < 1:
        raise ProblemError("the pymoo problem has no variables; give it n_var or vars")
    sides = (np.broadcast_to(np.array(side, object), problem.n_var) for side in (problem.xl, problem.xu))
    options.setdefault("integrality", problem.vtype is not None and np.dtype(problem.vtype).kind in "iub")
    is_whole = options["integrality"] is True and not options.get("relax_integers")
    functions = PymooFunctions(problem, {}, problem.vtype if is_whole else None)
    return _black_box(functions, list(zip(*sides, strict=True)), True, **options)
