"""Replaying a tape: its values over blocks of points, and its Jacobians at single ones. `tape.tape` has its layout."""

import math

import numpy as np

from .branchless import lesser
from .elementary import exponential_row, logarithm_row, sine_row
from .jit import Array, allocating, helper, inlined, kernel
from .opcodes import Op
from .operations import greatest, least, value_of, with_slopes

_BLOCK = 128  # points at a time: enough to hide the choice of operation, and few enough for the first cache
_LANES = 16  # a block is padded to a multiple of this, so that no loop ends in single steps

Program = tuple[Array, Array, int]
"""Instructions (T, 5), their constants (T, 2), and the number of registers."""


@kernel
def replay(
    first: int, end: int, status: Array, program: Program, points: Array, params: Array, owners: Array, outputs: Array
) -> None:
    """Fill `outputs` (m, rows, P) at `points` (n, rows, P). Each row has the `params` (runs, p) of its owner (rows,).

    Rows whose owner's status is not zero may be passed over.
    """
    replay_rows(first, end, status, program, make_registers(program), points, params, owners, outputs)


@allocating
def make_registers(program: Program) -> Array:
    return np.empty((program[2], _BLOCK + _LANES))  # not a power of two apart, or they would share lines of the cache


@helper
def replay_rows(
    first: int,
    end: int,
    status: Array,
    program: Program,
    registers: Array,
    points: Array,
    params: Array,
    owners: Array,
    outputs: Array,
) -> None:
    count = points.shape[2]
    flat_points = points.reshape(len(points), points.shape[1] * count)
    flat_outputs = outputs.reshape(len(outputs), points.shape[1] * count)
    for start in range(first * count, end * count, _BLOCK):
        used = lesser(_BLOCK, end * count - start)
        if _any_running(status, owners[start // count : (start + used - 1) // count + 1]):
            padded = (used + _LANES - 1) // _LANES * _LANES
            _run_block(
                program[0], program[1], registers, padded, flat_points, flat_outputs, start, used, params, owners, count
            )


@helper
def _any_running(status: Array, owners: Array) -> bool:
    for owner in owners:  # noqa: SIM110
        if status[owner, 0] == 0:
            return True
    return False


@helper
def _run_block(
    code: Array,
    constants: Array,
    registers: Array,
    padded: int,
    points: Array,
    outputs: Array,
    start: int,
    used: int,
    params: Array,
    owners: Array,
    count: int,
) -> None:
    for line in range(len(code)):
        op, target, source = code[line, 0], code[line, 1], code[line, 2]
        if op == Op.OUTPUT:
            _copy(outputs[target, start : start + used], registers[source])
            continue
        result = registers[target, :padded]
        if op == Op.INPUT:
            _copy(result[:used], points[source, start : start + used])
            for place in range(used, padded):
                result[place] = result[0]
        elif op == Op.PARAM:
            for place in range(padded):
                result[place] = params[owners[(start + lesser(place, used - 1)) // count], source]
        else:
            a, b, c = registers[source, :padded], registers[code[line, 3]], registers[code[line, 4]]
            _apply(op, result, a, b, c, constants[line, 0], constants[line, 1])


@helper
def _copy(target: Array, source: Array) -> None:
    for place in range(len(target)):
        target[place] = source[place]


@inlined
def _apply(op: int, result: Array, a: Array, b: Array, c: Array, scale: float, offset: float) -> None:
    """The common operations have a loop each, so that it uses vector instructions."""
    places = range(len(result))
    if op == Op.AFFINE:
        for place in places:
            result[place] = a[place] * scale + offset
    elif op == Op.MUL:
        for place in places:
            result[place] = (a[place] * scale + offset) * b[place]
    elif op == Op.ADD:
        for place in places:
            result[place] = (a[place] * scale + offset) + b[place]
    elif op == Op.SUB:
        for place in places:
            result[place] = (a[place] * scale + offset) - b[place]
    elif op == Op.SQUARE:
        for place in places:
            shifted = a[place] * scale + offset
            result[place] = shifted * shifted
    elif op == Op.DIV:
        for place in places:
            result[place] = a[place] / b[place]
    elif op == Op.CONSTANT:
        for place in places:
            result[place] = offset
    elif op == Op.SQRT:
        for place in places:
            result[place] = math.sqrt(a[place])
    elif op == Op.ABS:
        for place in places:
            result[place] = abs(a[place])
    elif op == Op.MIN:
        for place in places:
            result[place] = least(a[place], b[place])
    elif op == Op.MAX:
        for place in places:
            result[place] = greatest(a[place], b[place])
    elif op == Op.LESS:
        for place in places:
            result[place] = 1.0 if a[place] < b[place] else 0.0
    elif op == Op.WHERE:
        for place in places:
            chosen, other = b[place], c[place]
            result[place] = chosen if a[place] != 0 else other
    elif op == Op.SIN or op == Op.COS:
        sine_row(result, a, op == Op.COS)
    elif op == Op.EXP:
        exponential_row(result, a)
    elif op == Op.LOG:
        logarithm_row(result, a)
    else:
        for place in places:
            result[place] = value_of(op, a[place], b[place])


@kernel
def differentiate(
    first: int, end: int, program: Program, points: Array, params: Array, owners: Array, jacobians: Array
) -> None:
    """Fill `jacobians` (k, m, n) at `points` (k, n), by carrying each register's n slopes along with its value."""
    differentiate_each(first, end, program, points, params, owners, jacobians)


@allocating
def differentiate_each(
    first: int, end: int, program: Program, points: Array, params: Array, owners: Array, jacobians: Array
) -> None:
    code, constants, register_count = program
    values, slopes = np.zeros(register_count), np.zeros((register_count, points.shape[1]))
    for point in range(first, end):
        _sweep(code, constants, values, slopes, points[point], params[owners[point]], jacobians[point])


@helper
def _sweep(
    code: Array, constants: Array, values: Array, slopes: Array, x: Array, params: Array, jacobian: Array
) -> None:
    for line in range(len(code)):
        op, target, first, second = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if op == Op.OUTPUT:
            _copy(jacobian[target], slopes[first])
            continue
        result = slopes[target]
        if op == Op.INPUT or op == Op.PARAM or op == Op.CONSTANT:
            values[target] = x[first] if op == Op.INPUT else params[first] if op == Op.PARAM else constants[line, 1]
            for place in range(len(result)):
                result[place] = 1.0 if op == Op.INPUT and place == first else 0.0
            continue
        if op == Op.WHERE:
            first = second if values[first] != 0 else code[line, 4]
            value, by_first, by_second = values[first], 1.0, 0.0
        else:
            shifted = values[first] * constants[line, 0] + constants[line, 1]
            if op == Op.AFFINE:
                value, by_first, by_second = shifted, 1.0, 0.0
            elif op == Op.SQUARE:
                value, by_first, by_second = shifted * shifted, 2 * shifted, 0.0
            else:
                value, by_first, by_second = with_slopes(op, shifted, values[second])
            by_first *= constants[line, 0]
        values[target] = value
        _combine(result, slopes[first], by_first, slopes[second if by_second else first], by_second)


@helper
def _combine(result: Array, first: Array, by_first: float, second: Array, by_second: float) -> None:
    """An infinite slope, as of a root at zero, must not spoil the variables that it does not depend on."""
    for place in range(len(result)):
        one, other = first[place], second[place]
        one = one * by_first if (one != 0) & (by_first != 0) else 0.0
        result[place] = one + (other * by_second if (other != 0) & (by_second != 0) else 0.0)
