"""Taking a noisy solve from its first stage to its last."""

from dataclasses import replace

from ..backends.state import SolveState
from ..search.ledger import Ledger
from ..search.search import Search
from .prepared import Prepared


def last_stage(prepared: Prepared, state: SolveState) -> tuple[Prepared, SolveState]:
    """With all runs live again, however the first stage ended for each."""
    prepared = replace(prepared, setup=prepared.setup.in_stage(is_last=True))
    setup, before, rules = prepared.setup, state.standing, prepared.workload.rules()
    search = Search(rules, prepared.instances, prepared.rng_keys, before.record, state.generation)
    method_state = setup.method.take_over(search, before)
    waited = state.generation - before.generations
    ledger = Ledger.open(setup.runs, setup.dtype, setup.device)._replace(
        record=search.record,
        generations=before.generations + waited,
        uncertainty=setup.method.observe(method_state, search.record, state.generation, rules).uncertainty,
        waited=waited,
        idle_for=None if before.idle_for is None else 0 * before.idle_for,
    )
    return prepared, replace(
        state,
        live=ledger,
        retired=None,
        rng_keys=prepared.rng_keys,
        instances=prepared.instances,
        method_state=method_state,
        over=False,
        lingering=False,
    )
