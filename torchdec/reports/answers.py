"""The answers themselves: a cell's best point, and every run's."""

from collections.abc import Iterator

from ..engine.result import Result, Solution
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import counted, number
from .table import Entry, Table, figure

_SHOWN_RUNS = 20


def verdict(solution: Solution) -> str:
    if solution.feasible:
        return "feasible"
    return f"INFEASIBLE, violation {number(solution.violation)}"


def solution_table(title: str, solution: Solution) -> Table:
    rows: list[list[Entry]] = [["f", figure(solution.fun, ".10g"), verdict(solution)]]
    rows += [[f"x[{index}]", figure(value, ".10g"), ""] for index, value in enumerate(solution.x.tolist())]
    rows += [[f"{each.name} {each.kind} 0", figure(each.value, ".6g"), each.state] for each in solution.constraints]
    note = f"Run {solution.run}: {solution.status}, {counted(solution.evaluations, 'evaluation')}."
    return Table(title, ["name", "value", "state"], rows, note)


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
            columns = ["run", *inputs, *(f"x[{index}]" for index in range(min(result.x.shape[1], 6))), "f", "feasible"]
            rows = [[_entry(record[name]) for name in columns] for record in records]
            note = f"{int(result.feasible.sum()):,} of {counted(len(result), 'instance')} are feasible."
            note += " These are the first; the CSV has all." * (len(result) > _SHOWN_RUNS)
            tables.append(Table(f"Solutions of {cell}", columns, rows, note))
        elif not about["builtin"]:
            tables.append(solution_table(f"Best of {cell}", result.best))
        else:
            continue
        if failures := int(result.failures.sum()):
            tables[-1].note += f" In all, {failures:,} evaluations failed or were not finite."
    return tables


def _entry(value: object) -> Entry:
    return figure(value) if isinstance(value, (int, float)) and not isinstance(value, bool) else str(value)


def _columns(result: Result) -> dict[str, list[object]]:
    columns: dict[str, list[object]] = {f"x[{index}]": row for index, row in enumerate(result.x.T.tolist())}
    columns |= {"f": result.fun.tolist(), "violation": result.violation.tolist(), "feasible": result.feasible.tolist()}
    columns |= {"status": [str(status) for status in result.status]}
    columns |= {"evaluations": result.evaluations.tolist(), "generations": result.generations.tolist()}
    values = result.inequalities.T.tolist() + result.equalities.T.tolist()
    for name, row in zip(result.constraint_names, values, strict=True):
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
