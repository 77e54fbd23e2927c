"""Replaying a tape: its values over blocks of points. `tape.tape` has its layout."""

import functools
from typing import Any

import numpy as np
from numba import from_dtype, types

from ..compiler.branchless import greater, lesser
from ..compiler.jit import Array, address_of, helper, inlined, unmanaged_kernel
from ..compiler.linking import call_machine_code, callback
from ..compiler.packs import DOUBLE_WIDTH, WIDTH, absolute, bits, load, load_double, square_root, store, where
from ..compiler.vectors import Vector, after, part
from .elementary import exponential_row, logarithm_row, sine_row
from .opcodes import PACK, Op
from .operations import value_of

_BLOCK = 128  # points at a time: enough to hide the choice of operation, and few enough for the first cache
_LINE = 8  # numbers in a line of the cache
_STRIDE = _BLOCK + _LINE  # between registers; at a power of two they would compete for the same lines
_NEGATIVE_ZERO = -(2**63)  # its bits. It is the offset that changes nothing

Program = tuple[Array, Array, int]
"""Instructions (T, 5), their constants (T, 2), and the number of registers."""
Runnable = tuple[Array, Array, int, int, int, int]
"""A `Program`; the addresses of its compiled values and slopes, or zeros; and how many params those values read."""
Callee = tuple[int, Runnable, int]
"""The `address` of `replay`, what it is to run, and the length of the room that it needs."""


def signature(real: Any) -> tuple[Any, ...]:
    """Of `replay`, for points of this Numba type."""
    program, rows = types.Tuple([types.uint32[:, ::1], types.float64[:, ::1], *[types.intp] * 4]), real[:, :, ::1]
    params, owners = types.float64[:, ::1], types.int64[::1]
    return types.intp, types.intp, types.int64[:, ::1], program, rows, params, owners, rows, types.float64[::1]


@functools.cache
def address(dtype: np.dtype[Any]) -> int:
    return address_of(replay, *signature(from_dtype(dtype)))


def room_for(register_count: int, compiled_room: int = 0) -> int:
    """The length of the `room` that `replay` needs."""
    return max(register_count * _STRIDE, compiled_room) + _LINE


