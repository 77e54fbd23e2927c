"""The one table of what each operation of a graph means in torch, in CasADi and in C++."""

from typing import NamedTuple

from ..kernels.tape.opcodes import Op


class Meaning(NamedTuple):
    """Where a library has no single operation that will do, the entry is None and the library's own file composes one.

    Attributes:
        torch: the name of a function.
        casadi: the name of an operation's code, after its "OP_".
        cpp: an expression in the doubles {a}, {b} and {c}.
        is_exact: IEEE 754 fixes its result, so every processor gives the same bits.
    """

    torch: str | None
    casadi: str | None
    cpp: str
    is_exact: bool = False


OPERATIONS = {
    Op.ADD: Meaning("add", "ADD", "{a} + {b}", is_exact=True),
    Op.SUB: Meaning("sub", "SUB", "{a} - {b}", is_exact=True),
    Op.MUL: Meaning("mul", "MUL", "{a} * {b}", is_exact=True),
    Op.DIV: Meaning("div", "DIV", "{a} / {b}", is_exact=True),
    Op.MIN: Meaning("minimum", "FMIN", "{a} < {b} || {a} != {a} ? {a} : {b}", is_exact=True),
    Op.MAX: Meaning("maximum", "FMAX", "{a} > {b} || {a} != {a} ? {a} : {b}", is_exact=True),
    Op.LESS: Meaning(None, "LT", "{a} < {b} ? 1.0 : 0.0", is_exact=True),
    Op.LESS_EQUAL: Meaning(None, "LE", "{a} <= {b} ? 1.0 : 0.0", is_exact=True),
    Op.EQUAL: Meaning(None, "EQ", "{a} == {b} ? 1.0 : 0.0", is_exact=True),
    Op.POW: Meaning("pow", "POW", "pow({a}, {b})"),
    Op.ATAN2: Meaning("atan2", "ATAN2", "atan2({a}, {b})"),
    Op.FMOD: Meaning("fmod", "FMOD", "fmod({a}, {b})", is_exact=True),
    Op.WHERE: Meaning(None, None, "{a} != 0 ? {b} : {c}", is_exact=True),
    Op.ABS: Meaning("abs", "FABS", "fabs({a})", is_exact=True),
    Op.SQRT: Meaning("sqrt", "SQRT", "sqrt({a})", is_exact=True),
    Op.FLOOR: Meaning("floor", "FLOOR", "floor({a})", is_exact=True),
    Op.ROUND: Meaning("round", None, "rint({a})", is_exact=True),
    Op.TRUNC: Meaning("trunc", None, "trunc({a})", is_exact=True),
    Op.SIGN: Meaning("sign", "SIGN", "{a} > 0 ? 1.0 : {a} < 0 ? -1.0 : 0.0", is_exact=True),
    # In C++ these four are our own, which round as those of `kernels.tape.elementary` do.
    Op.EXP: Meaning(None, "EXP", "exponential({a})"),
    Op.LOG: Meaning("log", "LOG", "logarithm({a})"),
    Op.SIN: Meaning("sin", "SIN", "sine({a})"),
    Op.COS: Meaning("cos", "COS", "cosine({a})"),
    Op.TAN: Meaning("tan", "TAN", "tan({a})"),
    Op.ASIN: Meaning("asin", "ASIN", "asin({a})"),
    Op.ACOS: Meaning("acos", "ACOS", "acos({a})"),
    Op.ATAN: Meaning("atan", "ATAN", "atan({a})"),
    Op.SINH: Meaning("sinh", "SINH", "sinh({a})"),
    Op.COSH: Meaning("cosh", "COSH", "cosh({a})"),
    Op.TANH: Meaning("tanh", "TANH", "tanh({a})"),
    Op.ASINH: Meaning("asinh", "ASINH", "asinh({a})"),
    Op.ACOSH: Meaning("acosh", "ACOSH", "acosh({a})"),
    Op.ATANH: Meaning("atanh", "ATANH", "atanh({a})"),
    Op.ERF: Meaning("erf", "ERF", "erf({a})"),
    Op.ERFC: Meaning("erfc", None, "erfc({a})"),
    Op.LOG1P: Meaning("log1p", "LOG1P", "log1p({a})"),
    Op.EXPM1: Meaning("expm1", "EXPM1", "expm1({a})"),
    Op.LOG2: Meaning("log2", None, "log2({a})"),
    Op.LOG10: Meaning("log10", None, "log10({a})"),
}
