"""AMPL's solver protocol: `torchdec STUB -AMPL [key=value ...]` reads STUB.nl and writes STUB.sol.

See Gay, "Hooking Your Solver to AMPL" (1997), for the options, the file and the ranges of its codes.
"""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

from ..catalog.nl.problem import ModelFiles, ModelProblem
from ..catalog.sources import find_method, with_tolerance
from ..engine.solver import solve
from ..errors import SettingError, unknown
from ..method_settings import METHOD_RULES
from ..results.printing import conflicts_hint
from ..results.result import Result
from ..search.stop import Status, Stop
from ..support.files import write_atomically
from ..support.text import counted, number
from ..sweeps.conflicts.search import conflicts
from .options import number as read_number
from .planning import with_settings
from .shell import DONE
from .sol_file import sol_text

_DEFAULTS: dict[str, Any] = {
    "method": "auto",
    "runs": 8,
    "seed": 0,
    "device": "cpu",
    "equality_tolerance": None,
    "conflicts": False,
}
_TRUTHS = {"1": True, "true": True, "0": False, "false": False}
_ONE_BARE_OPTION = re.compile(r"""\w+=[^\s="'][^=]*""")
_WORD = re.compile(r""" "[^"]*" | '[^']*' | [^\s=]+ """, re.VERBOSE)
# Nothing here proves infeasibility, so the codes for it, 200 to 299, are never given.
_SOLVED, _UNBOUNDED, _STOPPED = 0, 300, 400


def _words(arguments: Sequence[str]) -> Iterator[str]:
    """No shell has been at them. JuMP may quote a value or send several words as one, and Pyomo quotes no spaces."""
    for argument in arguments:
        if _ONE_BARE_OPTION.fullmatch(argument):
            yield argument
        else:
            yield from (word[1:-1] if word[0] == word[-1] in "\"'" else word for word in _WORD.findall(argument))


def _read_options(arguments: Sequence[str]) -> dict[str, Any]:
    """From the environment and then the command line. A key and its value may also be set apart by a space."""
    try:
        words = [*shlex.split(os.environ.get("torchdec_options", "")), *_words(arguments)]  # noqa: SIM112
    except ValueError as error:
        raise SettingError(f"cannot read torchdec_options: {error}") from None
    parts = [part.strip() for word in words for part in word.split("=", 1) if part.strip()]
    known, options = [*_DEFAULTS, *Stop.rules(), *METHOD_RULES], dict[str, Any]()
    for place in range(0, len(parts), 2):
        if (key := parts[place].lower()) not in known:
            raise unknown("option", key, known, f"choose from {', '.join(known)}")
        if place + 1 == len(parts):
            raise SettingError(f"the option {key} has no value; write {key}=VALUE")
        options[key] = _read_value(key, parts[place + 1])
    return options


def _read_value(key: str, text: str) -> Any:
    if key == "conflicts" or (key in METHOD_RULES and METHOD_RULES[key].kind is bool):
        return _TRUTHS.get(text.lower(), text)
    try:
        return read_number(text)
    except ValueError:
        return text  # the setting's own rule says whether that will do


def _verdict(result: Result, model: ModelProblem) -> tuple[int, str]:
    best = result.best
    if not best.feasible:
        least = f"the least violation is {number(best.violation)}"
        return _STOPPED, f"no feasible point was found, which does not prove that there is none; {least}"
    value = f"objective {number(-best.fun if result.is_negated else best.fun, 12)}"
    if Status.UNBOUNDED in result.status:
        return _UNBOUNDED, f"the objective seems unbounded; {value} at the last feasible point"
    if Status.INTERRUPTED in result.status:
        return _STOPPED, f"interrupted with a feasible point, not proved global; {value}"
    if result.method == "sqp" and best.status not in (Status.CONVERGED, Status.TARGET):
        return _STOPPED, f"stopped ({best.status}) at a feasible point that is no local optimum; {value}"
    if not model.header.objectives:
        return _SOLVED, "solved with a feasible point, since the model has no objective"
    if model.is_constant:
        return _SOLVED, f"solved with a feasible point, since the objective is constant; {value}"
    return _SOLVED, f"solved with a feasible point that is not proved global; {value}"


def solve_stub(stub: str, arguments: Sequence[str]) -> int:
    stub = stub[:-3] if stub.lower().endswith(".nl") else stub
    options = _DEFAULTS | _read_options(arguments)
    if not isinstance(options["conflicts"], bool):
        raise SettingError(f"conflicts must be 1 or 0, not {options['conflicts']!r}")
    model = ModelProblem(ModelFiles.read(f"{stub}.nl"))
    method = find_method(str(options["method"]))
    settings = {name: options[name] for name in METHOD_RULES if name in options}
    (method,) = with_settings({method.name: method}, settings, str).values()
    limits = {name: options.get(name) for name in Stop.rules()}
    if model.is_negated and isinstance(limits["target"], int | float):
        limits["target"] *= -1
    problem = with_tolerance(model, options["equality_tolerance"])
    result = solve(problem, method, stop=Stop(**limits), **{name: options[name] for name in ("runs", "seed", "device")})

    code, verdict = _verdict(result, model)
    effort = f"{counted(len(result), 'run')}, {int(result.evaluations.sum()):,} evaluations, {result.seconds:.1f} s"
    message = f"torchdec {version('torchdec')}: {verdict}\n{effort}; the best run ended as {result.best.status}"
    if options["conflicts"] and not result.feasible.any():
        message += f"\n{conflicts(problem, method, stop=Stop(**limits), seed=result.seed, device=options['device'])}"
    elif conflicts_hint(result):
        message += "\nto see why, try the option conflicts=1, or torchdec MODEL.nl --conflicts"
    write_atomically(f"{stub}.sol", sol_text(model, result.best, message, code).encode())
    print(message)
    return DONE
