"""Studies: problems times methods, solved cell by cell and kept in a folder."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..catalog.sources import ObjectSource, Source, find_method, find_sources, variable_of, with_tolerance
from ..errors import SettingError
from ..methods import THESIS_METHODS, AnyMethod, Method
from ..problem.problem import Problem
from ..search.stop import Stop
from ..support.files import PathLike
from ..support.interrupts import Interrupts
from .plan import DEFAULT_SNAPSHOTS, Plan
from .records import Study, load_study
from .runner import Runner

__all__ = ["Study", "labelled_methods", "load_study", "run_study"]

Methods = AnyMethod | Iterable[AnyMethod] | Mapping[str, AnyMethod]


def labelled_methods(methods: Methods) -> dict[str, Method]:
    """Methods by their label. "thesis" stands for the ten that the thesis compares.

    A method's label is its name. If another has that too, the label of "file.py:NAME" is NAME.
    """
    if isinstance(methods, Mapping):
        return {str(label): find_method(method) for label, method in methods.items()}
    listed = methods.split(",") if isinstance(methods, str) else methods if isinstance(methods, Iterable) else [methods]
    found = [
        (method, each)
        for each in listed
        for method in (THESIS_METHODS if str(each).strip().lower() == "thesis" else [find_method(each)])
    ]
    labelled: dict[str, Method] = {}
    for method, reference in found:
        namesakes = {variable_of(each) for other, each in found if other.name == method.name}
        label = (variable_of(reference) if len(namesakes) > 1 else None) or method.name
        if labelled.setdefault(label, method) != method:
            remedy = (
                "give each its own name in its file" if variable_of(reference) else "give a dict with a label for each"
            )
            raise SettingError(f"two methods are named {label!r}; {remedy}")
    return labelled


def run_study(
    problems: str | Problem | Iterable[str | Problem],
    methods: Methods = "auto",
    *,
    out: PathLike | None = None,
    runs: int | None = None,
    seed: int = 0,
    stop: Stop | None = None,
    until_best_known: bool = False,
    equality_tolerance: float | None = None,
    device: Any = "cpu",
    dtype: Any = None,
    compile: bool | str = "auto",
    snapshots: Iterable[int] = DEFAULT_SNAPSHOTS,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Solve each problem with each method. A cell that fails goes into `Study.failures`, and the others go on.

    Args:
        problems: `Problem`s, or any names that the command takes.
        methods: names or settings objects; or a dict of them by label, to compare settings of one method.
        out: a folder that keeps each cell as it finishes. The same call again resumes.
        runs: 100, or a problem's rows of params. If you give more than the study in `out` has, it gains runs.
        until_best_known: stop each run at its first success, and for no other reason but its limits.
        equality_tolerance: replaces each problem's own.
        workers: local processes that share the cells.
        scheduler: the address of a Dask scheduler, instead of `workers`.

    The other arguments are those of `solve`.
    """
    from .listeners import listening

    sources: list[Source] = []
    for each in [problems] if isinstance(problems, (str, Problem)) else problems:
        if isinstance(each, Problem):
            sources.append(ObjectSource(with_tolerance(each, equality_tolerance)))
        else:
            sources += find_sources(str(each), equality_tolerance)
    plan = Plan(
        sources=sources,
        methods=labelled_methods(methods),
        runs=runs,
        seed=seed,
        stop=stop or Stop(),
        until_best_known=until_best_known,
        device=str(device),
        dtype=None if dtype is None else str(dtype),
        compile=compile,
        snapshots=tuple(snapshots),
        remote=scheduler is not None,
    )
    runner = Runner(plan, out, workers, scheduler)
    with listening(runner, progress), Interrupts(plan) as interrupts:
        study = runner.run()
    if study.interrupted:
        interrupts.absorbed("the study")
    return study
