"""The bounds that linear rows imply, proved from the duals of linear programs (Neumaier and Shcherbina, 2004).

HiGHS calls a program optimal within its tolerances, so its value may be far too high where a tiny reduced cost meets a
huge range. But for any y >= 0, the rows A x <= b give c'x >= (c + A'y)'x - b'y, which intervals can bound over the box.
"""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-13  # of a sum's terms; it covers the sums here and in the rows' own formulas
_NO_BOUND = 1e9  # HiGHS is spared larger bounds, which spoil its tolerances. The proof uses them all the same


class _Certificate(NamedTuple):
    """sign x[variable] >= constant + r'x, for some r between `least` and `most` (n,)."""

    variable: int
    sign: int
    constant: float
    least: np.ndarray
    most: np.ndarray

    def bound(self, box: np.ndarray) -> float:
        """Of sign x[variable], over a box (n, 2)."""
        with np.errstate(invalid="ignore"):
            corners = np.stack([self.least, self.most], 1)[:, :, None] * box[:, None]
        terms = np.nan_to_num(corners, nan=0, posinf=np.inf, neginf=-np.inf).min((1, 2))
        return float(self.constant + terms.sum() - _ROUNDING * np.abs(terms).sum())

    def open_slopes(self, box: np.ndarray) -> np.ndarray:
        """The size (n,) of each r that may point to a missing bound."""
        slopes: np.ndarray = np.maximum(self.most * np.isinf(box[:, 0]), -self.least * np.isinf(box[:, 1]))
        return slopes.clip(0)


def implied_box(rows: np.ndarray, limits: np.ndarray, box: np.ndarray, variables: list[int]) -> np.ndarray:
    """The box (n, 2), with these `variables` narrowed to what `rows` (m, n) x <= `limits` (m,) allows."""
    found = (_certificate(rows, limits, box, variable, sign) for variable in variables for sign in (1, -1))
    certificates = [each for each in found if each]
    box = _closed(box, certificates)
    for each in certificates * 2:  # each narrows the box over which the others are bounded
        if (bound := each.bound(box)) > each.sign * box[each.variable, int(each.sign < 0)]:
            box[each.variable, int(each.sign < 0)] = each.sign * bound
    return box


def _certificate(
    rows: np.ndarray, limits: np.ndarray, box: np.ndarray, variable: int, sign: int
) -> _Certificate | None:
    from scipy.optimize import linprog

    cost, sizes = sign * np.eye(1, len(box), variable)[0], np.abs(rows).max(1)
    loose = np.where(np.abs(box) < _NO_BOUND, box, [-np.inf, np.inf])
    answer = linprog(cost, rows / sizes[:, None], limits / sizes, bounds=loose, options={"presolve": False})
    if answer.status != 0:
        return None
    duals = (-answer.ineqlin.marginals / sizes).clip(0)
    reduced, error = cost + duals @ rows, _ROUNDING * duals @ np.abs(rows)
    constant = -duals @ limits - _ROUNDING * duals @ np.abs(limits)
    return _Certificate(variable, sign, constant, reduced - error, reduced + error)


def _closed(box: np.ndarray, certificates: list[_Certificate]) -> np.ndarray:
    """A finite, if loose, bound for each variable whose certificates rest only on others that have them too.

    With M the largest size of those variables, each certificate says |x| <= a + b M. So M <= a / (1 - b) if b < 1.
    """
    slopes, finite = [each.open_slopes(box) for each in certificates], np.nan_to_num(box, posinf=0, neginf=0)
    usable = [(each, slope) for each, slope in zip(certificates, slopes, strict=True) if slope.sum() < 0.5]
    while True:
        has_side = np.isfinite(box)
        for each, _ in usable:
            has_side[each.variable, int(each.sign < 0)] = True
        is_held = has_side.all(1)
        if len(kept := [(each, slope) for each, slope in usable if not slope[~is_held].any()]) == len(usable):
            break
        usable = kept
    largest = 2 * max([np.abs(finite[is_held]).max(initial=0), *(abs(each.bound(finite)) for each, _ in usable)])
    return np.where(is_held[:, None], box.clip(-largest, largest), box)
