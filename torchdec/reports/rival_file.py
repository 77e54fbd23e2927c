"""Reading published runs, and fitting them to a study's problems. Nothing ambiguous is guessed."""

import warnings
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from ..catalog.table_file import TOTAL_LABELS, Spelling, TextCell, TextTable, header_key, read_table
from ..errors import SettingError, TorchdecWarning
from ..results.result import Result
from ..study.records import Study
from ..support.text import listed, number
from .rivals import Rival, RivalRuns

_COLUMNS = ["problem", "f", "violation"]
_SETTING_COLUMNS = ("method", "algorithm", "solver", "dim", "dimension", "dimensions")
_SUMMARY_LABELS = (*TOTAL_LABELS, "median", "std", "stdev", "best", "worst")
_FEW_DIGITS = 3  # a problem's values that have fewer, beside others that have more, have lost zeros in a spreadsheet
_FULL_DIGITS = 10  # a file with a value this long was written by a program, and its short values only lack zeros


def _name_and_path(argument: str) -> tuple[str, str]:
    """Either may hold an equals sign."""
    splits = [(argument[:at].strip(), argument[at + 1 :]) for at, letter in enumerate(argument) if letter == "="]
    if not (splits := [split for split in splits if all(split)]):
        raise SettingError(f"--rival needs a name and a file, as in RDE=runs.csv, and got {argument!r}")
    return next((split for split in splits if Path(split[1]).is_file()), splits[0])


def _refuse_other_rows(table: TextTable) -> None:
    """Statistics, or the runs of several methods or sizes, would pass for one method's runs."""
    for index, (title, cells) in enumerate(zip(table.header, table.cells, strict=True)):
        for cell in cells if index not in table.columns.values() else ():
            if header_key(cell.text.rstrip(":")) in _SUMMARY_LABELS:
                raise SettingError(f"{cell.place}: {cell.text!r} looks like a summary row; keep only the runs' rows")
        firsts = dict[str, str]()
        for problem, cell in zip(table.cells[table.columns["problem"]], cells, strict=True):
            if (
                header_key(title) in _SETTING_COLUMNS
                and (first := firsts.setdefault(problem.text, cell.text)) != cell.text
            ):
                raise SettingError(
                    f"{cell.place}: the runs of {first!r} and {cell.text!r} would be pooled; give each its own file"
                )


def _rows_by_problem(cells: list[TextCell], study: Study) -> tuple[dict[str, list[int]], list[str]]:
    """And the names that fit no problem. A name is a problem's own, or what follows its suite's."""
    known, spellings = study.manifest["problems"], dict[str, list[str]]()
    for problem in known:
        for spelling in {problem.casefold(), problem.rpartition("/")[2].casefold()}:
            spellings.setdefault(spelling, []).append(problem)
    rows, unused = dict[str, list[int]](), []
    for row, cell in enumerate(cells):
        if not cell.text:
            raise SettingError(f"{cell.place}: the cell is empty; name the problem in every row")
        fitting = [cell.text] if cell.text in known else spellings.get(cell.text.casefold(), [])
        if len(fitting) > 1:
            raise SettingError(f"{cell.place}: {cell.text!r} could be {' or '.join(fitting)}; write its full name")
        if fitting:
            rows.setdefault(fitting[0], []).append(row)
        else:
            unused.append(cell.text)
    return rows, list(dict.fromkeys(unused))


def _precision(values: list[Decimal]) -> tuple[int, int]:
    """The most significant digits among the values, and the power of ten of the finest place."""
    return max(len(each.as_tuple().digits) for each in values), min(int(each.as_tuple().exponent) for each in values)


def _rounding(value: Decimal, text: str, digits: int, finest: int) -> float:
    """Half a unit in the last place. 0 and 0.00E+00 are exact, but 0.00 is not."""
    if not value and (int(value.as_tuple().exponent) >= 0 or "e" in text.lower()):
        return 0.0
    return 10.0 ** max(value.adjusted() - digits + 1 if value else finest, finest) / 2


def _check_against(ours: Result, theirs: RivalRuns, place: str) -> None:
    """A wrong sign, or an error in place of f, would make a verdict that looks right."""
    if not theirs.feasible.any():
        return
    middle, least = float(np.median(theirs.fun[theirs.feasible])), ours.best.fun
    if ours.is_negated and middle * least < 0 and abs(middle + least) < abs(least):
        raise SettingError(
            f"{place}: {ours.problem} maximises, so its f is the objective's negative, here about {number(least, 4)}; "
            "change the sign of f in that problem's rows"
        )
    if ours.best_known is not None and ours.success_threshold is not None:
        lowest = float((theirs.fun + theirs.rounding)[theirs.feasible].min())
        if ours.best_known - lowest > ours.success_threshold - ours.best_known:
            notice = (
                f"{place}: a feasible f of {ours.problem} is below the best known, {number(ours.best_known)}; "
                "check that it is f itself, for the same problem and equality tolerance"
            )
            warnings.warn(notice, TorchdecWarning, stacklevel=2)


def _read_rival(name: str, path: str, study: Study, spelling: Spelling) -> Rival:
    table = read_table(path, _COLUMNS, set(_COLUMNS), spelling)
    _refuse_other_rows(table)
    names, fun_cells, violation_cells = (table.cells[table.columns[each]] for each in _COLUMNS)
    fun, violations = table.numbers({each: table.columns[each] for each in ("f", "violation")}).values()
    for cell, violation in zip(violation_cells, violations, strict=True):
        if violation < 0:
            raise SettingError(f"{cell.place}: {cell.text!r} is negative; write 0 for a feasible run")
    rows_of, unused = _rows_by_problem(names, study)
    results, runs, of_file = {cell.problem: result for cell, result in study.results.items()}, {}, _precision(fun)
    for problem, rows in rows_of.items():
        if (ours := results.get(problem)) is None or study.about(problem)["instances"]:
            unused.append(names[rows[0]].text)
            continue
        precision = of_file if of_file[0] >= _FULL_DIGITS else _precision([fun[row] for row in rows])
        if precision[0] < _FEW_DIGITS <= of_file[0]:
            precision = _FEW_DIGITS, of_file[1]
        values = [(fun[row], violations[row], _rounding(fun[row], fun_cells[row].text, *precision)) for row in rows]
        printed, violation_of_each, rounding = np.array(values, float).T
        runs[problem] = RivalRuns(printed, violation_of_each, rounding, ours.best_known, ours.success_threshold)
        _check_against(ours, runs[problem], fun_cells[rows[0]].place)
    if not runs:
        raise SettingError(
            f"{names[0].place}: the study has no runs to compare with {listed(unused)}; "
            f"name the problems as it does: {listed(study.problems)}"
        )
    if unused:
        notice = f"{path}: the study has no runs to compare with {listed(unused)}, so those rows are left out"
        warnings.warn(notice, TorchdecWarning, stacklevel=2)
    return Rival(name, path, runs, unused)


def read_rivals(
    arguments: Sequence[str], study: Study, encoding: str | None = None, decimal: str | None = None
) -> list[Rival]:
    """From each NAME=FILE. Give the whole study, so that narrowing it cannot change which problem a name means."""
    taken, rivals = {method.casefold() for method in study.manifest["methods"]}, []
    for name, path in map(_name_and_path, arguments):
        if "," in name:
            raise SettingError(f"--rival {name}: --method parts names at commas, so choose a name without one")
        if name.casefold() in taken:
            raise SettingError(f"--rival {name}: a method or another rival has that name; choose another")
        taken.add(name.casefold())
        rivals.append(_read_rival(name, path, study, Spelling("--rival", encoding, decimal)))
    return rivals
