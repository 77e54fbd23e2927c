"""Each built-in method's twin. The short ones are here, and DE's and `auto`'s have files of their own.

The states are those of the definitions, with NumPy arrays for tensors.
"""

from typing import Any

import numpy as np

from ...kernels import ranking
from ...kernels.evolution import filter as filters
from ...kernels.evolution import ga, poll
from ...methods.auto import Auto
from ...methods.base import Method
from ...methods.de import DE, DEC
from ...methods.ga import GA
from ...methods.pattern import PatternSearch
from ...methods.penalty import Penalised
from ...methods.sqp import SQP
from ...search.host import Array, HostSearch, absent
from ...search.search import Steps
from .auto import step_auto
from .block import RunBlock
from .de import DEBlock
from .stepwise import stepping_by

_PROPOSAL_PASSES = 3  # proposing a coordinate takes about as long as that many passes over it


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


TWINS: dict[type[Method], type[RunBlock]] = {
    DE: DEBlock,
    DEC: DEBlock,
    GA: stepping_by(_step_ga),
    PatternSearch: stepping_by(_step_pattern),
    Auto: stepping_by(step_auto),
    SQP: stepping_by(SQP.step_on_host),
}
