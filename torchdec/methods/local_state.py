"""What a method with local searches keeps for each run. It needs no Numba, unlike `lanes.py`."""

from typing import Any, NamedTuple

Table = Any  # a tensor between generations, and an array while kernels work on it


class Local(NamedTuple):
    """Each is (runs, -) and on the CPU. `run` and `kept` hold the bits of the rows of `kernels.multistart.lane`.

    `status` is the code that a run should end with, and `answer` is for the `Ledger`.
    """

    run: Table
    kept: Table
    status: Table
    answer: Table
