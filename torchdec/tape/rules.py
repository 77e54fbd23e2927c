"""How torch's functions of single numbers, and its reductions of a list of them, are written in a graph."""

import math
from collections.abc import Callable
from typing import Any

from ..kernels.tape.opcodes import Op
from .graph import Graph

Rule = Callable[..., int]
"""Takes the graph, and then the function's own arguments with nodes in place of numbers."""


def _plain(op: Op) -> Rule:
    if op < Op.WHERE:
        return lambda graph, input, other: graph.apply(op, input, other)
    return lambda graph, input: graph.apply(op, input)


def _swapped(rule: Rule) -> Rule:
    return lambda graph, input, other: rule(graph, other, input)


def _sum(op: Op) -> Rule:
    return lambda graph, input, other, *, alpha=None: graph.apply(
        op, input, other if alpha is None else graph.apply(Op.MUL, alpha, other)
    )


def _clamp(graph: Graph, input: int, min: int | None = None, max: int | None = None) -> int:
    input = input if min is None else graph.apply(Op.MAX, input, min)
    return input if max is None else graph.apply(Op.MIN, input, max)


def _divide(graph: Graph, input: int, other: int, rounding_mode: str | None = None) -> int:
    quotient = graph.apply(Op.DIV, input, other)
    if rounding_mode != "floor":
        return quotient if rounding_mode is None else graph.apply(Op.TRUNC, quotient)
    # The quotient may be rounded up to a whole number, as in 1 / 0.1, so torch and Python start from the remainder.
    rest = graph.apply(Op.FMOD, input, other)
    whole = graph.apply(Op.ROUND, graph.apply(Op.DIV, graph.apply(Op.SUB, input, rest), other))
    floor = graph.apply(Op.SUB, whole, _signs_differ(graph, rest, other))
    return graph.apply(Op.WHERE, other, graph.apply(Op.WHERE, floor, floor, graph.scaled(quotient, 0)), quotient)


def _signs_differ(graph: Graph, one: int, other: int) -> int:
    return graph.apply(Op.LESS, graph.apply(Op.MUL, graph.apply(Op.SIGN, one), other), graph.constant(0))


def _remainder(graph: Graph, input: int, other: int) -> int:
    rest = graph.apply(Op.FMOD, input, other)
    return graph.apply(Op.WHERE, _signs_differ(graph, rest, other), graph.apply(Op.ADD, rest, other), rest)


def _is_nan(graph: Graph, input: int) -> int:
    return graph.negation(graph.apply(Op.EQUAL, input, input))


def _nan_to_num(
    graph: Graph, input: int, nan: int | None = None, posinf: int | None = None, neginf: int | None = None
) -> int:
    largest = math.nextafter(math.inf, 0)
    for infinity, given in ((math.inf, posinf), (-math.inf, neginf)):
        stand_in = graph.constant(math.copysign(largest, infinity)) if given is None else given
        input = graph.apply(Op.WHERE, graph.apply(Op.EQUAL, input, graph.constant(infinity)), stand_in, input)
    return graph.apply(Op.WHERE, _is_nan(graph, input), graph.constant(0) if nan is None else nan, input)


def _sigmoid(graph: Graph, input: int) -> int:
    return graph.reciprocal(graph.shifted(graph.apply(Op.EXP, graph.scaled(input, -1)), 1))


def _softplus(graph: Graph, input: int, beta: int | None = None, threshold: int | None = None) -> int:
    beta = graph.constant(1) if beta is None else beta
    threshold = graph.constant(20) if threshold is None else threshold
    scaled = graph.apply(Op.MUL, input, beta)
    smooth = graph.apply(Op.DIV, graph.apply(Op.LOG1P, graph.apply(Op.EXP, scaled)), beta)
    return graph.apply(Op.WHERE, graph.apply(Op.LESS, threshold, scaled), input, smooth)


def _add_scaled(op: Op) -> Rule:
    def rule(graph: Graph, input: int, tensor1: int, tensor2: int, *, value: int | None = None) -> int:
        first = tensor1 if value is None else graph.apply(Op.MUL, value, tensor1)
        return graph.apply(Op.ADD, input, graph.apply(op, first, tensor2))

    return rule


def _square(graph: Graph, input: int) -> int:
    return graph.apply(Op.MUL, input, input)


def _power(graph: Graph, input: int, exponent: int) -> int:
    return graph.power(input, exponent)


def _length(graph: Graph, terms: list[int]) -> int:
    return graph.apply(Op.SQRT, graph.chain(Op.ADD, [_square(graph, term) for term in terms]))


def _logical(op: Op) -> Rule:
    return lambda graph, input, other: graph.apply(op, graph.truth(input), graph.truth(other))


def _named(rules: dict[str, Any]) -> dict[str, Any]:
    return {name: rule for names, rule in rules.items() for name in names.split()}


