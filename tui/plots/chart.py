"""What a plot shows, apart from how it is drawn."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# Each of these can be read on a dark and on a light ground.
COLOURS = (
    *("#2a8fe0", "#e07b14", "#2aa24c", "#e0484f", "#9a6fdb"),
    *("#17a8b0", "#d65db1", "#a39b16", "#a8704f", "#6f86a8"),
)
MAIN, BEST, FAINT = COLOURS[0], COLOURS[1], "#8c8c8c"
DOT, BEST_MARK, CHOSEN_MARK = "•", "◆", "O"


def colour_at(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


class Line(NamedTuple):
    """Points (k,) joined in order of rising x, with a gap at each NaN. `band` is (2, k): a lower and an upper edge."""

    x: np.ndarray
    y: np.ndarray
    colour: str = MAIN
    band: np.ndarray | None = None


class Points(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str = MAIN
    mark: str = DOT


class Axis(NamedTuple):
    """It covers the data, and the values that it `includes`. `names` stand in place of the numbers 0, 1 and so on."""

    is_log: bool = False
    includes: tuple[float, ...] = ()
    is_whole: bool = False
    names: tuple[str, ...] = ()
    zero: str = "0"  # its label, if the axis is logarithmic


class LegendEntry(NamedTuple):
    name: str
    colour: str
    is_chosen: bool = False


@dataclass(frozen=True, eq=False)
class Chart:
    """`kind` is the same for every cell. `focus` is the point to zoom in on, and `rules` are upright lines."""

    kind: str
    title: str
    note: str = ""
    lines: list[Line] = field(default_factory=list)
    points: list[Points] = field(default_factory=list)
    across: Axis = field(default_factory=Axis)
    up: Axis = field(default_factory=Axis)
    legend: list[LegendEntry] = field(default_factory=list)
    rules: list[float] = field(default_factory=list)
    focus: tuple[float, float] | None = None

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """All the finite ones that each axis has to hold."""
        across, up = [np.array(self.across.includes)], [np.array(self.up.includes)]
        for x, y, *_ in (*self.lines, *self.points):
            across.append(x if self.lines else x[np.isfinite(y)])
            up.append(y)
        up += [line.band.ravel() for line in self.lines if line.band is not None]
        first, second = (np.concatenate(each).astype(float) for each in (across, up))
        return first[np.isfinite(first)], second[np.isfinite(second)]
