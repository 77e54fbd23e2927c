"""The methods, by name."""

import inspect

from ..errors import SettingError, unknown
from ..problem.fingerprint import digest
from .auto import Auto
from .base import Method
from .de import DE, DEC
from .ga import GA
from .own.algorithm import Algorithm, AlgorithmMethod
from .own.base import OwnMethod
from .own.external import External, ExternalMethod
from .pattern import PatternSearch
from .sqp import SQP
from .surrogate import Surrogate

_PENALTIES = ("sfp", "pfp")
THESIS_METHODS: tuple[Method, ...] = (
    *(GA(penalty=penalty) for penalty in _PENALTIES),
    *(
        DEC(penalty=penalty, poll=poll, filter=filtered)
        for poll in (False, True)
        for filtered in (False, True)
        for penalty in _PENALTIES
    ),
)
METHODS: dict[str, Method] = {
    method.name: method
    for method in (Auto(), SQP(), *THESIS_METHODS, DE(), PatternSearch(), PatternSearch(filter=True), Surrogate())
}
KINDS_WITH_TWINS: tuple[type[Method], ...] = (Auto, SQP, DE, DEC, GA, PatternSearch)
"""A subclass follows its torch definition, so that what it overrides takes effect."""
BUILT_IN_KINDS: tuple[type[Method], ...] = (*KINDS_WITH_TWINS, Surrogate)

__all__ = [
    "DE",
    "DEC",
    "GA",
    "METHODS",
    "SQP",
    "THESIS_METHODS",
    "Algorithm",
    "AnyMethod",
    "Auto",
    "External",
    "Method",
    "OwnMethod",
    "PatternSearch",
    "Surrogate",
]


AnyMethod = str | Method | Algorithm | type[Algorithm] | External


def get_method(method: AnyMethod) -> Method:
    """The settings that a name stands for, in any letter case. A bare name means PFP."""
    if inspect.isclass(method) and issubclass(method, Algorithm):
        try:
            method = method()
        except TypeError as error:
            raise SettingError(f"cannot make the method {method.__name__}: {error}") from None  # type: ignore[union-attr]
    if isinstance(method, (Algorithm, External)):
        return AlgorithmMethod.of(method) if isinstance(method, Algorithm) else ExternalMethod.of(method)
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise SettingError(
            f"method must be a name, settings such as DEC(), an Algorithm or an External, not {method!r}"
        )
    name = method.strip().lower()
    if found := METHODS.get(name) or METHODS.get(f"{name}-pfp"):
        return found
    raise unknown("method", method, METHODS, f"choose from {', '.join(METHODS)}")


def subclass_of(method: Method) -> str | None:
    """The name of a method's class with a digest of its source, unless it is built in."""
    if isinstance(method, OwnMethod):
        return method.source
    own = [kind for kind in type(method).__mro__ if not kind.__module__.startswith(("torchdec.", "abc", "builtins"))]
    try:
        return f"{own[0].__qualname__} ({digest(*map(inspect.getsource, own))[:8]})" if own else None
    except (OSError, TypeError):  # it was typed at a prompt
        return own[0].__qualname__


def settings_of(method: Method) -> dict[str, object]:
    """For a checkpoint. A user's may have any name, so theirs are marked."""
    return {"the setting " * isinstance(method, OwnMethod) + name: value for name, value in method.as_json().items()}


def family_of(name: str) -> str:
    """A method's name without its penalty scheme."""
    return name.removesuffix("-sfp").removesuffix("-pfp")
