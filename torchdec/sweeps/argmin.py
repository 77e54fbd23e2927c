"""`argmin`: a solve whose answer is in the autograd graph."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..engine.devices import resolve_device
from ..engine.solver import solve
from ..errors import ProblemError, TorchdecWarning
from ..methods import AnyMethod
from ..problem.problem import Problem
from ..results.result import Result
from ..support.text import counted
from .autograd_check import refuse_opaque_functions
from .sensitivity import Functions, Sensitivity, sensitivity_at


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
    """`solve`, with the same arguments, as a layer: its answer can be differentiated.

    The gradient comes from the KKT conditions at the answer. It reaches the params, and any tensor that the functions
    read. Integers, and variables that a bound holds, get zero. So does a whole run whose answer is infeasible, no KKT
    point or not locally unique, with one warning. `x` and `fun` are on the params' device and in their dtype.

    Raises:
        ProblemError: for a black box, or a function that autograd cannot follow.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, not {type(problem).__name__}; see Problem and load_problem")
    if problem.is_black_box or problem.objective is None:
        raise ProblemError(f"argmin needs torch functions, and {problem.name!r} is a black box; use solve")
    params = problem.params | problem.attached
    home = next((value.device for value in problem.attached.values()), torch.device("cpu"))
    if problem.attached:  # an optimiser may have changed them in place since
        problem = problem.with_params(params)
    options.setdefault("device", home)
    result, device = solve(problem, method, **options), resolve_device(options["device"])
    with torch.inference_mode(False):
        refuse_opaque_functions(problem, result.x.dtype, device)
        found = sensitivity_at(result, problem, Functions(problem, problem.params, result.x.dtype, device))
    x, fun = result.x.to(device), result.fun.to(device)
    if len(found.runs) and torch.is_grad_enabled():
        moves, gains = _first_order_changes(found, Functions(problem, params, x.dtype, device))
        x, fun = x.index_add(0, found.runs, moves.to(x.dtype)), fun.index_add(0, found.runs, gains.to(x.dtype))
    differentiable = torch.zeros(len(x), dtype=torch.bool, device=home).index_fill(0, found.runs.to(home), True)
    if torch.is_grad_enabled():
        x, fun = _in_graph(x, params), _in_graph(fun, params)
    if missing := len(x) - len(found.runs):
        notice = (
            f"{missing:,} of {counted(len(x), 'run')} get a zero gradient, since their answers are infeasible, no KKT "
            "points or not locally unique; see differentiable"
        )
        warnings.warn(notice, TorchdecWarning, stacklevel=2)
    reals = [value.dtype for value in params.values() if value.is_floating_point()]
    dtype = functools.reduce(torch.promote_types, reals or [x.dtype])
    return Argmin(x.to(home, dtype), fun.to(home, dtype), differentiable, result)


def _first_order_changes(found: Sensitivity, functions: Functions) -> tuple[Tensor, Tensor]:
    """Of x (k, n) and of f (k,). Both are zero, but depend as they should on all that the functions read."""
    x = found.x.clone().requires_grad_()
    outputs = functions.at(x.unsqueeze(1), found.runs)[:, 0].gather(1, found.rows)
    outputs = outputs.where(found.is_used, 0)
    lagrangian = (outputs * found.weights).sum(-1)
    gradient = torch.zeros_like(x)
    if lagrangian.requires_grad:
        (gradient,) = torch.autograd.grad(lagrangian.sum(), x, create_graph=True, materialize_grads=True)
    residual = torch.cat([gradient.where(found.is_free, 0), outputs[:, 1:]], 1).to(found.response.dtype)
    moves = (found.response @ (residual - residual.detach()).unsqueeze(-1)).squeeze(-1)
    return moves, lagrangian - lagrangian.detach()


def _in_graph(value: Tensor, params: dict[str, Tensor]) -> Tensor:
    """So that `backward` gives zeros, and no error, if no run is differentiable."""
    nothing = [each.flatten()[:0].sum().to(value.device) for each in params.values() if each.requires_grad]
    value = sum(nothing, value)
    return value if value.requires_grad else value.clone().requires_grad_()
