"""Ctrl-C ends one solve, which still returns its best so far. A second one soon after ends the program's loop too."""

import math
import signal
import threading
import time
import warnings
from types import FrameType
from typing import Any, Self

from ..errors import TorchdecWarning

REPEAT_SECONDS = 2.0


class Interrupts:
    """A context in which work may absorb a `KeyboardInterrupt`. It then calls `absorbed`.

    One that the `work` raises by itself is no key press, so it is a repeat only of one that the same work raised.
    """

    _last: tuple[float, object] = -math.inf, None

    def __init__(self, work: object) -> None:
        self._work, self._is_pressed = work, False
        self._handler: Any = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT)):
            self._handler = signal.signal(signal.SIGINT, self._note_press)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler and signal.getsignal(signal.SIGINT) == self._note_press:
            signal.signal(signal.SIGINT, self._handler)

    def _note_press(self, number: int, frame: FrameType | None) -> None:
        self._is_pressed = True
        self._handler(number, frame)

    def absorbed(self, what: str) -> None:
        """Warn that `what` was cut short, or raise if this is a repeat."""
        (then, work), now = Interrupts._last, time.monotonic()
        if now - then < REPEAT_SECONDS and (self._is_pressed or work is self._work):
            Interrupts._last = -math.inf, None
            raise KeyboardInterrupt
        Interrupts._last = now, self._work
        advice = f"Press Ctrl-C again within {REPEAT_SECONDS:g} s to end the program"
        warnings.warn(f"{what} was interrupted, and gives its best so far. {advice}", TorchdecWarning, stacklevel=3)
