"""What goes into a report, in each format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..study.records import Study
from ..support.files import PathLike, write_atomically
from ..support.text import counted
from . import formats, study_tables
from .answers import answer_columns, answer_tables, rival_run_records, run_records
from .cec2017 import competition_tables
from .comparison import compare
from .latex import as_latex
from .limits import ranges_of
from .own_tables import own_results_tables, own_summary_tables
from .papers import paper_records, paper_tables
from .rivals import Rival
from .summaries import OWN_PROBLEMS, Record, Summaries, optimum_records, solution_record
from .sweeps import PRINTED_ROWS, sweep_of
from .table import Table
from .unfinished import UNFINISHED, unfinished_tables

JSON_FORMAT = 1
"""It rises only if a key goes or changes its meaning."""
SUFFIXES = {"table": ".txt", "csv": ".csv", "json": ".json", "markdown": ".md", "latex": ".tex", "html": ".html"}
_OF_TABLES = {"table": formats.as_text, "markdown": formats.as_markdown, "latex": as_latex}
_LATER_COLUMNS = (UNFINISHED, "agreeing", "answer", "design", "rival")
_SWEEPS_ON_A_PAGE = 24  # each has a figure of its own, which takes a fifth of a second to draw


class Report:
    def __init__(self, study: Study, rho: Table | None = None, rivals: Sequence[Rival] = ()) -> None:
        self.study, self.summaries, self.rho = study, Summaries(study, rivals), rho
        self.rivals = rivals
        self._drawn = Summaries(study) if rivals else self.summaries  # a rival has no history

    def brief(self) -> list[Table]:
        """What the command prints when it has solved the cells. A user's own answer comes first."""
        summaries = [record for record in self.summaries.summaries() if study_tables.set_size(record) > 1]
        return [
            *answer_tables(self.summaries, PRINTED_ROWS),
            *own_results_tables(self.summaries),
            *own_summary_tables(summaries),
            *study_tables.method_tables(self.summaries),
            *competition_tables(self.study, self.rivals),
            *study_tables.summary_tables(summaries),
            *(study_tables.agreement_tables(self.summaries) if summaries else []),
            *unfinished_tables(self.study),
        ]

    def sections(self) -> dict[str, list[Table]]:
        summaries = self.summaries
        totals = summaries.summaries()
        return {
            "Unfinished": unfinished_tables(self.study),
            "Answers": answer_tables(summaries),
            "Summary": [
                *study_tables.failure_tables(self.study),
                *study_tables.rival_tables(summaries),
                *own_results_tables(summaries),
                *own_summary_tables(totals),
                *study_tables.summary_tables(totals),
                *study_tables.agreement_tables(summaries),
                *study_tables.summary_tables(summaries.common_summaries(), common=True),
            ],
            "Which method is better": study_tables.comparison_tables(compare(self.study, self.rivals)),
            "Figures": [],
            "By problem": [
                *study_tables.overview_tables(summaries),
                *study_tables.literature_tables(summaries),
                *filter(None, [self.rho]),
            ],
            "By method": [*study_tables.method_tables(summaries), *competition_tables(self.study, self.rivals)],
            "As CEC 2006 asks": paper_tables(self.study),
        }

    def tables(self) -> list[Table]:
        return [table for section in self.sections().values() for table in section]

    def records(self) -> Record:
        """The JSON of the command."""
        study = self.study
        cells = []
        for cell in study.cells:
            about, result = study.about(cell.problem), study.results[cell]
            record = self.summaries.marked_cells[cell] | {"best": solution_record(result.best)}
            if not about["builtin"]:
                record |= {"optima": optimum_records(result), "negated": result.is_negated}
                record["bounds"] = ranges_of(result.best, result.bounds)
                record["consensus"] = self.summaries.consensus(cell)._asdict()
            if about["instances"]:
                record["inputs"] = about.get("inputs") or sweep_of(study, cell).inputs or None
                record["solutions"] = [solution_record(result[run]) for run in range(len(result))]
            cells.append(record)
        cells += [self.summaries.cells[cell] | {"best": None} for cell in self.summaries.rival_runs]
        return {
            "format": JSON_FORMAT,
            "cells": cells,
            "summaries": self.summaries.summaries(),
            "agreement": study_tables.agreement(self.summaries),
            "failures": [{**cell._asdict(), "error": error} for cell, error in study.failures.items()],
            "unfinished": [{**cell._asdict(), UNFINISHED: lack} for cell, lack in self.summaries.unfinished.items()],
            "interrupted": study.interrupted,
            "settings": study.manifest["settings"],
        }

    def _full_records(self) -> Record:
        comparison = compare(self.study, self.rivals)
        tests = comparison and vars(comparison) | {"tests": [test._asdict() for test in comparison.tests]}
        more: Record = {"common_summaries": self.summaries.common_summaries(), "comparison": tests}
        if tests and (ranking := tests["without_rivals"]):
            tests["without_rivals"] = vars(ranking)
        more["rivals"] = study_tables.rival_records(self.summaries)
        if tables := competition_tables(self.study, self.rivals):
            more["cec2017"] = {table.title.removeprefix("CEC 2017 results of "): table.records() for table in tables}
        return self.records() | more | paper_records(self._drawn) | {"rho": self.rho and self.rho.records()}

    def _cells_csv(self) -> str:
        if not self.summaries.sets:  # only sweeps, whose statistics would mix different instances
            return self.runs_csv()
        rows, own = [], set(self.summaries.sets.get(OWN_PROBLEMS, ()))
        for cell, record in self.summaries.marked_cells.items():
            printed = {f"published_{name}": value for name, value in (record["published"] or {}).items()}
            rows.append({name: value for name, value in record.items() if name != "published"} | printed)
            if cell.problem in own and cell in self.study.results:
                rows[-1] |= answer_columns(self.summaries, cell)
        # The released columns keep their places.
        names = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name in _LATER_COLUMNS)
        return formats.as_csv([{name: row.get(name) for name in names} for row in rows])

    def runs_csv(self) -> str:
        return formats.as_csv(run_records(self.study) + rival_run_records(self.summaries))

    def _page(self) -> str:
        from .figures import pictures
        from .page import as_html

        study = self.study
        stored = study.manifest["settings"]
        settings = {name: value for name, value in stored.items() if value not in (None, False) or name == "seed"}
        if not self.summaries.sets:  # a sweep has a run for each row
            del settings["runs"]
        facts = (settings | study.manifest["software"][-1]).items()
        about = f"{counted(len(study.manifest['problems']), 'problem')} and "
        about += f"{counted(len(study.manifest['methods']), 'method')}. "
        about += "; ".join(f"{name} {value}" for name, value in facts if name != "snapshots") + "."
        sections: dict[str, Any] = self.sections() | {"Figures": pictures(self._drawn, "svg", _SWEEPS_ON_A_PAGE)}
        if not self.summaries.sets:  # a sweep's rows may be many
            sections = {title: sections[title] for title in ("Unfinished", "Figures")} | sections
        return as_html(about, sections)

    def render(self, kind: str) -> str:
        """The report in one of the formats of `SUFFIXES`."""
        if kind == "json":
            return formats.as_json(self._full_records())
        if kind in ("csv", "html"):
            return self._cells_csv() if kind == "csv" else self._page()
        return _OF_TABLES[kind](self.tables())

    def save_figures(self, folder: PathLike, kind: str) -> list[Path]:
        from .figures import pictures

        drawn = {Path(folder) / picture.name: picture.data for picture in pictures(self._drawn, kind)}
        for path, data in drawn.items():
            write_atomically(path, data)
        return list(drawn)


class TableReport:
    """A report of one table, without a study."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def tables(self) -> list[Table]:
        return [self._table]

    def render(self, kind: str) -> str:
        if kind == "html":
            from .page import as_html

            return as_html("", {"Table": self.tables()})
        if kind in _OF_TABLES:
            return _OF_TABLES[kind](self.tables())
        return formats.as_csv(self._table.records()) if kind == "csv" else formats.as_json(self._table.records())


def save_text(path: PathLike, text: str) -> None:
    """Excel reads a CSV as UTF-8 only if it is marked, and the mark matters only beyond ASCII."""
    marked = Path(path).suffix.lower() == ".csv" and not text.isascii()
    write_atomically(path, text.encode("utf-8-sig" if marked else "utf-8", errors="backslashreplace"))
