"""`External`: a solver with a loop of its own, as a method. `backends/external.py` runs it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn

from ...errors import SettingError
from .base import OwnMethod, source_of


@dataclass(frozen=True)
class External:
    """Makes a method of `function(evaluate, bounds, seed)`, which is called once for each run.

    `bounds` are NumPy (n, 2). `evaluate(x)` takes (n,) or (P, n), and gives `fun`, `inequalities`, `equalities` and
    `violation` in NumPy. torchdec counts the points, keeps the best, and ends the call at the budget. The same points
    twice in a row count once. What the function returns is not used.
    """

    function: Callable[..., Any]
    name: str

    def __post_init__(self) -> None:
        if not callable(self.function) or not isinstance(self.name, str) or not self.name:
            raise SettingError("External takes a function(evaluate, bounds, seed), and then a name")


@dataclass(frozen=True, kw_only=True)
class ExternalMethod(OwnMethod):
    """A generation is one call of `evaluate`."""

    state_type: ClassVar[type] = tuple
    has_own_loop: ClassVar[bool] = True

    function: Callable[..., Any] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, external: External) -> "ExternalMethod":
        return cls(label=external.name, settings={}, source=source_of(external.function), function=external.function)

    def refuse_asking(self, *_: Any, **__: Any) -> NoReturn:
        raise SettingError(f"{self.label!r} runs a loop of its own, so it cannot be asked and told; use solve or step")

    start = step = view = refuse_asking
