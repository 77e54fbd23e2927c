"""A formula as a graph of scalar operations, in which equal parts are shared."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..kernels.tape.opcodes import Op

_LONGEST_PRODUCT = 16  # a whole power up to this is multiplied out


class Node(NamedTuple):
    """`operands` are earlier nodes. `value` is a constant's, or the index of an input or a param."""

    op: Op
    operands: tuple[int, ...] = ()
    value: float = 0


class TooLarge(Exception):
    """The graph has passed its limit of nodes."""


class Unrecordable(Exception):
    """Its message says why, as in "it draws random numbers"."""


class Graph:
    """Nodes are known by their place in `nodes`, so each comes after its operands."""

    def __init__(self, most_nodes: int) -> None:
        self.nodes: list[Node] = []
        self.most_nodes = most_nodes
        self._places: dict[object, int] = {}

    def _add(self, key: object, node: Node) -> int:
        if (place := self._places.setdefault(key, len(self.nodes))) == len(self.nodes):
            if place >= self.most_nodes:
                raise TooLarge
            self.nodes.append(node)
        return place

    def leaf(self, op: Op, index: int) -> int:
        return self._add((op, index), Node(op, value=index))

    def constant(self, value: float) -> int:
        return self._add(float(value).hex(), Node(Op.CONSTANT, value=float(value)))  # 0.0 == -0.0, but they differ

    def apply(self, op: Op, *operands: int) -> int:
        return self._add((op, operands), Node(op, operands))

    def value_of(self, place: int) -> float | None:
        """The node's value, if it is a constant."""
        return self.nodes[place].value if self.nodes[place].op == Op.CONSTANT else None

    def scaled(self, place: int, factor: float) -> int:
        return place if factor == 1 else self.apply(Op.MUL, place, self.constant(factor))

    def shifted(self, place: int, offset: float) -> int:
        return self.apply(Op.ADD, place, self.constant(offset))

    def reciprocal(self, place: int) -> int:
        return self.apply(Op.DIV, self.constant(1), place)

    def negation(self, place: int) -> int:
        """1 where the node is zero, and else 0."""
        return self.apply(Op.EQUAL, place, self.constant(0))

    def truth(self, place: int) -> int:
        return self.negation(self.negation(place))

    def ceiling(self, place: int) -> int:
        return self.scaled(self.apply(Op.FLOOR, self.scaled(place, -1)), -1)

    def chain(self, op: Op, places: Iterable[int], empty: float = 0) -> int:
        """A sum, a product or the like, from left to right."""
        terms = list(places)
        return functools.reduce(functools.partial(self.apply, op), terms) if terms else self.constant(empty)

    def power(self, base: int, exponent: int) -> int:
        """Squares, cubes, roots and their reciprocals round as torch's do."""
        value = self.value_of(exponent)
        if value is None or not (abs(value) == 0.5 or (abs(value) <= _LONGEST_PRODUCT and value.is_integer())):
            return self.apply(Op.POW, base, exponent)
        if value < 0:
            return self.reciprocal(self.power(base, self.constant(-value)))
        if value in (0, 0.5, 1):
            return self.constant(1) if value == 0 else base if value == 1 else self.apply(Op.SQRT, base)
        half = self.power(base, self.constant(value // 2))
        square = self.apply(Op.MUL, half, half)
        return self.apply(Op.MUL, square, base) if value % 2 else square


@dataclass(frozen=True, eq=False)
class Formula:
    """Functions of `size` inputs: `outputs` are their nodes."""

    nodes: Sequence[Node]
    outputs: Sequence[int]
    size: int

    @functools.cached_property
    def order(self) -> list[int]:
        """The nodes that the outputs need, each after its operands and soon before its first use."""
        order: list[int] = []
        is_listed = [False] * len(self.nodes)
        waiting = list(reversed(self.outputs))
        while waiting:
            place = waiting[-1]
            if missing := [each for each in self.nodes[place].operands if not is_listed[each]]:
                waiting += reversed(missing)
                continue
            waiting.pop()
            if not is_listed[place]:
                is_listed[place] = True
                order.append(place)
        return order
