"""Constrained global optimisation in PyTorch. The names in `__all__` are the public API; the rest may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .adapters import from_pymoo, from_scipy
    from .blackbox import from_callable
    from .errors import ProblemError, SettingError, StorageError, TorchdecError, TorchdecWarning
    from .interface import solve
    from .methods import DE, DEC, GA, Auto, PatternSearch
    from .problem import Problem
    from .result import Result, load_result
    from .solver import Solver
    from .stop import Status, Stop
    from .study import Study, load_study, run_study
    from .suites import Benchmark, Suite, load_problem

__all__ = [
    "DE",
    "DEC",
    "GA",
    "Auto",
    "Benchmark",
    "PatternSearch",
    "Problem",
    "ProblemError",
    "Result",
    "SettingError",
    "Solver",
    "Status",
    "Stop",
    "StorageError",
    "Study",
    "Suite",
    "TorchdecError",
    "TorchdecWarning",
    "from_callable",
    "from_pymoo",
    "from_scipy",
    "load_problem",
    "load_result",
    "load_study",
    "run_study",
    "solve",
]

# Names load on first use, so that a black box's workers start without importing torch.
_MODULES = (
    "errors",
    "stop",
    "problem",
    "methods",
    "result",
    "solver",
    "interface",
    "suites",
    "blackbox",
    "adapters",
    "study",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            if found := getattr(import_module(f".{module}", __name__), name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
