"""What `auto` keeps for each run."""

from typing import NamedTuple

from ..local_state import Local, Table
from .shade import Population


class AutoState(NamedTuple):
    """All but the population are on the CPU, and None without local search.

    `optima` (runs, -) is a copy of each run's table of them. `seen` is empty unless all variables are integers; see
    `kernels.evolution.novelty`.
    """

    de: Population
    local: Local | None = None
    optima: Table | None = None
    seen: Table | None = None
