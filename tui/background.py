"""Work that must not hold up the screen, nor quitting."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Made = TypeVar("Made")


async def in_background(work: Callable[[], Made]) -> Made:
    """On a daemon thread. Python would wait at its exit for one of `to_thread`, which may be in a simulation."""
    future = Future[Made]()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name="background", daemon=True).start()
    return await asyncio.wrap_future(future)
