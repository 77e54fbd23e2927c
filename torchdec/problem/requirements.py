"""A problem stated over a simulator's named outputs: which to minimise or maximise, and limits on others."""

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError
from ..support.text import listed, number, plain, with_error
from .functions import names_of
from .one_point import Outcome, Outputs

_LISTED_NAMES = 40
_DIGITS, _ALL_DIGITS = 7, 17
_NEAR, _ROUNDING = 1e-3, 1e-9  # as shares of a limit


class Limit(NamedTuple):
    """`output` `relation` `bound`, as in gain >= 26. `row` names the constraint."""

    row: str
    output: str
    relation: str
    bound: float

    def excess(self, value: float) -> float:
        """g or h."""
        return self.bound - value if self.relation == ">=" else value - self.bound

    def value_at(self, excess: float) -> float:
        """The output's value, where g or h is `excess`."""
        return self.bound - excess if self.relation == ">=" else self.bound + excess


class Reading(NamedTuple):
    """An output, or one entry of it, at a point: its `value` beside its limit."""

    output: str
    value: float
    relation: str
    limit: float

    @property
    def digits(self) -> int:
        """Enough to tell the value from its limit, unless mere rounding parts them and it is not broken."""
        gap, size = abs(self.value - self.limit), abs(self.limit)
        if not gap <= _NEAR * size:
            return _DIGITS
        whole = len(f"{abs(self.value):.0f}")  # so that it has no exponent where the limit has none
        least = max(_DIGITS, whole) if whole < _ALL_DIGITS else _DIGITS
        for digits in range(least, _ALL_DIGITS):
            shown = float(number(self.value, digits))
            if gap > _ROUNDING * size or self._is_broken_by(self.value):
                if abs(shown - self.value) <= gap / 4:
                    return digits
            elif not self._is_broken_by(shown):
                return digits
        return _ALL_DIGITS

    def _is_broken_by(self, value: float) -> bool:
        """For an inequality. An equality has a tolerance, which is not known here."""
        return {">=": value < self.limit, "<=": value > self.limit}.get(self.relation, False)

    @property
    def limit_text(self) -> str:
        return _exact(self.limit)

    @property
    def requirement(self) -> str:
        return f"{self.relation} {self.limit_text}"

    def text(self, standard_error: float = math.nan) -> str:
        return f"{plain(self.output)} {with_error(self.value, standard_error, self.digits)} {self.requirement}"

    def __str__(self) -> str:
        return self.text()


@dataclass(frozen=True)
class Requirements:
    objective: str
    maximises: bool
    limits: tuple[Limit, ...]

    @classmethod
    def of(cls, minimize: Any, maximize: Any, require: Any) -> "Requirements | None":
        """From the arguments of `from_callable`."""
        if minimize is None and maximize is None:
            if require is not None:
                raise ProblemError("require needs minimize= or maximize=, with the name of an output")
            return None
        if minimize is not None and maximize is not None:
            raise ProblemError("give minimize or maximize, not both; put a limit on the other output in require")
        if not isinstance(objective := maximize if minimize is None else minimize, str):
            raise ProblemError(f"minimize and maximize take the name of one output, not {objective!r:.80}")
        if not isinstance(require, Mapping | None):
            raise ProblemError(f"require must be a dict such as {{'gain': (26, None)}}, not {require!r:.80}")
        limits = tuple(limit for name, ends in (require or {}).items() for limit in _limits_of(name, ends))
        if twice := [row for row, count in Counter(limit.row for limit in limits).items() if count > 1]:
            raise ProblemError(f"two requirements would both be named {twice[0]!r}; rename that output")
        return cls(objective, minimize is None, limits)

    @property
    def needed(self) -> list[str]:
        """The outputs that it names, the objective first."""
        return list(dict.fromkeys([self.objective, *(limit.output for limit in self.limits)]))

    @property
    def aim(self) -> str:
        """What a result says of the objective."""
        return "maximised, so f is its negative" if self.maximises else "minimised"

    def objective_at(self, fun: float) -> float:
        """That output's own value, where f is `fun`."""
        return -fun if self.maximises else fun

    def values_in(self, outputs: Outputs) -> dict[str, list[float]]:
        """The numbers in each output that is needed, with NaN for None."""
        if missing := [name for name in self.needed if name not in outputs]:
            close = get_close_matches(missing[0], outputs, n=1)
            guess = f" (did you mean {close[0]!r}?)" if close else ""
            names = listed([repr(name) for name in outputs], _LISTED_NAMES) or "none"
            raise ProblemError(
                f"the function returned no output {missing[0]!r}{guess}; its outputs are {names}. "
                "Where an output has no value, return None for it"
            )
        return {name: _numbers(name, outputs[name]) for name in self.needed}

    def applied_to(self, outputs: Outputs) -> Outcome:
        """With f, g and h. The point has failed if a needed output is NaN."""
        values = self.values_in(outputs)
        if len(values[self.objective]) != 1:
            raise ProblemError(
                f"the objective {self.objective!r} must be one number, not {values[self.objective]!r:.80}"
            )
        (fun,), has_failed = values[self.objective], any(math.isnan(each) for part in values.values() for each in part)
        groups = [[each for each in self.limits if (each.relation == "=") == is_equality] for is_equality in (0, 1)]
        rows = [limit.excess(value) for group in groups for limit in group for value in values[limit.output]]
        layout = tuple(tuple((limit.row, len(values[limit.output])) for limit in group) for group in groups)
        return Outcome([math.nan if has_failed else -fun if self.maximises else fun, *rows], layout, outputs=outputs)

    def readings(self, outputs: Outputs) -> dict[str, Reading]:
        """By the name of each constraint. There are none without `outputs`."""
        values, readings = self.values_in(outputs) if outputs else {}, {}
        for limit in self.limits if outputs else ():
            own = values[limit.output]
            rows, entries = (names_of([(name, len(own))], "") for name in (limit.row, limit.output))
            for row, entry, value in zip(rows, entries, own, strict=True):
                readings[row] = Reading(entry, value, limit.relation, limit.bound)
        return readings

    def readings_from(self, rows: Mapping[str, float]) -> dict[str, Reading]:
        """The same from the values of g and h by name."""
        readings = {}
        for limit, (row, excess) in itertools.product(self.limits, rows.items()):
            if row == limit.row or row.startswith(f"{limit.row}["):
                value = limit.value_at(excess)
                readings[row] = Reading(limit.output + row.removeprefix(limit.row), value, limit.relation, limit.bound)
        return readings

    def __str__(self) -> str:
        limits = (f"{each.output} {each.relation} {_exact(each.bound)}" for each in self.limits)
        return ", ".join([f"{'maximize' if self.maximises else 'minimize'} {self.objective}", *limits])

    def as_json(self) -> dict[str, Any]:
        return {"objective": self.objective, "maximises": self.maximises, "limits": list(map(list, self.limits))}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Requirements":
        limits = (Limit(str(row), str(name), str(sign), float(bound)) for row, name, sign, bound in stored["limits"])
        return cls(str(stored["objective"]), bool(stored["maximises"]), tuple(limits))


