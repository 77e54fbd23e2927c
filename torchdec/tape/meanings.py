"""The one table of what each operation of a graph means in torch, in CasADi, in C++ and in LLVM."""

from typing import NamedTuple

from ..kernels.tape.opcodes import Op

Expression = tuple["Expression", ...] | str | float
"""An instruction or intrinsic of LLVM followed by its operands; one of the operands "a", "b" and "c"; or a number."""


class Meaning(NamedTuple):
    """Where a library has no single operation that will do, the entry is None and the library's own file composes one.

    Attributes:
        torch: the name of a function.
        casadi: the name of an operation's code, after its "OP_".
        cpp: an expression in the doubles {a}, {b} and {c}.
        llvm: None if a compiled tape calls the interpreter's own function for it.
        is_exact: IEEE 754 fixes its result, so every processor gives the same bits.
        is_step: it is constant between jumps, so it has no slope.
    """

    torch: str | None
    casadi: str | None
    cpp: str
    llvm: Expression | None = None
    is_exact: bool = False
    is_step: bool = False


def _a_or_b(comparison: str) -> Expression:
    """NaN if either is."""
    return "select", ("or", (comparison, "a", "b"), ("fcmp uno", "a", "a")), "a", "b"


def _truth(comparison: str) -> Expression:
    return "select", (comparison, "a", "b"), 1.0, 0.0


_SIGN = "select", ("fcmp ogt", "a", 0.0), 1.0, ("select", ("fcmp olt", "a", 0.0), -1.0, 0.0)
_WHERE = "select", ("fcmp une", "a", 0.0), "b", "c"

OPERATIONS = {
    Op.ADD: Meaning("add", "ADD", "{a} + {b}", ("fadd", "a", "b"), is_exact=True),
    Op.SUB: Meaning("sub", "SUB", "{a} - {b}", ("fsub", "a", "b"), is_exact=True),
    Op.MUL: Meaning("mul", "MUL", "{a} * {b}", ("fmul", "a", "b"), is_exact=True),
    Op.DIV: Meaning("div", "DIV", "{a} / {b}", ("fdiv", "a", "b"), is_exact=True),
    Op.MIN: Meaning("minimum", "FMIN", "{a} < {b} || {a} != {a} ? {a} : {b}", _a_or_b("fcmp olt"), is_exact=True),
    Op.MAX: Meaning("maximum", "FMAX", "{a} > {b} || {a} != {a} ? {a} : {b}", _a_or_b("fcmp ogt"), is_exact=True),
    Op.LESS: Meaning(None, "LT", "{a} < {b} ? 1.0 : 0.0", _truth("fcmp olt"), is_exact=True, is_step=True),
    Op.LESS_EQUAL: Meaning(None, "LE", "{a} <= {b} ? 1.0 : 0.0", _truth("fcmp ole"), is_exact=True, is_step=True),
    Op.EQUAL: Meaning(None, "EQ", "{a} == {b} ? 1.0 : 0.0", _truth("fcmp oeq"), is_exact=True, is_step=True),
    Op.POW: Meaning("pow", "POW", "pow({a}, {b})"),
    Op.ATAN2: Meaning("atan2", "ATAN2", "atan2({a}, {b})"),
    Op.FMOD: Meaning("fmod", "FMOD", "fmod({a}, {b})", is_exact=True),
    Op.WHERE: Meaning(None, None, "{a} != 0 ? {b} : {c}", _WHERE, is_exact=True),
    Op.ABS: Meaning("abs", "FABS", "fabs({a})", ("llvm.fabs", "a"), is_exact=True),
    Op.SQRT: Meaning("sqrt", "SQRT", "sqrt({a})", ("llvm.sqrt", "a"), is_exact=True),
    Op.FLOOR: Meaning("floor", "FLOOR", "floor({a})", ("llvm.floor", "a"), is_exact=True, is_step=True),
    Op.ROUND: Meaning("round", None, "rint({a})", ("llvm.rint", "a"), is_exact=True, is_step=True),
    Op.TRUNC: Meaning("trunc", None, "trunc({a})", ("llvm.trunc", "a"), is_exact=True, is_step=True),
    Op.SIGN: Meaning("sign", "SIGN", "{a} > 0 ? 1.0 : {a} < 0 ? -1.0 : 0.0", _SIGN, is_exact=True, is_step=True),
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