@unmanaged_kernel
def replay(
    first: int,
    end: int,
    status: Array,
    program: Runnable,
    points: Array,
    params: Array,
    owners: Array,
    outputs: Array,
    room: Array,
) -> None:
    """Fill `outputs` (m, rows, P) at `points` (n, rows, P). Each row has the `params` (runs, p) of its owner (rows,).

    Rows whose owner's status is not zero may be passed over.
    """
    count, registers = points.shape[2], part(room, int(-np.intp(room.ctypes.data)) // 8 % _LINE, len(room))
    if program[3] and (end - first) * count >= PACK:
        _run_compiled(first, end, status, program, points, params, owners, outputs, registers)
        return
    length = points.shape[1] * count
    columns = points.reshape(len(points), length), outputs.reshape(len(outputs), length)
    for start in range(first * count, end * count, _BLOCK):
        used, is_wanted = lesser(_BLOCK, end * count - start), False
        for row in range(start // count, (start + used - 1) // count + 1):
            is_wanted |= status[owners[row], 0] == 0
        if is_wanted:
            _run_block(program[0], program[1], registers, columns[0], columns[1], start, used, params, owners, count)


@inlined
def _run_compiled(
    row: int,
    end_row: int,
    status: Array,
    program: Runnable,
    points: Array,
    params: Array,
    owners: Array,
    outputs: Array,
    room: Vector,
) -> None:
    """The rest of a row at a time, or where that is short a pack, each of whose points has params of its own."""
    _, rows, count = points.shape
    start, end, column = row * count, end_row * count, 0
    while start < end:
        if start > end - PACK:
            start = end - PACK
            row, column = divmod(start, count)
        length, is_wanted, lane = greater(PACK, count - column), False, 0
        while lane < length:
            is_wanted |= status[owners[row], 0] == 0
            taken = lesser(length - lane, count - column)
            for param in range(program[5]):
                for place in range(lane, lesser(lane + taken, PACK)):
                    room[param * PACK + place] = params[owners[row], param]
            lane, column = lane + taken, column + taken
            if column == count:
                row, column = row + 1, 0
        if is_wanted:
            arguments = points, outputs, start, length, rows * count, room, callback(_apply_for_compiled)
            call_machine_code(program[3], arguments)
        start += length


@helper
def _apply_for_compiled(op: int, length: int, rows: Vector) -> None:
    """The `rows` are the results, the first operands and the second ones."""
    _apply_elementary(op, rows, length, after(rows, length), after(rows, 2 * length))


@inlined
def _register(registers: Vector, number: int) -> Vector:
    return part(registers, number * _STRIDE, number * _STRIDE + _BLOCK)


@inlined
def _run_block(
    code: Array,
    constants: Array,
    registers: Vector,
    points: Array,
    outputs: Array,
    start: int,
    used: int,
    params: Array,
    owners: Array,
    count: int,
) -> None:
    """The registers are padded with the last point to whole double packs."""
    padded = (used + DOUBLE_WIDTH - 1) // DOUBLE_WIDTH * DOUBLE_WIDTH
    for line in range(len(code)):
        op, target, source = code[line, 0], code[line, 1], code[line, 2]
        result, a = _register(registers, target), _register(registers, source)
        if op == Op.OUTPUT:
            _copy_span(outputs[target], start, a, 0, used)
        elif op == Op.INPUT:
            store(result, padded - DOUBLE_WIDTH, points[source, start + used - 1])
            store(result, padded - WIDTH, points[source, start + used - 1])
            _copy_span(result, 0, points[source], start, used)
        elif op == Op.PARAM:
            last_row = (start + used - 1) // count
            for row in range(start // count, last_row + 1):
                row_end = padded if row == last_row else (row + 1) * count - start
                for place in range(greater(0, row * count - start), row_end):
                    result[place] = params[owners[row], source]
        else:
            b, c = _register(registers, code[line, 3]), _register(registers, code[line, 4])
            _apply(op, result, padded, a, b, c, constants[line, 0], constants[line, 1])


@inlined
def _copy_span(target: Vector, to: int, source: Vector, start: int, length: int) -> None:
    if length < WIDTH:
        for place in (0, length // 2, length - 1):
            target[to + place] = source[start + place]
        return
    for place in range(0, length - WIDTH, WIDTH):
        store(target, to + place, load(source, start + place))
    store(target, to + length - WIDTH, load(source, start + length - WIDTH))


@inlined
def _apply(op: int, result: Vector, length: int, a: Vector, b: Vector, c: Vector, scale: float, offset: float) -> None:
    """The common operations have a loop each, so that it uses vector instructions."""
    places, is_unshifted = range(0, length, DOUBLE_WIDTH), bits(offset) == _NEGATIVE_ZERO
    if op == Op.ADD and is_unshifted and scale == 1:
        for place in places:
            store(result, place, load_double(a, place) + load_double(b, place))
    elif op == Op.ADD and is_unshifted:
        for place in places:
            store(result, place, load_double(a, place) * scale + load_double(b, place))
    elif op == Op.MUL and is_unshifted and scale == 1:
        for place in places:
            store(result, place, load_double(a, place) * load_double(b, place))
    elif op == Op.AFFINE:
        for place in places:
            store(result, place, load_double(a, place) * scale + offset)
    elif op == Op.MUL:
        for place in places:
            store(result, place, (load_double(a, place) * scale + offset) * load_double(b, place))
    elif op == Op.ADD:
        for place in places:
            store(result, place, (load_double(a, place) * scale + offset) + load_double(b, place))
    elif op == Op.SUB:
        for place in places:
            store(result, place, (load_double(a, place) * scale + offset) - load_double(b, place))
    elif op == Op.SQUARE:
        for place in places:
            shifted = load_double(a, place) * scale + offset
            store(result, place, shifted * shifted)
    elif op == Op.DIV:
        for place in places:
            store(result, place, load_double(a, place) / load_double(b, place))
    elif op == Op.CONSTANT:
        for place in range(0, length, WIDTH):
            store(result, place, offset)
    elif op == Op.SQRT:
        for place in places:
            store(result, place, square_root(load_double(a, place)))
    elif op == Op.ABS:
        for place in places:
            store(result, place, absolute(load_double(a, place)))
    elif op == Op.MIN:
        for place in places:
            one, other = load_double(a, place), load_double(b, place)
            store(result, place, where((one < other) | (one != one), one, other))
    elif op == Op.MAX:
        for place in places:
            one, other = load_double(a, place), load_double(b, place)
            store(result, place, where((one > other) | (one != one), one, other))
    elif op == Op.LESS:
        for place in places:
            store(result, place, where(load_double(a, place) < load_double(b, place), 1.0, 0.0))
    elif op == Op.WHERE:
        for place in places:
            store(result, place, where(load_double(a, place) != 0, load_double(b, place), load_double(c, place)))
    else:
        _apply_elementary(op, result, length, a, b)


@helper
def _apply_elementary(op: int, result: Vector, length: int, a: Vector, b: Vector) -> None:
    if op == Op.SIN or op == Op.COS:
        sine_row(result, a, length, op == Op.COS)
    elif op == Op.EXP:
        exponential_row(result, a, length)
    elif op == Op.LOG:
        logarithm_row(result, a, length)
    else:
        for place in range(length):
            result[place] = value_of(op, a[place], b[place])
