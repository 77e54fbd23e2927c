"""The part of a chart that is in view."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .chart import Chart
from .scales import LEAST_RANGE, Scale, scale_of

_WIDEST_ZOOM = 100  # times the data's range


class Span(NamedTuple):
    """Of one axis, from the place `low` on its scale to the place `high`."""

    scale: Scale
    low: float
    high: float

    def share(self, values: np.ndarray | float) -> np.ndarray:
        """How far along it they lie."""
        with np.errstate(over="ignore"):
            return np.asarray((self.scale.place(values) - self.low) / (self.high - self.low))

    def between(self, first: float, last: float) -> "Span":
        """From one share of it to another."""
        width = self.high - self.low
        return Span(self.scale, self.low + first * width, self.low + last * width)

    def is_sensible_in(self, whole: "Span") -> bool:
        size = max(abs(self.low), abs(self.high), LEAST_RANGE * (whole.high - whole.low))
        return LEAST_RANGE * size < self.high - self.low < _WIDEST_ZOOM * (whole.high - whole.low)


@dataclass(frozen=True)
class View:
    across: Span
    up: Span
    whole: "View | None" = None  # if this is only a part of it

    @classmethod
    def of(cls, chart: Chart, is_flipped: bool) -> "View":
        """All of it. If it `is_flipped`, a logarithmic y becomes linear, or the reverse."""
        up = chart.up._replace(is_log=chart.up.is_log != (is_flipped and not chart.up.names))
        scaled = (
            (scale_of(axis, values), values) for axis, values in zip((chart.across, up), chart.values(), strict=True)
        )
        first, second = (Span(scale, *scale.limits(values)) for scale, values in scaled)
        return cls(first, second)

    def zoomed(self, factor: float, about: tuple[float, float]) -> "View":
        """The point that lies at the shares `about` stays where it is."""
        first, second = ((each - each / factor, each + (1 - each) / factor) for each in about)
        return self._moved(self.across.between(*first), self.up.between(*second))

    def panned(self, right: float, up: float) -> "View":
        """By these shares of itself."""
        return self._moved(self.across.between(right, 1 + right), self.up.between(up, 1 + up))

    def _moved(self, across: Span, up: Span) -> "View":
        whole = self.whole or self
        is_sensible = across.is_sensible_in(whole.across) and up.is_sensible_in(whole.up)
        return replace(self, across=across, up=up, whole=whole) if is_sensible else self
