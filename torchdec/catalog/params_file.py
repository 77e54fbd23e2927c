"""Reading a table of params, one run a row."""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import ProblemError, TorchdecWarning
from ..problem.problem import Problem
from .table_file import Spelling, header_key, read_table, readings


@dataclass(frozen=True, eq=False)
class ParamsTable:
    """`params` are (rows,) by argument name. `inputs` has every column by its header: numbers, or labels as text."""

    params: dict[str, Tensor]
    inputs: dict[str, list[float] | list[str]]


def read_params(path: str, problem: Problem, encoding: str | None = None, decimal: str | None = None) -> ParamsTable:
    """The columns that the problem's functions name become params; the others are kept as labels."""
    functions = problem.functions
    wanted = list(dict.fromkeys(name for function in functions for name in function.named))
    given = {"seed"} if problem.takes_seed else set()
    required = {name for function in functions for name in function.required} - given | set(problem.params)
    takes_any = any(function.takes_any for function in functions)
    if not wanted and not takes_any:
        raise ProblemError(f"the problem's functions take no params; name the columns of {path} in them, as in f(x, a)")
    wanted += [name for name in problem.params if name not in wanted]
    table = read_table(path, wanted, required, Spelling("--params", encoding, decimal))
    cells, columns = table.cells, dict(table.columns)
    if takes_any:
        for index, title in enumerate(table.header):
            mostly_numbers = 2 * sum(bool(readings(cell.text)) for cell in cells[index]) >= len(cells[index])
            if index not in columns.values() and header_key(title).isidentifier() and mostly_numbers:
                columns[header_key(title)] = index
    numbers = {name: list(map(float, values)) for name, values in table.numbers(columns).items()}
    if unused := [name for name in wanted if name not in columns and name not in given]:
        warnings.warn(f"{path} has no column for {', '.join(unused)}; using the default", TorchdecWarning, stacklevel=2)
    names = {index: name for name, index in columns.items()}
    inputs: dict[str, list[float] | list[str]] = {}
    for index, title in enumerate(table.header):
        if index in names:
            inputs[names[index]] = numbers[names[index]]
        elif any(cell.text for cell in cells[index]):
            title = title if title and title not in inputs else f"{title or 'column'} {index + 1}"
            inputs[title] = [cell.text for cell in cells[index]]
    return ParamsTable({name: torch.tensor(values, dtype=torch.float64) for name, values in numbers.items()}, inputs)
