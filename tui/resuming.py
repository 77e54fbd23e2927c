"""How a stopped or a dead study would go on, and what the user has to agree to first."""

import itertools
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

from torchdec.catalog.sources import file_of
from torchdec.cli.options import build_parser
from torchdec.errors import SettingError
from torchdec.study.reopening import plan_of, reference_of, require_built_in_methods
from torchdec.study.watching import Look
from torchdec.support.text import counted

from .messages import Start

ONLY_IF_TRUSTED = "Say yes only if you trust that code."


def files_among(references: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, (file_of(each.strip()) for each in references))))


def working_folder(look: Look, folder: Path, files: list[str]) -> Path:
    """Where the job ran, unless the study has been moved away from its files."""
    recorded = [] if look.job.folder is None else [(folder / look.job.folder).resolve()]
    for place in (*recorded, Path.cwd()):
        if place.is_dir() and all((place / file).is_file() for file in files):
            return place
    raise SettingError(f"cannot find {', '.join(files)}; start the app in the folder where the study was run")


def _without_out(arguments: Sequence[str]) -> list[str]:
    """The study may have been copied or moved since."""
    pairs = itertools.pairwise(["", *arguments])
    return [word for before, word in pairs if "--out" not in (before, word.partition("=")[0])]


def resumption_of(look: Look, folder: Path) -> tuple[str, Start]:
    """The question, and what to start. That is the last job's command if it has work left, and else a plan.

    Nothing is run yet.
    """
    parser, job = build_parser("python -m torchdec.run", ""), look.job
    left = [cell for cell in look.cells if cell not in look.whole]
    own = [cell for cell in job.cells if cell not in look.whole]
    if job.arguments is not None and own:
        options = parser.parse_intermixed_args(job.arguments)
        order, what = (
            Start(options, job.arguments),
            f"the command\n\n  torchdec {shlex.join(_without_out(job.arguments))}\n",
        )
        files = files_among([*options.problems, *",".join(options.method or ()).split(",")])
    else:
        cells, options = own or left, parser.parse_args([])
        require_built_in_methods(look.study, cells)
        order, what = Start(options, None, lambda: plan_of(look.study, cells)), counted(len(cells), "unfinished cell")
        files = files_among(reference_of(look.study, cell.problem) for cell in cells)
    options.out, options.json = str(folder), False
    order.working_folder = place = working_folder(look, folder, files)
    code = f"That runs {', '.join(files)}. {ONLY_IF_TRUSTED} " if files else ""
    question = (
        f"The app will go on with {what}\nin {place}, and write to {folder}.\n\n{code}The job stops when you quit."
    )
    return question, order
