"""Keys and clicks take effect in the order in which they were pressed.

Textual sends each key to whatever has the focus when it arrives, and acts on a binding only after the key has passed
through several queues. So on a busy machine a key could overtake the text before it, or miss the field that Tab chose.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any

from textual.app import App
from textual.events import Event
from textual.message_pump import MessagePump

_PASSES = 3  # for the key, for the message or the screen that it leads to, and for the focus to move
_LONGEST_WAIT = 1.0  # seconds, in case a widget is removed with our word in its queue


async def deliver_in_order(
    app: App[Any], keys: asyncio.Queue[Event], deliver: Callable[[Event], Awaitable[None]]
) -> None:
    while True:
        await deliver(await keys.get())
        for _ in range(_PASSES):
            if app.screen_stack:
                for node in (app.focused or app.screen).ancestors_with_self:
                    await _emptied(node)
        keys.task_done()


async def _emptied(node: MessagePump) -> None:
    is_reached = asyncio.Event()
    if node.call_later(is_reached.set):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT):
                await is_reached.wait()
