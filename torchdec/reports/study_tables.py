"""The tables of a report."""

from collections import Counter
from itertools import combinations
from pathlib import Path
from statistics import median

from ..catalog.suites import find_benchmarks
from ..results.statistics import shown_statistics
from ..search.stop import Stop
from ..study.plan import CellKey
from ..study.records import Study
from ..support.text import counted, listed
from .comparison import THE_TEST, Comparison, Ranking, counting_note, too_few_runs
from .rivals import Rival
from .summaries import OWN_PROBLEMS, Record, Summaries, standard_errors, suite_of
from .table import Entry, Table, figure
from .unfinished import marked

CELL_FORMS = {"mean": ".7g", "min": ".7g", "dev": ".3g", "feas": ".4g", "iter": ".1f", "feval": ".0f"}
SUCCESS_FORM = {"success": ".4g"}
PRINTED_FORMS = CELL_FORMS | {"mean": ".2f", "min": ".2f", "dev": ".2f"}
_SUMMARY_FORMS = {"SR": ".0f", "TFeas": ".0f", "AvgIter": ".1f", "AvgFe": ".0f", "AvgSD": ".2f"}
_OVERVIEWS = {"min": "Least f", "mean": "Mean f", "dev": "Standard deviation of f", "feval": "Mean evaluations"}
_NAMED_LEFT_OUT = 2
_OFF_AT = 4  # standard errors


def entries(record: Record | None, forms: dict[str, str]) -> list[Entry]:
    return [figure(None if record is None else record.get(name), form) for name, form in forms.items()]


def _beside(table: Table, records: list[Record], forms: dict[str, str]) -> Table:
    """Add the published columns, if anything was published."""
    if any(record["published"] for record in records):
        table.columns += list(forms)
        table.published = len(forms)
        for row, record in zip(table.rows, records, strict=True):
            row += entries(record["published"], forms)
    return table


def _printed_in(records: list[Record]) -> str:
    tables = sorted({record["published"]["table"] for record in records if "table" in (record["published"] or ())})
    return f"Table{'s' * (len(tables) > 1)} {' and '.join(tables)}" if tables else ""


def method_tables(summaries: Summaries) -> list[Table]:
    """One for each method, with a row for each problem of a suite."""
    tables, study, problems = [], summaries.whole, summaries.suite_problems
    for method in summaries.methods:
        records = [cell for problem in problems if (cell := summaries.marked_cells.get(CellKey(problem, method)))]
        forms = CELL_FORMS | SUCCESS_FORM
        if study.manifest["settings"]["until_best_known"]:
            forms = forms | {"success_performance": ".0f"}
        if any(record.get("rival") for record in records):
            forms = {"runs": "d"} | forms
        columns = ["problem", *(name.replace("success_performance", "SP") for name in forms)]
        rows = [[record["problem"], *entries(record, forms)] for record in records]
        table = marked(Table(f"Results of {method}", columns, rows), [record["unfinished"] for record in records])
        table.note = (
            "feas and success are percentages of the runs; mean, min, dev, iter and feval are over feasible runs."
        )
        if source := _printed_in(records):
            table.note += f" Published: Kajee-Bagdadi (2007), {source}."
        tables += [_beside(table, records, PRINTED_FORMS)] if records else []
    return tables


def set_size(summary: Record) -> int:
    return int(summary["problems"]) + len(summary["left_out"])


def with_coverage(table: Table, summaries: list[Record]) -> Table:
    """Add which problems each row is over, unless all are over their whole sets."""
    if any(summary["left_out"] for summary in summaries):
        table.columns += ["problems", "left out"]
        for row, summary in zip(table.rows, summaries, strict=True):
            row += [f"{summary['problems']:,} of {set_size(summary):,}", listed(summary["left_out"], _NAMED_LEFT_OUT)]
        table.note = f"{table.note} Rows that leave out different problems cannot be compared.".strip()
    return table


def summary_tables(records: list[Record], common: bool = False) -> list[Table]:
    tables = []
    for group in dict.fromkeys(record["set"] for record in records if record["set"] != OWN_PROBLEMS):
        rows = [record for record in records if record["set"] == group]
        problems = counted(set_size(rows[0]), "problem")
        title = f"Summary of {group} ({problems}{' that every method solved' * common})"
        forms = _SUMMARY_FORMS | {"success": ".1f"}
        if len({record["runs"] / record["problems"] for record in rows}) > 1:  # TFeas is then out of different totals
            forms = {"runs": "d"} | forms
        table = Table(title, ["method", *forms], [[record["method"], *entries(record, forms)] for record in rows])
        table.note = "SR counts solved problems and TFeas feasible runs; the averages are over solved problems."
        with_coverage(table, rows)
        if source := _printed_in(rows):
            table.note += f" Published: {source}."
        elif any(record["published"] for record in rows):
            table.note += " Published: worked out from the thesis's rows for these problems."
        tables.append(_beside(table, rows, _SUMMARY_FORMS))
    return tables


