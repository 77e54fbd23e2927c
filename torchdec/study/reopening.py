"""Making a study's problems and its plan again from its manifest. That runs the problems' files."""

from collections.abc import Collection

from ..catalog.sources import Source, find_sources
from ..errors import SettingError
from ..search.stop import Stop
from .plan import DEFAULT_RUNS, CellKey, Plan
from .records import Study


def reference_of(study: Study, problem: str) -> str:
    """What names it on the command line. It raises if that is not enough to make it."""
    about = study.about(problem)
    if not (about["builtin"] or about.get("reference")):
        raise SettingError(f"{problem} was made by a Python program, and the study does not have its code")
    if about.get("inputs") or "trade_off" in about["identity"]:
        raise SettingError(f"{problem} is a sweep or a trade-off, and the study does not have its command")
    return str(about.get("reference", problem))


def source_of(study: Study, problem: str) -> Source:
    about, reference = study.about(problem), reference_of(study, problem)
    found = find_sources(reference)
    source = next((each for each in found if each.name == problem), None)
    if source is None:
        raise SettingError(f"{reference} no longer defines {problem}")
    stated, tolerance = source.load(), about["identity"]["equality_tolerance"]
    was_given = about.get("is_tolerance_given", False) and not stated.is_tolerance_given
    if was_given or stated.equality_tolerance != tolerance:
        return find_sources(reference, tolerance)[found.index(source)]
    return source


def require_built_in_methods(study: Study, cells: Collection[CellKey]) -> None:
    for cell in cells:
        if "subclass" in study.manifest["methods"][cell.method]:
            raise SettingError(f"{cell.method} is a method of your own, and the study does not have its code")


def plan_of(study: Study, cells: Collection[CellKey]) -> Plan:
    """For the problems and the methods of these cells."""
    require_built_in_methods(study, cells)
    settings, software = study.manifest["settings"], study.manifest["software"][-1]
    return Plan(
        sources=[source_of(study, problem) for problem in dict.fromkeys(cell.problem for cell in cells)],
        methods={cell.method: study.settings_of(cell.method) for cell in cells},
        runs=None if study.runs == DEFAULT_RUNS else study.runs,  # a sweep has its own number
        seed=settings["seed"],
        stop=Stop(**{name: settings[name] for name in Stop.rules()}),
        until_best_known=settings["until_best_known"],
        device=software.get("device", "cpu"),
        dtype=None if settings["dtype"] == "float64" else settings["dtype"],
        compile={"True": True, "False": False}.get(software.get("compile"), "auto"),
        snapshots=tuple(settings["snapshots"]),
    )