def as_required(outcome: Outcome, requirements: Requirements | None) -> Outcome:
    """What a function returned, with its f, g and h; or a `ProblemError` if it has not got what the problem needs."""
    if outcome.outputs is not None and requirements:
        return requirements.applied_to(outcome.outputs)
    if outcome.outputs is not None:
        raise ProblemError(
            f"the function returned {outcome.outputs!r:.80}; for a dict of outputs, give from_callable minimize= or "
            "maximize= with one of its names. Or else return a number f, or a tuple (f, g) or (f, g, h)"
        )
    if requirements and outcome.values and math.isfinite(outcome.values[0]):
        raise ProblemError(
            f"the function returned no dict, so it has no output {requirements.objective!r}; with minimize or "
            "maximize, return a dict of outputs by name"
        )
    return outcome


def numbers_in(outputs: Outputs, name: str) -> list[float] | None:
    """Those of one output, with NaN for None; or None if it is missing or is something else."""
    try:
        return _numbers(name, outputs[name])
    except (KeyError, ProblemError):
        return None


def _exact(bound: float) -> str:
    return repr(bound + 0.0).removesuffix(".0")


def _numbers(name: str, value: Any) -> list[float]:
    entries = np.array(value, object).ravel().tolist()
    if not entries or not all(each is None or isinstance(each, int | float) for each in entries):
        raise ProblemError(f"the output {name!r} is {value!r:.80}; it must be a real number, an array of them, or None")
    return [math.nan if each is None else float(each) for each in entries]


def _limits_of(name: Any, ends: Any) -> list[Limit]:
    if not isinstance(name, str):
        raise ProblemError(f"the keys of require are the names of outputs, and {name!r} is not text")
    pair = list(ends) if isinstance(ends, tuple | list) or np.ndim(ends) == 1 else []
    if len(pair) != 2 or not all(end is None or (isinstance(end, numbers.Real) and end == end) for end in pair):
        raise ProblemError(f"require[{name!r}] must be (least, most), each a number or None, not {ends!r:.80}")
    least, most = -math.inf if pair[0] is None else float(pair[0]), math.inf if pair[1] is None else float(pair[1])
    if least > most or least == math.inf or most == -math.inf:
        raise ProblemError(f"no value meets require[{name!r}]: its least is {least:g}, and its most {most:g}")
    if least == most:
        return [Limit(name, name, "=", least)]
    sides = [Limit(f"min {name}", name, ">=", least), Limit(f"max {name}", name, "<=", most)]
    if not (limits := [limit for limit in sides if math.isfinite(limit.bound)]):
        raise ProblemError(f"require[{name!r}] has neither a least nor a most; give one, or leave the output out")
    return limits if len(limits) == 2 else [limits[0]._replace(row=name)]