def _long_table(records: list[Record], first: str, forms: dict[str, str]) -> Table:
    forms = forms | SUCCESS_FORM
    rows = [[record[first], record["method"], *entries(record, forms)] for record in records]
    return Table("", [first, "method", *forms], rows)


def all_cells_table(summaries: Summaries) -> Table:
    """A row for each of `Study.cells`, in order, and then for each cell that is yet to have a result."""
    results = summaries.whole.results
    records = [
        record | (shown_statistics(results[cell]) if cell in results else {})
        for cell, record in summaries.marked_cells.items()
    ]
    table = marked(_long_table(records, "problem", CELL_FORMS), [record["unfinished"] for record in records])
    return _beside(table, records, PRINTED_FORMS)


def all_summaries_table(summaries: Summaries) -> Table:
    """Own problems are summarised only if there is a best known value to hold them against."""
    records = [each for each in summaries.summaries() if each["set"] != OWN_PROBLEMS or each["SR"] is not None]
    return _beside(with_coverage(_long_table(records, "set", _SUMMARY_FORMS), records), records, _SUMMARY_FORMS)


def agreement(summaries: Summaries) -> list[Record]:
    """For each method with published rows: which means are off, and the median error of feval in percent."""
    records = []
    for method in summaries.study.methods:
        cells = [cell for key, cell in summaries.cells.items() if key.method == method and cell["published"]]
        off = [cell["problem"] for cell in cells if (standard_errors(cell, cell["published"]) or 0) > _OFF_AT]
        pairs = [(cell["feval"], cell["published"]["feval"]) for cell in cells]
        errors = [100 * abs(ours / printed - 1) for ours, printed in pairs if ours and printed]
        if cells:
            error = median(errors) if errors else None
            records.append({"method": method, "problems": len(cells), "means_off": off, "feval_error": error})
    return records


def agreement_tables(summaries: Summaries) -> list[Table]:
    rows: list[list[Entry]] = [
        [
            record["method"],
            figure(record["problems"]),
            figure(record["feval_error"], ".1f"),
            figure(len(record["means_off"])),
            " ".join(problem.rpartition("/")[2] for problem in record["means_off"]),
        ]
        for record in agreement(summaries)
    ]
    note = f"A mean is off if it is more than {_OFF_AT} standard errors, plus rounding, from the published one."
    if not _has_published_settings(summaries.study):
        note += " This study's limits or equality tolerance are not the published ones, so expect differences."
    columns = ["method", "problems", "median feval error %", "means off", "on problems"]
    return [Table("Agreement with the published tables", columns, rows, note)] if rows else []


def _has_published_settings(study: Study) -> bool:
    settings = study.manifest["settings"]
    if settings["until_best_known"] or any(settings[name] is not None for name in Stop.rules()):
        return False
    return all(
        study.about(problem)["identity"]["equality_tolerance"]
        == find_benchmarks(problem)[0].build(None).equality_tolerance
        for problem in study.problems
        if study.about(problem)["builtin"] and suite_of(problem)
    )


def _statistic(summaries: Summaries, cell: CellKey, name: str, form: str) -> Entry:
    """Beside other methods, an unfinished cell shows what it lacks in place of a number."""
    return summaries.unfinished.get(cell) or figure(summaries.cells.get(cell, {}).get(name), form)


def overview_tables(summaries: Summaries) -> list[Table]:
    """Each statistic with the methods side by side."""
    methods, problems, tables = summaries.methods, summaries.suite_problems, []
    for name, title in _OVERVIEWS.items() if len(methods) > 1 and problems else ():
        table = Table(f"{title} by method", ["problem", *methods])
        for problem in problems:
            row = (_statistic(summaries, CellKey(problem, method), name, CELL_FORMS[name]) for method in methods)
            table.rows.append([problem, *row])
        tables.append(table)
    return tables


