"""`python -m torchdec.report`: the tables and figures of a saved study."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from .catalog.sources import find_sources
from .cli.shell import DONE, FAILED, Parser, run_command, say, show
from .errors import ProblemError, SettingError, TorchdecError, describe, unknown
from .reports.document import SUFFIXES, Report, TableReport, save_text
from .reports.evaluations import cache_table
from .reports.ioh import save_ioh
from .reports.rho import rho_table
from .reports.rival_file import read_rivals
from .reports.rivals import Rival
from .reports.summaries import Summaries
from .reports.table import Table
from .reports.unfinished import not_whole
from .reports.versus import versus_table
from .study import Study, labelled_methods, load_study
from .support.settings import check_count
from .support.text import counted

_EXAMPLES = """examples:
  %(prog)s study --output study.html
  %(prog)s study --method dec-pfp,ga-pfp --problem thesis-b --format latex
  %(prog)s study --figures figures --figure-format pdf --runs-csv runs.csv
  %(prog)s study --rival RDE=rde.csv --versus auto --output versus.tex
  %(prog)s --rho thesis/20 my_problem.py"""


def _parser() -> Parser:
    parser = Parser("python -m torchdec.report", "Tables, statistical tests and figures of a saved study.", _EXAMPLES)
    add = parser.add_argument
    add(
        "study",
        nargs="?",
        metavar="DIR",
        help="a folder written by torchdec.run --out, or the file of a black box's cache",
    )
    add("--format", choices=list(SUFFIXES), type=str.lower, help="(default: by the ending of --output, or table)")
    add("--output", metavar="FILE", help="write the report here instead of to stdout")
    add("--problem", nargs="+", metavar="NAME", help="only these problems or sets")
    add("--method", metavar="M,...", help="only these methods")
    add("--versus", metavar="METHOD", help="only the table of every method against this one, as papers print it")
    add(
        "--rival",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="add published runs from a CSV file with the columns problem, f and violation; may be repeated",
    )
    add("--rival-encoding", metavar="NAME", help="their code page, such as cp1251, if it is not Unicode")
    add("--rival-decimal", choices=[".", ","], metavar="MARK", help="their decimal mark, . or , if that is unclear")
    add("--figures", metavar="DIR", help="write each figure as a file")
    add("--figure-format", choices=["png", "svg", "pdf"], default="png", help="(default: png)")
    add("--runs-csv", metavar="FILE", help="write every run's x and values")
    add("--ioh", metavar="DIR", help="write each run's progress as files that iohinspector loads")
    add(
        "--rho",
        nargs="*",
        metavar="PROBLEM",
        help="estimate the feasible share of these, or of the study's built-in problems",
    )
    add("--rho-samples", type=float, default=1e6, metavar="K", help="points for each estimate (default: 1000000)")
    add("--device", help="where --rho evaluates (default: cpu, or the GPU that holds the problem's constants)")
    return parser


def _chosen(study: Study, options: argparse.Namespace) -> tuple[Study, list[Rival]]:
    """The study and its rivals, with only the problems and methods that were named."""
    if not study.results:
        return study, []
    rivals = read_rivals(options.rival, study, options.rival_encoding, options.rival_decimal)
    problems, methods, members = [], [], dict[str, list[str]]()
    all_problems = list(study.manifest["problems"])
    all_methods = [*study.manifest["methods"], *(rival.name for rival in rivals)]
    for each in all_problems:
        for name in (each, each.partition("/")[0], study.about(each)["group"]):
            members.setdefault(name, []).append(each)
    for name in options.problem or ():
        if name not in members:
            raise unknown("problem", name, all_problems, "the study has no result for it")
        problems += members[name]
    for name in options.method.split(",") if options.method else ():
        methods += [name] if name in all_methods else list(labelled_methods(name))
    if absent := [name for name in methods if name not in all_methods]:
        raise SettingError(f"the study has no result for {absent[0]}; it has {', '.join(all_methods)}")
    kept, methods = set(problems or all_problems), methods or all_methods
    return study.only(kept, methods), [rival.only(kept) for rival in rivals if rival.name in methods]


def _rho(references: Sequence[str], samples: float, device: str | None) -> Table:
    sources = [source for reference in references for source in find_sources(reference)]
    try:
        return rho_table(sources, check_count("--rho-samples", samples, low=1), device)
    except TorchdecError:
        raise
    except Exception as error:
        raise ProblemError(describe(error)) from None


def _report(arguments: Sequence[str] | None) -> int:
    options = _parser().parse_args(arguments)
    by_suffix = {suffix: kind for kind, suffix in SUFFIXES.items()}
    kind = options.format or by_suffix.get(Path(options.output or "").suffix.lower(), "table")
    if options.study is None and not options.rho:
        raise SettingError("name a study folder, or problems after --rho; see --help")
    is_cache = options.study is not None and Path(options.study).is_file()
    study, rivals = (None, []) if options.study is None or is_cache else _chosen(load_study(options.study), options)
    if options.rival and study is None:
        raise SettingError("--rival needs a study's folder")
    for cell, error in study.failures.items() if study else ():
        say(f"{cell} is missing: {error}")
    if study and not (study.results or any(rival.runs for rival in rivals)):
        among = " among those named" if options.problem or options.method else ""
        raise SettingError(f"{options.study} has no finished cell{among}; run its command again")
    if study and options.versus is None and (headline := not_whole(study)):
        say(f"note: {headline}")

    rho = None
    if options.rho is not None:
        builtin = [name for name in study.problems if study.about(name)["builtin"]] if study else []
        rho = _rho(options.rho or builtin, options.rho_samples, options.device)
    only_table = cache_table(options.study) if is_cache else rho or Table("", [])
    report = Report(study, rho, rivals) if study else TableReport(only_table)
    if isinstance(report, Report) and options.figures:
        say(f"wrote {len(report.save_figures(options.figures, options.figure_format))} figures to {options.figures}")
    if isinstance(report, Report) and options.runs_csv:
        save_text(options.runs_csv, report.runs_csv())
    if options.ioh:
        if study is None:
            raise SettingError("--ioh needs a study's folder")
        say(f"wrote {counted(save_ioh(Summaries(study), options.ioh), 'cell')} to {options.ioh}")
    if options.versus is not None:
        if study is None:
            raise SettingError("--versus needs a study's folder")
        report = TableReport(table := versus_table(study, options.versus, rivals))
        if table.lead and kind in ("csv", "json"):  # they hold only the rows
            say(f"note: {table.lead}")
    if options.output:
        save_text(options.output, report.render(kind))
    elif kind != "table":
        sys.stdout.write(report.render(kind))
    elif options.format or not (options.figures or options.runs_csv or options.ioh):
        show(report.tables())
    return FAILED if study and study.failures else DONE


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _report(arguments))


if __name__ == "__main__":
    sys.exit(main())
