"""Units in which Ipopt's absolute tolerances mean the same for every variable and row, near a given point."""

import numpy as np

from ..kernels.judge import Pattern
from ..kernels.verdicts import Verdicts
from .ipopt_nlp import Units
from .job import Array, LocalJob

_OFFSET_SHARE = 1e-4  # as the judge's
_OVER_ROW = 1e3  # how much more a variable may move a row than the row's present terms do
_ROUNDINGS = 4 * np.finfo(float).eps


def fitted_units(
    x: Array, fun: float, jacobian: Array, pattern: Pattern, curvatures: Array, verdict: Verdicts, job: LocalJob
) -> tuple[Units, Array]:
    """Across its unit each variable changes the Lagrangian by that of f. Also each row's rounding error (m - 1,)."""
    size, widths, count = len(x), job.upper - job.lower, len(pattern.starts) - 2
    sizes, terms = np.minimum(np.abs(x), widths), np.nan_to_num(verdict.terms, posinf=0)
    rows, columns = np.arange(count).repeat(np.diff(pattern.starts[1:])), pattern.columns[size:]
    slopes = np.nan_to_num(np.abs(jacobian[size:]), posinf=0) * (widths[columns] > 0)
    with np.errstate(all="ignore"):
        bends = curvatures * sizes**2
        steps = np.minimum(np.abs(verdict.gradient) / curvatures, widths) * (verdict.bound_multipliers == 0)
        changes = terms * sizes, np.clip(abs(fun), _OFFSET_SHARE**2 * bends, bends), curvatures * steps**2
        change = float(np.nan_to_num(changes, posinf=0).max()) or job.scale
        units = np.fmin(np.sqrt(change / curvatures), change / terms)
        # A multiplier that is all but zero would make a variable that only rows hold seem vast.
        by_rows = np.zeros(size)
        row_terms = np.bincount(rows, slopes * sizes[columns], count)
        np.maximum.at(by_rows, columns, np.where(slopes > 0, row_terms[rows] / slopes, 0))
    is_held_by_rows = (jacobian[:size] == 0) & (curvatures == 0)
    units = np.where(is_held_by_rows, np.minimum(units, np.maximum(_OVER_ROW * by_rows, job.units)), units)
    units = np.minimum(np.where(np.isfinite(units), units, job.units), widths)
    units = np.where(units > 0, units, 1.0)
    row_units = np.zeros(count)
    np.maximum.at(row_units, rows, slopes * units[columns])
    rounding = _ROUNDINGS * np.bincount(rows, slopes * np.abs(x[columns]), count)
    return Units(x, units, np.where(row_units > 0, row_units, 1.0), change), rounding
