"""A sweep or a trade-off in a report: its rows, and its curve in text."""

from ..results.sweep import Sweep
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import plain
from .table import Table, entry_of

PRINTED_ROWS, FILED_ROWS = 100, 10_000
_MOST_MARKS = 12
_DRAWING_SIZE = 78, 14


def sweep_of(study: Study, cell: CellKey) -> Sweep:
    return Sweep.of(study.results[cell], study.about(cell.problem).get("inputs"))


def sweep_table(title: str, sweep: Sweep, most: int) -> Table:
    columns = sweep.columns()
    rows = [list(map(entry_of, row)) for row in zip(*(values[:most] for values in columns.values()), strict=True)]
    note = f"{sweep.headline}."
    if len(sweep.result) > most:
        note += f" A table holds the first {most:,}; the CSV has all."
    elif not sweep.variables.keys() <= columns.keys():
        note += " The CSV has all the variables."
    return Table(title, list(columns), rows, note, drawing=_drawing(sweep))


def marks_of(sweep: Sweep) -> list[float]:
    """The values of the varying input at which what binds changes, unless they are too many to tell apart."""
    curve = sweep.curve
    if curve is None or len(curve.changes) > _MOST_MARKS:
        return []
    return [(curve.across[place - 1] + curve.across[place]) / 2 for place in curve.changes]


def feasible_points(sweep: Sweep, values: list[float]) -> tuple[list[float], list[float]]:
    """The varying input and the `values` (runs,), of the feasible runs."""
    assert sweep.curve
    is_feasible = sweep.result.feasible.tolist()
    along = zip(sweep.curve.across, sweep.curve.runs, strict=True)
    pairs = [(across, values[run]) for across, run in along if is_feasible[run]]
    return [across for across, _ in pairs], [up for _, up in pairs]


def _drawing(sweep: Sweep) -> str:
    if sweep.curve is None or sweep.result.feasible.sum() < 2:
        return ""
    import plotext

    plotext.clear_figure()
    plotext.limit_size(False, False)
    plotext.plot_size(*_DRAWING_SIZE)
    for mark in (marks := marks_of(sweep)):
        plotext.vline(mark)
    plotext.scatter(*feasible_points(sweep, sweep.result.fun.tolist()), marker="*")
    caption = f"f against {plain(sweep.curve.name)}" + "; at a line, what binds changes" * bool(marks)
    return f"{plotext.uncolorize(plotext.build()).rstrip()}\n{caption}"
