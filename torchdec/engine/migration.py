"""Bringing a checkpoint of format 1 up to date.

Only `auto` differs. Its DE, its best points and its counts go on as they were. Its local searches had another form, so
they start afresh, the first of them from the best point.
"""

from dataclasses import replace

from ..methods import Auto
from ..search.search import Rules, Search
from ..support import storage
from .setup import Setup
from .state import SolveState


def without_outdated(contents: storage.Contents) -> storage.Contents:
    tensors, details = contents
    if "state.local.lanes.x" in tensors:
        tensors = {name: tensor for name, tensor in tensors.items() if not name.startswith("state.local.")}
    return tensors, details


def upgraded(state: SolveState, setup: Setup, rules: Rules) -> SolveState:
    method, auto = setup.method, state.method_state
    if not isinstance(method, Auto) or not method.local_search or auto is None or auto.local is not None:
        return state
    auto = method.with_local_search(auto.swarm, Search(rules, state.instances, state.keys, state.live.record, 0))
    assert auto.local
    none_found = auto.local.optima[:1].to(setup.dtype).to(setup.device)
    live, retired = (
        ledger and ledger._replace(optima=none_found.repeat(len(ledger.run), 1))
        for ledger in (state.live, state.retired)
    )
    assert live
    return replace(state, method_state=auto, live=live, retired=retired)
