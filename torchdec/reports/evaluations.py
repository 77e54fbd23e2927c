"""A black box's cache as a table."""

import contextlib

from ..problem.cache import Cache
from ..problem.reuse import names_in
from ..support.files import PathLike
from .table import Entry, Table, figure


def cache_table(path: PathLike) -> Table:
    """A row for each evaluation, in the order in which they returned. x is as the function got it."""
    with contextlib.closing(Cache(path, read_only=True)) as cache:
        evaluations, variables = [(entry.job, entry.outcome) for entry in cache.entries()], cache.fact("names")
    if not evaluations:
        return Table(f"Evaluations in {path}", ["f", "error"])
    (point, params), _ = evaluations[0]
    layout = max((outcome.layout for _, outcome in evaluations), key=lambda each: sum(map(len, each)))
    outputs = ["f", *(name for names in names_in(layout) for name in names)]
    columns: list[str] = []
    for name in (*(variables or (f"x[{index}]" for index in range(len(point)))), *params, *outputs, "error"):
        columns.append(name + "'" * columns.count(name))
    table = Table(f"Evaluations in {path}", columns)
    for (point, params), outcome in evaluations:
        inputs: list[Entry] = [figure(value, ".10g") for value in point.tolist()]
        inputs += [str(value.tolist()) if value.ndim else figure(float(value), ".10g") for value in params.values()]
        values = [*(outcome.values or ()), *[None] * len(outputs)][: len(outputs)]
        table.rows.append([*inputs, *(figure(value, ".10g") for value in values), outcome.error])
    return table
