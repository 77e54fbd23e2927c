"""The answers themselves: a cell's best point, and every run's."""

import math
from collections.abc import Iterator

from ..results.columns import Columns, add_columns, variable_columns
from ..results.optima import Optimum
from ..results.printing import recording_hint, tolerance_notice
from ..results.result import Result
from ..results.solution import SHOWN_CONSTRAINTS, Solution, on_bound
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import counted
from .sweeps import FILED_ROWS, sweep_of, sweep_table
from .table import Entry, Table, entry_of, figure
from .unfinished import UNFINISHED

_SHOWN_OPTIMA, _SHOWN_COLUMNS = 10, 6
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
        rows.append([name, entry_of(value, ".10g"), on_bound(held[name]) if name in held else ""])
    rows += [[f"{each.name} {each.kind} 0", figure(each.value, ".6g"), each.state] for each in shown]
    columns = ["name", "value", "state"]
    if any(abs(each) > 0 for each in multipliers):
        columns.append("multiplier")
        for row, multiplier in zip(rows, multipliers, strict=True):
            row.append("" if math.isnan(multiplier) else figure(multiplier, ".6g"))
    ending = f"Run {solution.run}: {solution.status}, {counted(solution.evaluations, 'evaluation')}"
    notes = rest, ending, tolerance_notice(solution)
    return Table(title, columns, rows, ". ".join(filter(None, notes)) + ".")


def optima_table(title: str, optima: list[Optimum]) -> Table:
    names = list(optima[0].variables)[:_SHOWN_COLUMNS]
    rows: list[list[Entry]] = [
        [figure(each.fun, ".10g"), figure(each.count, ".0f"), *(entry_of(each.variables[name]) for name in names)]
        for each in optima[:_SHOWN_OPTIMA]
    ]
    is_cut = len(optima) > _SHOWN_OPTIMA or len(optima[0].x) > _SHOWN_COLUMNS
    note = "The distinct feasible points at which searches ended, and how often." + " The JSON has more." * is_cut
    return Table(title, ["f", "found", *names], rows, note)


def runs_table(result: Result) -> Table:
    numbers = (each.tolist() for each in (result.fun, result.violation, result.evaluations))
    rows: list[list[Entry]] = [
        [figure(run, ".0f"), figure(fun, ".10g"), figure(violation, ".3g"), figure(spent, ".0f"), str(status)]
        for run, (fun, violation, spent, status) in enumerate(zip(*numbers, result.status, strict=True))
    ]
    return Table("Runs", ["run", "f", "violation", "evaluations", "status"], rows)


def answer_tables(study: Study, most_rows: int = FILED_ROWS) -> list[Table]:
    """For a user's own problems: the best point of each cell, or the rows of a sweep."""
    tables = []
    for cell in study.cells:
        about, result = study.about(cell.problem), study.results[cell]
        if about["instances"]:
            title = f"{'Trade-off' if result.against else 'Solutions'} of {cell}"
            tables.append(sweep_table(title, sweep_of(study, cell), most_rows))
        elif not about["builtin"]:
            tables.append(solution_table(f"Best of {cell}", result.best, result.is_negated))
        else:
            continue
        if lack := study.lack_of(cell):
            tables[-1].title += f" (unfinished: {lack})"
        if failures := int(result.failures.sum()):
            tables[-1].note += f" In all, {failures:,} evaluations failed or were not finite."
        for notice in filter(None, [*result.notices, recording_hint(result)]):
            tables[-1].note += f" {notice}."
        if len(optima := result.optima) > 1 and not about["instances"] and not lack:
            tables.append(optima_table(f"Optima of {cell}", optima))
    return tables


def _columns(result: Result, taken: tuple[str, ...]) -> Columns:
    columns = Columns()
    add_columns(columns, variable_columns(result).items(), "variable", taken)
    columns |= {"f": result.fun.tolist(), "violation": result.violation.tolist(), "feasible": result.feasible.tolist()}
    columns |= {"status": [str(status) for status in result.status]}
    columns |= {"evaluations": result.evaluations.tolist(), "generations": result.generations.tolist()}
    rows = result.inequalities.T.tolist() + result.equalities.T.tolist()
    add_columns(columns, zip(result.constraint_names, rows, strict=True), "constraint", taken)
    return columns


def _run_records(study: Study, cell: CellKey, taken: tuple[str, ...]) -> Iterator[dict[str, object]]:
    outputs, columns = _columns(study.results[cell], taken), Columns()
    if study.about(cell.problem)["instances"]:
        sweep = sweep_of(study, cell)
        add_columns(outputs, [("binds", sweep.binds)], "what")
        add_columns(columns, sweep.inputs.items(), "input", (*outputs, *taken))
    for run, row in enumerate(zip(*(columns | outputs).values(), strict=True)):
        yield {**cell._asdict(), "run": run, **dict(zip(columns | outputs, row, strict=True))}


def run_records(study: Study) -> list[dict[str, object]]:
    """Every run's inputs, x and values. If any cell is unfinished a column says so, and one without runs has a row."""
    if not (lacks := study.unfinished):
        return [record for cell in study.cells for record in _run_records(study, cell, _OWN_COLUMNS)]
    records = [
        record | {UNFINISHED: lacks.get(cell)}
        for cell in study.cells
        for record in _run_records(study, cell, (*_OWN_COLUMNS, UNFINISHED))
    ]
    return records + [{**cell._asdict(), UNFINISHED: lack} for cell, lack in lacks.items() if cell not in study.results]
