"""Narrowing the inputs' ranges by interval arithmetic, forwards from them and backwards from the outputs' limits.

Every result is rounded outwards, and an operation without a rule tells nothing, so no feasible point is lost.
"""

import math
from collections.abc import Callable, Sequence

from ..kernels.tape.opcodes import Op
from .graph import Formula

Interval = tuple[float, float]
ANY: Interval = (-math.inf, math.inf)
NOT_NEGATIVE: Interval = (0.0, math.inf)
_OUTWARDS = 1e-13  # far more than any rounding, and far less than any tolerance
_TINY = 1e-300


class Contradiction(Exception):
    """No point meets the limits."""


def _widened(low: float, high: float) -> Interval:
    """An end that is NaN, as from infinity less infinity, is no end."""
    low = min(low, 1e308) if low == low else -math.inf
    high = max(high, -1e308) if high == high else math.inf
    return low - _OUTWARDS * abs(low) - _TINY * (low != 0), high + _OUTWARDS * abs(high) + _TINY * (high != 0)


def _sum(a: Interval, b: Interval) -> Interval:
    return _widened(a[0] + b[0], a[1] + b[1])


def _difference(a: Interval, b: Interval) -> Interval:
    return _widened(a[0] - b[1], a[1] - b[0])


def _product(a: Interval, b: Interval) -> Interval:
    corners = [one * other if one and other else 0.0 for one in a for other in b]
    return _widened(min(corners), max(corners))


def _quotient(a: Interval, b: Interval) -> Interval:
    """Every q with q b = a."""
    if b[0] > 0 or b[1] < 0:
        return _product(a, _widened(1 / b[1], 1 / b[0]))
    if (a[0] > 0 or a[1] < 0) and (b[0] == 0) != (b[1] == 0):
        return _product(a, _widened(1 / b[1], math.inf) if b[1] else _widened(-math.inf, 1 / b[0]))
    return ANY


def _size(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _with_size(size: Interval, known: Interval) -> Interval:
    """The values within `known` whose size is in that range, as far as one interval can tell."""
    return size[0] if known[0] > -size[0] else -size[1], -size[0] if known[1] < size[0] else size[1]


def _rising(function: Callable[[float], float]) -> Callable[[Interval], Interval]:
    return lambda a: _widened(function(a[0]), function(a[1]))


_exp = _rising(lambda value: math.exp(value) if value < 709 else math.inf)
_log = _rising(lambda value: math.log(value) if value > 0 else -math.inf)
_root = _rising(lambda value: math.sqrt(max(value, 0)))


def _square(a: Interval) -> Interval:
    return _product(_size(a), _size(a))


def _forward(op: Op, a: Interval, b: Interval, is_same: bool) -> Interval:
    if op == Op.MUL:
        return _square(a) if is_same else _product(a, b)
    if op == Op.DIV:
        return _quotient(a, b) if b[0] > 0 or b[1] < 0 else ANY
    if op in (Op.ADD, Op.SUB):
        return _sum(a, b) if op == Op.ADD else _difference(a, b)
    if op in (Op.MIN, Op.MAX):
        pick = min if op == Op.MIN else max
        return pick(a[0], b[0]), pick(a[1], b[1])
    if op == Op.POW and a[0] >= 0:
        return 0.0, _exp(_product(_log(a), b))[1] * (1 + 1e-9)
    if op in _OF_ONE:
        return _OF_ONE[op](a)
    return ANY


_OF_ONE: dict[Op, Callable[[Interval], Interval]] = {Op.ABS: _size, Op.EXP: _exp, Op.LOG: _log, Op.SQRT: _root}
_OF_ONE |= dict.fromkeys((Op.SIN, Op.COS, Op.TANH, Op.SIGN, Op.ERF), lambda a: (-1.0, 1.0))
_OF_ONE |= dict.fromkeys((Op.LESS, Op.LESS_EQUAL, Op.EQUAL), lambda a: (0.0, 1.0))


def _backward(op: Op, result: Interval, a: Interval, b: Interval, is_same: bool) -> tuple[Interval, ...]:
    """What a result that is not NaN tells of each operand. Nothing at all, for an operation that can hide a NaN."""
    result = _widened(result[0] - _TINY * (op != Op.ADD), result[1] + _TINY * (op != Op.ADD))  # it may have underflowed
    if op == Op.ADD:
        return _difference(result, b), _difference(result, a)
    if op == Op.SUB:
        return _sum(result, b), _difference(a, result)
    if op == Op.MUL:
        return (_with_size(_root(result), a),) if is_same else (_quotient(result, b), _quotient(result, a))
    if op == Op.DIV:
        is_finite = math.isfinite(result[0] + result[1])
        return _product(result, b) if is_finite and math.isfinite(b[0] + b[1]) else ANY, ANY
    if op in (Op.MIN, Op.MAX):
        return ((result[0], math.inf) if op == Op.MIN else (-math.inf, result[1]),) * 2
    if op == Op.ABS:
        return (_with_size((max(result[0], 0), result[1]), a),)
    if op == Op.SQRT:
        return ((max(_square((max(result[0], 0), result[1]))[0], 0), _square(result)[1]),)
    if op == Op.EXP:
        return (_difference(_log(result), (-1e-12, 1e-12)),)
    if op in (Op.LOG, Op.LOG10, Op.LOG2):
        return ((max(_exp(result)[0], 0), _exp(result)[1]) if op == Op.LOG else NOT_NEGATIVE,)
    if op == Op.POW and b[0] == b[1] and not b[0].is_integer() and math.isfinite(a[0]):
        return (NOT_NEGATIVE,)
    return ()


def propagate(formula: Formula, inputs: Sequence[Interval], limits: Sequence[Interval]) -> list[Interval]:
    """One pass each way. `limits` are those of the outputs, none of which may be NaN."""
    nodes, ranges = formula.nodes, dict[int, Interval]()
    for place in formula.order:
        op, operands, value = nodes[place]
        if operands:
            ranges[place] = _forward(op, ranges[operands[0]], ranges[operands[-1]], operands[0] == operands[-1])
        else:
            ranges[place] = inputs[int(value)] if op == Op.INPUT else (value, value) if op == Op.CONSTANT else ANY
    has_value: set[int] = set()

    def narrow(place: int, within: Interval) -> None:
        low, high = max(ranges[place][0], within[0]), min(ranges[place][1], within[1])
        if low > high:
            raise Contradiction
        ranges[place] = low, high
        has_value.add(place)

    for place, limit in zip(formula.outputs, limits, strict=True):
        narrow(place, limit)
    narrowed = list(inputs)
    for place in reversed(formula.order):
        op, operands, value = nodes[place]
        if op == Op.INPUT:
            narrowed[int(value)] = ranges[place]
        elif operands and place in has_value:
            first, last = operands[0], operands[-1]
            implied = _backward(op, ranges[place], ranges[first], ranges[last], first == last)
            for operand, within in zip(operands, implied, strict=False):
                narrow(operand, within)
    return narrowed
