"""A clock that stands still while kernels compile, so that a first solve gets the whole of `max_seconds`."""

import time

_compiling_seconds = 0.0


def working_time() -> float:
    return time.perf_counter() - _compiling_seconds


def discount(seconds: float) -> None:
    global _compiling_seconds
    _compiling_seconds += seconds
