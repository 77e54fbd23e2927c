"""sin, cos, exp and log of whole rows, to two units in the last place. The C library's take one number at a time.

Each reduces its argument to a short range and sums a Taylor series there, without branches, so that the loop uses
vector instructions. The few arguments that the reduction cannot take go to the C library afterwards.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from llvmlite.ir import FunctionType
from numba import types
from numba.extending import intrinsic

from .branchless import clip
from .jit import Array, helper


def _in_parts(digits: str, bits: int) -> tuple[float, ...]:
    """A constant as three floats. The first two have so few `bits` that their multiples are exact."""
    rest, parts = Fraction(digits), []
    for _ in range(2):
        mantissa, exponent = math.frexp(rest)
        parts.append(math.ldexp(math.trunc(mantissa * 2**bits), exponent - bits))
        rest -= Fraction(parts[-1])
    return (*parts, float(rest))


_PI = _in_parts("3.14159265358979323846264338327950288419716939937510582097494", 32)
_LN2 = _in_parts("0.69314718055994530941723212145817656807550013436025525412068", 40)
_LARGEST_ANGLE, _LARGEST_POWER = 1e6, 700.0
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is then the low bits of the sum
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(types.int64)
    )


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(types.float64)
    )


def _emit_multiply_add(builder: Any, *operands: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    real = operands[0].type
    return builder.call(
        builder.module.declare_intrinsic("llvm.fmuladd", [real], FunctionType(real, [real] * 3)), operands
    )


@intrinsic
def _multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, args: _emit_multiply_add(builder, *args)


def _polynomial(coefficients: list[float]) -> Any:
    """With an even number of coefficients, lowest first.

    It is written out, since a loop inside a loop is not vectorised.
    """

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        terms, square = [context.get_constant(types.float64, each) for each in coefficients], builder.fmul(*args, *args)
        odd, even = terms.pop(), terms.pop()  # two chains of Horner's rule, which do not wait for each other
        while terms:
            odd, even = (_emit_multiply_add(builder, chain, square, terms.pop()) for chain in (odd, even))
        return _emit_multiply_add(builder, odd, args[0], even)

    def evaluate(context: Any, x: Any) -> Any:
        return types.float64(types.float64), build

    return intrinsic(evaluate)


_sine_series = _polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)])
_exponential_series = _polynomial([1 / math.factorial(k) for k in range(2, 14)])
_logarithm_series = _polynomial([2 / (2 * k + 1) for k in range(1, 11)])


@helper
def sine_row(result: Array, angles: Array, is_cosine: bool) -> None:
    """Both are plus or minus the sine of the distance to the nearest zero."""
    offset, unusual = 0.5 if is_cosine else 0.0, 0
    for place in range(len(angles)):
        angle = angles[place]
        shifted = (angle * (1 / math.pi) + offset) + _ROUNDER
        turns = (shifted - _ROUNDER) - offset
        rest = _multiply_add(-turns, _PI[2], _multiply_add(-turns, _PI[1], _multiply_add(-turns, _PI[0], angle)))
        sine = _multiply_add(rest * (rest * rest), _sine_series(rest * rest), rest)
        result[place] = _from_bits(_bits(clip(sine, -1.0, 1.0)) ^ (_bits(shifted) << 63))
        unusual += not abs(angle) < _LARGEST_ANGLE
    for place in range(len(angles) if unusual else 0):
        if not abs(angles[place]) < _LARGEST_ANGLE:
            result[place] = math.cos(angles[place]) if is_cosine else math.sin(angles[place])


@helper
def exponential_row(result: Array, powers: Array) -> None:
    unusual = 0
    for place in range(len(powers)):
        power = powers[place]
        shifted = power * (1 / math.log(2.0)) + _ROUNDER
        doublings = shifted - _ROUNDER
        rest = (power - doublings * _LN2[0]) - doublings * _LN2[1]
        scale = _from_bits((_bits(shifted) + _EXPONENT_BIAS) << _MANTISSA_BITS)
        result[place] = (1 + (rest + rest * rest * _exponential_series(rest))) * scale
        unusual += not abs(power) < _LARGEST_POWER
    for place in range(len(powers) if unusual else 0):
        if not abs(powers[place]) < _LARGEST_POWER:
            result[place] = math.exp(powers[place])


@helper
def logarithm_row(result: Array, values: Array) -> None:
    """With x = 2^k (1 + t) and s = t / (2 + t), log(1 + t) = 2 atanh(s)."""
    unusual = 0
    for place in range(len(values)):
        value = values[place]
        doublings = (_bits(value) - _ROOT_HALF_BITS) >> _MANTISSA_BITS
        t = _from_bits(_bits(value) - (doublings << _MANTISSA_BITS)) - 1
        s, k = t / (2 + t), _from_bits(_bits(_ROUNDER) + doublings) - _ROUNDER
        result[place] = k * _LN2[0] + (t - (s * (t - s * s * _logarithm_series(s * s)) - k * _LN2[1]))
        unusual += not ((value >= _SMALLEST_NORMAL) & (value < math.inf))
    for place in range(len(values) if unusual else 0):
        if not _SMALLEST_NORMAL <= values[place] < math.inf:
            result[place] = math.log(values[place])
