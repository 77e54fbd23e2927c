"""Constrained global optimisation in PyTorch. The names in `__all__` are the public API; the rest may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .support.pausing import without_collecting

if TYPE_CHECKING:
    from .catalog.sources import load_problem
    from .catalog.suites import Benchmark, Suite
    from .engine.solver import Solver, solve
    from .errors import ProblemError, SettingError, StorageError, TorchdecError, TorchdecWarning
    from .methods import DE, DEC, GA, SQP, Algorithm, Auto, External, PatternSearch, Surrogate
    from .problem.adapters import from_callable, from_pymoo, from_scipy
    from .problem.problem import Problem
    from .problem.variables import Choice, Integer, Real
    from .results.result import Result, load_result
    from .search.stop import Status, Stop
    from .study import Study, load_study, run_study
    from .sweeps.argmin import argmin
    from .sweeps.conflicts.search import conflicts
    from .sweeps.trade_off import trade_off

__all__ = [
    "DE",
    "DEC",
    "GA",
    "SQP",
    "Algorithm",
    "Auto",
    "Benchmark",
    "Choice",
    "External",
    "Integer",
    "PatternSearch",
    "Problem",
    "ProblemError",
    "Real",
    "Result",
    "SettingError",
    "Solver",
    "Status",
    "Stop",
    "StorageError",
    "Study",
    "Suite",
    "Surrogate",
    "TorchdecError",
    "TorchdecWarning",
    "argmin",
    "conflicts",
    "from_callable",
    "from_pymoo",
    "from_scipy",
    "load_problem",
    "load_result",
    "load_study",
    "run_study",
    "solve",
    "trade_off",
]

# Names load on first use, so that a black box's workers start without importing torch.
_MODULES = (
    "errors",
    "search.stop",
    "problem.variables",
    "problem.problem",
    "problem.adapters",
    "methods",
    "results.result",
    "engine.solver",
    "sweeps.argmin",
    "sweeps.trade_off",
    "sweeps.conflicts.search",
    "catalog.suites",
    "catalog.sources",
    "study",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("torchdec")
    if name in __all__:
        with without_collecting():
            for module in _MODULES:
                if found := getattr(import_module(f".{module}", __name__), name, None):
                    globals()[name] = found
                    return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
