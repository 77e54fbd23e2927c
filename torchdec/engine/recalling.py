"""Giving a fresh solve the random numbers with which a black box's cache was filled, so that none is paid for twice."""

from dataclasses import replace

import torch
from torch import Tensor

from ..search.ledger import Ledger
from ..search.search import Search
from .prepared import Prepared
from .setup import Setup


def as_recalled(setup: Setup) -> Setup:
    """Begin the solve with its problem, which may know its seed and its keys."""
    problem = setup.problem
    setup = replace(setup, seed=problem.begin(setup.seed, setup.seed_is_open))
    as_then = setup.without_hand_over()
    if problem.was_begun_with_symmetric_keys(setup.seed, lambda: _telling_points(as_then)):
        return replace(as_then, symmetric_keys=True)
    return setup


def _telling_points(setup: Setup) -> Tensor:
    """Points (k, n) that the solve asks for early on with symmetric keys; none if today's keys give the same.

    The first that differs shows the keys. One of the first run shows the seed, since a later run may mirror another's.
    """
    none = torch.empty(0, setup.problem.size, device="cpu")
    if setup.method.has_own_loop or setup.problem.has_free_points:  # it cannot be asked, or asks for other points
        return none
    then, now = (_first_points(replace(setup, symmetric_keys=each)) for each in (True, False))
    count = min(then.shape[1], now.shape[1])  # an `Algorithm` may draw their number too
    differing = then[:, :count][(then[:, :count] != now[:, :count]).any(-1)]
    return torch.stack([then[0, -1], differing[0]]) if len(differing) else none


def _first_points(setup: Setup) -> Tensor:
    """As the function would get them, (runs, P, n) on the CPU. It is not called."""
    prepared, ledger = Prepared.as_stated(setup), Ledger.open(setup.runs, setup.dtype, setup.device)
    rules = prepared.workload.rules(asks_caller=True)
    search = Search(rules, prepared.instances, prepared.rng_keys, ledger.record, 0, prepared.starts)
    with torch.no_grad():
        return setup.problem.variables.decode(next(setup.method.start(search)).points).permute(1, 2, 0).cpu()
