"""The answers themselves: a cell's best point, and every run's."""

import itertools
import math
from collections.abc import Iterator

from torch import Tensor

from ..results.columns import Columns, add_columns, error_columns, output_columns, variable_columns
from ..results.printing import recording_hint, tolerance_notice
from ..results.result import Result
from ..results.solution import SHOWN_CONSTRAINTS, Constraint, Solution, output_text
from ..search.stop import Status
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import SHOWN_VARIABLES, counted, listed, number, value_text
from .consensus import runs_answering, tolerances_of
from .limits import range_entries, ranges_of, variable_states, what_binds
from .summaries import Summaries
from .sweeps import FILED_ROWS, sweep_of, sweep_table
from .table import Entry, Table, entry_of, figure
from .unfinished import UNFINISHED

_SHOWN_OPTIMA, _SHOWN_COLUMNS = 10, 6
_OWN_COLUMNS = ("problem", "method", "run", "f", "violation", "feasible", "status", "evaluations", "generations")


def _value(value: object, form: str) -> Entry:
    return figure(None) if isinstance(value, float) and math.isnan(value) else entry_of(value, form)


def _stated(constraint: Constraint) -> list[Entry]:
    """Its name with its limit, and its value. A requirement has those of its output."""
    if reading := constraint.reading:
        return [f"{reading.output} {reading.requirement}", _value(reading.value, f".{reading.digits}g")]
    return [f"{constraint.name} {constraint.kind} 0", _value(constraint.value, ".6g")]


def solution_table(
    title: str,
    solution: Solution,
    is_negated: bool = False,
    most: int = SHOWN_CONSTRAINTS,
    bounds: Tensor | None = None,
) -> Table:
    """With at most `most` constraints. Given the result's `bounds`, each variable stands beside its own."""
    blank: list[Entry] = [] if bounds is None else ["", ""]
    rows: list[list[Entry]] = [["f", _value(solution.fun, ".10g"), *blank, solution.verdict]]
    outputs = list(solution.unlimited_outputs.items())
    if stated := solution.requirements:
        rows.append([stated.objective, _value(stated.objective_at(solution.fun), ".10g"), *blank, stated.aim])
    elif is_negated:
        rows.append(
            ["objective", _value(-solution.fun, ".10g"), *blank, "the model maximises it, so f is its negative"]
        )
    objective_rows = len(rows)
    held, (shown, rest) = solution.on_bounds, solution.notable_constraints(most)
    multipliers = [math.nan] * len(rows) + [held.get(name, math.nan) for name in solution.variables]
    multipliers += [each.multiplier for each in shown]
    places = zip(
        solution.variables.items(), ranges_of(solution, bounds), variable_states(solution, bounds), strict=True
    )
    for (name, value), limits, state in places:
        rows.append([name, _value(value, ".10g"), *(range_entries(limits) if blank else []), state])
    rows += [[*_stated(each), *blank, each.state] for each in shown]
    for name, value in outputs[1 : 1 + most]:
        rows.append(
            [name, _value(value, ".7g") if isinstance(value, int | float) else output_text(value), *blank, "output"]
        )
        multipliers.append(math.nan)
    columns = ["name", "value", *(["lower", "upper"] if blank else []), "state"]
    if any(abs(each) > 0 for each in multipliers):
        columns.append("multiplier")
        for row, multiplier in zip(rows, multipliers, strict=True):
            row.append("" if math.isnan(multiplier) else figure(multiplier, ".6g"))
    if solution.has_errors:
        errors = [float(solution.standard_errors[0])] * objective_rows + [0.0] * len(solution.variables)
        errors += [each.standard_error for each in shown]
        columns.insert(2, "standard error")
        for row, error in itertools.zip_longest(rows, errors):
            row.insert(2, figure(error, ".2g") if error else "")
    ending = f"Run {solution.run}: {solution.status}, {counted(solution.evaluations, 'evaluation')}"
    more = counted(len(outputs) - 1 - most, "more output") + " in the JSON" if len(outputs) > 1 + most else ""
    noise = [each[0].upper() + each[1:] for each in solution.noise_notes]
    notes = rest, more, *noise, ending, tolerance_notice(solution)
    return Table(title, columns, rows, ". ".join(filter(None, notes)) + ".")


def optima_table(title: str, result: Result) -> Table:
    optima = result.optima
    shown, names = optima[:_SHOWN_OPTIMA], list(result.best.variables)[:_SHOWN_COLUMNS]
    counts = runs_answering(result, shown)
    rows: list[list[Entry]] = [
        [figure(each.fun, ".10g"), figure(count, "d"), *(entry_of(each.variables[name]) for name in names)]
        for each, count in zip(shown, counts, strict=True)
    ]
    note = "The distinct feasible points at which searches ended, and how many runs answered with each."
    note += " One with 0 runs was only met on the way." * (0 in counts)
    if others := int(result.feasible.sum()) - sum(counts):
        note += f" {counted(others, 'run')} answered with a point that is not shown."
    if set(result.status) != {Status.CONVERGED}:
        note += " A run that has not converged may have ended short of an optimum."
    note += " The JSON has more." * (len(optima) > _SHOWN_OPTIMA or result.x.shape[1] > _SHOWN_COLUMNS)
    return Table(title, ["f", "runs", *names], rows, note)


def runs_table(result: Result) -> Table:
    numbers = (each.tolist() for each in (result.fun, result.violation, result.evaluations))
    rows: list[list[Entry]] = [
        [figure(run, ".0f"), figure(fun, ".10g"), figure(violation, ".3g"), figure(spent, ".0f"), str(status)]
        for run, (fun, violation, spent, status) in enumerate(zip(*numbers, result.status, strict=True))
    ]
    columns = ["run", "f", "violation", "evaluations", "status"]
    if result.is_noisy:
        columns.insert(2, "standard error")
        for row, error in zip(rows, result.standard_errors[:, 0].tolist(), strict=True):
            row.insert(2, _value(error, ".2g"))
    return Table("Runs", columns, rows)


