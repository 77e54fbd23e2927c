"""What a screen or a job asks of the app."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from textual.message import Message

from torchdec.study.plan import Plan


@dataclass
class Start(Message):
    """The study of a command's `arguments` and `options`, unless it has a `plan` that no command describes."""

    options: argparse.Namespace
    arguments: Sequence[str] | None
    plan: Callable[[], Plan] | None = None
    working_folder: Path | None = None


@dataclass
class ShowError(Message):
    title: str
    text: str


class ShowSetup(Message):
    pass


@dataclass
class Noticed(Message):
    text: str


@dataclass
class CellFailed(Message):
    text: str


class Changed(Message):
    """A feed has something that should not wait for the next refresh."""


class Ended(Message):
    """The app's own job has."""
