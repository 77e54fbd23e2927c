"""The twin of `methods.own.draws`."""

import numpy as np

from ..compiler.jit import Array, kernel


@kernel
def fill_uniform(first: int, end: int, seeds: Array, bits: int, numbers: Array) -> None:
    """Each row of `numbers` (runs, k) is the start of the SplitMix64 stream of its seed, as that many `bits`."""
    shift, step = np.uint64(64 - bits), 2.0**-bits
    for run in range(first, end):
        row, seed = numbers[run], np.uint64(seeds[run])
        for place in range(len(row)):
            word = seed + np.uint64(place + 1) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            row[place] = (np.int64((word ^ (word >> np.uint64(31))) >> shift) + 0.5) * step
