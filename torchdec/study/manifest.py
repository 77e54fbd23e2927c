"""A study's manifest: its settings, problems and methods, and the software that made it."""

import platform
from importlib.metadata import version
from typing import Any

from ..errors import StorageError
from ..methods import DE, DEC, GA, Auto, Method, PatternSearch
from ..support.storage import FORMAT
from .plan import Plan

Manifest = dict[str, Any]
KEYS = ("settings", "problems", "methods", "software", "failures")
_KINDS: dict[str, type[Method]] = {kind.__name__: kind for kind in (Auto, DE, DEC, GA, PatternSearch)}
_DIGESTS = {
    "file": "file",
    "code": "functions",
    "bounds": "bounds",
    "integrality": "integrality",
    "params": "params",
    "variables": "variables",
}
_OPTIONAL = ("code", "functions")
"""Digests of code are compared only where both sides have one. "functions" is that of format 1, and is not made now."""


def manifest_of(plan: Plan) -> Manifest:
    software = {"python": platform.python_version(), "device": plan.device}
    software |= {name: version(name) for name in ("torchdec", "torch", "numpy")}
    return {
        "format": FORMAT,
        "settings": plan.settings(),
        "problems": {name: {"identity": each.identity(), **each.details()} for name, each in plan.problems.items()},
        "methods": {
            name: {"kind": type(each).__name__, "settings": each.as_json()} for name, each in plan.methods.items()
        },
        "software": [software],
        "failures": [],
    }


def read_method(entry: dict[str, Any]) -> Method:
    settings = {name: float("inf") if value == "inf" else value for name, value in entry["settings"].items()}
    return _KINDS[entry["kind"]](**settings)


def extend(stored: Manifest, wanted: Manifest, folder: str, started: set[str]) -> Manifest:
    """The stored study with the wanted problems and methods added. A difference is refused by name.

    A problem may change as long as it is not among the `started`, so that one which failed can be mended.
    """
    differences = _differences("", stored["settings"], wanted["settings"]) if started else []
    for name, problem in wanted["problems"].items():
        if name in started and name in stored["problems"]:
            differences += _differences(f"{name}: ", stored["problems"][name]["identity"], problem["identity"])
    for name, method in wanted["methods"].items():
        if started and name in stored["methods"]:
            differences += _differences(f"{name}: ", read_method(stored["methods"][name]).as_json(), method["settings"])
    if differences:
        raise different_study(folder, differences)
    return stored | {
        "format": wanted["format"],
        "settings": wanted["settings"],
        "problems": stored["problems"] | wanted["problems"],
        "methods": stored["methods"] | wanted["methods"],
        "software": stored["software"] + [each for each in wanted["software"] if each not in stored["software"]],
    }


def different_study(folder: str, differences: list[str]) -> StorageError:
    more = f" (and {len(differences) - 3} more)" if len(differences) > 3 else ""
    return StorageError(
        f"{folder} holds a different study: {'; '.join(differences[:3])}{more}. Undo that, or choose another folder"
    )


def _differences(owner: str, then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        return "unset" if value is None else str(value)

    return [
        f"{owner}the problem's {_DIGESTS[name]} changed"
        if name in _DIGESTS
        else f"{owner}{name} was {shown(then.get(name))} and is now {shown(now.get(name))}"
        for name in dict.fromkeys([*then, *now])
        if then.get(name) != now.get(name) and (name not in _OPTIONAL or (then.get(name) and now.get(name)))
    ]
