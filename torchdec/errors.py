"""The errors that torchdec raises, and how a user's own are put in one line."""

import sysconfig
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class TorchdecError(Exception):
    """Bad input. The message says what to change."""


class ProblemError(TorchdecError, ValueError):
    """A problem's definition, or what its functions return, cannot be used."""


class SettingError(TorchdecError, ValueError):
    """A name or a setting is unknown or impossible."""


class StorageError(TorchdecError):
    """A study, result or checkpoint cannot be read or written."""


class TorchdecWarning(UserWarning):
    """torchdec went on in another way than was asked for."""


def unknown(kind: str, name: str, known: Iterable[str], advice: str) -> SettingError:
    """The error for a name that is not among `known`, with the nearest one if it is close."""
    close = get_close_matches(name.lower(), list(known), n=1, cutoff=0.7)
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    return SettingError(f"unknown {kind} {name!r}{guess}; {advice}")


_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    *(str(Path(__file__).parents[1] / folder) + "/" for folder in ("torchdec", "problems", "tui")),
    "<",
)


def is_user_s_file(filename: str) -> bool:
    return not filename.startswith(_LIBRARY_FOLDERS)


def describe(error: BaseException) -> str:
    """The error's message, led by the last line of the user's own code that it passed through."""
    text = str(error) if isinstance(error, TorchdecError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    place = user_line(error) or (error.__cause__ and user_line(error.__cause__))
    return f"{place}: {text}" if place else text


def user_line(error: BaseException) -> str | None:
    """Where in the user's code the error arose. It is kept on the error if that crosses processes."""
    if remote := getattr(error, "torchdec_line", None):
        return str(remote)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_user_s_file(frame.filename)]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else None
