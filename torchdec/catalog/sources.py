"""Where a study's problems come from. A source is small and can travel to a worker."""

import contextlib
import copy
import functools
import linecache
import re
import sys
import tokenize
import types
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from ..errors import ProblemError, SettingError, describe, unknown
from ..methods import Algorithm, AnyMethod, External, Method, get_method
from ..problem.fingerprint import code_digest, data_digests, digest
from ..problem.problem import Problem
from ..sweeps.limited import Limited
from ..sweeps.limited_black_box import limited_of
from .nl.problem import ModelFiles, ModelProblem
from .params_file import ParamsTable, read_params
from .suites import Benchmark, find_benchmarks

_FILE = re.compile(r"(.*\.py)(?::(.*))?|(.*\.nl)", re.IGNORECASE | re.DOTALL)


class Source(ABC):
    """A problem under the name that a study knows it by."""

    @property
    def name(self) -> str:
        return self.load().name

    @property
    def reference(self) -> str:
        """What names it on the command line."""
        return self.name

    @abstractmethod
    def load(self) -> Problem: ...

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What must not change while a study goes on."""

    def details(self) -> dict[str, Any]:
        """What a report needs to know, so that it never has to run the problem."""
        problem = self.load()
        about = {"instances": problem.instances, "is_tolerance_given": problem.is_tolerance_given}
        return {"builtin": False, "group": "", "solved_at": None, **about}


@dataclass(frozen=True)
class SuiteSource(Source):
    benchmark_name: str
    equality_tolerance: float | None

    @property
    def benchmark(self) -> Benchmark:
        return find_benchmarks(self.benchmark_name)[0]

    @property
    def name(self) -> str:
        return self.benchmark_name

    def load(self) -> Problem:
        return self.benchmark.build(self.equality_tolerance)

    def identity(self) -> dict[str, Any]:
        problem = self.load()
        data = {"data": problem.data_digest} if problem.data_digest else {}
        return {"equality_tolerance": problem.equality_tolerance, **data}

    def details(self) -> dict[str, Any]:
        benchmark = self.benchmark
        return super().details() | {"builtin": True, "group": benchmark.group, "solved_at": benchmark.solved_at}


@dataclass(frozen=True)
class ObjectSource(Source):
    """A problem given in Python."""

    problem: Problem

    def load(self) -> Problem:
        return self.problem

    def identity(self) -> dict[str, Any]:
        problem = self.problem
        tolerance = {"equality_tolerance": problem.equality_tolerance, "best_known": problem.best_known}
        return {"code": code_digest(problem), **data_digests(problem), **tolerance}


@dataclass(frozen=True)
class FileSource(Source):
    """A problem in a user's file. It carries the file's text, so a worker needs no copy of the file."""

    path: str
    text: str
    variable: str
    is_alone: bool
    equality_tolerance: float | None
    table: ParamsTable | None = None

    @property
    def reference(self) -> str:
        return self.path if self.is_alone else f"{self.path}:{self.variable}"

    def load(self) -> Problem:
        problem = with_tolerance(_problem_in(self.path, self.text, self.variable), self.equality_tolerance)
        if problem.name == "problem":
            stem = Path(self.path).stem
            problem.name = stem if self.is_alone else f"{stem}:{self.variable}"
        return problem if self.table is None else problem.with_params(problem.params | self.table.params)

    def identity(self) -> dict[str, Any]:
        problem = self.load()
        return {"file": digest(self.text), **data_digests(problem), "equality_tolerance": problem.equality_tolerance}

    def details(self) -> dict[str, Any]:
        inputs = None if self.table is None else self.table.inputs
        return super().details() | {"reference": self.reference, "inputs": inputs}


@dataclass(frozen=True)
class ModelSource(Source):
    """A model in an .nl file. It carries the file's contents, so a worker needs no copy of it."""

    files: ModelFiles
    equality_tolerance: float | None

    @property
    def reference(self) -> str:
        return self.files.path

    def load(self) -> Problem:
        return with_tolerance(_model_in(self.files), self.equality_tolerance)

    def identity(self) -> dict[str, Any]:
        return {"file": digest(self.files.data), "equality_tolerance": self.load().equality_tolerance}

    def details(self) -> dict[str, Any]:
        return super().details() | {"reference": self.reference}


@dataclass(frozen=True)
class TradeOffSource(Source):
    """Another source's problem with a second objective: an inequality, or else a function in the problem's file."""

    inner: Source
    against: str

    @property
    def reference(self) -> str:
        return self.inner.reference

    def limited(self) -> Limited:
        inner, function = self.inner, None
        if isinstance(inner, FileSource):
            function = vars(_run_file(inner.path, inner.text)).get(self.against)
        problem = inner.load()
        labels = [each.label for each in problem.functions]
        is_function = callable(function) and self.against not in labels
        return limited_of(problem, function if is_function else self.against, self.against)

    def load(self) -> Problem:
        """With a limit of zero, at which its last inequality is the second objective itself."""
        return self.limited().with_limits(torch.zeros(1, dtype=torch.float64, device="cpu"))

    def identity(self) -> dict[str, Any]:
        return self.inner.identity() | {"trade_off": self.against}

    def details(self) -> dict[str, Any]:
        return super().details() | {"reference": self.reference}


