"""A clock that stands still while kernels compile, so that a first solve gets the whole of `max_seconds`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_state: tuple[float, float | None] = 0.0, None  # the seconds that did not count, and the time at which it stands


def working_time() -> float:
    discounted, standing_at = _state
    return time.perf_counter() - discounted if standing_at is None else standing_at


@contextmanager
def stopped() -> Iterator[None]:
    """For one thread at a time. It may be nested."""
    global _state
    is_outermost, now = _state[1] is None, working_time()
    _state = _state[0], now
    try:
        yield
    finally:
        if is_outermost:
            _state = time.perf_counter() - now, None
