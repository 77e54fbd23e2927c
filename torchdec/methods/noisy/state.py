"""What the runs of the regression search keep between generations. It needs no SciPy, unlike the rest."""

from typing import NamedTuple

from torch import Tensor

from ...search.ledger import Uncertainty

SURELY = 2.0
"""Standard errors by which a mean must lie below a target to reach it, or above a limit to violate it."""


def shown_designs(size: int) -> int:
    return 2 * size + 8


class RunRows(NamedTuple):
    """On the CPU, with a row for each run.

    `designs` (n + 2 + 3 m, runs, C) are points and their tallies, of which a run uses the first `filled`. A `region` is
    its centre and then its shape, padded. `fresh` are tallies and `expected` is a scatter, both flattened. The
    `counters` are the other fields of a `RegressionRun`.
    """

    designs: Tensor
    filled: Tensor
    region: Tensor
    answer: Tensor
    fresh: Tensor
    expected: Tensor
    counters: Tensor
    status: Tensor


class RegressionState(NamedTuple):
    """The `population` (n, runs, N) is for display: each run's latest designs."""

    population: Tensor
    uncertainty: Uncertainty
    rows: RunRows
