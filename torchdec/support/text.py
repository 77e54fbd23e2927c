"""Numbers and users' names as text."""

import math
import unicodedata
from collections.abc import Sequence

SHOWN_VARIABLES = 30


def plain(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot drive a terminal or break a line."""
    if text.isprintable():
        return text
    return "".join(repr(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in text)


def number(value: float | None, digits: int = 7) -> str:
    return "-" if value is None else f"{value + 0.0:.{digits}g}"


def with_error(value: float, error: float, digits: int = 7) -> str:
    """A mean to the second digit of its standard error. An error that lies beyond the `digits` is left out."""
    if not abs(value) * 10.0**-digits < error < math.inf:
        return number(value, digits)
    place = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    if -8 <= place <= 4:
        return " ± ".join(f"{round(each, -place) + 0.0:.{max(-place, 0)}f}" for each in (value, error))
    return f"{number(value, max(math.floor(math.log10(abs(value) or error)) - place + 1, 1))} ± {number(error, 2)}"


def value_text(value: object, digits: int = 9) -> str:
    """A variable's value: a real, a whole number or a label."""
    return number(value, digits) if isinstance(value, float) else plain(str(value))


def vector(values: Sequence[float], most: int = SHOWN_VARIABLES) -> str:
    shown = ", ".join(number(value, 9) for value in values[:most])
    return f"[{shown}, ... {len(values) - most} more]" if len(values) > most else f"[{shown}]"


def listed(names: Sequence[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
