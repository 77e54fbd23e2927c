"""A problem's formulas, and how they become a benchmark."""

import functools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, Self

from torch import Tensor

from torchdec import Benchmark, Problem, load_problem


@dataclass(frozen=True, kw_only=True)
class Definition:
    bounds: Sequence[tuple[float, float]]
    objective: Callable[[Tensor], Tensor]
    inequalities: Callable[[Tensor], Any] | None = None
    equalities: Callable[[Tensor], Any] | None = None
    integrality: Sequence[bool] | None = None
    source: str = ""
    notes: str = ""


class Formulas(Problem):
    benchmark: str
    is_pure = True

    def __copy__(self) -> Self:
        copied = object.__new__(type(self))
        vars(copied).update(vars(self))
        return copied

    def __reduce__(self) -> tuple[Any, ...]:
        """Its functions are lambdas, which do not pickle, so they are found again by the benchmark's name."""
        functions = ("objective", "inequalities", "equalities", "_functions")
        return load_problem, (self.benchmark,), {key: each for key, each in vars(self).items() if key not in functions}


def read_data(name: str) -> str:
    return (files(__package__) / "data" / name).read_text(encoding="utf-8")


@functools.cache
def _optima() -> dict[str, Any]:
    """By name: a best point "x" at the problem's own tolerance, and "f", by tolerance if there are equalities."""
    optima: dict[str, Any] = json.loads(read_data("optima.json"))
    return optima


def benchmark(
    name: str,
    definition: Definition,
    own_tolerance: float = 1e-4,
    margin: Callable[[float], float] | None = None,
    **details: Any,
) -> Benchmark:
    """`margin` gives the suite's success tolerance from the best known value."""
    optimum = _optima()[name]

    def build(tolerance: float | None) -> Problem:
        tolerance = own_tolerance if tolerance is None else tolerance
        best = optimum["f"]
        if isinstance(best, dict):
            best = next((value for at, value in best.items() if float(at) == tolerance), None)
        problem = Formulas(
            definition.objective,
            definition.bounds,
            inequalities=definition.inequalities,
            equalities=definition.equalities,
            integrality=definition.integrality,
            equality_tolerance=tolerance,
            name=name,
            best_known=best,
            success_tolerance=None if margin is None or best is None else margin(best),
        )
        problem.benchmark = name
        return problem

    details = {"source": definition.source, "notes": definition.notes} | details
    return Benchmark(name=name, build=build, best_point=optimum["x"], **details)
