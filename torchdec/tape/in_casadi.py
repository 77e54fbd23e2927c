"""A formula in CasADi, which gives it its sparse first and second derivatives."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
from casadi import SX

from ..kernels.tape.opcodes import Op
from .branches import branches_of
from .graph import Formula
from .meanings import OPERATIONS
from .overflow import without_overflow

_ERFC_TAIL = 2.0  # up to here, 1 - erf keeps thirteen digits
_ERFC_LEVELS = 24  # of the continued fraction, which then keeps as many from there on
_ERFC_VANISHES = 28.0


def _erfc(a: SX) -> SX:
    """CasADi has none, and 1 - erf is zero from 6 on. The tail is the even part of Laplace's continued fraction."""
    is_tail = a > _ERFC_TAIL
    z = casadi.if_else(is_tail, casadi.fmin(a, _ERFC_VANISHES), _ERFC_TAIL)
    twice_square, rest = 2 * z * z, SX(0)
    for level in range(_ERFC_LEVELS, 0, -1):
        rest = (2 * level - 1) * 2 * level / (twice_square + (4 * level + 1) - rest)
    tail = 2 / math.sqrt(math.pi) * z * casadi.exp(-z * z) / (twice_square + 1 - rest)
    return casadi.if_else(is_tail, tail, 1 - casadi.erf(a))


MEANINGS: dict[Op, Callable[..., Any]] = {
    Op.WHERE: lambda a, b, c: casadi.if_else(a, b, c),
    Op.ROUND: lambda a: casadi.floor(a + 0.5),
    Op.TRUNC: lambda a: casadi.sign(a) * casadi.floor(casadi.fabs(a)),
    Op.ERFC: _erfc,
    Op.LOG2: lambda a: casadi.log(a) / math.log(2),
    Op.LOG10: lambda a: casadi.log(a) / math.log(10),
}
# By their codes, since Python's operators take ten times as long to choose among CasADi's types.
MEANINGS |= {
    op: partial(SX.binary if op < Op.WHERE else SX.unary, getattr(casadi, f"OP_{meaning.casadi}"))
    for op, meaning in OPERATIONS.items()
    if meaning.casadi
}


def evaluate(formula: Formula, x: SX, params: SX) -> SX:
    """The outputs (m,) in terms of the symbols x (n,) and `params` (p,)."""
    formula = without_overflow(formula)
    leaves, values = {Op.INPUT: casadi.vertsplit(x), Op.PARAM: casadi.vertsplit(params)}, dict[int, SX]()
    branches = branches_of(formula) if any(formula.nodes[place].op == Op.WHERE for place in formula.order) else {}

    def entering(operand: int, place: int) -> SX:
        """A branch that is not taken may have no slope, and zero times that is NaN. So slopes stop at its entrance."""
        value = values[operand]
        for condition, truth in branches[place]:
            if (condition, truth) not in branches[operand] and not value.is_constant():
                value = casadi.if_else(values[condition], *((value, 0) if truth else (0, value)))
        return value

    for place in formula.order:
        op, operands, value = formula.nodes[place]
        if operands and branches.get(place):
            values[place] = MEANINGS[op](*[entering(each, place) for each in operands])
        elif operands:
            values[place] = MEANINGS[op](*[values[each] for each in operands])
        else:
            values[place] = SX(value) if op == Op.CONSTANT else leaves[op][int(value)]
    return casadi.vcat([values[place] for place in formula.outputs])
