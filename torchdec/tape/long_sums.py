"""Taking the long linear sums out of a formula, as the rows of a matrix.

Scalar by scalar, the Hessian of |A x - b|^2 takes a pass over all of A for each variable, to write down and again to
evaluate. With y = A x - b as inputs of its own the formula is short, and the chain rule is a product of matrices.
"""

import math
import sys
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from ..kernels.tape.opcodes import Op
from .graph import Formula, Graph
from .tightening import affine_outputs

_LONG = 8  # terms
_DENSE = 16  # nonzeros of the Jacobian and the Hessian for each variable. With fewer there is too little to save
# Costs are in nodes that have to be written down. Each takes about 1.5 microseconds, and little more in all its uses.
_NEGLIGIBLE_COST = 1e5
_PRODUCT_COST = 0.03  # of a multiplication in the chain rule, over some hundred iterations
_LEAST_SAVING = 3.0  # a factor. The estimates are no finer

Terms = dict[int, float]
"""The weight of each node in a sum."""


class Factored(NamedTuple):
    """The inputs of `rest` are x (n,) and then the k sums `matrix` x + `offsets`. Its outputs are the formula's."""

    rest: Formula
    matrix: csc_matrix
    offsets: np.ndarray


class _Structure:
    """For each node its `uses`, whether it `is_affine`, and its `width`: at most how many inputs it depends on."""

    def __init__(self, formula: Formula) -> None:
        nodes, size, count = formula.nodes, formula.size, len(formula.nodes)
        self.uses, self.widths, self.is_affine = uses, widths, is_affine = [0] * count, [0] * count, [False] * count
        self.terms: dict[int, tuple[tuple[int, float], ...]] = {}  # of each node that is linear in its operands
        hessian = 0
        for place in formula.order:
            op, operands, _ = nodes[place]
            if not operands:
                widths[place], is_affine[place] = int(op == Op.INPUT), op != Op.PARAM
                continue
            for each in operands:
                uses[each] += 1
            a, b = operands[op == Op.WHERE], operands[-1]  # a condition has no slope
            widths[place] = width = widths[a] if a == b else min(size, widths[a] + widths[b])
            if terms := _linear_terms(formula, op, a, b):
                self.terms[place], is_affine[place] = terms, is_affine[a] and is_affine[b]
            elif op != Op.WHERE:
                hessian += 2 * widths[a] * widths[b] if op == Op.MUL else width**2
        for place in formula.outputs:
            uses[place] += 1
        self.density = (min(hessian, size**2) + sum(widths[place] for place in formula.outputs)) / size
        self.cost = len(formula.order) * self.density  # CasADi makes a pass for each nonzero in a column


def _linear_terms(formula: Formula, op: Op, a: int, b: int) -> tuple[tuple[int, float], ...]:
    if op == Op.ADD or op == Op.SUB:
        return (a, 1.0), (b, 1.0 if op == Op.ADD else -1.0)
    one, other = formula.nodes[a], formula.nodes[b]
    if op == Op.MUL and Op.CONSTANT in (one.op, other.op):
        return ((a, other.value),) if other.op == Op.CONSTANT else ((b, one.value),)
    return ((a, 1 / other.value),) if op == Op.DIV and other.op == Op.CONSTANT and other.value else ()


def factored(formula: Formula) -> Factored | None:
    """The same function, to rounding. None unless that makes its derivatives much cheaper."""
    structure = _Structure(formula)
    if structure.density < _DENSE or structure.cost < _NEGLIGIBLE_COST:
        return None
    factoring = _Factoring(formula, structure)
    if not factoring.rows:
        return None
    rest = factoring.rest()
    widths = (min(formula.size, sum(structure.widths[each] for each in row)) for row in factoring.rows)
    if _LEAST_SAVING * (_Structure(rest).cost + _PRODUCT_COST * sum(width**2 for width in widths)) > structure.cost:
        return None
    table = _table(formula, factoring.rows)
    return Factored(rest, table[:, :-1], table[:, -1].toarray().ravel()) if np.isfinite(table.data).all() else None


