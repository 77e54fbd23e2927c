"""How a report says that its study is not whole."""

from collections.abc import Sequence

from ..study.records import Study
from ..support.text import counted, listed
from .table import Entry, Table, figure

UNFINISHED = "unfinished"
"""The column that says what a cell lacks."""


def not_whole(study: Study) -> str:
    """A headline, or nothing if no cell is unfinished."""
    count, cells = len(study.unfinished), len(study.manifest["problems"]) * len(study.manifest["methods"])
    verb = "is" if count == 1 else "are"
    return f"This study is not whole: {count:,} of {counted(cells, 'cell')} {verb} unfinished" if count else ""


def unfinished_tables(study: Study) -> list[Table]:
    alike: dict[tuple[str, str], list[str]] = {}
    for cell, lack in study.unfinished.items():
        alike.setdefault((cell.method, lack), []).append(cell.problem)
    rows: list[list[Entry]] = [[*key, figure(len(problems), "d"), listed(problems)] for key, problems in alike.items()]
    note = "They enter no summary, rank, test or figure."
    return [Table(not_whole(study), ["method", UNFINISHED, "cells", "problems"], rows, note)] if rows else []


def marked(table: Table, lacks: Sequence[str | None]) -> Table:
    """Add a column of what each row lacks, if any does."""
    if any(lacks):
        table.columns.append(UNFINISHED)
        for row, lack in zip(table.rows, lacks, strict=True):
            row.append(lack or "")
    return table
