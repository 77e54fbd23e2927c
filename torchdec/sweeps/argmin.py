"""`argmin`: a solve whose answer is in the autograd graph."""

import functools
import warnings
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..engine.solver import solve
from ..errors import ProblemError, TorchdecWarning
from ..methods import AnyMethod
from ..problem.problem import Problem
from ..results.result import Result
from ..support.text import counted
from .autograd_check import refuse_forward_mode, refuse_opaque_functions
from .derivatives import Functions
from .implicit import FirstOrderOnly, changes_of
from .sensitivity import sensitivity_at


@dataclass(frozen=True, eq=False)
class Argmin:
    """`x` (runs, n) and `fun` (runs,) carry gradients, which are zero where not `differentiable` (runs,)."""

    x: Tensor
    fun: Tensor
    differentiable: Tensor
    result: Result

    def __repr__(self) -> str:
        return f"{self.result!r}\n{int(self.differentiable.sum()):,} of {counted(len(self.x), 'run')} differentiable"


def argmin(problem: Problem, method: AnyMethod = "auto", **options: Any) -> Argmin:
    """`solve`, with the same arguments, as a layer: its answer can be differentiated, once and in reverse mode.

    The gradient comes from the KKT conditions at the answer. It reaches the params, the bounds, and any tensor that the
    functions read. Integers get zero, and a variable that a bound holds moves with that bound alone. A whole run gets
    zero, with one warning, if its answer is infeasible, no KKT point, on a kink or not locally unique, or if its
    gradient would not be finite. `x` and `fun` are on the params' device and in their dtype.

    Raises:
        ProblemError: for a black box, a function that autograd cannot follow twice, or forward mode.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {type(problem).__name__}; see Problem and load_problem")
    if problem.is_black_box or problem.objective is None:
        raise ProblemError(f"argmin needs torch functions, and {problem.name!r} is a black box; use solve")
    problem.refuse_noise("argmin")
    params, problem = problem.params | problem.attached, problem.read_again()
    bounds = problem.bounds_in_graph()
    inputs = [*params.values(), *[bounds] * (bounds is not None)]
    refuse_forward_mode(inputs)
    home_of_bounds = torch.device("cpu") if bounds is None else bounds.device
    home = next((value.device for value in problem.attached.values()), home_of_bounds)
    options.setdefault("device", home)
    result = solve(problem, method, **options)
    functions = Functions(problem, params, result.x.dtype, torch.device(result.device))
    wants_gradients = torch.is_grad_enabled()
    with torch.inference_mode(False):
        refuse_opaque_functions(functions, result.x, wants_gradients)
        found = sensitivity_at(result, replace(functions, params=problem.params))
    x, fun, runs = functions.placed(result.x), functions.placed(result.fun), [found.runs]
    if wants_gradients:
        changes = changes_of(found, functions, None if bounds is None else bounds.expand(len(x), -1, -1))
        for each in changes:
            x, fun = x.index_add(0, each.runs, each.moves), fun.index_add(0, each.runs, each.gains)
        x, fun, runs = _in_graph(x, inputs), _in_graph(fun, inputs), [each.runs.cpu() for each in changes]
    differentiable = torch.zeros(len(x), dtype=torch.bool, device="cpu")
    for each_runs in runs:
        differentiable[each_runs] = True
    if missing := int((~differentiable).sum()):
        notice = (
            f"{missing:,} of {counted(len(x), 'run')} get a zero gradient, since their answers are infeasible, no KKT "
            "points, on a kink or not locally unique, or have no finite one; see differentiable"
        )
        warnings.warn(notice, TorchdecWarning, stacklevel=2)
    reals = [value.dtype for value in params.values() if value.is_floating_point()]
    dtype = functools.reduce(torch.promote_types, reals or [x.dtype])
    return Argmin(x.to(home, dtype), fun.to(home, dtype), differentiable.to(home), result)


def _in_graph(value: Tensor, inputs: list[Any]) -> Tensor:
    """So that `backward` gives zeros, and no error, if no run is differentiable."""
    nothing = [each.flatten()[:0].sum().to(value.dtype).to(value.device) for each in inputs if each.requires_grad]
    value = sum(nothing, value)
    value = value if value.requires_grad else value.clone().requires_grad_()
    guarded: Tensor = FirstOrderOnly.apply(value)  # type: ignore[no-untyped-call]
    return guarded
