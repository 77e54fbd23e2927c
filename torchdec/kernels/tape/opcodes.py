"""The operations of a tape. A truth value is 0 or 1. It needs no Numba, so that reading a formula loads none."""

from enum import IntEnum, auto

UNDEFINED = 3.4028234663852886e38
"""Stands for f at an infeasible point that has none. Unlike NaN, it lets the point be ranked by its violation.

It is the largest float32.
"""
PACK = 8
"""The points that a compiled tape takes at a time. The elementary functions need rows of a multiple of that."""


class Op(IntEnum):
    INPUT = auto()
    PARAM = auto()
    CONSTANT = auto()
    # These three exist only once a graph has become a tape.
    OUTPUT = auto()
    AFFINE = auto()  # a * scale + offset, which stands for any sum or product with a constant
    SQUARE = auto()

    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    MIN = auto()
    MAX = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    POW = auto()
    ATAN2 = auto()
    FMOD = auto()
    WHERE = auto()

    ABS = auto()
    SQRT = auto()
    FLOOR = auto()
    ROUND = auto()
    TRUNC = auto()
    SIGN = auto()
    EXP = auto()
    LOG = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    ERF = auto()
    ERFC = auto()
    LOG1P = auto()
    EXPM1 = auto()
    LOG2 = auto()
    LOG10 = auto()
