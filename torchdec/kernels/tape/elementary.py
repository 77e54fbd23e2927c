"""sin, cos, exp and log of whole rows, to two units in the last place. The C library's take one number at a time.

Each reduces its argument to a short range and sums a Taylor series there, without branches. A row's `length` is a
whole number of double packs. The few arguments that the reduction cannot take go to the C library afterwards.
The CUDA kernel takes the same steps with the same constants, so a change here needs one in its `elementary.cuh`.
"""

import math
from fractions import Fraction

import numpy as np

from ..compiler.jit import helper
from ..compiler.packs import (
    DOUBLE_WIDTH,
    absolute,
    bits,
    from_bits,
    load_double,
    multiply_add,
    polynomial,
    store,
    truths,
    where,
)
from ..compiler.vectors import Vector


def _in_parts(digits: str, width: int) -> tuple[float, ...]:
    """A constant as three floats. The first two have so few bits, their `width`, that their multiples are exact."""
    rest, parts = Fraction(digits), []
    for _ in range(2):
        mantissa, exponent = math.frexp(rest)
        parts.append(math.ldexp(math.trunc(mantissa * 2**width), exponent - width))
        rest -= Fraction(parts[-1])
    return (*parts, float(rest))


PI = _in_parts("3.14159265358979323846264338327950288419716939937510582097494", 32)
LN2 = _in_parts("0.69314718055994530941723212145817656807550013436025525412068", 40)
LARGEST_ANGLE, LARGEST_POWER = 1e6, 700.0
SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)
ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is then the low bits of the sum
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(ROUNDER).view(np.int64))
_EVERY_LANE = 2**DOUBLE_WIDTH - 1

SINE_TERMS = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)]
EXPONENTIAL_TERMS = [1 / math.factorial(k) for k in range(2, 14)]
LOGARITHM_TERMS = [2 / (2 * k + 1) for k in range(1, 11)]
_sine_series, _exponential_series, _logarithm_series = map(polynomial, (SINE_TERMS, EXPONENTIAL_TERMS, LOGARITHM_TERMS))


@helper
def sine_row(result: Vector, angles: Vector, length: int, is_cosine: bool) -> None:
    """Both are plus or minus the sine of the distance to the nearest zero."""
    offset, usual = 0.5 if is_cosine else 0.0, _EVERY_LANE
    for first in range(0, length, DOUBLE_WIDTH):
        angle = load_double(angles, first)
        usual &= truths(absolute(angle) < LARGEST_ANGLE)
        shifted = (angle * (1 / math.pi) + offset) + ROUNDER
        turns = (shifted - ROUNDER) - offset
        rest = multiply_add(turns, -PI[2], multiply_add(turns, -PI[1], multiply_add(turns, -PI[0], angle)))
        store(result, first, from_bits(bits(rest) ^ (bits(shifted) << 63)))
    for first in range(0, length, DOUBLE_WIDTH):  # a loop apart, so that each has its constants in registers
        rest = load_double(result, first)
        sine = multiply_add(rest * (rest * rest), _sine_series(rest * rest), rest)
        sine = where(sine > -1.0, sine, -1.0)
        store(result, first, where(sine < 1.0, sine, 1.0))
    if usual != _EVERY_LANE:
        for place in range(length):
            if not abs(angles[place]) < LARGEST_ANGLE:
                result[place] = math.cos(angles[place]) if is_cosine else math.sin(angles[place])


@helper
def exponential_row(result: Vector, powers: Vector, length: int) -> None:
    usual = _EVERY_LANE
    for first in range(0, length, DOUBLE_WIDTH):
        power = load_double(powers, first)
        usual &= truths(absolute(power) < LARGEST_POWER)
        shifted = power * (1 / math.log(2.0)) + ROUNDER
        doublings = shifted - ROUNDER
        rest = (power - doublings * LN2[0]) - doublings * LN2[1]
        scale = from_bits((bits(shifted) + EXPONENT_BIAS) << MANTISSA_BITS)
        store(result, first, ((rest + rest * rest * _exponential_series(rest)) + 1) * scale)
    if usual != _EVERY_LANE:
        for place in range(length):
            if not abs(powers[place]) < LARGEST_POWER:
                result[place] = math.exp(powers[place])


@helper
def logarithm_row(result: Vector, values: Vector, length: int) -> None:
    """With x = 2^k (1 + t) and s = t / (2 + t), log(1 + t) = 2 atanh(s)."""
    usual = _EVERY_LANE
    for first in range(0, length, DOUBLE_WIDTH):
        value = load_double(values, first)
        usual &= truths((value >= SMALLEST_NORMAL) & (value < math.inf))
        doublings = (bits(value) - ROOT_HALF_BITS) >> MANTISSA_BITS
        t = from_bits(bits(value) - (doublings << MANTISSA_BITS)) - 1
        s, k = t / (t + 2), from_bits(doublings + _ROUNDER_BITS) - ROUNDER
        store(result, first, k * LN2[0] + (t - (s * (t - s * s * _logarithm_series(s * s)) - k * LN2[1])))
    if usual != _EVERY_LANE:
        for place in range(length):
            if not SMALLEST_NORMAL <= values[place] < math.inf:
                result[place] = math.log(values[place])
