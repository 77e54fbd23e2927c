"""The set-up screen's fields. Each stands for a flag of the headless command, and is checked by that flag's rule."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.suggester import SuggestFromList
from textual.widgets import Input, Label

from torchdec.catalog.sources import file_of
from torchdec.cli.options import flag, number
from torchdec.errors import SettingError, TorchdecError
from torchdec.support.settings import Rule

_YES_NO = ("yes", "no")


class Field(Horizontal):
    """A label and an input. An empty one leaves the flag out."""

    def __init__(
        self, name: str, check: Rule | Callable[[str], object], help: str, default: Any, value: Any = None
    ) -> None:
        super().__init__(name=name, id=f"field-{name}")
        self.setting, self.check, self.help = name, check, help
        self.is_switch = isinstance(check, Rule) and check.kind is bool
        choices = _YES_NO if self.is_switch else check.choices if isinstance(check, Rule) else ()
        self.help += f": {', '.join(choices)}" if choices else ""
        suggester = SuggestFromList(choices) if choices else None
        self.input = Input(_shown(value), _shown(default), compact=True, suggester=suggester, id=name)

    def compose(self) -> ComposeResult:
        yield Label(self.setting.replace("_", " "))
        yield self.input

    @property
    def text(self) -> str:
        return self.input.value.strip()

    def fault(self) -> str | None:
        """What is wrong with the text, if anything. It marks the field too."""
        fault = None
        try:
            if self.text:
                self._read()
        except TorchdecError as error:
            fault = str(error)
        except ValueError:
            fault = f"{self.setting} must be a number, not {self.text!r}"
        self.set_class(fault is not None, "-faulty")
        return fault

    def _read(self) -> None:
        if not isinstance(self.check, Rule):
            self.check(self.text)
        elif self.is_switch:
            if self.text.lower() not in _YES_NO:
                raise SettingError(f"{self.setting} must be yes or no, not {self.text!r}")
        else:
            self.check.check(self.setting, self.text if self.check.choices else number(self.text))

    def arguments(self) -> list[str]:
        if not self.text:
            return []
        if self.is_switch:
            negated = [] if self.setting == "until_best_known" else [flag(f"no_{self.setting}")]
            return [flag(self.setting)] if self.text.lower() == "yes" else negated
        return [f"{flag(self.setting)}={self.text}"] if self.text.startswith("-") else [flag(self.setting), self.text]


def _shown(value: Any) -> str:
    return "" if value is None else _YES_NO[not value] if isinstance(value, bool) else str(value)


def existing_file(text: str) -> None:
    if not Path(text).is_file():
        raise SettingError(f"there is no file {text}")


def problem_file(text: str) -> None:
    """The file is run only when the study starts."""
    if (path := file_of(text)) is None:
        raise SettingError("a problem file is named file.py, file.py:name or model.nl")
    existing_file(path)


def method_files(text: str) -> None:
    for reference in filter(None, map(str.strip, text.split(","))):
        if (path := file_of(reference)) is None or not path.lower().endswith(".py"):
            raise SettingError("a method of your own is named file.py:NAME")
        existing_file(path)
