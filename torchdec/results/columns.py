"""A result as named columns with a row for each run."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import torch

from ..errors import SettingError
from ..problem.functions import names_of
from ..problem.one_point import Outputs
from ..support.text import listed
from .runs import Runs

Columns = dict[str, list[Any]]
_WIDEST_PARAM = 100  # numbers, beyond which it has no columns
_OWN_COLUMNS = ("fun", "feasible", "status", "evaluations")


def param_columns(result: Runs) -> Columns:
    """A vector's entries are named as in target[0]."""
    columns: Columns = {}
    for name, value in result.params.items():
        if len(value) and value[0].numel() <= _WIDEST_PARAM:
            names = names_of([(name, value.shape[1:])], "")
            columns |= dict(zip(names, value.reshape(len(value), -1).T.tolist(), strict=True))
    return columns


def variable_columns(result: Runs) -> Columns:
    kinds = result.variable_kinds
    points = [kinds.values(point) for point in result.x.tolist()]
    return {name: [point[name] for point in points] for name in map(kinds.name, range(kinds.size))}


def output_columns(rows: Sequence[Outputs]) -> Columns:
    """Of raw outputs, with None where a row lacks one. A short list has a column for each entry, as in stress[0]."""
    flat = [dict(item for name, value in outputs.items() for item in _entries(name, value)) for outputs in rows]
    return {name: [row.get(name) for row in flat] for name in dict.fromkeys(name for row in flat for name in row)}


def _entries(name: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, list) and len(value) <= _WIDEST_PARAM and not any(isinstance(each, list) for each in value):
        return [item for place, each in enumerate(value) for item in _entries(f"{name}[{place}]", each)]
    return [(name, json.dumps(value) if isinstance(value, list | dict) else value)]


def error_columns(result: Runs) -> list[tuple[str, list[Any]]]:
    """The standard errors of f and of each constraint, if the problem is noisy."""
    names = [f"{name} standard error" for name in ("f", *result.constraint_names)]
    return list(zip(names, result.standard_errors.T.tolist(), strict=True)) if result.is_noisy else []


def varying(columns: Columns) -> Columns:
    return {name: values for name, values in columns.items() if any(value != values[0] for value in values)}


def binding(result: Runs) -> list[str]:
    """For each run, the constraints that it violates; or else the inequalities and bounds that hold it back."""
    inequalities, names, kinds = result.inequalities, result.constraint_names, result.variable_kinds
    is_violated = ~torch.cat([inequalities <= 0, result.equalities.abs() <= result.equality_tolerance], 1)
    is_active = result.is_active & result.feasible[:, None]
    if result.against:  # its limit is not the user's
        is_active[:, -1] = False
    is_violated &= ~result.is_unproven
    lists: list[list[str]] = [[] for _ in range(len(result))]
    for run, row in is_violated.nonzero().tolist():
        lists[run].append(f"{names[row]} VIOLATED")
    for run, row in result.is_unproven.nonzero().tolist():
        lists[run].append(f"{names[row]} UNPROVEN")
    for run, row in is_active.nonzero().tolist():
        lists[run].append(names[row])
    for run, index in result.bound_multipliers.nan_to_num(0).nonzero().tolist():
        lists[run].append(f"{'min' if result.bound_multipliers[run, index] > 0 else 'max'} {kinds.name(index)}")
    return [
        listed(each) if violation < torch.inf else "NO FINITE POINT" if evaluations else "NOT BEGUN"
        for each, violation, evaluations in zip(
            lists, result.violation.tolist(), result.evaluations.tolist(), strict=True
        )
    ]


def add_columns(columns: Columns, more: Iterable[tuple[str, list[Any]]], kind: str, taken: Iterable[str] = ()) -> None:
    """A name that is in use already gets its `kind` before it."""
    for name, values in more:
        while name in columns or name in taken:
            name = f"{kind} {name}"
        columns[name] = values


def as_frame(result: Runs) -> Any:
    try:
        import pandas
    except ImportError:
        raise SettingError("to_pandas needs pandas: pip install pandas") from None
    columns, values = Columns(), torch.cat([result.inequalities, result.equalities], 1).T.tolist()
    add_columns(columns, param_columns(result).items(), "param", _OWN_COLUMNS)
    add_columns(columns, variable_columns(result).items(), "variable", _OWN_COLUMNS)
    columns |= {"fun": result.fun.tolist(), "feasible": result.feasible.tolist()}
    columns |= {"status": list(map(str, result.status)), "evaluations": result.evaluations.tolist()}
    if result.against:
        add_columns(columns, [(result.against, result.objectives[:, 1].tolist())], "objective")
    add_columns(columns, output_columns(result.outputs).items(), "output")
    add_columns(columns, zip(result.constraint_names, values, strict=True), "constraint")
    names = [f"{name} multiplier" for name in result.constraint_names]
    add_columns(columns, zip(names, result.multipliers.T.tolist(), strict=True), "constraint")
    add_columns(columns, error_columns(result), "constraint")
    return pandas.DataFrame(columns).rename_axis("run")
