"""The text of a .sol file, as AMPL's library, Pyomo and JuMP read it."""

import math
from collections.abc import Sequence

from ..catalog.nl.header import Header
from ..catalog.nl.problem import ModelProblem
from ..results.solution import Solution

_FEWEST_OPTIONS = 3  # with fewer, AMPL's library and JuMP refuse the file
_OF_VARIABLES_AND_REAL = 4  # a suffix's kind


def sol_text(model: ModelProblem, best: Solution, message: str, code: int) -> str:
    multipliers, of_bounds = best.multipliers, best.bound_multipliers
    if model.is_constant and best.feasible:  # no limit or bound costs anything
        multipliers, of_bounds = multipliers.new_zeros(len(multipliers)), of_bounds.new_zeros(len(of_bounds))
    values = best.x.tolist() if best.x.isfinite().all() else []
    duals = model.duals(multipliers) if multipliers.isfinite().all() else []
    lines = [message, "", *_options(model.header, len(duals), len(values)), *map(repr, duals + values)]
    lines.append(f"objno 0 {code}")
    if duals or of_bounds.isfinite().any():
        lines += _bound_duals(of_bounds.tolist(), -1 if model.is_negated else 1)
    return "".join(f"{line}\n" for line in lines)


def _options(header: Header, duals: int, values: int) -> list[str]:
    """The .nl file's own, and the counts of what follows."""
    options = [*header.options, *[0] * (_FEWEST_OPTIONS - len(header.options))]
    vbtol = [] if header.vbtol is None else [header.vbtol]
    count = len(options) + 2 * len(vbtol)  # which is how a reader knows of it
    return list(map(str, ["Options", count, *options, header.constraints, duals, header.variables, values, *vbtol]))


def _bound_duals(multipliers: Sequence[float], sense: int) -> list[str]:
    """The change in the model's own objective for a unit rise of a bound: `rc` for Pyomo, and by side for JuMP.

    Pyomo has no value for an entry that is left out. JuMP takes it for zero, so it is told of one that is not known.
    """
    known = {index: each for index, each in enumerate(multipliers) if math.isfinite(each)}
    unknown = {index: math.nan for index in range(len(multipliers)) if index not in known}
    suffixes = {
        "rc": known,
        "lower_bound_duals": {index: max(each, 0) for index, each in known.items()} | unknown,
        "upper_bound_duals": {index: min(each, 0) for index, each in known.items()} | unknown,
    }
    lines = []
    for name, entries in suffixes.items():
        lines += [f"suffix {_OF_VARIABLES_AND_REAL} {len(entries)} {len(name) + 1} 0 0", name]
        lines += [f"{index} {sense * entries[index] + 0.0!r}" for index in sorted(entries)]
    return lines
