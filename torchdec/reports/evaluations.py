"""A black box's cache as a table."""

import contextlib
import math

from ..problem.cache import Cache
from ..problem.one_point import Outcome, Outputs
from ..problem.outcomes import names_in
from ..results.columns import output_columns
from ..support.files import PathLike
from .table import Entry, Table, entry_of, figure


def cache_table(path: PathLike) -> Table:
    """A row for each evaluation, in the order in which they returned. x is as the function got it."""
    with contextlib.closing(Cache(path, read_only=True)) as cache:
        entries, variables, requirements = cache.entries(), cache.fact("names"), cache.fact("requirements")
    if not entries:
        return Table(f"Evaluations in {path}", ["f", "error"])
    (point, params, _), outcomes = entries[0].job, [entry.outcome for entry in entries]
    values, named = _value_names(outcomes), output_columns([outcome.outputs or Outputs() for outcome in outcomes])
    seeds = ["seed"] * any(entry.job[2] is not None for entry in entries)
    columns: list[str] = []
    variables = variables or [f"x[{index}]" for index in range(len(point))]
    for name in (*variables, *params, *seeds, *values, *named, "error"):
        columns.append(name + "'" * columns.count(name))
    table = Table(f"Evaluations in {path}", columns)
    table.note = f"The last solve's requirements: {requirements}." if requirements else ""
    for place, (_, (point, params, seed), outcome, _) in enumerate(entries):
        row: list[Entry] = [figure(value, ".10g") for value in point.tolist()]
        row += [str(value.tolist()) if value.ndim else figure(float(value), ".10g") for value in params.values()]
        row += [figure(seed, "d")] * len(seeds)
        row += [figure(value, ".10g") for value in [*(outcome.values or ()), *[None] * len(values)][: len(values)]]
        row += [figure(None) if each[place] is None else entry_of(each[place], ".10g") for each in named.values()]
        table.rows.append([*row, outcome.error])
    return table


def _value_names(outcomes: list[Outcome]) -> list[str]:
    """Of f, g and h, unless the function has only ever returned named outputs."""
    has_values = any(each.values and math.isfinite(each.values[0]) for each in outcomes)
    if not has_values and any(each.outputs for each in outcomes):
        return []
    layout = max((outcome.layout for outcome in outcomes), key=lambda each: sum(map(len, each)))
    return ["f", *(name for names in names_in(layout) for name in names)]