ELEMENTWISE: dict[str, Rule] = {op.name.lower(): _plain(op) for op in Op if op >= Op.ATAN2} | _named(
    {
        "add radd": _sum(Op.ADD),
        "sub subtract": _sum(Op.SUB),
        "rsub": _swapped(_plain(Op.SUB)),
        "mul rmul multiply": _plain(Op.MUL),
        "div truediv divide true_divide": _divide,
        "rdiv rtruediv": lambda graph, input, other: graph.apply(Op.MUL, graph.reciprocal(input), other),
        "floordiv floor_divide": lambda graph, input, other: _divide(graph, input, other, "floor"),
        "rfloordiv": lambda graph, input, other: _divide(graph, other, input, "floor"),
        "remainder mod": _remainder,
        "rmod": _swapped(_remainder),
        "pow float_power": _power,
        "rpow": _swapped(_power),
        "neg negative": lambda graph, input: graph.scaled(input, -1),
        "square": _square,
        "reciprocal": lambda graph, input: graph.reciprocal(input),
        "rsqrt": lambda graph, input: graph.reciprocal(graph.apply(Op.SQRT, input)),
        "hypot": lambda graph, input, other: _length(graph, [input, other]),
        "exp2": lambda graph, input: graph.apply(Op.POW, graph.constant(2), input),
        "ceil": lambda graph, input: graph.ceiling(input),
        "frac": lambda graph, input: graph.apply(Op.SUB, input, graph.apply(Op.TRUNC, input)),
        "deg2rad": lambda graph, input: graph.scaled(input, math.pi / 180),
        "rad2deg": lambda graph, input: graph.scaled(input, 180 / math.pi),
        "sgn": _plain(Op.SIGN),
        "absolute": _plain(Op.ABS),
        "arcsin": _plain(Op.ASIN),
        "arccos": _plain(Op.ACOS),
        "arctan": _plain(Op.ATAN),
        "arctan2": _plain(Op.ATAN2),
        "sigmoid expit": _sigmoid,
        "silu": lambda graph, input: graph.apply(Op.MUL, input, _sigmoid(graph, input)),
        "softplus": _softplus,
        "relu": lambda graph, input: _clamp(graph, input, graph.constant(0)),
        "minimum min": _plain(Op.MIN),
        "maximum max": _plain(Op.MAX),
        "clamp clip": _clamp,
        "clamp_min": _clamp,
        "clamp_max": lambda graph, input, max: _clamp(graph, input, None, max),
        "lt less": _plain(Op.LESS),
        "le less_equal": _plain(Op.LESS_EQUAL),
        "gt greater": _swapped(_plain(Op.LESS)),
        "ge greater_equal": _swapped(_plain(Op.LESS_EQUAL)),
        "eq": _plain(Op.EQUAL),
        "ne not_equal": lambda graph, input, other: graph.negation(graph.apply(Op.EQUAL, input, other)),
        "and logical_and": _logical(Op.MIN),
        "or logical_or": _logical(Op.MAX),
        "xor logical_xor": lambda graph, input, other: graph.negation(_logical(Op.EQUAL)(graph, input, other)),
        "invert logical_not": lambda graph, input: graph.negation(input),
        "isnan": _is_nan,
        "isfinite": lambda graph, input: graph.negation(graph.apply(Op.SUB, input, input)),
        "nan_to_num": _nan_to_num,
        "where": lambda graph, condition, input, other: graph.apply(Op.WHERE, condition, input, other),
        "masked_fill": lambda graph, input, mask, value: graph.apply(Op.WHERE, mask, value, input),
        "addcmul": _add_scaled(Op.MUL),
        "addcdiv": _add_scaled(Op.DIV),
        "lerp": lambda graph, input, end, weight: _sum(Op.ADD)(
            graph, input, graph.apply(Op.SUB, end, input), alpha=weight
        ),
        "copy fill": lambda graph, input, source: source,
        "zero": lambda graph, input: graph.constant(0),
    }
)
TRUTH_VALUES_ONLY = ("and", "or", "xor", "invert")
"""On integers these work bit by bit, which a graph cannot."""


def _mean(graph: Graph, terms: list[int]) -> int:
    return graph.apply(Op.DIV, graph.chain(Op.ADD, terms), graph.constant(len(terms)))


def _variance(graph: Graph, terms: list[int], correction: float = 1, unbiased: bool = True) -> int:
    mean = _mean(graph, terms)
    squares = graph.chain(Op.ADD, [_square(graph, graph.apply(Op.SUB, term, mean)) for term in terms])
    return graph.apply(Op.DIV, squares, graph.constant(len(terms) - correction * unbiased))


def _norm(graph: Graph, terms: list[int], p: Any = None, ord: Any = None) -> int:
    order = next((each for each in (p, ord) if each not in (None, "fro")), 2)
    if order == 2:
        return _length(graph, terms)
    sizes = [graph.apply(Op.ABS, term) for term in terms]
    if abs(order) == math.inf:
        return graph.chain(Op.MAX if order > 0 else Op.MIN, sizes)
    powers = [graph.power(size, graph.constant(order)) for size in sizes]
    return graph.power(graph.chain(Op.ADD, powers), graph.constant(1 / order))


def _log_sum_exp(graph: Graph, terms: list[int]) -> int:
    top = graph.chain(Op.MAX, terms)
    top = graph.apply(Op.WHERE, graph.apply(Op.SUB, top, top), graph.constant(0), top)  # an infinite one cannot be used
    total = graph.chain(Op.ADD, [graph.apply(Op.EXP, graph.apply(Op.SUB, term, top)) for term in terms])
    return graph.apply(Op.ADD, graph.apply(Op.LOG, total), top)


REDUCTIONS: dict[str, Rule] = _named(
    {
        "sum": lambda graph, terms: graph.chain(Op.ADD, terms),
        "prod": lambda graph, terms: graph.chain(Op.MUL, terms, empty=1),
        "mean": _mean,
        "amax max": lambda graph, terms: graph.chain(Op.MAX, terms),
        "amin min": lambda graph, terms: graph.chain(Op.MIN, terms),
        "any": lambda graph, terms: graph.chain(Op.MAX, map(graph.truth, terms)),
        "all": lambda graph, terms: graph.chain(Op.MIN, map(graph.truth, terms), empty=1),
        "var": _variance,
        "std": lambda graph, terms, **options: graph.apply(Op.SQRT, _variance(graph, terms, **options)),
        "norm vector_norm": _norm,
        "logsumexp": _log_sum_exp,
    }
)
