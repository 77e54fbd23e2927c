"""A tape's Jacobians at single points."""

import numpy as np

from ..compiler.jit import Array, allocating, helper, inlined, kernel
from ..compiler.linking import call_machine_code, callback
from ..compiler.vectors import Vector
from .elementary import SMALLEST_NORMAL
from .opcodes import PACK, Op
from .operations import with_slopes
from .replay import Runnable


@kernel
def differentiate(
    first: int, end: int, program: Runnable, points: Array, params: Array, owners: Array, jacobians: Array
) -> None:
    """Fill `jacobians` (k, m, n) at `points` (k, n), by carrying each register's n slopes along with its value."""
    differentiate_each(first, end, program, points, params, owners, jacobians)


@allocating
def differentiate_each(
    first: int, end: int, program: Runnable, points: Array, params: Array, owners: Array, jacobians: Array
) -> None:
    code, constants, register_count, _, compiled, _ = program
    size = points.shape[1]
    values, slopes = np.zeros(register_count), np.zeros((register_count, size))
    padded = np.empty((jacobians.shape[1] if compiled else 0, (size + PACK - 1) // PACK * PACK))
    for point in range(first, end):
        x, own_params = points[point], params[owners[point]]
        if not (compiled and _run_compiled(compiled, x, own_params, padded, jacobians[point])):
            _sweep(code, constants, values, slopes, x, own_params, jacobians[point])


@inlined
def _run_compiled(address: int, x: Array, params: Array, padded: Array, jacobian: Array) -> bool:
    """Returns whether it could. A NaN marks what only the interpreter gets right."""
    call_machine_code(address, (x, params, padded, callback(_with_slopes_for_compiled)))
    is_sound = True
    for row in range(len(jacobian)):
        for place in range(len(x)):
            jacobian[row, place] = padded[row, place] + 0.0
            is_sound &= padded[row, place] == padded[row, place]
    return is_sound


@helper
def _with_slopes_for_compiled(op: int, length: int, cell: Vector) -> None:
    """The `cell` has the two operands, and gets the value and its derivative by each."""
    value, by_first, by_second = with_slopes(op, cell[0], cell[1])
    cell[0], cell[1], cell[2] = value, by_first, np.nan if _has_huge_divisor(op, value, by_second) else by_second


@inlined
def _has_huge_divisor(op: int, value: float, by_second: float) -> bool:
    return op == Op.DIV and value != 0 and abs(by_second) < SMALLEST_NORMAL


@helper
def _sweep(
    code: Array, constants: Array, values: Array, slopes: Array, x: Array, params: Array, jacobian: Array
) -> None:
    for line in range(len(code)):
        op, target, first, second = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if op == Op.OUTPUT:
            for place in range(len(x)):
                jacobian[target, place] = slopes[first, place] + 0.0  # a zero has no sign, however it came about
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
        if _has_huge_divisor(op, value, by_second):
            _combine(result, slopes[first], by_first, slopes[first], 0.0)
            _add_by_huge_divisor(result, value, values[second], slopes[second])
        else:
            _combine(result, slopes[first], by_first, slopes[second if by_second else first], by_second)


@helper
def _add_by_huge_divisor(result: Array, quotient: float, divisor: float, slopes: Array) -> None:
    """quotient / divisor has underflowed, as far down a sigmoid, but the divisor's own slopes may make up for that."""
    for place in range(len(result)):
        if abs(slopes[place]) < np.inf:
            result[place] -= quotient * (slopes[place] / divisor)


@helper
def _combine(result: Array, first: Array, by_first: float, second: Array, by_second: float) -> None:
    """An infinite slope, as of a root at zero, must not spoil the variables that it does not depend on."""
    for place in range(len(result)):
        one, other = first[place], second[place]
        one = one * by_first if (one != 0) & (by_first != 0) else 0.0
        result[place] = one + (other * by_second if (other != 0) & (by_second != 0) else 0.0)
