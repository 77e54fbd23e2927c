"""What `auto` keeps for each run."""

from typing import Any, NamedTuple

from .shade import Swarm

Table = Any  # a tensor between generations, and an array while kernels work on it


class Local(NamedTuple):
    """The local searches, each tensor (runs, -) and on the CPU. `kernels.local.state` says what the first four hold.

    `optima` is a copy of the run's table of them, and `verdict` (runs, 1) a `Verdict`. `seen` is empty unless all
    variables are integers; see `kernels.novelty`.
    """

    runs: Table
    searches: Table
    kept: Table
    shared: Table
    optima: Table
    verdict: Table
    seen: Table


class AutoState(NamedTuple):
    swarm: Swarm
    local: Local | None
