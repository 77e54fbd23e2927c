"""A study's manifest: its settings, problems and methods, and the software that made it."""

import platform
import warnings
from importlib.metadata import version
from types import NoneType
from typing import Any

from ..errors import SettingError, StorageError, TorchdecWarning
from ..methods import BUILT_IN_KINDS, Method, OwnMethod, subclass_of
from ..methods.own.algorithm import AlgorithmMethod
from ..methods.own.external import ExternalMethod
from ..search.stop import Stop
from ..support import schema
from ..support.storage import FORMAT
from .plan import Plan

Manifest = dict[str, Any]
_SCHEMA = {
    "settings": {"runs": int, "seed": int, "until_best_known": bool, "dtype": str, "snapshots": [int]}
    | dict.fromkeys(Stop.rules(), schema.MAYBE_NUMBER),
    "problems": {
        "*": {
            "identity": dict,
            "builtin": bool,
            "group": str,
            "solved_at": schema.MAYBE_NUMBER,
            "instances": (int, NoneType),
            "reference?": str,
            "is_tolerance_given?": bool,
            "inputs?": ({"*": [(float, int, str)]}, NoneType),
        }
    },
    "methods": {"*": {"kind": str, "settings": dict, "subclass?": str}},
    "symmetric_keys?": bool,
    "software": [dict],
    "failures": [{"problem": str, "method": str, "error": str}],
}
_ALL_KINDS: list[type[Method]] = [*BUILT_IN_KINDS, AlgorithmMethod, ExternalMethod]
_KINDS = {kind.__name__: kind for kind in _ALL_KINDS}
_DIGESTS = {
    "file": "file",
    "data": "data",
    "code": "functions",
    "bounds": "bounds",
    "integrality": "integrality",
    "params": "params",
    "variables": "variables",
    "requirements": "requirements",
    "cheap_inequalities": "cheap inequalities",
    "noisy": "setting of noisy",
}
_OPTIONAL = ("code", "functions")
"""Digests of code are compared only where both sides have one. "functions" is that of format 1, and is not made now."""


def manifest_of(plan: Plan) -> Manifest:
    software = {"python": platform.python_version(), "device": plan.device, "compile": str(plan.compile)}
    software |= {name: version(name) for name in ("torchdec", "torch", "numpy")}
    return {
        "format": FORMAT,
        "symmetric_keys": plan.symmetric_keys,
        "settings": plan.settings(),
        "problems": {name: {"identity": each.identity(), **each.details()} for name, each in plan.problems.items()},
        "methods": {name: _entry_of(each) for name, each in plan.methods.items()},
        "software": [software],
        "failures": [],
    }


def check_manifest(manifest: Manifest) -> None:
    """Raise a plain error for a field that a reader could not use."""
    schema.check(manifest, _SCHEMA)
    if not manifest["software"]:
        raise ValueError("software is empty")
    for name, problem in manifest["problems"].items():
        if any(len(column) != problem["instances"] for column in (problem.get("inputs") or {}).values()):
            raise ValueError(f"the inputs of {name} do not have a row for each instance")
    for name, entry in manifest["methods"].items():
        try:
            read_method(entry)
        except (SettingError, KeyError, TypeError) as error:
            raise ValueError(f"the method {name} cannot be made: {error}") from None


def _entry_of(method: Method) -> dict[str, Any]:
    kind = next(name for name, kind in _KINDS.items() if isinstance(method, kind))
    subclass = subclass_of(method)
    return {"kind": kind, "settings": method.as_json()} | ({"subclass": subclass} if subclass else {})


def read_method(entry: dict[str, Any]) -> Method:
    """For a user's subclass, the built-in method that it extends; and for a user's own method, all but its code."""
    kind = _KINDS[entry["kind"]]
    if issubclass(kind, OwnMethod):
        return kind(label="a stored method", settings=entry["settings"], source=entry["subclass"])
    settings = {name: float("inf") if value == "inf" else value for name, value in entry["settings"].items()}
    return kind(**{name: value for name, value in settings.items() if name in kind.rules() or "subclass" not in entry})


def _identity_of(entry: dict[str, Any]) -> dict[str, Any]:
    """With the defaults of settings that are newer than the entry."""
    return {"the method's source": entry.get("subclass")} | read_method(entry).as_json() | dict(entry["settings"])


def extend(stored: Manifest, wanted: Manifest, folder: str, started: set[str], may_gain_runs: bool) -> Manifest:
    """The stored study with the wanted problems, methods and runs added. A difference is refused by name.

    A problem may change as long as it is not among the `started`, so that one which failed can be mended.
    """
    # A trade-off's runs are the points of one front, which would all lie elsewhere.
    has_front = any("trade_off" in stored["problems"][name]["identity"] for name in started)
    runs = wanted["settings"]["runs"]
    gains_runs = may_gain_runs and runs > stored["settings"]["runs"] and not has_front
    settings = stored["settings"] | ({"runs": runs} if gains_runs else {})
    differences = _differences("", settings, wanted["settings"]) if started else []
    for name, problem in wanted["problems"].items():
        if name in started and name in stored["problems"]:
            differences += _differences(f"{name}: ", stored["problems"][name]["identity"], problem["identity"])
    for name, method in wanted["methods"].items():
        if started and name in stored["methods"]:
            differences += _differences(f"{name}: ", _identity_of(stored["methods"][name]), _identity_of(method))
    if differences:
        raise different_study(folder, differences)
    if started:
        _note_other_path(stored["software"][-1], wanted["software"][-1], wanted["methods"])
    return stored | {
        "format": wanted["format"],
        "symmetric_keys": stored.get("symmetric_keys", True) if started else wanted["symmetric_keys"],
        "settings": wanted["settings"],
        "problems": stored["problems"] | wanted["problems"],
        "methods": stored["methods"] | wanted["methods"],
        "software": stored["software"] + [each for each in wanted["software"] if each not in stored["software"]],
    }


def _note_other_path(then: dict[str, str], now: dict[str, str], methods: dict[str, Any]) -> None:
    def path(software: dict[str, str]) -> tuple[str, str]:
        return software.get("device", "cpu").replace("auto", "cpu"), software.get("compile", now["compile"])

    if path(then) != path(now) and any(entry["kind"] in ("Auto", "SQP") for entry in methods.values()):
        notice = (
            "the study goes on with another device or setting of compile. Local search uses a problem's formula only "
            "where it is recorded, so its new results may differ from its old ones by more than rounding"
        )
        warnings.warn(notice, TorchdecWarning, stacklevel=2)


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
