"""Digests of a problem's data and code. They name a change quickly; `recheck` finds those that no digest can see."""

import functools
import hashlib
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import Tensor

from .problem import Problem


def digest(*values: Any) -> str:
    """A short digest of tensors, numbers, text and tuples of those. Stored files hold these, so it must not change."""
    hashed = hashlib.sha256()
    for part in _parts(values):
        hashed.update(part + b"\0")
    return hashed.hexdigest()[:16]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, Tensor):
        array: np.ndarray = value.detach().cpu().double().numpy()
        yield repr(array.shape).encode() + array.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode()


def data_digests(problem: Problem) -> dict[str, str]:
    digests = {
        "bounds": digest(problem.bounds),
        "integrality": digest(problem.integrality),
        "params": digest(*sorted(problem.params.items())),
    }
    variables = problem.variables
    # Left out for plain variables, as in format 1. Names are left out too: they change no number.
    if variables.are_recoded or variables.labels or problem.relax_integers:
        described = variables.as_json()
        digests["variables"] = digest(
            *variables.logs, described["catalogues"], described["labels"], problem.relax_integers
        )
    if problem.requirements:
        digests["requirements"] = digest(problem.requirements.as_json())
    if problem.cheap:
        digests["cheap_inequalities"] = digest(True)  # their values at the stored points show any other change
    if problem.noisy:
        digests["noisy"] = digest(True)
    return digests


def code_digest(problem: Problem) -> str | None:
    """Of the source of the user's functions, or None where there is none to read.

    What they close over is left out: it is as often a log, a counter or a cache as a constant.
    """
    try:
        return digest(*(_source(each.function) for each in (*problem.functions, problem.cheap) if each))
    except Exception:  # `inspect` runs the user's own attribute hooks, so anything may come of it
        return None


def _source(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    if not inspect.isroutine(function):
        return type(function).__qualname__
    return inspect.getsource(function).strip()
