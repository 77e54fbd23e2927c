"""Rewriting a formula without its convex kinks.

Where f and every inequality can only gain from a lower max(a, b), it becomes a new variable t with the smooth rows
a - t <= 0 and b - t <= 0. So does abs(a), which is max(a, -a), and likewise a minimum that should be high.
"""

import math
import sys
from collections import defaultdict
from typing import NamedTuple

from ..kernels.tape.opcodes import Op
from .graph import Formula, Graph

_RISING = (Op.ADD, Op.MAX, Op.MIN, Op.SQRT, Op.EXP, Op.EXPM1, Op.LOG, Op.LOG1P, Op.LOG2, Op.LOG10, Op.TANH, Op.ATAN)
_NEVER_NEGATIVE = (Op.ABS, Op.SQRT, Op.EXP)
_LOW, _HIGH, _EITHER = 1, -1, 0  # how the problem would like a node to be


class Lifted(NamedTuple):
    """The inputs of `formula` are x and then the t. Its outputs are f, g, that many new `rows`, and h.

    `kinks` gives each t from x.
    """

    formula: Formula
    rows: int
    kinks: Formula


def _sign(formula: Formula, place: int) -> int:
    """Of a node's value wherever it is not zero, or 0 if that is not plain."""
    op, _, value = formula.nodes[place]
    return (1 if value >= 0 else -1) if op == Op.CONSTANT else int(op in _NEVER_NEGATIVE)


def _directions(formula: Formula, place: int) -> tuple[int, ...]:
    """For each operand, whether the node rises with it (1), falls (-1), or may do either (0)."""
    op, operands, _ = formula.nodes[place]
    if op in _RISING:
        return (1,) * len(operands)
    if op in (Op.MUL, Op.DIV) and operands[0] != operands[1]:
        is_constant = formula.nodes[operands[1]].op == Op.CONSTANT
        by_second = _sign(formula, operands[0]) if op == Op.MUL and formula.nodes[operands[0]].op == Op.CONSTANT else 0
        return _sign(formula, operands[1]) * (is_constant or formula.nodes[operands[1]].op != Op.ABS), by_second
    return {Op.SUB: (1, -1), Op.WHERE: (0, 1, 1)}.get(op, (0,) * len(operands))


def _convex_kinks(formula: Formula, inequalities: int) -> dict[int, int]:
    """By node, whether it is wanted `_LOW` or `_HIGH`."""
    wishes: dict[int, set[int]] = defaultdict(set)
    for row, place in enumerate(formula.outputs):
        wishes[place].add(_LOW if row <= inequalities else _EITHER)
    kinks = {}
    for place in reversed(formula.order):
        op, operands, _ = formula.nodes[place]
        wish = next(iter(wishes[place])) if len(wishes[place]) == 1 else _EITHER
        if (op in (Op.MAX, Op.ABS) and wish == _LOW) or (op == Op.MIN and wish == _HIGH):
            kinks[place] = wish
        for operand, direction in zip(operands, _directions(formula, place), strict=True):
            wishes[operand].add(wish * direction)
    return kinks


def _pieces(formula: Formula, kinks: dict[int, int], kink: int) -> dict[tuple[int, int], None]:
    """The nodes, each with a sign, of which the kink is the largest or the least. Nested kinks are opened."""
    pieces, waiting = dict[tuple[int, int], None](), [kink]
    while waiting:
        op, operands, value = formula.nodes[place := waiting.pop()]
        if op == Op.WHERE and formula.nodes[operands[0]].op == Op.CONSTANT:
            waiting.append(operands[1 if formula.nodes[operands[0]].value else 2])
        elif kinks.get(place) != kinks[kink]:
            pieces |= {} if op == Op.CONSTANT and math.isinf(value) else {(place, 1): None}
        elif op == Op.ABS:
            pieces |= dict.fromkeys([(operands[0], 1), (operands[0], -1)])
        else:
            waiting += operands
    return pieces


def _varying(formula: Formula) -> set[int]:
    """The nodes that depend smoothly on x. A maximum of truth values, say, is no kink."""
    varying: set[int] = set()
    for place in formula.order:
        op, operands, _ = formula.nodes[place]
        if op == Op.INPUT or (op not in (Op.LESS, Op.LESS_EQUAL, Op.EQUAL) and not varying.isdisjoint(operands)):
            varying.add(place)
    return varying


def lifted(formula: Formula, inequalities: int) -> Lifted | None:
    """For outputs f, that many g <= 0, and h = 0. None if there is nothing to lift."""
    if not any(formula.nodes[place].op in (Op.MAX, Op.MIN, Op.ABS) for place in formula.order):
        return None
    varying = _varying(formula)
    kinks = {place: wish for place, wish in _convex_kinks(formula, inequalities).items() if place in varying}
    needed, pieces = set(formula.outputs), {}
    for place in reversed(formula.order):
        if place in needed and place in kinks:
            pieces[place] = _pieces(formula, kinks, place)
            needed.update(node for node, _ in pieces[place])
        elif place in needed:
            needed.update(formula.nodes[place].operands)
    if not pieces:
        return None
    graph, new, rows, replaced = Graph(sys.maxsize), dict[int, int](), list[int](), list[int]()
    for place in filter(needed.__contains__, formula.order):
        op, operands, value = formula.nodes[place]
        if place in pieces:
            new[place] = graph.leaf(Op.INPUT, formula.size + len(replaced))
            gaps = (graph.apply(Op.SUB, graph.scaled(new[node], sign), new[place]) for node, sign in pieces[place])
            rows += [graph.scaled(gap, kinks[place]) for gap in gaps]
            replaced.append(place)
        elif operands:
            new[place] = graph.apply(op, *(new[each] for each in operands))
        else:
            new[place] = graph.constant(value) if op == Op.CONSTANT else graph.leaf(op, int(value))
    outputs = [new[place] for place in formula.outputs]
    outputs[1 + inequalities : 1 + inequalities] = rows
    smooth = Formula(graph.nodes, outputs, formula.size + len(replaced))
    return Lifted(smooth, len(rows), Formula(formula.nodes, replaced, formula.size))
