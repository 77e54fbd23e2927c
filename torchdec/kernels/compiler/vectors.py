"""Vectors without a length: bare pointers into a row of floats, which compile several times as fast as arrays do.

With Numba's bounds checks on they are arrays after all, so that the tests check every index.
"""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, overload

from .branchless import greater
from .jit import helper, inlined, reordered

Vector = Any


@intrinsic
def _address(context: Any, vector: Any, start: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(vector, types.Array)
        data = context.make_array(vector)(context, builder, args[0]).data if is_array else args[0]
        return builder.gep(data, [args[1]])

    return types.CPointer(types.float64)(vector, types.intp), build


def part(vector: Vector, start: int, end: int) -> Vector:
    return vector[start:end]


@overload(part, jit_options={"forceinline": True})
def _part(vector, start, end):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambda's
    if numba.config.BOUNDSCHECK:
        return lambda vector, start, end: vector[start:end]
    return lambda vector, start, end: _address(vector, start)


@inlined
def after(pointer: Vector, start: int) -> Vector:
    """The rest of a row that came from machine code, and so has no length even with bounds checks on."""
    return _address(pointer, start)


@inlined
def row(matrix: Vector, index: int, length: int) -> Vector:
    """Of a matrix that is laid out row after row."""
    return part(matrix, index * length, (index + 1) * length)


@helper
def copy(target: Vector, source: Vector, length: int) -> None:
    for place in range(length):
        target[place] = source[place]


@helper
def fill(target: Vector, value: float, length: int) -> None:
    for place in range(length):
        target[place] = value


@helper
def add_multiple(target: Vector, factor: float, source: Vector, length: int) -> None:
    for place in range(length):
        target[place] += factor * source[place]


@reordered
def dot(one: Vector, other: Vector, length: int) -> float:
    total = 0.0
    for place in range(length):
        total += one[place] * other[place]
    return total


@helper
def largest(vector: Vector, length: int) -> float:
    """The largest size of an entry."""
    size = 0.0
    for place in range(length):
        size = greater(size, abs(vector[place]))
    return size
