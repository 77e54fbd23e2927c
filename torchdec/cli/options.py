"""The options of `torchdec.run`, which the app takes too. Reading them loads no torch."""

import argparse
from typing import Any

from ..method_settings import METHOD_NAMES, METHOD_RULES, default_of
from ..search.stop import Stop
from ..support.settings import Rule
from .shell import Parser

_ALIASES = {"crossover_rate": ["--cr"]}
_EXAMPLES = """examples:
  %(prog)s thesis --method psfdec-pfp
  %(prog)s thesis --method thesis --out study --workers 2
  %(prog)s cec2006 --runs 25 --max-evaluations 500000 --until-best-known
  %(prog)s beam.py --params loads.csv --csv answers.csv

exit status: 0 done, 1 a cell failed, 2 bad usage, 130 interrupted"""


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def number(text: str) -> float:
    """Whole numbers stay exact, and 5e5 will do for one. The setting's own rule checks the rest."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def generations(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.split(",") if part.strip())


def _add_setting(group: Any, name: str, rule: Rule, default: Any) -> None:
    text = rule.help + (f": {', '.join(rule.choices)}" if rule.choices else "")
    text += "" if default is None else f" (default: {default})"
    metavar = {int: "K", float: "X", str: "NAME"}.get(rule.kind)
    kind: dict[str, Any] = {"type": str if rule.choices else number, "metavar": metavar}
    if rule.kind is bool:
        kind = {"action": argparse.BooleanOptionalAction}
    group.add_argument(flag(name), *_ALIASES.get(name, ()), dest=name, help=text, **kind)


def build_parser(prog: str, description: str) -> Parser:
    parser = Parser(prog, description, _EXAMPLES)
    parser.usage = "%(prog)s PROBLEM... [options]"
    add = parser.add_argument
    problems = "a suite (thesis), one problem (thesis/20), file.py[:name] or model.nl"
    add("problems", nargs="*", metavar="PROBLEM", help=problems)
    methods = f"{', '.join(METHOD_NAMES)}, thesis for its ten, or file.py:NAME"
    add("--method", action="append", metavar="M,...", help=f"{methods} (default: auto)")
    add("--runs", type=number, metavar="K", help="independent runs of each cell (default: 100, or the rows of params)")
    add("--seed", type=number, default=0, metavar="K", help="(default: 0)")
    add(
        "--equality-tolerance", type=number, metavar="X", help="an equality is met within this (default: the problem's)"
    )
    add(
        "--trade-off",
        metavar="NAME",
        help="plot f against this inequality or function of the problem's file, at --runs points (default: 50)",
    )
    add(
        "--conflicts",
        action="store_true",
        help="search for requirements that cannot be met together; --max-evaluations and --max-seconds limit all of it",
    )
    add("--list", action="store_true", help="list the suites, problems and methods, or describe the given problems")

    add = parser.add_argument_group("input and output").add_argument
    add("--out", metavar="DIR", help="keep each cell in this study folder; the same command again resumes")
    add("--json", action="store_true", help="print JSON instead of tables")
    add("--csv", metavar="FILE", help="write each run's inputs, x and values")
    add("--params", metavar="FILE", help="a CSV file with a column for each param; each row is one run")
    add("--params-encoding", metavar="NAME", help="its code page, such as cp1251, if it is not Unicode")
    add("--params-decimal", choices=[".", ","], metavar="MARK", help="its decimal mark, . or , if that is unclear")
    add(
        "--snapshots",
        type=generations,
        metavar="G,...",
        help="generations at which the first run's population is kept for figures (default: 1,5,10)",
    )

    add = parser.add_argument_group("hardware").add_argument
    add("--device", default="auto", help="auto, cpu, cuda, cuda:K or mps (default: auto, by the size of the work)")
    add(
        "--check-device",
        nargs="?",
        const="auto",
        metavar="DEVICE",
        help="hold a device's answers and speed against the CPU's, and exit (default: a GPU, if there is one)",
    )
    add("--warm-up", action="store_true", help="compile every kernel and exit, for an image or a cluster")
    add("--dtype", metavar="NAME", help="float64 or float32 (default: float64)")
    add(
        "--compile",
        action=argparse.BooleanOptionalAction,
        help="record your functions as a tape, for the CPU to replay (default: built-in problems, models)",
    )
    add("--workers", type=number, default=1, metavar="W", help="local processes that share the cells (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers share the cells")

    limits = parser.add_argument_group("limits for each run (any --max- lifts the method's default limits)")
    for name, rule in Stop.rules().items():
        _add_setting(limits, name, rule, None)
    limits.add_argument(
        "--until-best-known", action="store_true", help="end a run only at its first success or its limits"
    )
    settings = parser.add_argument_group("method settings (each goes to the chosen methods that have it)")
    for name, rule in METHOD_RULES.items():
        _add_setting(settings, name, rule, default_of(name))
    return parser
