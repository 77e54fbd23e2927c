"""`auto`'s local searches: the rounds that each run has earned in a generation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels.evolution.novelty import REMEMBERED
from ...kernels.multistart import effort, rounds
from ...kernels.multistart.trades import MOST_EQUALITIES
from ...kernels.nlp.contract import SqpOptions
from ...search.host import Array, HostSearch
from ...search.search import Steps
from ..delegation import should_delegate
from ..lanes import Dimensions, Lanes, layout_of, open_lanes, standing
from ..local_state import Local
from .schedule import MOST_LANES, Position, budget_of, is_past_plan, lane_count, local_allowance

_MOST_DIFFERENCED = 20  # variables
_SMALL_BUDGET = 100  # evaluations for each variable


def open_local(search: HostSearch, scores: Array, given: Array | None) -> tuple[Local, Array, Array]:
    """The last fields of an `AutoState`.

    `scores` (2, runs, N) are f and the violation in the first population. `given` (n, runs) is the user's start.
    """
    size, variables = search.box.size, search.rules.variables
    local = open_lanes(search, _lane_count(search))
    shared = layout_of(Dimensions.of(search.rules)).named("run", local.run)[:, 0]
    shared["lane.run"]["spread"] = _spread(np.where(scores[1] < math.inf, scores[0], math.inf).astype(float))
    if given is not None:
        shared["lane.run"]["has_given_start"], shared["lane.given"] = True, given.T
    is_discrete = len(variables.integers) + len(variables.catalogues) == size
    return local, shared["archive.optima"].copy(), np.zeros((search.runs, REMEMBERED * is_discrete), np.uint8)


def _lane_count(search: HostSearch) -> int:
    rules, size = search.rules, search.box.size
    if rules.is_sparse:
        return 1
    # Fewer lanes reach a target in fewer evaluations, a stall rule would end a run between its rounds, and with params
    # each run may need calls of its own.
    has_own_stop = rules.stop.target is not None or bool(rules.stop.stall_generations)
    are_calls_shared = _is_autograd_slow(search) and not has_own_stop and not search.instances.params
    return lane_count(size, budget_of(rules, size), are_calls_shared)


def _spread(fun: Array) -> Array:
    """The median distance from the median, (runs,), over the values (runs, N) that are not infinite."""
    middle = (np.maximum((fun < math.inf).sum(-1, keepdims=True), 1) - 1) // 2
    with np.errstate(all="ignore"):
        gaps = np.abs(fun - np.take_along_axis(np.sort(fun), middle, -1))
    spread: Array = np.nan_to_num(np.take_along_axis(np.sort(gaps), middle, -1)[:, 0], posinf=0)
    return spread


def _is_autograd_slow(search: HostSearch) -> bool:
    """For a few real variables it takes several times as long as the call does, whatever the number of points."""
    rules, is_small = search.rules, search.box.size <= _MOST_DIFFERENCED and not Dimensions.of(search.rules).moves
    return is_small and rules.can_differentiate and not rules.is_recorded and search.box.lower.dtype == np.float64


def advance(
    state: Any, leader: Callable[[], Array], search: HostSearch, position: Position, solver: str
) -> Steps[None]:
    """This generation's rounds, in place. `leader` gives DE's best member, (n, runs)."""
    size, local = search.box.size, state.local
    planned = budget_of(search.rules, size)
    if not isinstance(search.workspace, Lanes):
        search.workspace = _open_tables(local, search, planned, solver)
    lanes, due = search.workspace, np.empty(search.runs, np.int64)
    lanes.plan["generation"], lanes.plan["population"] = search.generation, position.population
    lanes.plan["is_past_plan"] = is_past_plan(position, size, planned)
    effort.assess(lanes.tables, standing(search), due, local.answer)
    if np.count_nonzero(due):
        due[search.status[:, 0] != 0] = 0
        lanes.shared["lane.leader"] = leader().T
        yield from lanes.take_rounds(due, search)
        effort.assess(lanes.tables, standing(search), due, local.answer)
        state.optima[:] = lanes.shared["archive.optima"]
    local.status[:, 0] = lanes.shared["lane.run"]["status"]


def _open_tables(local: Local, search: HostSearch, planned: int, solver: str) -> Lanes:
    """Whether rounds overlap follows from the lanes that the run began with, so a checkpoint goes on as it was."""
    lanes = local.kept.shape[1] // layout_of(Dimensions.of(search.rules)).lengths["kept"]
    rules, size, is_autograd_slow = search.rules, search.box.size, _is_autograd_slow(search)
    is_budget_small = rules.budget is not None and planned <= _SMALL_BUDGET * (size + 2) and not rules.is_sparse
    is_real = not Dimensions.of(rules).moves
    has_freedom = 0 < rules.equalities <= min(MOST_EQUALITIES, size - 2)
    return Lanes(
        local,
        search,
        rounds.resume,
        SqpOptions.make(),
        ("ipopt" if rules.is_sparse else solver) if should_delegate(search, planned) else None,
        budget=planned,
        allowance=local_allowance(size, planned),
        is_budget_small=is_budget_small,
        may_trade=has_freedom and is_real and not rules.is_sparse,
        is_autograd_slow=is_autograd_slow,
        overlaps=is_autograd_slow and lanes > MOST_LANES,
    )
