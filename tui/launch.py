"""`torchdec-tui`: read the options, then hand over to the app."""

import gc
import os
import sys
from collections.abc import Sequence

from torchdec.cli.options import build_parser
from torchdec.cli.shell import DONE, FAILED, run_command, say, show
from torchdec.errors import SettingError

_QUIT_SECONDS = 1.5


def _launch(arguments: Sequence[str]) -> int:
    description = "Watch the runs evolve. With no PROBLEM it opens a set-up screen; with one it starts at once."
    options = build_parser("torchdec-tui", description).parse_intermixed_args(arguments)
    from torchdec.catalog.sources import file_of
    from torchdec.cli.listing import listing
    from torchdec.cli.planning import plan_from

    if options.list:
        show(listing(options.problems, options.equality_tolerance))
        return DONE
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise SettingError(
            "torchdec-tui needs a terminal; without one, use python -m torchdec.run with the same options"
        )
    references = (*options.problems, *",".join(options.method or ()).split(","))
    if options.problems and not any(map(file_of, references)):
        plan_from(options).check()  # a mistake in a file gets a dialog instead, since it can be mended and retried

    from .app import TorchdecApp

    gc.freeze()  # drawing makes garbage, and each full collection would walk all of torch
    app = TorchdecApp(options)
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
