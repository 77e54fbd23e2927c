"""A recent state on the host, from which the CPU can go on if a kernel's fault takes the GPU's memory with it."""

from dataclasses import replace

from ...support.clock import working_time
from ...support.tensors import on_host
from ..state import SolveState

_LEAST_INTERVAL_SECONDS = 1.0
_INTERVAL_PER_COPYING = 50  # so that copying takes at most that part of the time
_OTHER_PARTS = ("live", "rng_keys", "instances", "method_state", "retired", "references", "populations")


def state_on_host(state: SolveState, earlier: SolveState | None = None) -> SolveState:
    """The samples that an `earlier` copy has are not copied again."""
    known = earlier.samples if earlier else {}
    samples = {number: known.get(number) or on_host(sample) for number, sample in state.samples.items()}
    return replace(state, samples=samples, **{name: on_host(getattr(state, name)) for name in _OTHER_PARTS})


class HostCopy:
    """Its `state` is None until there is work that would take long to do again."""

    def __init__(self) -> None:
        self.state: SolveState | None = None
        self._due_at = working_time() + _LEAST_INTERVAL_SECONDS

    def update(self, state: SolveState, is_precious: bool) -> None:
        if (began := working_time()) >= self._due_at or is_precious:
            self.state = state_on_host(state, self.state)
            now = working_time()
            self._due_at = now + max(_LEAST_INTERVAL_SECONDS, _INTERVAL_PER_COPYING * (now - began))
