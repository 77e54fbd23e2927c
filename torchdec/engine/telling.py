"""Reading the values that a user gives to `Solver.tell`."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError
from ..problem.functions import Block, read_blocks
from ..problem.one_point import Outcome, Outputs, plain_output
from ..problem.outcomes import blocks_of, first_layout, table_of
from ..problem.problem import Blocks, Evaluation
from ..problem.requirements import Requirements
from ..search.evaluator import Evaluator
from ..search.search import Request
from ..search.seen_points import Batch


def told_outputs(
    evaluator: Evaluator, request: Request, params: dict[str, Tensor], fun: Any, inequalities: Any, equalities: Any
) -> Tensor:
    """f, g and h (1 + K + L, runs, P) at the points that were asked for. `params` are those of the live runs."""
    points, named = request.points, tuple[Outputs, ...]()
    x, cheap = points.permute(1, 2, 0), _cheap_blocks(evaluator, points)
    if isinstance(fun, Evaluation):
        own, named = fun.inequalities.shape[-1] - len(cheap), fun.outputs
        fun, inequalities, equalities = fun.fun, fun.inequalities[..., :own], fun.equalities
    elif isinstance(fun, Mapping) and evaluator.problem.requirements:
        if inequalities is not None or equalities is not None:
            raise ProblemError("tell() takes a dict of outputs alone, since the constraints follow from require")
        named = _for_each_point(fun, x.shape[:2])
    if evaluator.problem.requirements and any(named):
        blocks = _required_blocks(evaluator.problem.requirements, named, x)
    else:
        given = {"objective": fun, "inequalities": inequalities, "equalities": equalities}
        blocks = Blocks(*(_given_blocks(value, x, role) for role, value in given.items()))
    outputs = evaluator.accept(blocks._replace(inequalities=blocks.inequalities + cheap))
    if evaluator.noise.is_active:
        evaluator.noise.see(Batch(points, outputs, params, request.rows), evaluator.names)
    if any(named):
        rows = np.arange(len(x)) if request.rows is None else request.rows.cpu().numpy()
        columns = (each.flatten(1).cpu().numpy() for each in (points, outputs))
        evaluator.note_outputs(next(columns), next(columns), params, rows.repeat(x.shape[1]), enumerate(named))
    return outputs


def _for_each_point(outputs: Mapping[Any, Any], batch: torch.Size) -> tuple[Outputs, ...]:
    """From a table (runs, P, ...) for each name."""
    tables = plain_output(outputs)
    for name, table in tables.items():
        if not (
            isinstance(table, list) and [len(row) for row in table if isinstance(row, list)] == [batch[1]] * batch[0]
        ):
            raise ProblemError(f"the output {name!r} given to tell() must have shape (runs, points) = {tuple(batch)}")
    places = itertools.product(*map(range, batch))
    return tuple({name: table[run][point] for name, table in tables.items()} for run, point in places)


def _required_blocks(requirements: Requirements, named: tuple[Outputs, ...], x: Tensor) -> Blocks:
    outcomes = [requirements.applied_to(outputs) if outputs else Outcome(None) for outputs in named]
    layout = first_layout(outcomes) or next(each.layout for each in outcomes if each.values)
    return blocks_of(table_of(outcomes, layout), layout, x)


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
