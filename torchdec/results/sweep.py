"""What there is to show of a sweep or a trade-off: a row for each instance, and curves where one input varies."""

import functools
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ..support.text import counted, plain, value_text
from .columns import (
    Columns,
    add_columns,
    binding,
    error_columns,
    output_columns,
    param_columns,
    variable_columns,
    varying,
)
from .runs import Runs

_SHOWN_INPUTS, _SHOWN_VARIABLES = 8, 8
_PRINTED_ROWS, _PRINTED_VARIABLES = 24, 4


class Curve(NamedTuple):
    """The `runs` in rising order of the input `name`, whose values are `across`.

    `changes` has each place in that order at which what binds differs from the place before.
    """

    name: str
    across: list[float]
    runs: list[int]
    changes: list[int]


@dataclass(frozen=True)
class Sweep:
    """A trade-off's input is its second objective."""

    result: Runs
    inputs: Columns
    variables: Columns
    binds: list[str]

    @classmethod
    def of(cls, result: Runs, stated: Columns | None = None) -> "Sweep":
        """`stated` are the columns of a file of params, with its labels."""
        inputs = {name: values[: len(result)] for name, values in (stated or {}).items()}
        inputs = inputs or varying(param_columns(result))
        if result.against:
            inputs = {result.against: result.objectives[:, 1].tolist()}
        return cls(result, inputs, variable_columns(result), binding(result))

    def columns(self, most_variables: int = _SHOWN_VARIABLES) -> Columns:
        result, columns, last = self.result, {"run": list(range(len(self.result)))}, ("f", "binds", "status")
        add_columns(columns, list(self.inputs.items())[:_SHOWN_INPUTS], "input", last)
        columns["f"] = result.fun.tolist()
        add_columns(columns, error_columns(result)[:1], "result", last)
        add_columns(columns, list(self.variables.items())[:most_variables], "variable", last)
        if result.requirements:
            needed = [{name: each[name] for name in result.requirements.needed if each} for each in result.outputs]
            add_columns(columns, list(output_columns(needed).items())[:most_variables], "output", last)
        statuses = {"status": list(map(str, result.status))} if set(result.status) != {"converged"} else {}
        return {**columns, "binds": self.binds, **statuses}

    @property
    def headline(self) -> str:
        result = self.result
        if result.against:
            return f"{counted(len(result), 'design')} that trade f against {plain(result.against)}"
        statuses = ", ".join(f"{count:,} {status}" for status, count in Counter(result.status).most_common())
        return f"{int(result.feasible.sum()):,} of {counted(len(result), 'instance')} are feasible ({statuses})"

    @functools.cached_property
    def curve(self) -> Curve | None:
        """If just one number varies among the inputs."""
        inputs = self.inputs if self.result.against or not self.result.params else param_columns(self.result)
        numeric = [(name, values) for name, values in varying(inputs).items() if all(map(_is_number, values))]
        if len(numeric) != 1:
            return None
        name, values = numeric[0]
        runs = sorted(range(len(values)), key=values.__getitem__)
        changes = [place for place in range(1, len(runs)) if self.binds[runs[place]] != self.binds[runs[place - 1]]]
        return Curve(name, [values[run] for run in runs], runs, changes)

    def lines(self) -> list[str]:
        """A table that fits a screen."""
        count, columns = len(self.result), self.columns(_PRINTED_VARIABLES)
        half = _PRINTED_ROWS // 4
        shown = range(count) if count <= _PRINTED_ROWS else [*range(half), None, *range(count - half, count)]
        texts = [
            [plain(name), *("..." if run is None else value_text(values[run], 6) for run in shown)]
            for name, values in columns.items()
        ]
        aligned = [
            [(str.rjust if _is_number(values[0]) else str.ljust)(text, max(map(len, column))) for text in column]
            for column, values in zip(texts, columns.values(), strict=True)
        ]
        hidden = count > _PRINTED_ROWS or len(self.variables) > _PRINTED_VARIABLES
        return [*("  ".join(row).rstrip() for row in zip(*aligned, strict=True)), *["to_pandas() has it all"] * hidden]


def _is_number(value: object) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool)
