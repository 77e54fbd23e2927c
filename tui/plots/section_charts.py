"""The charts of a problem along one variable."""

from dataclasses import replace

import numpy as np

from torchdec import Result
from torchdec.results.solution import Constraint

from ..cross_sections import Section
from .chart import BEST, BEST_MARK, FAINT, MAIN, Axis, Chart, LegendEntry, Line, Points, colour_at

_MOST_CONSTRAINTS = 8
_LEAST_SCALE = 0.01  # of how much an inequality changes if x moves by its own size
_TOLERANCE_SHARE = 0.01  # of the plot's height at most, so that an equality that is met lies at zero
_FEW_POINTS = 40  # which are marked, so that the lines between them are not taken for values


def section_charts(section: Section, answer: Result, variable: int) -> list[Chart]:
    """f, and the constraints if there are any."""
    kinds, here = answer.variable_kinds, float(answer.x[0, variable])
    options = tuple(map(str, kinds.labels.get(variable, ())))
    across = Axis(section.is_log, is_whole=variable in kinds.integers, names=options)
    fun = Chart("f", f"f along {kinds.name(variable)}", across=across, focus=(here, float(answer.fun[0])))
    constraints = Chart("g", f"Constraints along {kinds.name(variable)}", across=across, rules=[here], focus=(here, 0))
    return [
        _with_fun(fun, section),
        *([_with_constraints(constraints, section, answer)] if answer.constraint_names else []),
    ]


def _add(chart: Chart, x: np.ndarray, values: np.ndarray, colour: str) -> None:
    if not chart.across.names:  # options have no order, so nothing lies between them
        chart.lines.append(Line(x, values, colour))
    if chart.across.names or len(x) <= _FEW_POINTS:
        chart.points.append(Points(x, values, colour))


def _with_fun(chart: Chart, section: Section) -> Chart:
    assert chart.focus
    _add(chart, section.x, section.outputs[:, 0], FAINT)
    _add(chart, section.x, np.where(section.is_feasible, section.outputs[:, 0], np.nan), MAIN)
    chart.points.append(Points(np.array(chart.focus[:1]), np.array(chart.focus[1:]), BEST, BEST_MARK))
    return replace(chart, note=f"{BEST_MARK} the answer" + "; grey is infeasible" * (not section.is_feasible.all()))


def _formula(constraint: Constraint) -> str:
    """Of what is plotted. For a requirement, that is how far its output is past the limit."""
    plotted = constraint.name
    if reading := constraint.reading:
        terms = reading.output, f"({reading.limit_text})" if reading.limit < 0 else reading.limit_text
        plotted = " - ".join(terms[::-1] if reading.relation == ">=" else terms)
    return f"{plotted} {'=' if constraint.kind == '=' else '≤'} 0"


def _with_constraints(chart: Chart, section: Section, answer: Result) -> Chart:
    """Each has units of its own, so it is scaled. If they are many, those nearest to zero at the answer are shown."""
    values = np.where(np.isfinite(section.outputs[:, 1:]), section.outputs[:, 1:], np.nan)
    # One that binds and does not depend on this variable is a rounding error, which must stay at zero.
    tolerances = np.full(answer.equalities.shape[1], answer.equality_tolerance / _TOLERANCE_SHARE)
    least = np.nan_to_num(np.append(_LEAST_SCALE * answer.inequality_scales[0].numpy(), tolerances), posinf=0)
    sizes = np.maximum(np.nan_to_num(np.abs(values)).max(0), least)
    scaled = values / np.where(sizes > 0, sizes, 1)
    at_answer = np.abs(scaled[np.abs(section.x - chart.rules[0]).argmin()])
    is_constant = np.ptp(np.nan_to_num(scaled), axis=0) == 0
    shown = sorted(np.lexsort([at_answer, is_constant])[:_MOST_CONSTRAINTS].tolist())
    chart.lines.append(Line(section.x[[0, -1]], np.zeros(2), FAINT))
    constraints = answer[0].constraints
    for place, row in enumerate(shown):
        _add(chart, section.x, scaled[:, row], colour_at(place))
        chart.legend.append(LegendEntry(_formula(constraints[row]), colour_at(place)))
    return replace(
        chart, note=f"{len(shown)} of {len(sizes):,}; " * (len(shown) < len(sizes)) + "each scaled to at most 1"
    )
