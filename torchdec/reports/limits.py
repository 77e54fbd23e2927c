"""Where an answer stands between its bounds, and what holds it there."""

import math

from torch import Tensor

from ..results.result import Result
from ..results.solution import Solution, on_bound
from ..support.text import listed, value_text
from .table import Entry, Number, figure

# Without a multiplier, a variable is on a bound within these shares of the bound's size, or for zero of the range.
_NEAR_SHARE, _NEAR_ZERO_SHARE = 1e-6, 1e-9
_NEARLY = 1e-2  # the same share, or one of an inequality's scale, for what may yet turn out to bind
_NAMED_LIMITS = 8


def _is_near(value: float, bound: float, width: float) -> bool:
    room = _NEAR_SHARE * min(abs(bound), width) if bound else _NEAR_ZERO_SHARE * width
    return value == bound or abs(value - bound) <= room < math.inf


def ranges_of(solution: Solution, bounds: Tensor | None) -> list[tuple[float, float] | None]:
    """Each variable's least and greatest value. A choice of labels has none, and an old result may not know them."""
    kinds = solution.variable_kinds
    ranges = [None] * kinds.size if bounds is None else [(lower, upper) for lower, upper in bounds.tolist()]
    options = {index: (each[0], each[-1]) for index, each in kinds.catalogues.items()}
    return [None if index in kinds.labels else options.get(index, each) for index, each in enumerate(ranges)]


def range_entries(limits: tuple[float, float] | None) -> list[Entry]:
    return (
        [figure(each, ".10g") if math.isfinite(each) else Number(None, "none") for each in limits]
        if limits
        else ["", ""]
    )


def variable_states(solution: Solution, bounds: Tensor | None) -> list[str]:
    """For each variable, "fixed", the bound that it is on, the labels that it may take, or nothing."""
    kinds, held, states = solution.variable_kinds, solution.on_bounds, []
    for index, (value, limits) in enumerate(zip(solution.x.tolist(), ranges_of(solution, bounds), strict=True)):
        lower, upper = limits or (-math.inf, math.inf)
        if index in kinds.labels:
            states.append(f"one of {listed(list(map(value_text, kinds.labels[index])))}")
        elif lower == upper:
            states.append("fixed")
        else:
            side = held.get(kinds.name(index)) or _is_near(value, lower, upper - lower) - _is_near(
                value, upper, upper - lower
            )
            states.append(on_bound(side) if side else "")
    return states


def what_binds(result: Result) -> str:
    """A sentence on its best run. Equalities always bind, so they are named only if they are violated."""
    solution, bounds = result.best, result.bounds
    if solution.violation == math.inf:
        return ""
    if not solution.feasible:
        violated = [each.name for each in solution.constraints if each.state == "violated"]
        unproven = [each.name for each in solution.constraints if each.state == "unproven"]
        if unproven and not violated:
            return f"The nearest point was not shown to meet {listed(unproven, _NAMED_LIMITS)}."
        return f"The nearest point violates {listed(violated, _NAMED_LIMITS)}."
    names = [each.name for each in solution.constraints if each.state == "active"]
    states = zip(solution.variables, variable_states(solution, bounds), strict=True)
    names += [f"{name} {state}" for name, state in states if state in (on_bound(1), on_bound(-1))]
    sentences = [f"What binds: {listed(names, _NAMED_LIMITS)}."] if names else []
    if near := _nearly_binding(result, solution):
        sentences.append(f"These nearly bind, and may do so at the optimum: {listed(near, _NAMED_LIMITS)}.")
    if not sentences:
        sentences.append("No inequality is active" + ("." if bounds is None else ", and no variable is on a bound."))
    kinds = solution.variable_kinds
    if (kinds.integers or kinds.catalogues) and any(
        (each.kind, each.state) == ("<=", "met") for each in solution.constraints
    ):
        sentences.append("An inequality that is not active may still rule out a better integer or choice.")
    return " ".join(sentences)


def _nearly_binding(result: Result, solution: Solution) -> list[str]:
    """Without multipliers, a search that ended early cannot be told from an optimum that lies just inside."""
    if not solution.bound_multipliers.isnan().any():
        return []
    scales = result.inequality_scales[solution.run].tolist()
    inequalities = zip(solution.constraints, scales, strict=False)
    near = [each.name for each, scale in inequalities if each.state == "met" and -each.value <= _NEARLY * scale]
    ranges, kinds = ranges_of(solution, result.bounds), solution.variable_kinds
    for index, (value, state) in enumerate(
        zip(solution.x.tolist(), variable_states(solution, result.bounds), strict=True)
    ):
        if (limits := ranges[index]) and not state and index not in (*kinds.integers, *kinds.catalogues):
            width = limits[1] - limits[0]
            sides = (
                side
                for side, bound in zip(("lower", "upper"), limits, strict=True)
                if abs(value - bound) <= _NEARLY * min(abs(bound) or width, width) < math.inf
            )
            near += [f"the {side} bound of {kinds.name(index)}" for side in sides]
    return near
