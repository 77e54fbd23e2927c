"""Each operation's meaning in CasADi, which gives a formula its sparse first and second derivatives."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
from casadi import SX

from ..kernels.opcodes import Op
from .graph import Formula

_OTHER_NAMES = {Op.MIN: "FMIN", Op.MAX: "FMAX", Op.ABS: "FABS", Op.LESS: "LT", Op.LESS_EQUAL: "LE", Op.EQUAL: "EQ"}

MEANINGS: dict[Op, Callable[..., Any]] = {
    Op.WHERE: lambda a, b, c: casadi.if_else(a, b, c),
    Op.ROUND: lambda a: casadi.floor(a + 0.5),
    Op.TRUNC: lambda a: casadi.sign(a) * casadi.floor(casadi.fabs(a)),
    Op.ERFC: lambda a: 1 - casadi.erf(a),
    Op.LOG2: lambda a: casadi.log(a) / math.log(2),
    Op.LOG10: lambda a: casadi.log(a) / math.log(10),
}
# By their codes, since Python's operators take ten times as long to choose among CasADi's types.
MEANINGS |= {
    op: partial(SX.binary if op < Op.WHERE else SX.unary, getattr(casadi, f"OP_{_OTHER_NAMES.get(op, op.name)}"))
    for op in Op
    if op >= Op.ADD and op not in MEANINGS
}


def evaluate(formula: Formula, x: SX, params: SX) -> SX:
    """The outputs (m,) in terms of the symbols x (n,) and `params` (p,)."""
    leaves, values = {Op.INPUT: casadi.vertsplit(x), Op.PARAM: casadi.vertsplit(params)}, dict[int, SX]()
    for place in formula.order:
        op, operands, value = formula.nodes[place]
        if operands:
            values[place] = MEANINGS[op](*[values[each] for each in operands])
        else:
            values[place] = SX(value) if op == Op.CONSTANT else leaves[op][int(value)]
    return casadi.vcat([values[place] for place in formula.outputs])
