"""Bringing a checkpoint of an earlier format up to date.

Since formats 1 and 2, two names have changed, and otherwise only `auto` differs. Its best points, its optima and its
counts go on as they were, and so does its DE, though on today's plan of cycles. Its local searches had another form, so
they start afresh, the first of them from the best point.

Format 3 has none of the judge's verdicts. Runs that have ended keep their answers, and the others are judged anew;
see `methods.stored_lanes`.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..backends.state import SolveState
from ..methods import Method
from ..search.search import Rules, Search
from ..support import storage

_RENAMED = {".quiet": ".stalled_for", "state.swarm.": "state.de."}
_OUTDATED_LANES = "state.local.lanes.x", "state.local.searches"  # of formats 1 and 2
_ANSWERS = "live.answer", "retired.answer", "state.local.answer"


def without_outdated(contents: storage.Contents) -> storage.Contents:
    tensors, details = contents
    for then, now in _RENAMED.items():
        tensors = {name.replace(then, now): tensor for name, tensor in tensors.items()}
    if any(name in tensors for name in _OUTDATED_LANES):
        tensors = {name: tensor for name, tensor in tensors.items() if not name.startswith("state.local.")}
    return tensors, details


def with_verdicts(tensors: dict[str, Tensor], rules: Rules) -> dict[str, Tensor]:
    """Those of format 3, with room for what the judge says."""
    rows = rules.output_count - 1
    answers = tensors.keys() & _ANSWERS
    return tensors | {name: torch.nn.functional.pad(tensors[name], (0, rows), value=math.nan) for name in answers}


def upgraded(state: SolveState, method: Method, rules: Rules) -> SolveState:
    if state.method_state is None:
        return state
    search = Search(rules, state.instances, state.rng_keys, state.live.record, state.generation)
    ledgers = [state.live, state.retired] if state.retired else [state.live]
    method_state, (live, *retired) = method.upgraded(state.method_state, search, ledgers)
    return replace(state, method_state=method_state, live=live, retired=retired[0] if retired else None)
