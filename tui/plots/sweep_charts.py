"""The charts of a sweep or a trade-off."""

import numpy as np

from torchdec.reports.sweeps import marks_of
from torchdec.results.sweep import Sweep

from .chart import BEST, CHOSEN_MARK, FAINT, Axis, Chart, Points

_MOST_VARIABLES = 30


def sweep_charts(sweep: Sweep, chosen: int | None = None) -> list[Chart]:
    """f and each variable, against the one input that varies or else against the run."""
    result, curve = sweep.result, sweep.curve
    across = np.arange(len(result), dtype=float)
    if curve:
        across[curve.runs] = curve.across
    is_feasible = result.feasible.numpy()
    note = "; ".join(
        ["x is infeasible, and has no value"] * (not is_feasible.all())
        + ["at a line, what binds changes"] * bool(marks_of(sweep))
    )
    numeric = [(name, values) for name, values in sweep.variables.items() if isinstance(values[0], (int, float))]
    charts = []
    for place, (name, values) in enumerate([("f", result.fun.tolist()), *numeric[:_MOST_VARIABLES]]):
        up = np.array(values, float)
        # An infeasible row's value means nothing, so it does not set the scale.
        up[~is_feasible] = up[is_feasible].min() if is_feasible.any() else 0
        points = [
            Points(across[~is_feasible], up[~is_feasible], FAINT, "x"),
            Points(across[is_feasible], up[is_feasible]),
        ]
        if chosen is not None:
            points.append(Points(across[[chosen]], up[[chosen]], BEST, CHOSEN_MARK if is_feasible[chosen] else "x"))
        title = f"{name} against {curve.name if curve else 'the run'}"
        focus = None if chosen is None else (across[chosen], up[chosen])
        axis = Axis(is_whole=not curve)
        charts.append(Chart(f"Sweep {place}", title, note, [], points, axis, rules=marks_of(sweep), focus=focus))
    return charts
