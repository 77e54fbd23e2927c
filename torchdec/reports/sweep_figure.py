"""A sweep's or a trade-off's f and variables, against the one input that varies."""

from itertools import pairwise

from matplotlib.figure import Figure

from ..results.sweep import Sweep
from .drawing import COLOURS, WIDTH, label
from .sweeps import feasible_points, marks_of

SWEEP_CAPTION = (
    "Each dot is a feasible design. At a dashed line what binds changes, and a cross marks an infeasible instance."
)
_MOST_VARIABLES, _COLUMNS = 9, 3
_WIDE_RATIO = 200  # between the ends of a positive input, beyond which its axis is logarithmic
_NAMED_SHARE = 0.04  # of the axis; a narrower stretch has no room to say what binds


def sweep_figure(sweep: Sweep) -> Figure:
    assert sweep.curve
    curve, variables, marks = sweep.curve, dict(list(sweep.variables.items())[:_MOST_VARIABLES]), marks_of(sweep)
    columns = min(len(variables), _COLUMNS) if len(variables) != 4 else 2
    rows = -(-len(variables) // columns)
    figure = Figure((WIDTH, 3.2 + 1.5 * rows), layout="constrained")
    cells = figure.add_gridspec(1 + rows, columns, height_ratios=[2.2] + [1] * rows)
    is_wide = 0 < _WIDE_RATIO * curve.across[0] < curve.across[-1]
    main = figure.add_subplot(cells[0, :], xscale="log" if is_wide else "linear")
    panels = [main]
    for place in range(len(variables)):
        panels.append(figure.add_subplot(cells[1 + place // columns, place % columns], sharex=main))
    for axes, (name, values) in zip(panels, [("f", sweep.result.fun.tolist()), *variables.items()], strict=True):
        shown = [value if isinstance(value, (int, float)) else label(str(value)) for value in values]
        axes.plot(*feasible_points(sweep, shown), ".", color=COLOURS[0], markersize=4 if len(values) < 500 else 1.5)  # type: ignore[arg-type]
        axes.set_ylabel(label(name))
        axes.grid(axis="x", visible=False)
        for mark in marks:
            axes.axvline(mark, color="#909090", linestyle="--", linewidth=0.6)
    failed = [across for across, run in zip(curve.across, curve.runs, strict=True) if not sweep.result.feasible[run]]
    main.plot(failed, [0.03] * len(failed), "x", color=COLOURS[1], markersize=4, transform=main.get_xaxis_transform())
    if marks or not curve.changes:
        scale, ends = main.xaxis.get_transform(), [curve.across[0], *marks, curve.across[-1]]
        places = scale.transform(ends).tolist()
        for (low, high), first in zip(pairwise(places), [0, *curve.changes], strict=True):
            if high - low > _NAMED_SHARE * (places[-1] - places[0]):
                middle, text = scale.inverted().transform([(low + high) / 2])[0], label(sweep.binds[curve.runs[first]])
                style = {"rotation": 90, "ha": "center", "va": "top", "fontsize": 6.5, "color": "#606060"}
                main.text(middle, 0.98, text, style, transform=main.get_xaxis_transform())
    figure.supxlabel(label(curve.name), fontsize=8.5)
    return figure