def _beaten_by(summaries: Summaries, cell: CellKey) -> str:
    """Runs can agree on a design that is known not to be the best."""
    result, least = summaries.whole.results[cell], summaries.marked_cells[cell]["min"]
    limit = math.inf if least is None else least - min(tolerances_of(result, least))
    better = [
        (fun, method)
        for method in summaries.methods
        if (fun := summaries.marked_cells.get(other := CellKey(cell.problem, method), {}).get("min")) is not None
        and fun + summaries.rounding(other) < limit
    ]
    if better:
        return f"{min(better)[1]} did better, with f = {number(min(better)[0], 10)}."
    if result.success_threshold is not None and (least is None or least > result.success_threshold):
        return f"No run reached the best known f, {number(result.best_known, 10)}."
    return ""


def answer_sentences(summaries: Summaries, cell: CellKey) -> str:
    """How many runs agree, whether anything better is known, and what binds."""
    result = summaries.whole.results[cell]
    beaten = "" if result.is_noisy else _beaten_by(summaries, cell)  # the least of many means is the luckiest
    parts = summaries.consensus(cell).sentence, beaten, what_binds(result)
    return " ".join(filter(None, parts))


def _answering_cells(summaries: Summaries) -> list[CellKey]:
    """Of a user's own problems, each with its best method first. A sweep has no best."""
    study = summaries.whole
    places = {problem: place for place, problem in enumerate(study.manifest["problems"])}

    def standing(cell: CellKey) -> tuple[int, float]:
        least = None if study.about(cell.problem)["instances"] else summaries.marked_cells[cell]["min"]
        return places[cell.problem], math.inf if least is None else least

    own = (cell for cell in study.cells if (about := study.about(cell.problem))["instances"] or not about["builtin"])
    return sorted(own, key=standing)


def answer_tables(summaries: Summaries, most_rows: int = FILED_ROWS) -> list[Table]:
    """For a user's own problems: the best point of each cell, or the rows of a sweep."""
    tables, study = [], summaries.whole
    for cell in _answering_cells(summaries):
        about, result = study.about(cell.problem), study.results[cell]
        if about["instances"]:
            title = f"{'Trade-off' if result.against else 'Solutions'} of {cell}"
            table = sweep_table(title, sweep_of(study, cell), most_rows)
        else:
            table = solution_table(f"Best of {cell}", result.best, result.is_negated, bounds=result.bounds)
            table.lead = answer_sentences(summaries, cell)
        if lack := study.lack_of(cell):
            table.title += f" (unfinished: {lack})"
        if failures := int(result.failures.sum()):
            table.note += f" In all, {failures:,} evaluations failed or were not finite."
        for notice in filter(None, [*result.notices, recording_hint(result)]):
            table.note += f" {notice}."
        tables.append(table)
        if not about["instances"] and not (lack or result.is_noisy) and len(result.optima) > 1:
            tables.append(optima_table(f"Optima of {cell}", result))
    return tables


def answer_columns(summaries: Summaries, cell: CellKey) -> dict[str, object]:
    """What leads an own problem's report, for its row of a CSV file."""
    result = summaries.whole.results[cell]
    best = result.best
    design = [
        f"{name} = {value_text(value, 10)}"
        + (f" in [{number(limits[0], 10)}, {number(limits[1], 10)}]" if limits else "")
        for (name, value), limits in zip(best.variables.items(), ranges_of(best, result.bounds), strict=True)
    ]
    return {
        "agreeing": summaries.consensus(cell).agreeing,
        "answer": answer_sentences(summaries, cell),
        "design": listed(design, SHOWN_VARIABLES) if best.evaluations else None,
    }


def _columns(result: Result, taken: tuple[str, ...]) -> Columns:
    columns = Columns()
    add_columns(columns, variable_columns(result).items(), "variable", taken)
    columns |= {"f": result.fun.tolist(), "violation": result.violation.tolist(), "feasible": result.feasible.tolist()}
    columns |= {"status": [str(status) for status in result.status]}
    columns |= {"evaluations": result.evaluations.tolist(), "generations": result.generations.tolist()}
    add_columns(columns, output_columns(result.outputs).items(), "output", taken)
    rows = result.inequalities.T.tolist() + result.equalities.T.tolist()
    add_columns(columns, zip(result.constraint_names, rows, strict=True), "constraint", taken)
    add_columns(columns, error_columns(result), "constraint", taken)
    return columns


def _run_records(study: Study, cell: CellKey, taken: tuple[str, ...]) -> Iterator[dict[str, object]]:
    outputs, columns = _columns(study.results[cell], taken), Columns()
    if study.about(cell.problem)["instances"]:
        sweep = sweep_of(study, cell)
        add_columns(outputs, [("binds", sweep.binds)], "what")
        add_columns(columns, sweep.inputs.items(), "input", (*outputs, *taken))
    for run, row in enumerate(zip(*(columns | outputs).values(), strict=True)):
        yield {**cell._asdict(), "run": run, **dict(zip(columns | outputs, row, strict=True))}


def rival_run_records(summaries: Summaries) -> list[dict[str, object]]:
    return [
        {**cell._asdict(), "run": run, "f": fun, "violation": violation, "feasible": violation == 0}
        for cell, runs in summaries.rival_runs.items()
        for run, (fun, violation) in enumerate(zip(runs.fun.tolist(), runs.violation.tolist(), strict=True))
    ]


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
