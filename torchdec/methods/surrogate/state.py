"""What the runs keep between generations, and how large that is. It needs no SciPy, unlike the rest."""

from typing import NamedTuple

from torch import Tensor

# So many random points, that a function which fails in much of the box, or at the user's start, likely returns at one.
_FEWEST, _FEWEST_BESIDE_A_START = 8, 5
_CAPACITY, _CAPACITY_PER_VARIABLE = 2000, 40


def design_size(variables: int, starts: int = 0) -> int:
    """The first points: enough for models with squares; or for linear ones, around a design that the user gave."""
    return max(1 + variables + _FEWEST_BESIDE_A_START, starts) if starts else max(2 * variables + 1, _FEWEST)


def capacity(size: int) -> int:
    """The points that an archive holds."""
    return _CAPACITY + _CAPACITY_PER_VARIABLE * size


class Memory(NamedTuple):
    """On the CPU. A run uses the first `filled` of its `Entries`, which are (n, runs, C), (m, runs, C) and (runs, C).

    The fields of a `Region` and the rest are (runs, 1), but `misses` is (runs, m). A run ends with its `status`.
    """

    points: Tensor
    outputs: Tensor
    is_start: Tensor
    last_radius: Tensor
    filled: Tensor
    centre: Tensor
    radius: Tensor
    penalty: Tensor
    idle: Tensor
    infeasible_for: Tensor
    misses: Tensor
    turn: Tensor
    answer: Tensor
    status: Tensor


class SurrogateState(NamedTuple):
    """The `population` (n, runs, N) is for display: each run's best points.

    `answers` (runs, n + m) are x, f, g and h. They are None unless they may differ from the best points on record.
    """

    population: Tensor
    memory: Memory
    answers: Tensor | None = None
