"""What `auto` keeps for each run."""

from typing import NamedTuple

from torch import Tensor

from .shade import Swarm


class Local(NamedTuple):
    """The local searches, each tensor (runs, -) and on the CPU. `kernels.local.state` says what the first four hold.

    `optima` is a copy of the run's table of them, and `verdict` (runs, 1) a `Verdict`. `seen` is empty unless all
    variables are integers; see `kernels.local.novelty`.
    """

    runs: Tensor
    searches: Tensor
    kept: Tensor
    shared: Tensor
    optima: Tensor
    verdict: Tensor
    seen: Tensor


class AutoState(NamedTuple):
    swarm: Swarm
    local: Local | None
