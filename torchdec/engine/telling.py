"""Reading the values that a user gives to `Solver.tell`."""

from typing import Any

import torch
from torch import Tensor

from ..problem.functions import Block, read_blocks
from ..problem.problem import Blocks, Evaluation
from ..search.evaluator import Evaluator


def told_outputs(evaluator: Evaluator, points: Tensor, fun: Any, inequalities: Any, equalities: Any) -> Tensor:
    """f, g and h (1 + K + L, runs, P) at the searched points (n, runs, P) that were asked for."""
    x, cheap = points.permute(1, 2, 0), _cheap_blocks(evaluator, points)
    if isinstance(fun, Evaluation):
        own = fun.inequalities.shape[-1] - len(cheap)
        fun, inequalities, equalities = fun.fun, fun.inequalities[..., :own], fun.equalities
    given = {"objective": fun, "inequalities": inequalities, "equalities": equalities}
    blocks = Blocks(*(_given_blocks(value, x, role) for role, value in given.items()))
    return evaluator.accept(blocks._replace(inequalities=blocks.inequalities + cheap))


def _cheap_blocks(evaluator: Evaluator, points: Tensor) -> list[Block]:
    if not evaluator.has_cheap_inequalities:
        return []
    values = torch.from_numpy(evaluator.cheap_values(points.flatten(1).T.cpu().numpy()))
    return list(zip(evaluator.cheap_names, values.T.to(points).unflatten(1, points.shape[1:]), strict=True))


def _given_blocks(value: Any, x: Tensor, role: str) -> list[Block]:
    if value is None and role != "objective":
        return []
    if isinstance(value, list) and value and isinstance(value[0], list):
        # Nested lists of numbers, as opposed to a list of constraints.
        value = torch.tensor(value, dtype=torch.float64, device="cpu")
    return read_blocks(value, x, role, " given to tell()")
