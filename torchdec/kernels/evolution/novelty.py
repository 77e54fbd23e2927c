"""Keeping DE from paying again for a point that it has had, where all variables are integers.

Without it, four in ten of its trials are repeats. Each run remembers a short hash of its recent points.
"""

import numpy as np
from numpy import uint64

from ..compiler.branchless import Number, clip
from ..compiler.jit import Array, helper, kernel

REMEMBERED = 1 << 16  # bytes, which is about one for each point of a default budget
_TRIES = 12  # enough to leave a neighbourhood that a converged population has used up
_CHANGED_VARIABLES = 4  # on average in a try, a third of which draw a step of zero


@helper
def _mix(word: uint64, value: Number) -> uint64:
    word = (word ^ uint64(value)) * uint64(0x9E3779B97F4A7C15)
    return word ^ (word >> uint64(29))


@kernel
def avoid_repeats(seen: Array, generation: int, lower: Array, upper: Array, trials: Array) -> None:
    """Move each of the `trials` (n, runs, N) that is in its run's table `seen` (runs, REMEMBERED) to a neighbour."""
    size, runs, count = trials.shape
    for run in range(runs):
        own_box = run if lower.shape[1] > 1 else 0
        for member in range(count):
            for attempt in range(_TRIES + 1):
                word = uint64(1)
                for i in range(size):
                    word = _mix(word, np.int64(np.rint(trials[i, run, member])))
                slot, tag = word % uint64(REMEMBERED), np.uint8(word >> uint64(56) | uint64(1))
                if seen[run, slot] != tag or attempt == _TRIES:
                    seen[run, slot] = tag
                    break
                word = _mix(_mix(word, generation), member * _TRIES + attempt)
                for i in range(size):
                    word = _mix(word, i)
                    if (word >> uint64(8)) % uint64(size) < _CHANGED_VARIABLES:
                        moved = trials[i, run, member] + float((word >> uint64(40)) % uint64(3)) - 1
                        trials[i, run, member] = clip(moved, lower[i, own_box, 0], upper[i, own_box, 0])
