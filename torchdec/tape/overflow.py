"""Rewriting a formula so that its derivatives do not overflow where its values stay finite.

1 / (1 + exp(2000)) is zero, but by the chain rule its slope is zero times infinity. So an exponential that reaches a
divisor or a logarithm is carried there as mantissa x exp(power). The power is a whole number that has no slope, so the
derivatives are as sparse as before. It is zero while the exponential is moderate, and no value then changes.
"""

import math
import sys
from typing import NamedTuple

from ..kernels.tape.opcodes import Op
from .graph import Formula, Graph

_MODERATE = 20.0  # the log of the largest mantissa: a product of sixteen of them can still be squared
_SATURATED = 200.0  # the log of a number at which a function that levels off has long done so; its cube is finite
_LARGEST = sys.float_info.max

_EXPONENTIALS = (Op.EXP, Op.EXPM1, Op.SINH, Op.COSH)
_CARRYING = (Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.SQRT, Op.ABS)
_LOGARITHMS = {Op.LOG: 1.0, Op.LOG1P: 1.0, Op.LOG2: 1 / math.log(2), Op.LOG10: 1 / math.log(10)}
_LEVELLING = (Op.EXP, Op.EXPM1, Op.TANH, Op.ATAN, Op.ERF, Op.ERFC, Op.MIN, Op.MAX)


class _Split(NamedTuple):
    """The nodes of mantissa x exp(power). Without a `power` it is an ordinary number."""

    mantissa: int
    power: int | None = None


def without_overflow(formula: Formula) -> Formula:
    """The same values, to rounding. Where the stated formula has no finite value, neither has this one."""
    steep = _steep_nodes(formula)
    if not any(_tames(formula, place, steep) for place in formula.order):
        return formula
    rewriter = _Rewriter(formula, steep)
    for place in formula.order:
        rewriter.take(place)
    return Formula(rewriter.graph.nodes, [rewriter.plain[place] for place in formula.outputs], formula.size)


def _constant(formula: Formula, place: int) -> float | None:
    return formula.nodes[place].value if formula.nodes[place].op == Op.CONSTANT else None


def _steep_nodes(formula: Formula) -> set[int]:
    """The exponentials and the high powers, and what arithmetic makes of them."""
    steep: set[int] = set()
    for place in formula.order:
        op, operands, _ = formula.nodes[place]
        if op == Op.POW:
            base, exponent = (_constant(formula, each) for each in operands)
            is_high = exponent is not None and (abs(exponent) > _MODERATE or operands[0] in steep)
            is_steep = is_high or (base is not None and 0 < base < math.inf)
        else:
            is_steep = op in _EXPONENTIALS or (op in _CARRYING and not steep.isdisjoint(operands))
        if is_steep:
            steep.add(place)
    return steep


def _tames(formula: Formula, place: int, steep: set[int]) -> bool:
    """Whether the node can make a moderate number of a steep one."""
    op, operands, _ = formula.nodes[place]
    if op == Op.DIV:
        return operands[1] in steep
    if op == Op.POW:
        exponent = _constant(formula, operands[1])
        return operands[0] in steep and exponent is not None and exponent < 1
    return (op in _LOGARITHMS or op in _LEVELLING or op == Op.SQRT) and not steep.isdisjoint(operands)


