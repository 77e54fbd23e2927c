"""The answers themselves: a cell's best point, and every run's."""

import math
from collections.abc import Iterator

from ..results.optima import Optimum
from ..results.printing import tolerance_notice
from ..results.result import Result
from ..results.solution import SHOWN_CONSTRAINTS, Solution, on_bound
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import counted
from .table import Entry, Table, figure

_SHOWN_RUNS, _SHOWN_OPTIMA, _SHOWN_COLUMNS = 20, 10, 6
_OWN_COLUMNS = ("problem", "method", "run", "f", "violation", "feasible", "status", "evaluations", "generations")


def solution_table(title: str, solution: Solution, is_negated: bool = False, most: int = SHOWN_CONSTRAINTS) -> Table:
    """With at most `most` constraints."""
    rows: list[list[Entry]] = [["f", figure(solution.fun, ".10g"), solution.verdict]]
    if is_negated:
        rows.append(["objective", figure(-solution.fun, ".10g"), "the model maximises it, so f is its negative"])
    held, (shown, rest) = solution.on_bounds, solution.notable_constraints(most)
    multipliers = [math.nan] * len(rows) + [held.get(name, math.nan) for name in solution.variables]
    multipliers += [each.multiplier for each in shown]
    for name, value in solution.variables.items():
        rows.append([name, _entry(value, ".10g"), on_bound(held[name]) if name in held else ""])
    rows += [[f"{each.name} {each.kind} 0", figure(each.value, ".6g"), each.state] for each in shown]
    columns, note = (
        ["name", "value", "state"],
        f"Run {solution.run}: {solution.status}, {counted(solution.evaluations, 'evaluation')}.",
    )
    if any(abs(each) > 0 for each in multipliers):
        columns.append("multiplier")
        for row, multiplier in zip(rows, multipliers, strict=True):
            row.append("" if math.isnan(multiplier) else figure(multiplier, ".6g"))
    notes = rest, note.removesuffix("."), tolerance_notice(solution)
    return Table(title, columns, rows, ". ".join(filter(None, notes)) + ".")


def optima_table(title: str, optima: list[Optimum]) -> Table:
    names = list(optima[0].variables)[:_SHOWN_COLUMNS]
    rows: list[list[Entry]] = [
        [figure(each.fun, ".10g"), figure(each.count, ".0f"), *(_entry(each.variables[name]) for name in names)]
        for each in optima[:_SHOWN_OPTIMA]
    ]
    is_cut = len(optima) > _SHOWN_OPTIMA or len(optima[0].x) > _SHOWN_COLUMNS
    note = "The distinct feasible points at which searches ended, and how often." + " The JSON has more." * is_cut
    return Table(title, ["f", "found", *names], rows, note)


def runs_table(result: Result) -> Table:
    columns = zip(
        result.fun.tolist(), result.violation.tolist(), result.evaluations.tolist(), result.status, strict=True
    )
    rows: list[list[Entry]] = [
        [figure(run, ".0f"), figure(fun, ".10g"), figure(violation, ".3g"), figure(spent, ".0f"), str(status)]
        for run, (fun, violation, spent, status) in enumerate(columns)
    ]
    return Table("Runs", ["run", "f", "violation", "evaluations", "status"], rows)


def answer_tables(study: Study) -> list[Table]:
    """For a user's own problems: the best point of each cell, or the first rows of a sweep."""
    tables = []
    for cell in study.cells:
        about, result = study.about(cell.problem), study.results[cell]
        if about["instances"]:
            records = list(_run_records(study, cell, _SHOWN_RUNS))
            inputs = list(records[0])[3 : 3 + len(about.get("inputs") or ())]
            variables = list(records[0])[3 + len(inputs) :][: min(result.x.shape[1], _SHOWN_COLUMNS)]
            columns = ["run", *inputs, *variables, "f", "feasible"]
            rows = [[_entry(record[name]) for name in columns] for record in records]
            note = f"{int(result.feasible.sum()):,} of {counted(len(result), 'instance')} are feasible."
            note += " These are the first; the CSV has all." * (len(result) > _SHOWN_RUNS)
            tables.append(Table(f"Solutions of {cell}", columns, rows, note))
        elif not about["builtin"]:
            tables.append(solution_table(f"Best of {cell}", result.best, result.is_negated))
        else:
            continue
        if failures := int(result.failures.sum()):
            tables[-1].note += f" In all, {failures:,} evaluations failed or were not finite."
        if result.flat_notice:
            tables[-1].note += f" {result.flat_notice}."
        if len(optima := result.optima) > 1 and not about["instances"]:
            tables.append(optima_table(f"Optima of {cell}", optima))
    return tables


def _entry(value: object, form: str = ".7g") -> Entry:
    return (
        figure(value, form if isinstance(value, float) else "d")
        if isinstance(value, (int, float)) and not isinstance(value, bool)
        else str(value)
    )


def _columns(result: Result) -> dict[str, list[object]]:
    columns: dict[str, list[object]] = {}
    points = [result.variable_kinds.values(point) for point in result.x.tolist()]
    for name in points[0]:
        values = [point[name] for point in points]
        while name in (*columns, *_OWN_COLUMNS):
            name = f"variable {name}"
        columns[name] = values
    columns |= {"f": result.fun.tolist(), "violation": result.violation.tolist(), "feasible": result.feasible.tolist()}
    columns |= {"status": [str(status) for status in result.status]}
    columns |= {"evaluations": result.evaluations.tolist(), "generations": result.generations.tolist()}
    rows = result.inequalities.T.tolist() + result.equalities.T.tolist()
    for name, row in zip(result.constraint_names, rows, strict=True):
        while name in (*columns, "problem", "method", "run"):
            name = f"constraint {name}"
        columns[name] = row
    return columns


def _run_records(study: Study, cell: CellKey, most: int | None = None) -> Iterator[dict[str, object]]:
    result = study.results[cell]
    outputs = _columns(result)
    inputs = {
        f"input {name}" if name in (*outputs, "problem", "method", "run") else name: values
        for name, values in (study.about(cell.problem).get("inputs") or {}).items()
    }
    columns = inputs | outputs
    for run in range(len(result))[:most]:
        yield {**cell._asdict(), "run": run, **{name: values[run] for name, values in columns.items()}}


def run_records(study: Study) -> list[dict[str, object]]:
    """Every run's inputs, x and values."""
    return [record for cell in study.cells for record in _run_records(study, cell)]
