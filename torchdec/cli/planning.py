"""The study that a command's options describe."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..catalog.sources import TradeOffSource, find_sources
from ..errors import SettingError
from ..method_settings import METHOD_RULES
from ..methods import METHODS, Method, family_of
from ..reports.document import Report, save_text
from ..search.stop import Stop
from ..study import Study, labelled_methods
from ..study.plan import DEFAULT_SNAPSHOTS, Plan
from ..study.pools import check_workers
from ..support.settings import check_number
from .options import flag

SOLUTIONS_FILE = "solutions.csv"


def methods_from(options: argparse.Namespace) -> dict[str, Method]:
    methods = labelled_methods(",".join(options.method or ["auto"]))
    given = {name: value for name in METHOD_RULES if (value := getattr(options, name)) is not None}
    return with_settings(methods, given, flag)


def with_settings(methods: dict[str, Method], given: dict[str, Any], spelt: Callable[[str], str]) -> dict[str, Method]:
    """Each setting goes to the methods that use it. `spelt` gives its name as the user wrote it."""
    for name in given:
        if not any(method.uses(name) for method in methods.values()):
            owners = dict.fromkeys(family_of(label) for label, method in METHODS.items() if method.uses(name))
            raise SettingError(f"{spelt(name)} is not a setting of {', '.join(methods)}; it is for {', '.join(owners)}")
    return {
        label: replace(method, **{name: value for name, value in given.items() if method.uses(name)})
        for label, method in methods.items()
    }


def plan_from(options: argparse.Namespace) -> Plan:
    if not options.problems:
        raise SettingError("name a problem, such as thesis, thesis/20 or my_problem.py; see --list and --help")
    check_workers(options.workers, options.scheduler)
    if options.equality_tolerance is not None:
        check_number("equality_tolerance", options.equality_tolerance, low=0)
    if options.csv and options.params and Path(options.csv).resolve() == Path(options.params).resolve():
        raise SettingError("--csv would overwrite the --params file; give it another name")
    if options.csv and Path(options.csv).is_dir():
        raise SettingError(f"--csv needs a file name, and {options.csv} is a folder")
    methods = methods_from(options)
    reading = {"encoding": options.params_encoding, "decimal": options.params_decimal}
    return Plan(
        sources=[
            source if options.trade_off is None else TradeOffSource(source, options.trade_off)
            for reference in options.problems
            for source in find_sources(reference, options.equality_tolerance, options.params, **reading)
        ],
        methods=methods,
        runs=options.runs,
        seed=options.seed,
        stop=Stop(**{name: getattr(options, name) for name in Stop.rules()}),
        until_best_known=options.until_best_known,
        device=options.device,
        dtype=options.dtype,
        compile="auto" if options.compile is None else options.compile,
        snapshots=DEFAULT_SNAPSHOTS if options.snapshots is None else options.snapshots,
        remote=options.scheduler is not None,
    )


def solution_files(study: Study, options: argparse.Namespace) -> list[Path]:
    """Where each run's solution goes: to --csv, and for a whole sweep into its study folder."""
    in_folder = options.out and (options.params or options.trade_off) and not study.interrupted
    return [Path(path) for path in (options.csv, in_folder and Path(options.out) / SOLUTIONS_FILE) if path]


def save_solutions(study: Study, options: argparse.Namespace) -> None:
    for path in solution_files(study, options) if study.results else ():
        save_text(path, Report(study).runs_csv())
