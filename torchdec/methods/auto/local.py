"""`auto`'s local searches: the rounds that each run has earned in a generation."""

import math
from typing import Any

import numpy as np

from ...kernels.multistart import budget, rounds
from ...kernels.nlp.contract import Options
from ...kernels.novelty import REMEMBERED
from ...search.native import Array, NativeSearch
from ...search.search import Steps
from ..delegation import should_delegate
from ..lanes import Dimensions, Lanes, layout_of, open_lanes, standing
from ..local_state import Local
from .schedule import Position, budget_of, is_past_plan, lane_count, local_allowance


def open_local(search: NativeSearch, scores: Array, given: Array | None) -> tuple[Local, Array, Array]:
    """The last fields of an `AutoState`.

    `scores` (2, runs, N) are f and the violation in the first population. `given` (n, runs) is the user's start.
    """
    size, variables = search.box.size, search.rules.variables
    local = open_lanes(search, 1 if search.rules.is_sparse else lane_count(size, budget_of(search.rules, size)))
    shared = layout_of(Dimensions.of(search.rules)).named("run", local.run)[:, 0]
    shared["lane.run"]["spread"] = _spread(np.where(scores[1] < math.inf, scores[0], math.inf).astype(float))
    if given is not None:
        shared["lane.run"]["has_given_start"], shared["lane.given"] = True, given.T
    is_discrete = len(variables.integers) + len(variables.catalogues) == size
    return local, shared["lane.optima"].copy(), np.zeros((search.runs, REMEMBERED * is_discrete), np.uint8)


def _spread(fun: Array) -> Array:
    """The median distance from the median, (runs,), over the values (runs, N) that are not infinite."""
    middle = (np.maximum((fun < math.inf).sum(-1, keepdims=True), 1) - 1) // 2
    with np.errstate(all="ignore"):
        gaps = np.abs(fun - np.take_along_axis(np.sort(fun), middle, -1))
    spread: Array = np.nan_to_num(np.take_along_axis(np.sort(gaps), middle, -1)[:, 0], posinf=0)
    return spread


def advance(state: Any, leaders: Array, search: NativeSearch, position: Position, solver: str) -> Steps[None]:
    """This generation's rounds, in place. `leaders` (n, runs, 2) are DE's best member and another."""
    size, local = search.box.size, state.local
    planned = budget_of(search.rules, size)
    if not isinstance(search.workspace, Lanes):
        plan = {"budget": planned, "allowance": local_allowance(size, planned)}
        delegate = ("ipopt" if search.rules.is_sparse else solver) if should_delegate(search, planned) else None
        search.workspace = Lanes(local, search, rounds.resume, Options.make(), delegate, **plan)
    lanes, due = search.workspace, np.empty(search.runs, np.int64)
    lanes.plan["generation"], lanes.plan["population"] = search.generation, position.population
    lanes.plan["is_past_plan"] = is_past_plan(position, size, planned)
    budget.assess(lanes.tables, *standing(search), due, local.answer)
    due[search.status[:, 0] != 0] = 0
    if most := due.max():
        lanes.shared["lane.members"] = leaders.transpose(1, 2, 0).reshape(search.runs, -1)
        for turn in range(most):
            yield from lanes.take_round((due > turn).nonzero()[0], search)
        budget.assess(lanes.tables, *standing(search), due, local.answer)
        state.optima[:] = lanes.shared["lane.optima"]
    local.status[:, 0] = lanes.shared["lane.run"]["status"]
