"""`torchdec-tui`: read the options, then hand over to the app."""

import contextlib
import gc
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from torchdec.cli.options import build_parser
from torchdec.cli.shell import DONE, FAILED, run_command, say, show
from torchdec.errors import SettingError

_QUIT_SECONDS = 1.5
_SWITCH_SECONDS = 0.001  # the screen waits this long for the solver's thread, after each call into NumPy or the system
_FIRST_WRITE_SECONDS = 10  # from a job's locking a new folder to its writing the manifest


def study_named(problems: Sequence[str], arguments: Sequence[str]) -> Path | None:
    """The folder that the command names. A suite's name means the suite, even if a folder has that name too."""
    from torchdec.catalog.sources import file_of
    from torchdec.catalog.suites import find_benchmarks, suite_names
    from torchdec.study.folder import Folder

    for name in problems:
        with contextlib.suppress(SettingError):
            if find_benchmarks(name):
                continue
        if not Path(name).is_dir():
            if len(arguments) == 1 and not file_of(name) and name.lower().partition("/")[0] not in suite_names():
                raise SettingError(f"{name!r} is neither a study's folder nor a suite or a problem's file; see --list")
            continue
        if len(arguments) > 1:
            raise SettingError(f"{name} is a folder; to show its study, give it alone. To add to that, use --out")
        folder, deadline = Folder(name), time.monotonic() + _FIRST_WRITE_SECONDS
        while folder.is_begun and not folder.manifest_path.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        folder.read_manifest()
        return Path(name)
    return None


def _launch(arguments: Sequence[str]) -> int:
    description = (
        "Show a study: the one in a FOLDER, finished or under way, or a new one of the PROBLEMs. With neither, it "
        "opens a set-up screen."
    )
    parser = build_parser("torchdec-tui", description)
    parser.usage = "%(prog)s FOLDER | [PROBLEM...] [options]"
    options = parser.parse_intermixed_args(arguments)
    from torchdec.catalog.sources import file_of
    from torchdec.cli.listing import listing
    from torchdec.cli.planning import plan_from

    if options.list:
        show(listing(options.problems, options.equality_tolerance))
        return DONE
    if options.conflicts:
        raise SettingError("--conflicts makes no study to show; give it to python -m torchdec.run")
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise SettingError(
            "torchdec-tui needs a terminal; without one, use python -m torchdec.run with the same options"
        )
    if folder := study_named(options.problems, arguments):
        options.problems = []
    references = (*options.problems, *",".join(options.method or ()).split(","))
    if options.problems and not any(map(file_of, references)):
        plan_from(options).check()  # a mistake in a file gets a dialog instead, since it can be mended and retried

    from .app import TorchdecApp
    from .terminal_output import diverted

    gc.freeze()  # drawing makes garbage, and each full collection would walk all of torch
    sys.setswitchinterval(_SWITCH_SECONDS)
    app = TorchdecApp(options, arguments, folder)
    with diverted(app.take_printed):
        app.run()
    session, status = app.session, app.return_code or DONE
    if session is None:
        return status
    has_ended = session.stop(_QUIT_SECONDS)
    if session.study and session.study.results:
        if session.options.out:
            say(f"finished cells are in {session.options.out}")
        if session.options.json and has_ended:
            from torchdec.reports.document import Report
            from torchdec.reports.formats import as_json

            sys.stdout.write(as_json(Report(session.study).records()))
    status = FAILED if session.study and session.study.failures else status
    if not has_ended:  # a slow evaluation is under way; every file is written atomically, so nothing is torn
        sys.stdout.flush()
        os._exit(status)
    return status


def main() -> int:
    return run_command(lambda: _launch(sys.argv[1:]))
