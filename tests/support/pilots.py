"""Driving the app with Textual's pilot."""

import asyncio
import functools
import shlex
import time
from pathlib import Path

from textual.widgets import Input
from torchdec_tui.app import TorchdecApp

from torchdec.cli.options import build_parser

ENDLESS = "--method=fdec --runs=30 --max-generations=10000000 --stall-generations=0 --no-compile"


def app_of(arguments=""):
    """A folder's name ends in a slash."""
    words, folder = ([], Path(arguments)) if arguments.endswith("/") else (shlex.split(arguments), None)
    return TorchdecApp(build_parser("torchdec-tui", "").parse_args(words), words, folder)


def driven(arguments="", size=(80, 24), prepare=lambda: None):
    def decorate(test):
        @functools.wraps(test)
        def wrapper():
            prepare()
            drive(test, arguments, size)

        del wrapper.__wrapped__
        return wrapper

    return decorate


def drive(test, arguments="", size=(80, 24)):
    async def run():
        app = app_of(arguments)
        async with app.run_test(size=size) as pilot:
            await test(app, pilot)
        assert app.session is None or app.session.stop(60)

    asyncio.run(run())


async def press(pilot, *keys):
    for key in keys:
        await pilot.press(key)
        await asyncio.wait_for(pilot.app.keys.join(), 120)


async def until(pilot, condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, f"it never happened:\n{visible(pilot.app)}"
        await asyncio.sleep(0.05)
    await pilot.pause()


async def seen(pilot, *texts):
    await until(pilot, lambda: all(text in visible(pilot.app) for text in texts))


async def shown(pilot, kind):
    await until(pilot, lambda: isinstance(pilot.app.screen, kind) and pilot.app.screen.is_mounted)
    return pilot.app.screen


def text_of(app, selector):
    return str(app.screen.query_one(selector).content)


def visible(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def fill(pilot, field, text):
    pilot.app.screen.query_one(f"#{field}", Input).value = text
    await pilot.pause()
