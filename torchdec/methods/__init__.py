"""The methods, by name."""

from ..errors import SettingError, unknown
from .auto import Auto
from .base import Method
from .de import DE, DEC
from .ga import GA
from .pattern import PatternSearch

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
    method.name: method for method in (Auto(), *THESIS_METHODS, DE(), PatternSearch(), PatternSearch(filter=True))
}
NAMED_BY_METHOD = ("penalty", "filter", "poll")
"""Settings that a method's name gives, so that they have no flag of their own."""

__all__ = ["DE", "DEC", "GA", "METHODS", "NAMED_BY_METHOD", "THESIS_METHODS", "Auto", "Method", "PatternSearch"]


def get_method(method: str | Method) -> Method:
    """The settings that a name stands for, in any letter case. A bare name means PFP."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise SettingError(f"method must be a name or a settings object such as DEC(), not {method!r}")
    name = method.strip().lower()
    if found := METHODS.get(name) or METHODS.get(f"{name}-pfp"):
        return found
    raise unknown("method", method, METHODS, f"choose from {', '.join(METHODS)}")


def family_of(name: str) -> str:
    """A method's name without its penalty scheme."""
    return name.removesuffix("-sfp").removesuffix("-pfp")
