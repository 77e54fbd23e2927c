"""Checked settings. One declaration serves the API, the command line and the set-up screen."""

import math
import numbers
from dataclasses import dataclass, field, fields
from typing import Any

from ..errors import SettingError, unknown


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, finite: bool = True) -> float:
    """`value` as a float within [low, high]."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise SettingError(f"{name} must be a number, not {value!r}")
    if finite and not math.isfinite(value):
        raise SettingError(f"{name} must be finite, not {value}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise SettingError(f"{name} must be {allowed}, not {value}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if check_number(name, value) <= 0:
        raise SettingError(f"{name} must be above 0, not {value}")
    return float(value)


def check_count(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """`value` as an int within [low, high]. 1e5 will do."""
    if check_number(name, value, low, high) % 1:
        raise SettingError(f"{name} must be a whole number, not {value}")
    if value >= 2**63:
        raise SettingError(f"{name} must be below 2^63, not {value}")
    return int(value)


@dataclass(frozen=True)
class Rule:
    """What a setting means and which values it takes."""

    kind: type
    help: str
    low: float = -math.inf
    high: float = math.inf
    above: bool = False  # `low` itself is not allowed
    finite: bool = True
    choices: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> Any:
        if self.kind is bool:
            if not isinstance(value, bool):
                raise SettingError(f"{name} must be True or False, not {value!r}")
            return value
        if self.choices:
            if str(value).lower() not in self.choices:
                raise unknown(name, str(value), self.choices, f"choose from {', '.join(self.choices)}")
            return str(value).lower()
        if self.kind is int:
            return check_count(name, value, self.low, self.high)
        if self.above and check_number(name, value, finite=self.finite) <= self.low:
            raise SettingError(f"{name} must be above {self.low:g}, not {value}")
        return check_number(name, value, self.low, self.high, self.finite)


def setting(default: Any, kind: type, help: str, **limits: Any) -> Any:
    """A field of a `Settings` dataclass. None is allowed where it is the default."""
    return field(default=default, metadata={"rule": Rule(kind, help, **limits)})


@dataclass(frozen=True)
class Settings:
    """Immutable settings that check themselves."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if "rule" in each.metadata and (value is not None or each.default is not None):
                object.__setattr__(self, each.name, each.metadata["rule"].check(each.name, value))

    @classmethod
    def rules(cls) -> dict[str, Rule]:
        return {each.name: each.metadata["rule"] for each in fields(cls) if "rule" in each.metadata}

    def as_json(self) -> dict[str, Any]:
        """The values, with infinity as text since strict JSON has none."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: "inf" if value == math.inf else value for name, value in values.items()}