def literature_tables(summaries: Summaries) -> list[Table]:
    study, methods = summaries.whole, summaries.methods
    printed = {
        (problem, row["method"]): row
        for problem in study.problems
        if study.about(problem)["builtin"] and (suite := suite_of(problem))
        for row in suite.literature
        if row["problem"] == problem
    }
    others = list(dict.fromkeys(method for _, method in printed))
    table = Table("Beside other methods in the literature", ["problem", "of f", *methods, *others])
    table.note = (
        "The other methods' figures are those of Table 7.29, from 250,000 to 1,500,000 evaluations (FSA: 44,538 to "
        "324,569) and other equality tolerances."
    )
    for problem in dict.fromkeys(problem for problem, _ in printed):
        for name in ("min", "mean"):
            ours = (_statistic(summaries, CellKey(problem, method), name, ".2f") for method in methods)
            theirs = (figure(printed.get((problem, method), {}).get(name), ".2f") for method in others)
            table.rows.append([problem, name, *ours, *theirs])
    return [table] if table.rows else []


def _ranks_table(ranking: Ranking, title: str) -> Table:
    ranks = sorted(ranking.mean_ranks.items(), key=lambda each: each[1])
    rows: list[list[Entry]] = [[method, figure(rank, ".2f")] for method, rank in ranks]
    note = "1 is best. Infeasible runs rank last, and successful runs tie. " + (
        "A Friedman test needs three methods and two problems that are not all tied."
        if ranking.friedman_p is None
        else f"Friedman test, by permutation: p = {ranking.friedman_p:.2g}."
    )
    return Table(f"{title} over {counted(len(ranking.problems), 'problem')}", ["method", "mean rank"], rows, note)


def comparison_tables(comparison: Comparison | None) -> list[Table]:
    if comparison is None:
        return []
    methods = sorted(comparison.methods, key=lambda method: comparison.mean_ranks.get(method, 0))
    tests = [test for test in comparison.tests if not test.is_repeat]
    met = Counter(frozenset([test.first, test.second]) for test in tests)
    wins = Counter((test.better, test.second if test.better == test.first else test.first) for test in tests)
    is_uneven = len({met[frozenset(pair)] for pair in combinations(methods, 2)}) > 1

    def score(method: str, other: str) -> str:
        problems = met[frozenset([method, other])]
        return f"{wins[method, other]}:{wins[other, method]}" + f" of {problems}" * is_uneven if problems else ""

    pairs = Table("Problems won and lost by the row's method", ["method", *methods, "wins", "losses"])
    for method in methods:
        won, lost = sum(wins[method, other] for other in methods), sum(wins[other, method] for other in methods)
        pairs.rows.append([method, *(score(method, other) for other in methods), figure(won), figure(lost)])
    pairs.lead = too_few_runs(comparison.tests)
    pairs.note = f"A problem is won by {THE_TEST}." + " A pair is tested on the problems that both have." * is_uneven
    tables = [*([_ranks_table(comparison, "Mean ranks")] if comparison.problems else []), pairs]
    tables[0].note += counting_note(comparison)
    if comparison.without_rivals:
        tables.insert(-1, _ranks_table(comparison.without_rivals, "Mean ranks without the rivals,"))
    return tables


def runs_of(rival: Rival) -> str:
    """On each problem, as "25" or "3 to 11"."""
    counts = sorted({len(runs) for runs in rival.runs.values()}) or [0]
    return f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)


def rival_records(summaries: Summaries) -> list[Record]:
    problems = [problem for group in summaries.sets.values() for problem in group]
    return [
        {"method": rival.name, "file": rival.path, "problems": list(rival.runs), "unused": rival.unused}
        | {"lacks": [problem for problem in problems if problem not in rival.runs]}
        for rival in summaries.rivals
    ]


def rival_tables(summaries: Summaries) -> list[Table]:
    rows: list[list[Entry]] = [
        [
            rival.name,
            Path(rival.path).name,
            figure(len(rival.runs)),
            runs_of(rival),
            listed(record["lacks"]),
            listed(rival.unused),
        ]
        for rival, record in zip(summaries.rivals, rival_records(summaries), strict=True)
    ]
    note = (
        "Only their final f and violation are known, so they are in no figure, and their budgets and equality "
        "tolerances have not been checked. A problem that one lacks is neither won nor lost."
    )
    return (
        [Table("Rivals", ["rival", "file", "problems", "runs", "lacks", "not in the study"], rows, note)]
        if rows
        else []
    )


def failure_tables(study: Study) -> list[Table]:
    rows: list[list[Entry]] = [[*cell, error] for cell, error in study.failures.items()]
    return [Table("Cells that failed", ["problem", "method", "error"], rows)] if rows else []
