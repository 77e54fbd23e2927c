"""Each method's generation on the CPU: its torch definition again, as calls of kernels that change the state in place.

The states are those of the definitions, with NumPy arrays for tensors. tests/torchdec/kernels holds the two together.
DE's twin is in `native_de`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels import ranking
from ...kernels.evolution import filter as filters
from ...kernels.evolution import ga, poll
from ...methods.auto import Auto
from ...methods.base import Method
from ...methods.ga import GA
from ...methods.pattern import PatternSearch
from ...methods.penalty import Penalised
from ...methods.sqp import SQP
from ...search.host import Array, HostSearch, absent
from ...search.search import Steps

Twin = Callable[[Any, Any, HostSearch], Steps[Any]]
"""Takes the method, its state and the search, and returns the next state."""

_PROPOSAL_PASSES = 3  # proposing a coordinate takes about as long as that many passes over it


def twin_of(method: Method) -> Twin:
    if type(method) is Auto:
        from .auto import step_auto

        return step_auto
    steps: dict[type, Twin] = {
        SQP: SQP.step_on_host,
        GA: _step_ga,
        PatternSearch: _step_pattern,
    }
    return steps[type(method)]


def _evaluate(method: Method, points: Array, search: HostSearch) -> Steps[tuple[tuple[Array, Array, Array], Array]]:
    """The points with their keys under the method's penalty and their violations; and their f."""
    outputs, keys = yield from search.evaluate(points)
    violation = keys[1]
    if isinstance(method, Penalised) and method.penalty == "sfp":
        plain, keys = keys, np.empty_like(keys)
        ranking.penalise(plain, outputs, method.penalty_coefficient, keys)
    return (points, keys, violation), outputs[0]


def _offer(
    entries: Any, offered: tuple[Array, ...], violation: Array, limit: float, upkeep: bool, search: HostSearch
) -> Array:
    """Offer points with their f and G to the filters. Returns which of them changed, (runs, 1)."""
    changed = np.empty((search.runs, 1), np.bool_)
    arguments = search.status, tuple(entries), offered, violation, limit, upkeep, changed
    search.over_runs(filters.update_filters, _PROPOSAL_PASSES * violation.size, *arguments)
    return changed


def _step_ga(method: GA, state: Any, search: HostSearch) -> Steps[Any]:
    (size, runs, count), is_sfp = state.points.shape, method.penalty == "sfp"
    breeding = ga.Breeding(is_sfp, *(getattr(method, name) for name in ga.Breeding._fields[1:]))
    children = np.empty((size, runs, count - method.elites), state.points.dtype)
    arguments = search.status, search.stream, breeding, search.sides, tuple(state), children
    search.over_runs(ga.breed, 2 * _PROPOSAL_PASSES * children.size, *arguments)
    evaluated, _ = yield from _evaluate(method, children, search)
    ga.succeed(search.status, is_sfp, tuple(state), evaluated[:2])
    return state


def _step_pattern(method: PatternSearch, state: Any, search: HostSearch) -> Steps[Any]:
    (size, runs, _), status = state.centre.shape, search.status
    polled = np.empty((size, runs, 2 * size), state.centre.dtype)
    integer = np.zeros((size, 1, 1), np.bool_) if search.box.integer is None else search.box.integer
    poll.propose_mesh_poll(search.sides, integer, state.centre, state.mesh, method.mesh_size or 0.0, polled)
    evaluated, fun = yield from _evaluate(method, search.snap(polled), search)
    points, keys, violation = evaluated
    factors = method.mesh_expansion, method.mesh_contraction
    if state.filter is not None:
        found = _offer(state.filter, (points, fun, violation), violation, method.limit, True, search)
        incumbent = state.centre, state.keys, state.mesh, state.second_turn
        poll.follow_filter(status, incumbent, tuple(state.filter), keys, found, factors)
        return state
    found, centre = np.empty((runs, 1), np.bool_), (state.centre, state.keys, absent(polled.dtype, 2))
    poll.accept_mesh_poll(status, centre, evaluated, state.surplus, found)
    np.multiply(state.mesh, np.where(found, *factors).astype(polled.dtype), out=state.mesh, where=status == 0)
    return state
