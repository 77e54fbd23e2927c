"""Which nodes of a formula matter only on one side of a `where`."""

from ..kernels.tape.opcodes import Op
from .graph import Formula

Branches = tuple[tuple[int, bool], ...]
"""Conditions from the outermost inwards, each as its node and the truth that it has."""

_DEEPEST = 8  # conditions that are followed, so that a long chain of cases does not take quadratic time


def branches_of(formula: Formula) -> dict[int, Branches]:
    """For each node, the conditions that hold wherever an output depends on it."""
    branches: dict[int, Branches] = dict.fromkeys(formula.outputs, ())
    for place in reversed(formula.order):
        op, operands, _ = formula.nodes[place]
        for side, operand in enumerate(operands):
            here = branches[place]
            if op == Op.WHERE and side:
                here = (*here[1 - _DEEPEST :], (operands[0], side == 1))
            branches[operand] = tuple(each for each in branches.get(operand, here) if each in here)
    return branches
