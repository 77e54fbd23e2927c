"""`--conflicts`: a search for conflicts in each problem, in place of a study."""

import argparse
import contextlib
import sys

from ..errors import SettingError
from ..reports.formats import as_json
from ..sweeps.conflicts.found import Conflicts, Ending
from ..sweeps.conflicts.search import conflicts
from .options import flag
from .planning import plan_from
from .shell import DONE, FAILED, INTERRUPTED

_JSON_FORMAT = 1
_REFUSED = {
    "out": "it keeps no study; give a black box a cache, to pay only once",
    "csv": "it has no runs to write; use --json",
    "trade_off": "give one or the other",
    "snapshots": "it keeps no populations",
    "scheduler": "it runs in one process",
    "target": "it takes no notice of f",
    "until_best_known": "it takes no notice of f",
}


def search_each(options: argparse.Namespace) -> int:
    _refuse_other_flags(options)
    plan = plan_from(options)
    if len(plan.methods) > 1:
        raise SettingError(f"--conflicts takes one method, not {', '.join(plan.methods)}")
    (method,), searches = plan.methods.values(), list[Conflicts]()
    shared = {name: getattr(plan, name) for name in ("seed", "stop", "device", "dtype", "compile")}
    for source in plan.sources:
        with contextlib.redirect_stdout(sys.stderr):  # what a problem prints must not mix with the results
            found = conflicts(source.load(), method, runs=options.runs, progress=sys.stderr.isatty(), **shared)
        if not options.json:
            print("\n" * bool(searches) + repr(found), flush=True)
        searches.append(found)
        if found.ending == Ending.INTERRUPTED:
            break
    if options.json:
        sys.stdout.write(as_json({"format": _JSON_FORMAT, "searches": [each.as_json() for each in searches]}))
    if searches[-1].ending == Ending.INTERRUPTED:
        return INTERRUPTED
    return DONE if all(each or each.feasible for each in searches) else FAILED


def _refuse_other_flags(options: argparse.Namespace) -> None:
    for name, reason in _REFUSED.items():
        if (given := getattr(options, name)) is not None and given is not False:
            raise SettingError(f"--conflicts cannot be used with {flag(name)}: {reason}")
    if options.workers != 1:
        raise SettingError("--conflicts cannot be used with --workers; give from_callable workers= instead")
