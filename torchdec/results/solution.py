"""One run's answer."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor

from ..problem.one_point import Outputs
from ..problem.requirements import Reading, Requirements
from ..problem.variables import Variables
from ..search.stop import Status
from ..support.text import SHOWN_VARIABLES, listed, number, plain, value_text, vector, with_error
from .optima import OptimaTable, Optimum

_ACTIVE_WITHIN = 1e-6  # of an inequality's scale
SHOWN_CONSTRAINTS = 14  # so that a printed result fits a screen
_VARIABLES_ON_OWN_LINES, _SHOWN_BOUNDS = 8, 4
_PRINTED_OUTPUTS, _PRINTED_ENTRIES, _LONGEST_OUTPUT = 8, 3, 40  # the last in characters


class _ConstraintFields(NamedTuple):
    name: str
    kind: str
    value: float
    state: str


class Constraint(_ConstraintFields):
    """One constraint at a point. `kind` is "<=" or "=", and `state` is "met", "active" or "violated".

    That of a noisy problem is "unproven" if it may well hold but was not shown to. Its value has a `standard_error`.

    It unpacks to those four fields. `multiplier` is an attribute beside them, and NaN if it is not known. So is the
    `reading` of a requirement: its `output`, that output's own `value`, the `relation` and the `limit`.
    """

    multiplier: float = math.nan
    reading: Reading | None = None
    standard_error: float = 0.0

    def with_details(self, multiplier: float, reading: Reading | None, standard_error: float) -> "Constraint":
        constraint = Constraint(*self)
        constraint.multiplier, constraint.reading, constraint.standard_error = multiplier, reading, standard_error
        return constraint


@dataclass(frozen=True)
class Solution:
    """One run's answer: `x` is (n,), `inequalities` (K,) and `equalities` (L,). `Result` explains the multipliers.

    `outputs` are all of a simulator's named outputs at `x`.
    """

    run: int
    x: Tensor
    fun: float
    violation: float
    feasible: bool
    evaluations: int
    generations: int
    status: Status
    inequalities: Tensor
    equalities: Tensor
    constraints: tuple[Constraint, ...]
    variable_kinds: Variables
    optima_table: OptimaTable
    multipliers: Tensor
    bound_multipliers: Tensor
    requirements: Requirements | None
    outputs: Outputs
    standard_errors: Tensor
    is_noisy: bool

    @property
    def unlimited_outputs(self) -> Outputs:
        """The objective first, and then those that no requirement names."""
        if not (self.requirements and self.outputs):
            return {}
        objective, needed = self.requirements.objective, self.requirements.needed
        others = {name: value for name, value in self.outputs.items() if name not in needed}
        return {objective: self.outputs[objective]} | others

    @property
    def on_bounds(self) -> dict[str, float]:
        """The variables that a bound holds back, with its multiplier: negative for an upper one."""
        multipliers = enumerate(self.bound_multipliers.nan_to_num(0).tolist())
        return {self.variable_kinds.name(index): value for index, value in multipliers if value}

    @property
    def variables(self) -> dict[str, Any]:
        """x by name, with ints for integers and the options themselves for choices."""
        return self.variable_kinds.values(self.x.tolist())

    @property
    def optima(self) -> list[Optimum]:
        """The distinct feasible optima that this run found, best first."""
        return self.optima_table.distinct(self.variable_kinds, self.x.dtype)

    @property
    def verdict(self) -> str:
        if self.violation == math.inf and self.is_noisy and self.evaluations:
            return "INFEASIBLE: at least half of the calls failed"
        if self.violation == math.inf:
            return "INFEASIBLE: no point had finite values" if self.evaluations else "nothing was evaluated"
        if self.status == Status.UNBOUNDED:
            return "feasible, but f seems UNBOUNDED below"
        if self.is_noisy and self.standard_errors[0].isnan():
            return "NOT CONFIRMED: only the search's estimate, with no whole generation of fresh evaluations"
        if self.is_noisy and self.constraints and all(each.state != "violated" for each in self.constraints):
            return "feasible, with 95% confidence" if self.feasible else "NOT SHOWN to be feasible with 95% confidence"
        return "feasible" if self.feasible else f"INFEASIBLE, violation {number(self.violation)}"

    def notable_constraints(self, most: int = SHOWN_CONSTRAINTS) -> tuple[list[Constraint], str]:
        """All of them if they are few. Or else the worst and the active ones, and a count of the rest."""
        if len(self.constraints) <= most:
            return list(self.constraints), ""
        active_or_violated = [each for each in self.constraints if each.state != "met"]
        notable = sorted(
            active_or_violated, key=lambda each: (each.state == "active", -abs(each.value) * (each.state == "violated"))
        )[:most]
        rest = Counter(each.state for each in self.constraints) - Counter(each.state for each in notable)
        counts = ", ".join(
            f"{rest[state]:,} {state}" for state in ("violated", "unproven", "active", "met") if rest[state]
        )
        return notable, f"{rest.total():,} {'more ' * bool(notable)}constraints: {counts}"

    def __repr__(self) -> str:
        lines = [f"f = {self._fun_text(self.fun)} ({self.verdict})", *self._objective_lines(), *self._variable_lines()]
        shown, rest = self.notable_constraints()
        for each, text in zip(shown, _constraint_texts(shown), strict=True):
            line = f"  {text}  {each.state:<6}"
            lines.append(f"{line}  multiplier {number(each.multiplier)}" if abs(each.multiplier) > 0 else line.rstrip())
        lines += [f"  {rest}"] if rest else []
        lines += self._bound_lines() + self._other_output_lines()
        lines += self.noise_notes
        ending = f"run {self.run}: {self.status}, {self.evaluations:,} evaluations, {self.generations:,} generations"
        return "\n".join([*lines, ending])

    @property
    def has_errors(self) -> bool:
        return bool((self.standard_errors > 0).any())

    @property
    def noise_notes(self) -> list[str]:
        """How to read the values of a noisy problem."""
        quiet = [plain(each.name) for each in self.constraints if self.is_noisy and each.standard_error == 0]
        caveat = f"no noise was seen in {listed(quiet)}, so the claim allows for no rare event there"
        means = "values are means of fresh evaluations, ± one standard error"
        return [means] * self.has_errors + [caveat] * bool(quiet and self.feasible)

    def _fun_text(self, value: float) -> str:
        return with_error(value, float(self.standard_errors[0]), 10)

    def _objective_lines(self) -> list[str]:
        if not (stated := self.requirements):
            return []
        return [f"{plain(stated.objective)} {self._fun_text(stated.objective_at(self.fun))} is {stated.aim}"]

    def _other_output_lines(self) -> list[str]:
        others = [f"{plain(name)} {output_text(value)}" for name, value in list(self.unlimited_outputs.items())[1:]]
        return [f"other outputs: {listed(others, _PRINTED_OUTPUTS)}"] if others else []

    def _bound_lines(self) -> list[str]:
        held = sorted(self.on_bounds.items(), key=lambda each: -abs(each[1]))
        lines = [
            f"  {plain(name)} is {on_bound(value)}, multiplier {number(value)}" for name, value in held[:_SHOWN_BOUNDS]
        ]
        return lines + [f"  {len(held) - _SHOWN_BOUNDS:,} more on bounds"] * (len(held) > _SHOWN_BOUNDS)

    def _variable_lines(self) -> list[str]:
        if not (self.variable_kinds.names or self.variable_kinds.labels):
            return [f"x = {vector(self.x.tolist())}"]
        lines = [f"{plain(name)} = {value_text(value)}" for name, value in self.variables.items()]
        if len(lines) <= _VARIABLES_ON_OWN_LINES:
            return lines
        more = [f"... {len(lines) - SHOWN_VARIABLES} more"] if len(lines) > SHOWN_VARIABLES else []
        return [", ".join(lines[:SHOWN_VARIABLES] + more)]


def _constraint_texts(constraints: list[Constraint]) -> list[str]:
    """All of one width. A requirement reads as in "gain 26.3 >= 26"."""
    if any(each.reading for each in constraints):
        texts = [_reading_text(each) for each in constraints]
        return [text.ljust(max(map(len, texts))) for text in texts]
    values = [with_error(each.value, each.standard_error) for each in constraints]
    width, room = max((len(plain(each.name)) for each in constraints), default=0), max([13, *map(len, values)])
    return [
        f"{plain(each.name):<{width}}  {value:>{room}} {each.kind:>2} 0"
        for each, value in zip(constraints, values, strict=True)
    ]


def _reading_text(constraint: Constraint) -> str:
    reading = constraint.reading or Reading(constraint.name, constraint.value, constraint.kind, 0.0)
    return reading.text(constraint.standard_error)


def output_text(value: Any) -> str:
    """A raw output, in a part of a line."""
    if isinstance(value, list):
        more = [f"... {len(value) - _PRINTED_ENTRIES:,} more"] * (len(value) > _PRINTED_ENTRIES)
        return f"[{', '.join([*map(output_text, value[:_PRINTED_ENTRIES]), *more])}]"
    text = value_text(value, 7)
    return text if len(text) <= _LONGEST_OUTPUT else f"{text[:_LONGEST_OUTPUT]}..."


def seems_active(inequalities: Tensor, scales: Tensor) -> Tensor:
    """bool (runs, K), for answers that have no derivatives, and so no verdict."""
    return inequalities >= -_ACTIVE_WITHIN * scales


def inequality_state(value: float, is_active: bool) -> str:
    return ("active" if is_active else "met") if value <= 0 else "violated"


def on_bound(multiplier: float) -> str:
    return f"on its {'lower' if multiplier > 0 else 'upper'} bound"
