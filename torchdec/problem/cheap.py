"""Inequalities of x alone, which keep a simulator from the designs that break them."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError
from .functions import names_of
from .one_point import Group, Outcome, read_group

_UNNAMED = "cheap"
_LEAST_EXCESS = float(np.finfo(np.float32).tiny)  # so that a broken row is still broken in any dtype


class CheapInequalities:
    """`parts` are the names and lengths of what the function returns, once it has been called."""

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        if not callable(function):
            raise ProblemError(
                f"cheap_inequalities must be one function of x, which may return a list or a dict, not {function!r:.80}"
            )
        _refuse_other_arguments(function)
        self.function = function
        self.parts: Group | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return names_of(self.parts or (), "g")

    def values(self, points: np.ndarray) -> np.ndarray:
        """float64 (k, Kc) at points (k, n) in the user's units."""
        rows = [self._values_at(point) for point in points]
        table = np.array(rows, float) if rows else np.empty((0, len(self.names)))
        return np.where(table > 0, np.maximum(table, _LEAST_EXCESS), table)

    def _values_at(self, point: np.ndarray) -> list[float]:
        try:
            returned = self.function(point.copy())
        except Exception as error:
            error.add_note(f"in cheap_inequalities, at x = {point.tolist()}")
            raise
        try:
            values, parts = read_group(returned if isinstance(returned, Mapping) else {_UNNAMED: returned})
        except (TypeError, ValueError):
            raise ProblemError(
                f"cheap_inequalities returned {returned!r:.80}; return a real number, a list of them or a name-keyed "
                "dict (for a <= b give a - b)"
            ) from None
        if self.parts not in (None, parts):
            raise ProblemError("the cheap inequalities changed between points; return the same every time")
        self.parts = parts
        return values

    def added_to(self, outcome: Outcome, values: list[float]) -> Outcome:
        """With these `values` (Kc,) as its last inequalities."""
        if outcome.values is None or not self.parts:
            return outcome
        inequalities, equalities = outcome.layout
        if shared := dict(self.parts).keys() & dict(inequalities + equalities).keys():
            raise ProblemError(f"{shared.pop()!r} names both a cheap inequality and another constraint; rename one")
        end = 1 + sum(length for _, length in inequalities)
        row = [*outcome.values[:end], *values, *outcome.values[end:]]
        return outcome._replace(values=row, layout=(inequalities + self.parts, equalities))

    def barred(self, values: list[float]) -> Outcome:
        """What stands for a point that is not simulated, since it breaks one of these `values` (Kc,)."""
        return self.added_to(Outcome([math.nan]), values)


def _refuse_other_arguments(function: Callable[..., Any]) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a built-in function may have none
        return
    try:
        signature.bind(None)
    except TypeError:
        raise ProblemError(
            f"cheap_inequalities must be a function of x alone, but it takes ({', '.join(signature.parameters)}); it "
            "gets no params, so return a condition that depends on them from the simulator, as a constraint"
        ) from None


def are_admissible(values: np.ndarray) -> np.ndarray:
    """bool (k,), from the cheap inequalities (k, Kc). NaN breaks one."""
    return np.asarray((values <= 0).all(-1))
