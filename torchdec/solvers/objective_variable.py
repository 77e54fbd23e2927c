"""Substituting out a variable that only carries the objective, as in "minimise t subject to t = cost(x)".

Many models are written so. Ipopt may then wander for hundreds of iterations, since it sees no curvature in f.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.tape.opcodes import Op
from ..tape.graph import Formula, Node
from ..tape.tape import Tape
from ..tape.tightening import affine_outputs
from .job import FormulaModel, LocalJob, LocalSolution, Solve


class Carrier(NamedTuple):
    """f is `weight` t plus a constant, and the output `row` is `slope` t plus the rest, which is free of t."""

    variable: int
    weight: float
    row: int
    slope: float


def find_carrier(model: FormulaModel) -> Carrier | None:
    if not model.unbounded:
        return None
    formula = model.formula
    (objective,) = affine_outputs(Formula(formula.nodes, formula.outputs[:1], formula.size))
    terms = {index: weight for index, weight in (objective or {}).items() if index >= 0 and weight}
    if len(terms) != 1 or not terms.keys() <= model.unbounded:
        return None
    ((variable, weight),) = terms.items()
    slopes = _slopes(formula, variable)
    rows = [row for row, place in enumerate(formula.outputs) if row and place in slopes]
    if len(rows) != 1 or rows[0] <= model.inequalities or not abs(slope := slopes[formula.outputs[rows[0]]]) > 0:
        return None
    return Carrier(variable, weight, rows[0], slope)


def _slopes(formula: Formula, variable: int) -> dict[int, float]:
    """Of each node that depends on the variable. NaN if that is not constant."""
    slopes: dict[int, float] = {}
    for place in formula.order:
        op, operands, value = formula.nodes[place]
        if op == Op.INPUT and value == variable:
            slopes[place] = 1.0
        elif not slopes.keys().isdisjoint(operands):
            a, b = (slopes.get(each, 0.0) for each in (operands[0], operands[-1]))
            factors = [formula.nodes[each].value for each in operands if formula.nodes[each].op == Op.CONSTANT]
            linear = {Op.ADD: a + b, Op.SUB: a - b, Op.MUL: (a + b) * factors[0] if factors else np.nan}
            slopes[place] = linear.get(op, np.nan)
    return slopes


class WithoutCarrier:
    """It minimises f - weight / slope x that row, in which t cancels, with t held at zero and the row left out."""

    def __init__(self, model: FormulaModel, carrier: Carrier, make: Callable[[FormulaModel], Solve]) -> None:
        formula, count, self._carrier = model.formula, len(model.formula.nodes), carrier
        objective, *rows = formula.outputs
        row, self._multiplier = rows.pop(carrier.row - 1), -carrier.weight / carrier.slope
        factor = Node(Op.CONSTANT, value=self._multiplier)
        added = [factor, Node(Op.MUL, (row, count)), Node(Op.ADD, (objective, count + 1))]
        self._solve = make(replace(model, formula=Formula([*formula.nodes, *added], [count + 2, *rows], formula.size)))
        self._row = Tape(Formula(formula.nodes, [row], formula.size))

    def __call__(self, job: LocalJob, should_stop: Callable[[], bool]) -> LocalSolution:
        variable, _, row, slope = self._carrier
        is_other = np.arange(len(job.start)) != variable
        held_at_zero = job._replace(start=job.start * is_other, lower=job.lower * is_other, upper=job.upper * is_other)
        found = self._solve(held_at_zero, should_stop)
        rest = self._row.at(found.x, job.params)[0]
        found.x[variable] = np.clip(np.nan_to_num(-rest / slope), job.lower[variable], job.upper[variable])
        return found._replace(
            multipliers=np.insert(found.multipliers, row - 1, self._multiplier),
            bound_multipliers=found.bound_multipliers * is_other,
            reaches=np.insert(found.reaches, row - 1, 0.0),
        )
