"""Constrained global optimisation in PyTorch. The names in `__all__` are the public API; the rest may change."""

from .adapters import from_pymoo, from_scipy
from .blackbox import from_callable
from .errors import ProblemError, SettingError, StorageError, TorchdecError, TorchdecWarning
from .interface import solve
from .methods import DE, DEC, GA, Auto, PatternSearch
from .problem import Problem
from .result import Result, load_result
from .solver import Solver
from .stop import Status, Stop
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
    "Suite",
    "TorchdecError",
    "TorchdecWarning",
    "from_callable",
    "from_pymoo",
    "from_scipy",
    "load_problem",
    "load_result",
    "solve",
]