def _table(formula: Formula, rows: list[Terms]) -> csc_matrix:
    """(k, n + 1) of the sums' coefficients, and last their constants."""
    places = {place: number for number, place in enumerate(dict.fromkeys(each for row in rows for each in row))}
    forms = affine_outputs(Formula(formula.nodes, list(places), formula.size))
    weights = _sparse([{places[each]: weight for each, weight in row.items()} for row in rows], len(places))
    table = weights @ _sparse([form or {-1: math.nan} for form in forms], formula.size + 1)
    return csc_matrix(table).sorted_indices()  # CasADi aborts on any others


def _sparse(rows: list[dict[int, float]], columns: int) -> csc_matrix:
    where = np.arange(len(rows)).repeat(list(map(len, rows))), np.array([key for row in rows for key in row]) % columns
    return csc_matrix(([each for row in rows for each in row.values()], where), (len(rows), columns))


class _Sum(NamedTuple):
    """The weighted `others`, plus rows of the matrix. Each is multiplied by the node that it stands under, if any."""

    others: Terms
    rows: dict[int | None, int]


class _Factoring:
    """The `rows` are sums of affine nodes, and the `rest` has an input for each."""

    def __init__(self, formula: Formula, structure: _Structure) -> None:
        self._formula, self._structure = formula, structure
        self.rows: list[Terms] = []
        needed, sums, seen = set(formula.outputs), dict[int, _Sum](), set[int]()
        for place in reversed(formula.order):
            if place not in needed:
                continue
            if place in structure.terms and place not in seen and (found := self._split(self._opened(place, seen))):
                sums[place] = found
                needed.update(found.others, (each for each in found.rows if each is not None))
            else:
                needed.update(formula.nodes[place].operands)
        self._needed, self._sums = needed, sums

    def _opened(self, root: int, seen: set[int]) -> Terms:
        """The sum with its brackets multiplied out, but for those that something else uses too."""
        linear, uses, terms = self._structure.terms, self._structure.uses, defaultdict[int, float](float)
        waiting = list(linear[root])
        while waiting:
            place, weight = waiting.pop()
            if uses[place] == 1 and place in linear:
                seen.add(place)
                for each, factor in linear[place]:
                    waiting.append((each, weight * factor))
            else:
                terms[place] += weight
        return terms

    def _factors(self, place: int) -> tuple[int, int, float] | None:
        """If the node is a multiple of the product of two affine ones."""
        (op, operands, _), structure, weight = self._formula.nodes[place], self._structure, 1.0
        if op != Op.MUL or not (structure.is_affine[operands[0]] and structure.is_affine[operands[1]]):
            return None
        factors = list(operands)
        for side in (0, 1):
            while len(inner := structure.terms.get(factors[side], ())) == 1:
                factors[side], weight = inner[0][0], weight * inner[0][1]
        return factors[0], factors[1], weight

    def _split(self, terms: Terms) -> _Sum | None:
        """A quadratic form is gathered by its first factors: the sum of c u v is that of u (sum of c v)."""
        structure, found = self._structure, _Sum(dict(terms), {})
        groups = defaultdict[int | None, list[tuple[int, int, float]]](list)
        for place, weight in terms.items():
            if structure.is_affine[place]:
                groups[None].append((place, place, weight))
            elif factors := self._factors(place):
                groups[factors[0]].append((place, factors[1], weight * factors[2]))
        for factor, group in groups.items():
            if (len(group) if factor is not None else sum(structure.widths[each[0]] for each in group)) >= _LONG:
                found.rows[factor], row = len(self.rows), defaultdict[int, float](float)
                self.rows.append(row)
                for place, term, weight in group:
                    row[term] += weight
                    del found.others[place]
        return found if found.rows else None

    def rest(self) -> Formula:
        formula, sums, graph, new = self._formula, self._sums, Graph(sys.maxsize), dict[int, int]()
        for place in filter(self._needed.__contains__, formula.order):
            op, operands, value = formula.nodes[place]
            if place in sums:
                terms = [graph.scaled(new[each], weight) for each, weight in sums[place].others.items()]
                for factor, row in sums[place].rows.items():
                    total = graph.leaf(Op.INPUT, formula.size + row)
                    terms.append(total if factor is None else graph.apply(Op.MUL, new[factor], total))
                new[place] = graph.chain(Op.ADD, terms)
            elif operands:
                new[place] = graph.apply(op, *(new[each] for each in operands))
            else:
                new[place] = graph.constant(value) if op == Op.CONSTANT else graph.leaf(op, int(value))
        return Formula(graph.nodes, [new[place] for place in formula.outputs], formula.size + len(self.rows))