_model_in = functools.lru_cache(maxsize=8)(ModelProblem)


def with_tolerance(problem: Problem, tolerance: float | None) -> Problem:
    problem = copy.copy(problem)
    if tolerance is not None:
        problem.equality_tolerance = tolerance
    return problem


@contextlib.contextmanager
def _users_code(path: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise ProblemError(describe(error) if path in describe(error) else f"{path}: {describe(error)}") from None


@functools.lru_cache(maxsize=32)
def _run_file(path: str, text: str) -> types.ModuleType:
    # The module is named so that it cannot shadow another, and so that workers get its functions by value.
    module = types.ModuleType(f"torchdec_user_{digest(path, text)}")
    module.__file__ = path
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    if (folder := str(Path(path).resolve().parent)) not in sys.path:
        sys.path.append(folder)
    sys.modules[module.__name__] = module  # dataclasses look their module up while they are defined
    try:
        with _users_code(path), contextlib.redirect_stdout(sys.stderr):
            exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


@functools.lru_cache(maxsize=32)
def _problem_in(path: str, text: str, variable: str) -> Problem:
    names = vars(_run_file(path, text))
    if variable not in names:
        defined = ", ".join(_problem_names(path, text)) or "no Problem"
        raise unknown("name", variable, names, f"{path} defines {defined}")
    value = names[variable]
    if callable(value):
        with _users_code(path):
            value = value()
    if not isinstance(value, Problem):
        raise ProblemError(f"{path}:{variable} is {type(value).__name__}, not a Problem or a function that makes one")
    return value


def _problem_names(path: str, text: str) -> list[str]:
    names = vars(_run_file(path, text))
    if isinstance(names.get("problem"), Problem):
        return ["problem"]
    found = {id(value): name for name, value in names.items() if isinstance(value, Problem) and name[0] != "_"}
    return list(found.values()) or (["problem"] if callable(names.get("problem")) else [])


def _read_file(path: str) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}") from None
    except (SyntaxError, UnicodeError):
        raise ProblemError(f"{path} is not UTF-8 text; save it as UTF-8") from None


def file_of(reference: str) -> str | None:
    """The path in "file.py[:name]" or "model.nl", or None for any other reference."""
    return match[1] or match[3] if (match := _FILE.fullmatch(reference)) else None


def variable_of(reference: object) -> str | None:
    """The name in "file.py:name"."""
    return match[2] if isinstance(reference, str) and (match := _FILE.fullmatch(reference.strip())) else None


def find_sources(
    reference: str, equality_tolerance: float | None = None, params: str | None = None, **reading: str | None
) -> list[Source]:
    """The problems of a suite, of one benchmark or of a file. `params` is a CSV file, one run a row."""
    if not (match := _FILE.fullmatch(reference)) or match[3]:
        if params is not None:
            raise ProblemError(f"--params is for a problem in a .py file, and {reference} takes none")
        if match:
            return [ModelSource(ModelFiles.read(reference), equality_tolerance)]
        return [SuiteSource(benchmark.name, equality_tolerance) for benchmark in find_benchmarks(reference)]
    path, text = match[1], _read_file(match[1])
    present = _problem_names(path, text)
    variables = [match[2]] if match[2] else present
    if not variables:
        raise ProblemError(f"{path} defines no Problem; add a line such as: problem = torchdec.Problem(f, bounds)")
    sources: list[Source] = []
    for variable in variables:
        problem = _problem_in(path, text, variable)
        table = None if params is None else read_params(params, problem, **reading)
        sources.append(FileSource(path, text, variable, present == [variable], equality_tolerance, table))
    return sources


def find_method(reference: AnyMethod) -> Method:
    """As `get_method`, but "file.py:NAME" will do too."""
    if not isinstance(reference, str) or not (match := _FILE.fullmatch(reference.strip())) or not match[1]:
        return get_method(reference)
    names = vars(_run_file(match[1], _read_file(match[1])))
    methods = {
        name: value
        for name, value in names.items()
        if isinstance(value, (Method, Algorithm, External))
        or (isinstance(value, type) and issubclass(value, Algorithm) and value is not Algorithm)
    }
    name = match[2] or (next(iter(methods)) if len(methods) == 1 else "")
    if name not in methods:
        defined = ", ".join(methods) or "no Algorithm or External"
        raise unknown("method", name, methods, f"write {match[1]}:NAME; it defines {defined}")
    return get_method(methods[name])


def load_problem(name: str, equality_tolerance: float | None = None) -> Problem:
    """One problem, by any name that the command takes: "thesis/20", "cec2006/g06", "file.py[:name]" or "model.nl".

    `best_known` is the value at the equality tolerance in use, or None if the suite has none for it.
    """
    sources = find_sources(str(name), equality_tolerance)
    if len(sources) > 1:
        raise SettingError(f"{name!r} holds {len(sources)} problems; name one, such as {sources[0].reference!r}")
    return sources[0].load()