class _Rewriter:
    """Each node gets a `plain` form, and a steep one a split form too. A formula drops the forms that nothing uses."""

    def __init__(self, formula: Formula, steep: set[int]) -> None:
        self._formula, self._steep, self.graph = formula, steep, Graph(sys.maxsize)
        self.plain: dict[int, int] = {}
        self._stated: dict[int, int] = {}
        self._splits: dict[int, _Split] = {}

    def take(self, place: int) -> None:
        graph, (op, operands, value) = self.graph, self._formula.nodes[place]
        if not operands:
            leaf = graph.constant(value) if op == Op.CONSTANT else graph.leaf(op, int(value))
            self._stated[place] = self.plain[place] = leaf
            self._splits[place] = _Split(leaf)
            return
        self._stated[place] = graph.apply(op, *(self._stated[each] for each in operands))
        tames = _tames(self._formula, place, self._steep)
        inputs = [self._capped(each) if tames and op in _LEVELLING else self.plain[each] for each in operands]
        split = self._split(op, operands, inputs) if place in self._steep else None
        self.plain[place] = graph.apply(op, *inputs)
        if tames:
            if op in _LOGARITHMS:
                self.plain[place] = self._logarithm(op, operands[0])
            elif split and op not in _LEVELLING:
                self.plain[place] = self._times_exp(*split)
            # A search must not be led to a point at which the problem's own functions overflow.
            has_value = graph.apply(Op.LESS_EQUAL, graph.apply(Op.ABS, self._stated[place]), graph.constant(_LARGEST))
            without_slope = graph.apply(Op.FLOOR, self._stated[place])
            self.plain[place] = graph.apply(Op.WHERE, has_value, self.plain[place], without_slope)
        self._splits[place] = split or _Split(self.plain[place])

    def _split(self, op: Op, operands: tuple[int, ...], inputs: list[int]) -> _Split:
        graph, a, b = self.graph, self._splits[operands[0]], self._splits[operands[-1]]
        if op in (Op.EXP, Op.EXPM1):
            rising = self._exponential(inputs[0])
            return rising if op == Op.EXP else self._unless_moderate(op, inputs[0], rising, _Split(graph.constant(-1)))
        if op in (Op.SINH, Op.COSH):
            rising, falling = (self._exponential(graph.scaled(inputs[0], sign)) for sign in (1, -1))
            halves = (
                each._replace(mantissa=graph.scaled(each.mantissa, factor))
                for each, factor in ((rising, 0.5), (falling, 0.5 if op == Op.COSH else -0.5))
            )
            return self._unless_moderate(op, inputs[0], *halves)
        if op in (Op.ADD, Op.SUB):
            return self._sum(op, a, b)
        if op in (Op.MUL, Op.DIV):
            power = graph.apply(Op.ADD if op == Op.MUL else Op.SUB, self._power(a), self._power(b))
            return _Split(graph.apply(op, a.mantissa, b.mantissa), power)
        if op in (Op.ABS, Op.SQRT):
            return _Split(graph.apply(op, a.mantissa), graph.scaled(self._power(a), 1 if op == Op.ABS else 0.5))
        if (exponent := graph.value_of(inputs[1])) is None:
            return self._exponential(graph.scaled(inputs[1], math.log(graph.nodes[inputs[0]].value)))
        return self._raised(a, exponent)

    def _power(self, split: _Split) -> int:
        return self.graph.constant(0) if split.power is None else split.power

    def _clamped(self, node: int, low: float, high: float) -> int:
        graph = self.graph
        return graph.apply(Op.MIN, graph.apply(Op.MAX, node, graph.constant(low)), graph.constant(high))

    def _excess(self, log: int) -> int:
        """By how much a logarithm is more than moderate, either way. It is whole and finite."""
        whole = self._clamped(self.graph.apply(Op.FLOOR, log), -math.sqrt(_LARGEST), math.sqrt(_LARGEST))
        return self.graph.apply(Op.SUB, whole, self._clamped(whole, -_MODERATE, _MODERATE))

    def _exponential(self, log: int) -> _Split:
        power = self._excess(log)
        return _Split(self.graph.apply(Op.EXP, self.graph.apply(Op.SUB, log, power)), power)

    def _unless_moderate(self, op: Op, argument: int, one: _Split, other: _Split) -> _Split:
        """The sum of two terms. Near zero they would cancel, so there the operation itself is kept."""
        graph, total = self.graph, self._sum(Op.ADD, one, other)
        mantissa = graph.apply(Op.WHERE, self._power(total), total.mantissa, graph.apply(op, argument))
        return total._replace(mantissa=mantissa)

    def _raised(self, base: _Split, exponent: float) -> _Split:
        graph, mantissa, power = self.graph, base.mantissa, self.graph.scaled(self._power(base), exponent)
        if abs(exponent) > _MODERATE:
            excess = self._excess(graph.scaled(graph.apply(Op.LOG, graph.apply(Op.ABS, mantissa)), exponent))
            excess = graph.apply(Op.MAX, excess, graph.constant(0))  # a base of zero cannot be scaled up
            mantissa = self._times_exp(mantissa, graph.scaled(excess, -1 / exponent))
            power = graph.apply(Op.ADD, power, excess)
        return _Split(graph.apply(Op.POW, mantissa, graph.constant(exponent)), power)

    def _sum(self, op: Op, a: _Split, b: _Split) -> _Split:
        graph = self.graph
        power = graph.apply(Op.MAX, self._power(a), self._power(b))
        terms = (self._times_exp(each.mantissa, graph.apply(Op.SUB, self._power(each), power)) for each in (a, b))
        return _Split(graph.apply(op, *terms), power)

    def _times_exp(self, mantissa: int, power: int | None) -> int:
        return mantissa if power is None else self.graph.apply(Op.MUL, mantissa, self.graph.apply(Op.EXP, power))

    def _capped(self, place: int) -> int:
        if place not in self._steep:
            return self.plain[place]
        split = self._splits[place]
        return self._times_exp(split.mantissa, self._clamped(self._power(split), -math.inf, _SATURATED))

    def _logarithm(self, op: Op, operand: int) -> int:
        graph, split = self.graph, self._splits[operand]
        whole = self._sum(Op.ADD, split, _Split(graph.constant(1))) if op == Op.LOG1P else split
        log = graph.apply(Op.ADD, graph.apply(Op.LOG, whole.mantissa), self._power(whole))
        if op == Op.LOG1P:  # adding the one would round a small operand away
            return graph.apply(Op.WHERE, self._power(whole), log, graph.apply(op, self._times_exp(*split)))
        return graph.scaled(log, _LOGARITHMS[op])
