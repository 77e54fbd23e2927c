"""What the driver and a study know of a user's method, which they can do without its code."""

import functools
import inspect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, ClassVar

from ...problem.fingerprint import digest
from ...search.stop import Stop
from ..auto.schedule import default_budget
from ..base import Method

_TYPICAL_POINTS = 100


@dataclass(frozen=True, kw_only=True)
class OwnMethod(Method):
    """`source` names its code, with a digest."""

    lockstep: ClassVar[bool] = False

    label: str
    settings: dict[str, Any] = field(hash=False)
    source: str

    @property
    def name(self) -> str:
        return self.label

    def as_json(self) -> dict[str, Any]:
        return self.settings

    def default_stop(self, size: int) -> Stop:
        return Stop(max_evaluations=default_budget(size))

    def cost(self, generation: int, size: int) -> int:
        return _TYPICAL_POINTS


def plain_setting(value: Any) -> Any:
    """As JSON holds it, in a form that is the same in every process."""
    if value is None or isinstance(value, (bool, int, str)) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if hasattr(value, "tolist"):
        return plain_setting(value.tolist())
    if isinstance(value, (list, tuple)):
        return list(map(plain_setting, value))
    if isinstance(value, dict):
        return {str(key): plain_setting(each) for key, each in value.items()}
    if callable(value):
        return source_of(value)
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)


def source_of(code: Any) -> str:
    """The name of a class or a function, with a digest of it and of what it uses from its own file."""
    parts, named = list(_parts(code, set())), code.func if isinstance(code, functools.partial) else code
    return f"{getattr(named, '__qualname__', type(named).__qualname__)} ({digest(*parts)[:8]})"


def _parts(code: Any, seen: set[int]) -> Iterator[Any]:
    if id(code) in seen:
        return
    seen.add(id(code))
    if isinstance(code, functools.partial):
        yield from (*_parts(code.func, seen), plain_setting([code.args, code.keywords]))
    elif inspect.isclass(code):
        for kind in code.__mro__:
            is_own = not kind.__module__.startswith(("torchdec.", "abc", "builtins"))
            for name, member in vars(kind).items() if is_own else ():
                member = getattr(member, "__func__", getattr(member, "fget", member))
                if inspect.isfunction(member) and (name == "__call__" or not name.startswith("__")):
                    yield from _parts(member, seen)
                elif _is_constant(member) and not name.startswith("__"):
                    yield name, member
    elif inspect.isfunction(code):
        yield from _function_parts(code, seen)
    elif inspect.ismethod(code) or not inspect.isroutine(code):
        yield from _parts(type(getattr(code, "__self__", code)), seen)


def _function_parts(function: Any, seen: set[int]) -> Iterator[Any]:
    codes = list(_codes(function.__code__))
    try:
        yield inspect.getsource(function).strip()
    except (OSError, SyntaxError):  # it was typed at a prompt
        yield [(code.co_code, code.co_names, [each for each in code.co_consts if _is_constant(each)]) for code in codes]
    used = [function.__globals__.get(name) for code in codes for name in code.co_names]
    for value in (*used, *inspect.getclosurevars(function).nonlocals.values(), *(function.__defaults__ or ())):
        if _is_constant(value):
            yield value
        elif (inspect.isfunction(value) or inspect.isclass(value)) and value.__module__ == function.__module__:
            yield from _parts(value, seen)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        yield from _codes(inner) if isinstance(inner, CodeType) else ()


def _is_constant(value: Any) -> bool:
    return isinstance(value, (int, float, str)) or (isinstance(value, tuple) and all(map(_is_constant, value)))
