"""How a command meets the shell: one-line errors, notices and exit statuses."""

import argparse
import contextlib
import errno
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from ..errors import SettingError, TorchdecError, describe
from ..support.streams import forgiving_stderr, silence
from ..support.text import plain

DONE, FAILED, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130


class Parser(argparse.ArgumentParser):
    """Flags must be spelt in full, so that a later release can add one without making a short form ambiguous."""

    def __init__(self, prog: str, description: str, epilog: str) -> None:
        super().__init__(
            prog,
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        raise SettingError(f"{message}; see --help")


def say(message: object) -> None:
    print(plain(" ".join(str(message).splitlines())), file=sys.stderr)


def show(tables: Sequence[Any]) -> None:
    """Tables on stdout, fitted to the terminal if it is one."""
    from ..reports.formats import as_text, print_tables
    from ..support.terminal import console

    if sys.stdout.isatty():
        print_tables(tables, console())
    else:
        sys.stdout.write(as_text(tables))


def run_command(command: Callable[[], int]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), contextlib.redirect_stderr(forgiving_stderr()):
        warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
        try:
            if sys.stdout is None:
                raise SettingError("stdout is closed, so the results would be lost; send it to a file")
            status = command()
            sys.stdout.flush()
        except TorchdecError as error:
            say(f"error: {describe(error)}")
            return BAD_USAGE
        except KeyboardInterrupt:
            say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # the reader, such as head, has seen enough
            silence(sys.stdout)
            return DONE
        except OSError as error:  # a file of our own would have raised a `StorageError`
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            silence(sys.stdout)
            say(f"error: cannot write the results: {error.strerror}")
            return FAILED
    return status
