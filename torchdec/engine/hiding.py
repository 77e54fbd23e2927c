"""A solve may search more variables and rows than its problem states. The user gives and gets only their own."""

from dataclasses import replace

import torch
from torch import Tensor

from ..errors import SettingError
from ..methods import Method
from ..problem.problem import Hidden, Problem, total_violation
from ..results.result import Result
from ..support.tensors import INF


def searched_by(method: Method, problem: Problem) -> Problem:
    """The problem as it is searched, unless the method cannot take it."""
    method.refuse_unfit(problem)
    searched = problem.as_searched()
    if searched.hidden:
        try:
            method.refuse_unfit(searched)
        except SettingError:
            raise SettingError(
                f"method {method.name!r} takes no integers, and {problem.name} needs them for its "
                f"{searched.hidden.reason}; use 'auto'"
            ) from None
    return searched


def as_stated(result: Result, hidden: Hidden, params: dict[str, Tensor]) -> Result:
    """`params` (runs, 1, ...) are those of the result's runs.

    A variable that is held at zero may end a rounding error off it. It becomes zero if that point is feasible too.
    """
    stated = hidden.stated
    is_held = hidden.are_held(result.x) & (stated.bounds[:, 0] <= 0) & (stated.bounds[:, 1] >= 0)
    found = result.x[:, : stated.size]
    points = torch.stack([found, found * ~is_held + 0.0], 1)
    with torch.no_grad():
        blocks = stated.call(points, {name: value.cpu() for name, value in params.items()})
    outputs, count = blocks.stack()
    multipliers, scales = 0 * outputs[1:, :, 0].T, torch.ones_like(outputs[1 : 1 + count, :, 0].T)
    is_active = torch.zeros_like(scales, dtype=torch.bool)
    if names := result.constraint_names:  # else nothing has been evaluated
        rows = [row for row, name in enumerate(names) if name not in hidden.rows]
        # Another batch may round otherwise, and the point was feasible with these values.
        outputs[0, :, 0] = result.fun
        outputs[1 : 1 + len(rows), :, 0] = torch.cat([result.inequalities, result.equalities], 1)[:, rows].T
        multipliers[:, : len(rows)], scales = result.multipliers[:, rows], result.inequality_scales[:, rows[:count]]
        is_active = result.is_active[:, rows[:count]]
    violations = total_violation(outputs, count, stated.equality_tolerance)
    runs, chosen = torch.arange(len(result), device="cpu"), (violations[:, 1] == 0).long()
    x, values, violation = points[runs, chosen], outputs[:, runs, chosen].T, violations[runs, chosen]
    optima = result.optima_table.rows[..., : 2 + stated.size].clone()
    optima[:, 0, 0], optima[:, 0, 2:] = values[:, 0].masked_fill(violation > 0, INF), x
    return replace(
        result,
        x=x,
        fun=values[:, 0].clone(),
        violation=violation,
        inequalities=values[:, 1 : 1 + count].contiguous(),
        equalities=values[:, 1 + count :].contiguous(),
        standard_errors=torch.zeros_like(values),
        is_unproven=torch.zeros_like(multipliers, dtype=torch.bool),
        inequality_scales=scales.contiguous(),
        is_active=is_active,
        multipliers=multipliers.contiguous(),
        bound_multipliers=result.bound_multipliers[:, : stated.size] * ~is_held + 0.0,
        constraint_names=sum(blocks.names(), ()),
        variable_kinds=stated.variables,
        optima_table=replace(result.optima_table, rows=optima, widths=result.optima_table.widths[: stated.size]),
    )
