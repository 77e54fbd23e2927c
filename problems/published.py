"""The figures printed in Kajee-Bagdadi (2007), chapter 7."""

import csv
import functools
from dataclasses import replace
from typing import Any

from torchdec import DEC, GA

from .definition import read_data

_POPULATION = 101


def read_table(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(read_data(name).splitlines()))


def _method(row: dict[str, str]) -> DEC | GA:
    algorithm = row["algorithm"]
    if algorithm == "ga":
        return GA(penalty=row["penalty"])
    variation = {"mutation": row["mutation"], "crossover_rate": float(row["cr"])} if row.get("cr") else {}
    return DEC(penalty=row["penalty"], filter="fdec" in algorithm, poll=algorithm.startswith("ps"), **variation)  # type: ignore[arg-type]


def _numbers(row: dict[str, str], names: str) -> dict[str, Any]:
    return {name: float(row[name]) if row[name] else None for name in names.split()}


@functools.cache
def _figures() -> dict[tuple[str, DEC | GA | None], dict[str, Any]]:
    """Each table prints iterations or evaluations. Without polls, equation 7.1 gives one from the other."""
    figures: dict[tuple[str, DEC | GA | None], dict[str, Any]] = {
        (f"thesis/{row['problem']}", None): _numbers(row, "rho") for row in read_table("thesis_problems.csv")
    }
    for row in read_table("thesis_results.csv"):
        cell: dict[str, Any] = _numbers(row, "mean min dev feas iter feval") | {"table": row["table"]}
        if cell["iter"] is not None:
            cell["feval"] = _POPULATION * (cell["iter"] + 1)
        figures[f"thesis/{row['problem']}", _method(row)] = cell
    for row in read_table("thesis_summary.csv"):
        summary: dict[str, Any] = _numbers(row, "SR TFeas AvgFe AvgSD") | {"table": row["table"]}
        polls = row["algorithm"].startswith("ps")
        summary["AvgIter"] = None if polls else summary["AvgFe"] / _POPULATION - 1
        figures[f"thesis-{row['set'].lower()}", _method(row)] = summary
    return figures


def published(name: str, method: Any) -> dict[str, Any] | None:
    """The printed row of a problem or a set, if the thesis ran a method with just these settings; for None, rho."""
    if isinstance(method, DEC):
        method = replace(method, filter_upkeep=False)  # it changes no result
    return _figures().get((name, method))


def literature() -> list[dict[str, Any]]:
    """Table 7.29. Problem 13 is negated, like ours."""
    return [
        {"problem": f"thesis/{row['problem']}", "method": row["method"], **_numbers(row, "min mean")}
        for row in read_table("thesis_literature.csv")
    ]
