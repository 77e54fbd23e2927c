"""Where a value lies along an axis, and the round numbers at which the axis has its ticks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .chart import Axis

_MARGIN = 0.04  # of the values' range, on each side
_ROOM_FOR_ZERO = 0.2  # of a logarithmic axis's decades, between zero and the least of them
_LEAST_DECADES = 1.5  # with fewer, powers of ten would be too few ticks
_LARGEST = 1e300  # so that a range does not overflow
LEAST_RANGE = 1e-13
"""Of its values' size. A narrower range would show only rounding."""

Ticks = dict[float, str]
"""Labels by their places."""


def round_numbers(low: float, high: float, most: int, least_step: float = 0) -> list[float]:
    """At most so many multiples of 1, 2 or 5 times a power of ten, but two if the range allows."""
    if not 0 < (span := high - low) < math.inf:
        return []
    power, found = 10.0 ** math.floor(math.log10(span)), list[float]()
    for step in (each * power for each in (10, 5, 2, 1, 0.5, 0.2, 0.1)):
        if step < least_step or not step:
            break
        numbers = [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
        if len(numbers) > most and len(found) >= 2:
            break
        found = numbers
    return found


def labels_of(numbers: list[float]) -> list[str]:
    """With the fewest digits that are right for all of them."""
    within = 1e-3 * (numbers[1] - numbers[0] if len(numbers) > 1 else 0)

    def is_enough(digits: int) -> bool:
        return all(math.isclose(float(f"{each:.{digits}g}"), each, rel_tol=1e-15, abs_tol=within) for each in numbers)

    digits = next(filter(is_enough, range(1, 18)))
    return [_short(each, digits) for each in numbers]


def _short(value: float, digits: int) -> str:
    """In the shorter notation, and without an exponent if that is no longer than a tick usually is."""
    if value == 0:
        return "0"
    plain = np.format_float_positional(value, digits, unique=True, fractional=False, trim="-")
    scientific = np.format_float_scientific(value, digits - 1, trim="-", exp_digits=1).replace("e+", "e")
    return plain if len(plain.lstrip("-")) <= max(len(scientific), len("10000")) else scientific


@dataclass(frozen=True)
class Scale:
    axis: Axis

    def place(self, values: Any) -> np.ndarray:
        return np.asarray(values, float)

    def limits(self, values: np.ndarray) -> tuple[float, float]:
        places = self.place(values).clip(-_LARGEST, _LARGEST) if len(values) else np.zeros(1)
        low, high = float(places.min()), float(places.max())
        size = max(abs(low), abs(high))
        if high - low > max(LEAST_RANGE * size, 1 / _LARGEST):
            return low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        room = _MARGIN * size if size > 1 / _LARGEST and not self.axis.is_log else 1.0
        room = max(room, 1.0) if self.axis.is_whole else room
        return low - room, high + room

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        numbers = round_numbers(low, high, most, least_step=self.axis.is_whole or bool(self.axis.names))
        if names := self.axis.names:
            return {each: names[int(each)] for each in numbers if 0 <= each < len(names)}
        return dict(zip(numbers, labels_of(numbers), strict=True))


@dataclass(frozen=True)
class LogScale(Scale):
    """Zero has a place of its own, at the logarithm `zero_at`, and negative values mirror positive ones below it."""

    zero_at: float

    def place(self, values: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):
            places: np.ndarray = np.sign(values) * (np.log10(np.abs(values)) - self.zero_at).clip(0)
        return places

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        if low * high > 0 and high - low < _LEAST_DECADES:
            ends = (math.copysign(10 ** min(abs(each) + self.zero_at, 300), each) for each in (low, high))
            numbers = round_numbers(next(ends), next(ends), most, least_step=self.axis.is_whole)
            return dict(zip(self.place(numbers).tolist(), labels_of(numbers), strict=True))
        ticks, nearest = {0.0: self.axis.zero}, (high - low) / (2 * most)
        for sign, near, far in ((1, max(low, nearest), high), (-1, max(-high, nearest), -low)):
            count = round(most * (far - near) / (high - low))
            powers = round_numbers(near + self.zero_at, min(far + self.zero_at, 308), count, least_step=1)
            ticks |= {sign * (power - self.zero_at): _short(sign * 10.0**power, 1) for power in powers}
        return {place: label for place, label in sorted(ticks.items()) if low <= place <= high}


def scale_of(axis: Axis, values: np.ndarray) -> Scale:
    if not axis.is_log:
        return Scale(axis)
    powers = np.log10(np.abs(values[values != 0])) if values.any() else np.zeros(1)
    return LogScale(axis, float(powers.min() - max(_ROOM_FOR_ZERO * np.ptp(powers), 1)))
