"""Counter-based random numbers: each is a function of (seed, run, generation, purpose, row, member).

A generation needs a table of numbers per run, one row for each coordinate or choice and one column for each
member. Hashing every entry would cost more than the search itself, so only the rows and the columns are hashed,
to odd 32-bit words, and an entry is their product modulo 2^32 (multiply-shift hashing; Dietzfelbinger et al.,
1997). Every row and every column is then independent and uniform, and the words are new in each generation.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

WORD = 2.0**32
_NARROW_RANGE = 2047  # up to here an index takes 20 random bits, whose product with the limit fits 32


def splitmix(values: np.ndarray) -> np.ndarray:
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: np.ndarray = values ^ (values >> np.uint64(31))
    return mixed


def run_keys(seed: int, first_run: int, runs: int, symmetric: bool = False) -> Tensor:
    """Two int32 key words for each run, as (2, runs, 1). The first is odd.

    A sum is the same for run r of seed s as for run s of seed r, so it is complemented where the run is the larger.
    Work stored before format 4 was begun without that, and goes on with `symmetric` keys.
    """
    seeds, numbers = np.array([seed], dtype=np.uint64), np.arange(first_run, first_run + runs, dtype=np.uint64)
    sums = splitmix(seeds) + splitmix(numbers)
    keys = splitmix(sums if symmetric else np.where(numbers > seeds, ~sums, sums))
    words = np.stack([keys | np.uint64(1), keys >> np.uint64(32)]).astype(np.uint32).view(np.int32)
    return torch.from_numpy(words).unsqueeze(-1)


def _counter(generation: int, purpose: int) -> int:
    counter = (generation * 8 + purpose + 1) * 0x9E3779B1 & 0x7FFFFFFF
    counter = (counter ^ counter >> 15) * 0x2C1B3C6D & 0x7FFFFFFF
    return 2 * (counter ^ counter >> 13) - 2**31


class Stream(NamedTuple):
    """The keys of one generation and purpose: two int32 words per run, each (runs, 1)."""

    stride: Tensor
    mask: Tensor

    @classmethod
    def at(cls, keys: Tensor, generation: int, purpose: int) -> "Stream":
        stride, mask = keys.unbind()
        return cls(stride ^ _counter(generation, purpose), mask)


class Draws:
    """A table of `rows` random rows for `members` members of each run. Every call uses up the next rows."""

    def __init__(self, stream: Stream, rows: int, members: int, dtype: torch.dtype) -> None:
        slots = torch.arange(1, 2 * (rows + members), 2, dtype=torch.int32, device=stream.mask.device)
        words = ((stream.stride * slots) ^ stream.mask) * 0x7FEB352D
        words = (words ^ ((words >> 15) & 0x1FFFF)) * 0x21F0AAAD
        words = (words ^ ((words >> 16) & 0xFFFF)) | 1
        self._rows, self._members = words[:, :rows].T[..., None].contiguous(), words[:, rows:]
        self._used = 0
        self._dtype = dtype

    def _next(self, count: int) -> Tensor:
        self._used += count
        if self._used > self._rows.shape[0]:
            raise IndexError("more rows were drawn than the table has")
        return self._rows[self._used - count : self._used]

    def signed(self, count: int) -> Tensor:
        """Uniform on (-WORD / 2, WORD / 2), as (count, runs, members)."""
        return (self._next(count) * self._members).to(self._dtype)

    def uniform(self, count: int) -> Tensor:
        """Uniform on (0, 1), as (count, runs, members). float32 may round to an end."""
        return self.signed(count) / WORD + 0.5

    def bell(self) -> Tensor:
        """Nearly standard normal, as (runs, members). Takes three rows."""
        return 2 * (self.uniform(3).sum(0) - 1.5)

    def chance(self, count: int, probability: float | Tensor) -> Tensor:
        """bool (count, runs, members), true with `probability`."""
        return self.signed(count) <= (probability - 0.5) * WORD

    def per_run(self) -> Tensor:
        """One number on (-1, 1) for each run, as (runs, 1)."""
        return self._next(1)[0].to(self._dtype) * (2 / WORD)

    def index(self, limit: int | Tensor) -> Tensor:
        """int64 (runs, members), uniform on 0 .. limit - 1. A limit for each run (runs, 1) is at most 2047."""
        products = (self._next(1)[0] * self._members).long()
        if isinstance(limit, Tensor) or limit <= _NARROW_RANGE:
            return ((products >> 12) & 0xFFFFF) * limit >> 20
        return (products + 2**31) * limit >> 32
