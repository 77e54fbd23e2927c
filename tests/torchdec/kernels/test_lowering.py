"""The shorter code for ranges, indices and calls means what Python does."""

import numba
import numpy as np
import pytest

from torchdec.kernels.compiler.jit import helper
from torchdec.kernels.compiler.pipeline import KernelCompiler


@numba.njit(pipeline_class=KernelCompiler)
def visited(start, stop, step):
    total = 0
    for value in range(start, stop, step):
        total = 7 * total + value + 1
    return total


@pytest.mark.parametrize("limits", [(0, 5, 1), (3, 3, 1), (5, 0, 1), (0, 9, 4), (4, -1, -1), (0, 4, -1), (8, 0, -4)])
def test_a_range_has_python_s_values(limits):
    assert visited(*limits) == visited.py_func(*limits)


@numba.njit(pipeline_class=KernelCompiler)
def marked(block, first, second, third):
    row = block[first, second]
    row[third] = block[-1, 0, third] + len(row) + block[first].size + 0.5
    block[first, np.uint32(1), -1] += 100
    return block


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
@pytest.mark.parametrize("place", [(0, 2, 3), (1, 0, 0), (-2, -1, -4)])
def test_indices_count_as_numpy_s_do(place, dtype):
    block = np.arange(24, dtype=dtype).reshape(2, 3, 4)
    np.testing.assert_array_equal(marked(block.copy(), *place), marked.py_func(block.copy(), *place))


@helper
def refusing(value):
    if value < 0:
        raise ValueError("negative")
    return value + 1


def test_a_helper_s_error_reaches_python():
    doubled = numba.njit(pipeline_class=KernelCompiler)(lambda value: 2 * refusing(value))
    assert doubled(1) == 4
    with pytest.raises(ValueError, match="negative"):
        doubled(-1)
