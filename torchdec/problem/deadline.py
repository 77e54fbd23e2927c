"""Breaking into a black box that runs in this process when a solve's time is up."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class OutOfTime(BaseException):
    """Like `KeyboardInterrupt`, it passes through the `except Exception` of a user's function."""


@contextmanager
def interrupting_at(deadline: float) -> Iterator[None]:
    """Raise `OutOfTime` in the block once `time.monotonic()` passes `deadline`.

    That takes a signal, so it works on the main thread of a POSIX system alone. Elsewhere the block runs to its end.
    """
    # SIGURG is ignored by default, so a late one does no harm, and it leaves SIGALRM to the user.
    alarm = getattr(signal, "SIGURG", None)
    if deadline == math.inf or alarm is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    is_armed = True

    def interrupt(*_: object) -> None:
        if is_armed and time.monotonic() >= deadline:
            raise OutOfTime

    timer = threading.Timer(deadline - time.monotonic(), signal.pthread_kill, (threading.get_ident(), alarm))
    timer.daemon = True
    previous = signal.signal(alarm, interrupt)
    try:
        timer.start()
        yield
    finally:
        is_armed = False
        timer.cancel()
        signal.signal(alarm, previous or signal.SIG_DFL)
