"""Digests that tell whether a problem is still the one that stored work was made for."""

import functools
import hashlib
import inspect
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .problem import Problem

_DEPTH = 5


def digest(*values: Any) -> str:
    """A short digest of data, and of functions with the constants that they close over or name."""
    hashed = hashlib.sha256()
    for part in _parts(values, _DEPTH):
        hashed.update(part + b"\0")
    return hashed.hexdigest()[:16]


def data_digests(problem: Problem) -> dict[str, str]:
    return {
        "bounds": digest(problem.bounds),
        "integrality": digest(problem.integrality),
        "params": digest(*sorted(problem.params.items())),
    }


def code_digest(problem: Problem) -> str:
    return digest(*(each.function for each in problem.functions))


def _parts(value: Any, depth: int) -> Iterator[bytes]:
    if isinstance(value, Tensor):
        value = value.detach().cpu().double().numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield repr(value.shape).encode() + value.tobytes()
    elif value is None or isinstance(value, (str, bytes, int, float, np.number)):
        yield repr(value).encode()
    elif depth:
        for inner in _contents(value):
            yield from _parts(inner, depth - 1)


def _contents(value: Any) -> list[Any]:
    """What defines `value`. Lists and dicts that a function names are left out: they are often its log or cache."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, torch.nn.Module):
        return [type(value).forward, *value.state_dict().values()]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, types.MethodType):
        return [value.__func__]
    if not isinstance(value, types.FunctionType):
        return [type(value).__qualname__]
    try:
        source: Any = inspect.getsource(value).strip()
    except OSError:
        source = (value.__code__.co_code, value.__code__.co_consts, value.__code__.co_names)
    named = [value.__globals__.get(name) for name in value.__code__.co_names]
    own = [each for each in named if not callable(each) or getattr(each, "__module__", None) == value.__module__]
    return [source, value.__defaults__, *own, *inspect.getclosurevars(value).nonlocals.values()]
