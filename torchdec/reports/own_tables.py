"""Statistics of a user's own problems, in plain words. The thesis's columns are for suites."""

from ..study.plan import CellKey
from ..support.text import listed
from .scores import has_lax_success
from .study_tables import entries, set_size, with_coverage
from .summaries import OWN_PROBLEMS, Record, Summaries
from .table import Entry, Table, figure
from .unfinished import marked

_COLUMNS = {  # by a record's key, with the form
    "runs": ("runs", "d"),
    "feas": ("feasible %", ".4g"),
    "agreeing": ("agree", "d"),
    "min": ("best f", ".10g"),
    "mean": ("mean f", ".7g"),
    "dev": ("dev", ".3g"),
    "evaluations": ("evaluations", ".0f"),
    "success": ("success %", ".4g"),
    "success_performance": ("SP", ".0f"),
}


def _record(summaries: Summaries, cell: CellKey) -> Record:
    record = summaries.marked_cells[cell]
    return record | {"agreeing": summaries.consensus(cell).agreeing} if cell in summaries.whole.results else record


def own_results_tables(summaries: Summaries) -> list[Table]:
    """A row for each cell. One cell needs no table, unless there is a best known value to hold it against."""
    methods = [*summaries.whole.manifest["methods"], *(rival.name for rival in summaries.rivals)]
    cells = (CellKey(problem, method) for problem in summaries.sets.get(OWN_PROBLEMS, ()) for method in methods)
    records = [_record(summaries, cell) for cell in cells if cell in summaries.marked_cells]
    known = [name for name in _COLUMNS if any(record.get(name) is not None for record in records)]
    if not summaries.whole.manifest["settings"]["until_best_known"]:
        known = [name for name in known if name != "success_performance"]
    if not known or (len(records) == 1 and "success" not in known and not summaries.rivals):
        return []
    forms = {name: _COLUMNS[name][1] for name in known}
    rows = [[record["problem"], record["method"], *entries(record, forms)] for record in records]
    note = "The values of f are over the feasible runs, and evaluations is the mean of all runs."
    note += " agree counts the runs with the design and f of that method's best." * ("agreeing" in known)
    note += " A run is a success if it comes within success_tolerance of the best known f." * ("success" in known)
    table = Table("Runs on your problems", ["problem", "method", *(_COLUMNS[name][0] for name in known)], rows, note)
    if lax := [each for each in summaries.sets.get(OWN_PROBLEMS, ()) if has_lax_success(summaries.whole, each)]:
        table.lead = (
            f"Success says little on {listed(lax)}: its tolerance is wide beside how far f fell. Give the problem a "
            "smaller success_tolerance. Until then, successful runs do not tie in its tests."
        )
    return [marked(table, [record["unfinished"] for record in records])]


def own_summary_tables(records: list[Record]) -> list[Table]:
    """Of several problems, of which some have a best known value."""
    records = [record for record in records if record["set"] == OWN_PROBLEMS and set_size(record) > 1]
    if all(record["SR"] is None for record in records):
        return []
    rows: list[list[Entry]] = [
        [
            each["method"],
            figure(each["SR"]),
            figure(100 * each["TFeas"] / each["runs"], ".4g"),
            figure(each["success"], ".1f"),
        ]
        for each in records
    ]
    note = "A problem is solved if a run reaches its best known f. Those without one count only towards feasible."
    title = f"Summary of your {set_size(records[0]):,} problems"
    return [with_coverage(Table(title, ["method", "solved", "feasible %", "success %"], rows, note), records)]
