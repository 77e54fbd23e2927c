"""The expressions of an .nl file, which are in prefix order, as nodes of a graph."""

import math
from collections.abc import Callable, Mapping

from ...kernels.tape.opcodes import Op
from ...tape.graph import Graph
from ...tape.rules import ELEMENTWISE
from .header import unsupported
from .tokens import CUT_SHORT, MOST_ITEMS, Tokens

DEEPEST = 20_000
_LISTED = -1  # an operator whose number of operands comes next
Builder = Callable[..., int]


def _listed(op: Op) -> Builder:
    return lambda graph, *operands: graph.chain(op, operands)


def _of_truths(op: Op) -> Builder:
    return lambda graph, *operands: graph.chain(op, map(graph.truth, operands))


def _to_decimals(half: float) -> Builder:
    """AMPL's round(x, n) and trunc(x, n). It rounds a half away from zero."""

    def build(graph: Graph, value: int, decimals: int) -> int:
        scale = graph.power(graph.constant(10), decimals)
        pushed = graph.apply(Op.ADD, graph.apply(Op.MUL, value, scale), graph.scaled(graph.apply(Op.SIGN, value), half))
        return graph.apply(Op.DIV, graph.apply(Op.TRUNC, pushed), scale)

    return build


_UNARY = {13: "floor", 14: "ceil", 15: "abs", 16: "neg", 34: "logical_not", 37: "tanh", 38: "tan", 39: "sqrt"}
_UNARY |= {40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_UNARY |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 77: "square"}
_BINARY = {0: "add", 1: "sub", 2: "mul", 3: "div", 4: "fmod", 5: "pow", 20: "logical_or", 21: "logical_and", 22: "lt"}
_BINARY |= {23: "le", 24: "eq", 28: "ge", 29: "gt", 30: "ne", 48: "atan2", 76: "pow", 78: "pow"}
_OPERATORS: dict[int, tuple[int, Builder]] = {
    **{code: (1, ELEMENTWISE[name]) for code, name in _UNARY.items()},
    **{code: (2, ELEMENTWISE[name]) for code, name in _BINARY.items()},
    6: (2, lambda graph, a, b: ELEMENTWISE["relu"](graph, graph.apply(Op.SUB, a, b))),
    11: (_LISTED, _listed(Op.MIN)),
    12: (_LISTED, _listed(Op.MAX)),
    35: (3, ELEMENTWISE["where"]),
    54: (_LISTED, _listed(Op.ADD)),
    55: (2, lambda graph, a, b: ELEMENTWISE["div"](graph, a, b, "trunc")),
    57: (2, _to_decimals(0.5)),
    58: (2, _to_decimals(0)),
    70: (_LISTED, _of_truths(Op.MIN)),
    71: (_LISTED, _of_truths(Op.MAX)),
}
_LACKING = {56: "precision()", 64: "piecewise-linear terms", 65: "symbolic if-expressions"}
_LACKING |= dict.fromkeys((59, 60, 61, 62, 63, 66, 67, 68, 69, 72, 73, 74, 75), "logical or counting constraints")


def read_expression(tokens: Tokens, graph: Graph, variables: Mapping[int, int]) -> int:
    """`variables` has the node of each variable, and of each defined one so far. It uses no recursion."""
    waiting: list[tuple[Builder, int, list[int]]] = []
    while True:
        if (letter := tokens.letter()) == "o":
            waiting.append((*_read_operator(tokens), []))
            if len(waiting) > DEEPEST:
                raise tokens.error(f"an expression is too deep: the limit is {DEEPEST:,} levels")
        else:
            node = _read_leaf(tokens, letter, graph, variables)
            if not waiting:
                return node
            waiting[-1][2].append(node)
        while len(waiting[-1][2]) == waiting[-1][1]:
            build, _, operands = waiting.pop()
            node = build(graph, *operands)
            if not waiting:
                return node
            waiting[-1][2].append(node)


def _read_operator(tokens: Tokens) -> tuple[Builder, int]:
    if (code := tokens.integer("an operator")) not in _OPERATORS:
        raise tokens.error(unsupported(_LACKING[code]) if code in _LACKING else f"there is no operator o{code}")
    count, build = _OPERATORS[code]
    if count == _LISTED:
        tokens.next_record()
        count = tokens.integer("the number of operands", below=MOST_ITEMS)
    return build, count


def _read_leaf(tokens: Tokens, letter: str, graph: Graph, variables: Mapping[int, int]) -> int:
    if letter == "n":
        return graph.constant(tokens.real())
    if letter in ("s", "l"):
        return graph.constant(tokens.integer("a constant", least=-math.inf, is_short=letter == "s"))
    if letter == "v":
        if (index := tokens.integer("a variable")) not in variables:
            raise tokens.error(f"there is no variable v{index} at this point; the file is damaged")
        return variables[index]
    if letter in ("f", "h"):
        raise tokens.error(unsupported("imported functions"))
    raise tokens.error(f"expected an expression, not {letter!a}" if letter else CUT_SHORT)
