"""The bounds that a formula's constraints imply: by propagation, and by linear programs over the linear ones."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..kernels.tape.opcodes import Op
from .graph import Formula
from .intervals import ANY, Contradiction, Interval, propagate
from .linear_bounds import implied_box

_MOST_PASSES, _MOST_VISITS = 12, 400_000  # the second of nodes, in all passes
_WORTH_A_PROGRAM = 100.0  # a range wider than this
_MOST_PROGRAMS, _MOST_ENTRIES = 120, 200_000
_ROOM = 1e-7  # a new bound is moved outwards by this share, which is far more than the errors that went into it
_USEFUL = 1e9  # a new bound beyond this tells less than having none

Affine = dict[int, float]
"""Coefficients by input, with the constant under -1."""


def tightened(
    formula: Formula, bounds: np.ndarray, is_integer: Sequence[bool], inequalities: int, tolerance: float
) -> np.ndarray:
    """`bounds` (n, 2), narrowed for outputs f, g <= 0 and |h| <= tolerance.

    If nothing is feasible they stay as they are.
    """
    equalities = len(formula.outputs) - 1 - inequalities
    limits = [ANY, *[(-math.inf, 0.0)] * inequalities, *[(-tolerance, tolerance)] * equalities]
    box = _Box(bounds, is_integer)
    try:
        box.propagate(formula, limits)
        if box.solve_programs(formula, limits):
            box.propagate(formula, limits)
    except Contradiction:
        return bounds
    return np.array(box.ranges)


class _Box:
    def __init__(self, bounds: np.ndarray, is_integer: Sequence[bool]) -> None:
        self.ranges: list[Interval] = [(low, high) for low, high in bounds.tolist()]
        self._is_integer = is_integer

    def _narrow(self, index: int, within: Interval) -> bool:
        """Returns whether that was a real gain."""
        low = within[0] - _ROOM * (1 + abs(within[0])) if abs(within[0]) < _USEFUL else -math.inf
        high = within[1] + _ROOM * (1 + abs(within[1])) if abs(within[1]) < _USEFUL else math.inf
        if self._is_integer[index]:
            low, high = float(np.ceil(low)), float(np.floor(high))
        before = self.ranges[index]
        low, high = self.ranges[index] = max(before[0], low), min(before[1], high)
        if low > high:
            raise Contradiction
        has_new_bound = math.isinf(low) != math.isinf(before[0]) or math.isinf(high) != math.isinf(before[1])
        return high - low < 0.9 * (before[1] - before[0]) or has_new_bound

    def propagate(self, formula: Formula, limits: list[Interval]) -> None:
        for _ in range(min(_MOST_PASSES, _MOST_VISITS // len(formula.order))):
            found = propagate(formula, self.ranges, limits)
            if not sum(self._narrow(index, within) for index, within in enumerate(found)):
                return

    def solve_programs(self, formula: Formula, limits: list[Interval]) -> bool:
        """Minimise and maximise each wide variable over the linear rows. Returns whether any gained."""
        wide = [index for index, (low, high) in enumerate(self.ranges) if high - low > _WORTH_A_PROGRAM]
        forms = zip(affine_outputs(formula)[1:], limits[1:], strict=True) if wide else ()
        rows = [(form, limit) for form, limit in forms if form and _is_usable(form)]
        if len(rows) < 2 or len(rows) * formula.size > _MOST_ENTRIES:
            return False
        matrix = np.zeros((len(rows), formula.size + 1))
        for place, (form, _) in enumerate(rows):
            matrix[place, list(form)] = list(form.values())
        lowest, highest = (np.array([limit for _, limit in rows]) - matrix[:, -1:]).T
        has_lowest, slopes = np.isfinite(lowest), matrix[:, :-1]
        sides = np.vstack([slopes, -slopes[has_lowest]]), np.concatenate([highest, -lowest[has_lowest]])
        chosen = [index for index in wide if slopes[:, index].any()][: _MOST_PROGRAMS // 2]
        box = implied_box(*sides, np.array(self.ranges), chosen)
        return sum(self._narrow(index, tuple(box[index].tolist())) for index in chosen) > 0


def _is_usable(form: Affine) -> bool:
    return any(value for index, value in form.items() if index >= 0) and all(map(math.isfinite, form.values()))


def affine_outputs(formula: Formula) -> list[Affine | None]:
    """None for an output that is not linear."""
    forms: dict[int, Affine | None] = {}
    uses = Counter(formula.outputs)
    uses.update(operand for place in formula.order for operand in formula.nodes[place].operands)
    for place in formula.order:
        op, operands, value = formula.nodes[place]
        forms[place] = {int(value): 1.0} if op == Op.INPUT else {-1: value} if op == Op.CONSTANT else None
        if op not in (Op.ADD, Op.SUB, Op.MUL, Op.DIV):
            continue
        a, b = forms[operands[0]], forms[operands[1]]
        if a is None or b is None:
            continue
        if op in (Op.ADD, Op.SUB):
            total = forms[place] = a if uses[operands[0]] == 1 else dict(a)  # a long sum must not copy itself each time
            for index, coefficient in b.items():
                total[index] = total.get(index, 0) + (coefficient if op == Op.ADD else -coefficient)
        elif b.keys() == {-1} and (op == Op.MUL or b[-1]):
            forms[place] = {index: each * b[-1] if op == Op.MUL else each / b[-1] for index, each in a.items()}
        elif a.keys() == {-1} and op == Op.MUL:
            forms[place] = {index: each * a[-1] for index, each in b.items()}
    return [forms[place] for place in formula.outputs]
