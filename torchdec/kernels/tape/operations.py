"""What each operation of a tape means for single numbers, and its slopes. At a kink they are torch's."""

import math

import numpy as np

from ..compiler.jit import helper, inlined
from .opcodes import Op

_ERF_SLOPE = 2 / math.sqrt(math.pi)


@inlined
def least(a: float, b: float) -> float:
    """NaN if either is, unlike `min`."""
    return a if (a < b) | (a != a) else b


@inlined
def greatest(a: float, b: float) -> float:
    return a if (a > b) | (a != a) else b


@helper
def with_slopes(op: int, a: float, b: float) -> tuple[float, float, float]:
    """The value of an operation of one or two operands, and its derivatives by each."""
    if op == Op.ADD:
        return a + b, 1.0, 1.0
    if op == Op.SUB:
        return a - b, 1.0, -1.0
    if op == Op.MUL:
        return a * b, b, a
    if op == Op.DIV:
        return a / b, 1 / b, -(a / b) / b
    if op == Op.MIN or op == Op.MAX:
        value = least(a, b) if op == Op.MIN else greatest(a, b)
        share = 0.5 if a == b else 1.0 if value == a else 0.0
        return value, share, 1 - share
    if op == Op.ABS:
        return abs(a), value_of(Op.SIGN.value, a, b), 0.0
    value = value_of(op, a, b)
    if op == Op.POW:
        by_exponent = 0.0 if a == 0 and b >= 0 else value * math.log(a)
        return value, b * math.pow(a, b - 1) if b else 0.0, by_exponent
    if op == Op.ATAN2:
        return value, b / (a * a + b * b), -a / (a * a + b * b)
    if op == Op.FMOD:
        return value, 1.0, -np.trunc(a / b)
    return value, _slope(op, a, value), 0.0


@helper
def value_of(op: int, a: float, b: float) -> float:
    """For all but the arithmetic that both of its callers do themselves."""
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    if op == Op.EQUAL:
        return 1.0 if a == b else 0.0
    if op == Op.SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else 0.0
    if op == Op.POW:
        return math.pow(a, b)
    if op == Op.ATAN2:
        return math.atan2(a, b)
    if op == Op.FMOD:
        return np.fmod(a, b)
    if op == Op.SQRT:
        return math.sqrt(a)
    if op == Op.FLOOR:
        return np.floor(a)
    if op == Op.ROUND:
        return np.rint(a)
    if op == Op.TRUNC:
        return np.trunc(a)
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.COSH:
        return math.cosh(a)
    if op == Op.TANH:
        return math.tanh(a)
    if op == Op.ASINH:
        return math.asinh(a)
    if op == Op.ACOSH:
        return math.acosh(a)
    if op == Op.ATANH:
        return math.atanh(a)
    if op == Op.ERF:
        return math.erf(a)
    if op == Op.ERFC:
        return math.erfc(a)
    if op == Op.LOG1P:
        return math.log1p(a)
    if op == Op.EXPM1:
        return math.expm1(a)
    if op == Op.LOG2:
        return math.log2(a)
    return math.log10(a)


@helper
def _slope(op: int, a: float, value: float) -> float:
    if op == Op.SQRT:
        return 0.5 / value
    if op == Op.EXP:
        return value
    if op == Op.LOG:
        return 1 / a
    if op == Op.SIN:
        return math.cos(a)
    if op == Op.COS:
        return -math.sin(a)
    if op == Op.TAN:
        return 1 + value * value
    if op == Op.ASIN or op == Op.ACOS:
        return (1 if op == Op.ASIN else -1) / math.sqrt(1 - a * a)
    if op == Op.ATAN:
        return 1 / (1 + a * a)
    if op == Op.SINH:
        return math.cosh(a)
    if op == Op.COSH:
        return math.sinh(a)
    if op == Op.TANH:
        return 1 - value * value
    if op == Op.ASINH or op == Op.ACOSH:
        return 1 / math.sqrt(a * a + (1 if op == Op.ASINH else -1))
    if op == Op.ATANH:
        return 1 / (1 - a * a)
    if op == Op.ERF or op == Op.ERFC:
        return (1 if op == Op.ERF else -1) * _ERF_SLOPE * math.exp(-a * a)
    if op == Op.LOG1P:
        return 1 / (1 + a)
    if op == Op.EXPM1:
        return value + 1
    if op == Op.LOG2 or op == Op.LOG10:
        return 1 / (a * math.log(2.0 if op == Op.LOG2 else 10.0))
    return 0.0  # comparisons and roundings are flat
