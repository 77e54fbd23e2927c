"""The random numbers of a noisy problem: a seed for each call of a black box, and torch's generators for the rest."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..problem.one_point import SEED_BITS
from ..support.tensors import places_in_groups
from .rng import splitmix

Array = np.ndarray[Any, Any]

_MASK = np.uint64(2**SEED_BITS - 1)
_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39, 0x7FEB352D, 0x21F0AAAD)  # odd, so that each round is a bijection
_TWISTER_WORDS = slice(3, 3 + 624)  # in the state of torch's CPU generator, read as 64-bit words


class CallSeeds:
    """For the live runs with these `rng_keys` (2, runs, 1), which have made so many `evaluations` (runs, 1).

    A run's calls are numbered, and its key turns each number into a seed of its own. The `known_digest` changes
    the keys, or a solve would repeat the very calls that it knows, and take them for new evidence.
    """

    def __init__(self, rng_keys: Tensor, evaluations: Tensor, known_digest: int = 0) -> None:
        low, high = rng_keys[..., 0].cpu().numpy().astype(np.uint32).astype(np.uint64)
        self._keys = (high << np.uint64(32) | low) ^ np.uint64(known_digest)
        self._counts = evaluations[:, 0].cpu().numpy().copy()
        self._numbers: Array | None = None

    @contextmanager
    def numbered(self, numbers: Array) -> Iterator[None]:
        """The k points of the `evaluate_each` inside take these int64 numbers (k,), which are in [0, 2^31)."""
        assert not (numbers >> SEED_BITS).any(), "there are no more numbers than seeds"
        self._numbers = numbers
        try:
            yield
        finally:
            self._numbers = None

    def take(self, owners: Array) -> Array:
        """int64 seeds (k,) for the next calls, of the runs at `owners` (k,). Those that are `numbered` count too."""
        order = owners.argsort(kind="stable")
        earlier = np.empty_like(order)
        earlier[order] = places_in_groups(owners[order])
        numbers = self._counts[owners] + earlier if self._numbers is None else self._numbers
        assert numbers.shape == owners.shape, "each point needs a number"
        self._counts += np.bincount(owners, minlength=len(self._counts))
        return _permuted(numbers, self._keys[owners])


def _permuted(numbers: Array, keys: Array) -> Array:
    """For each key a bijection of [0, 2^31), since every step can be undone."""
    words = numbers.astype(np.uint64)
    for multiplier in _MULTIPLIERS:
        keys = splitmix(keys)
        words = (words + keys) * np.uint64(multiplier) & _MASK
        words ^= words >> np.uint64(SEED_BITS // 2)
    return words.astype(np.int64)


@contextmanager
def seeded_torch(device: torch.device, *position: int) -> Iterator[None]:
    """Inside, torch's global generators give the random numbers of this `position`. The user's go on afterwards."""
    key = np.frombuffer(hashlib.sha256(repr(position).encode()).digest(), np.uint64, count=1)
    generators = [torch.default_generator, *torch.cuda.default_generators]
    words = splitmix(key + np.arange(_TWISTER_WORDS.stop, dtype=np.uint64))
    with ExitStack() as restoring:
        for generator, seed in zip(generators, words[::-1].tolist(), strict=False):
            restoring.callback(generator.set_state, generator.get_state())
            generator.manual_seed(seed)
        if device.type == "mps":
            restoring.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
            torch.mps.manual_seed(int(words[0]))
        # The CPU's generator keeps only 32 bits of a seed, which two generations of a long solve would share.
        state = torch.default_generator.get_state()
        state.numpy().view(np.uint64)[_TWISTER_WORDS] = words[_TWISTER_WORDS] >> np.uint64(32)
        torch.default_generator.set_state(state)
        yield
