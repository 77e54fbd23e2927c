"""What a screen asks of the app."""

import argparse
from dataclasses import dataclass

from textual.message import Message

from torchdec.study import Study


@dataclass
class Start(Message):
    options: argparse.Namespace


@dataclass
class ShowResults(Message):
    study: Study


@dataclass
class ShowError(Message):
    title: str
    text: str


class ShowSetup(Message):
    pass
