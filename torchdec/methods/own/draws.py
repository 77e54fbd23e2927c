"""An `Algorithm`'s random numbers, by SplitMix64 (Steele, Lea and Flood, 2014).

A run's key and the generation give a seed for each call in turn, and a call takes the start of that seed's stream.
"""

import numpy as np
import torch
from torch import Tensor

from ...search.rng import splitmix
from ...support.threads import over_runs

_GOLDEN, _FIRST_FACTOR, _SECOND_FACTOR = (
    each - 2**64 for each in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_BITS = {torch.float64: 52, torch.float32: 23}  # so that the middle of each step is exact, and never 0 or 1
_SEEDS_AT_ONCE = 8
_SECONDS_PER_NUMBER = 1.5e-9


class SplitMixDraws:
    def __init__(self, rng_keys: Tensor, generation: int, uses_kernel: bool) -> None:
        words = np.ascontiguousarray(rng_keys.cpu().numpy()[..., 0].T).view(np.uint64)[:, 0]
        self._key, self._calls = splitmix(splitmix(words) + np.uint64(generation)), 0
        self._device, self._uses_kernel = rng_keys.device, uses_kernel

    def _next_seeds(self) -> np.ndarray:
        """(runs,). Those of several calls are made together, since NumPy's cost is in its calls."""
        if not (place := self._calls % _SEEDS_AT_ONCE):
            calls = np.arange(self._calls, self._calls + _SEEDS_AT_ONCE, dtype=np.uint64)[:, None]
            self._seeds = splitmix(self._key + calls * np.uint64(_GOLDEN + 2**64)).view(np.int64)
        self._calls += 1
        seeds: np.ndarray = self._seeds[place]
        return seeds

    def uniform(self, count: int, dtype: torch.dtype) -> Tensor:
        """On (0, 1), as (runs, count)."""
        seeds, bits = self._next_seeds(), _BITS[dtype]
        if self._uses_kernel:
            from ...kernels.evolution.splitmix import fill_uniform  # it loads Numba

            numbers = torch.empty(len(seeds), count, dtype=dtype, device="cpu")
            seconds = numbers.numel() * _SECONDS_PER_NUMBER
            over_runs(fill_uniform, len(seeds), seconds, torch.get_num_threads(), seeds, bits, numbers.numpy())
            return numbers
        steps = torch.arange(1, count + 1, device=self._device) * _GOLDEN
        words = torch.from_numpy(seeds).to(self._device)[:, None] + steps
        words = (words ^ _shifted(words, 30)) * _FIRST_FACTOR
        words = (words ^ _shifted(words, 27)) * _SECOND_FACTOR
        return (_shifted(words ^ _shifted(words, 31), 64 - bits).to(dtype) + 0.5) * 2.0**-bits


def _shifted(words: Tensor, places: int) -> Tensor:
    """As if they had no sign."""
    return (words >> places) & ((1 << 64 - places) - 1)
