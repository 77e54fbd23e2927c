"""A page of small plots with logarithmic axes.

Matplotlib takes a tenth of a second to make, lay out and draw a pair of axes, and a study may have a thousand problems.
So a page is one sheet, measured in inches, on which the panels' frames and ticks are plain lines and texts.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator

from .curves import Band
from .drawing import blank_page, finish

# In inches: a tick's length, how far its label is from the frame, a digit's width, and the room around a frame.
_TICK, _LABEL_GAP, _DIGIT = 0.05, 0.1, 0.075
_ABOVE, _BELOW, _RIGHT = 0.28, 0.23, 0.1
_POWER_DIGITS = 5  # the width of a label such as 10^-10
_NARROW_RATIO = 30  # between the ends of an axis, below which powers of ten would be too few ticks
_MARGIN = 0.05  # of the values' range, above and below them


class Panel(NamedTuple):
    title: str
    bands: Mapping[str, Band]


class Scale(NamedTuple):
    """An axis from 10^low to 10^high."""

    low: float
    high: float

    def share(self, values: Any) -> Any:
        """How far along the axis they are."""
        return (np.log10(values) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        """The share and the label of each."""
        is_narrow = self.high - self.low < math.log10(_NARROW_RATIO)
        locator = LogLocator(subs=(1, 2, 5), numticks=9) if is_narrow else LogLocator(numticks=5)
        with np.errstate(all="ignore"):  # it offers ticks beyond the ends, which may be beyond the floats
            values = locator.tick_values(*np.power(10.0, self).clip(max=np.finfo(float).max))
            shown = [(float(share), value) for value in values if 0 <= (share := self.share(value)) <= 1]
        return [(share, f"{value:g}" if is_narrow else f"$10^{{{math.log10(value):z.0f}}}$") for share, value in shown]


def _across(bands: Sequence[Band]) -> Scale:
    spent = np.concatenate([band.evaluations for band in bands])
    return Scale(math.log10(0.8 * spent.min()), math.log10(1.25 * spent.max()))


def _up(bands: Sequence[Band]) -> Scale:
    """A lower quartile is drawn only where there is an upper one."""
    drawn = [each for band in bands for each in (band.median, band.upper, band.lower[np.isfinite(band.upper)])]
    powers = np.log10(np.concatenate(drawn))
    if not np.isfinite(powers).any():
        return Scale(0, 1)
    low, high = np.nanmin(powers), np.nanmax(powers)
    if math.isclose(low, high, abs_tol=1e-9):
        low, high = math.ceil(low) - 1, math.floor(high) + 1
    return Scale(low - _MARGIN * (high - low), high + _MARGIN * (high - low))


def _strokes(sheet: Axes, ends: list[tuple[float, float, float, float]], **style: Any) -> None:
    """Straight lines, each as x, y, x, y. A NaN lifts the pen."""
    points = np.pad(np.reshape(ends, (-1, 2, 2)), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    sheet.plot(*points.reshape(-1, 2).T, **style)


def log_panels(panels: Sequence[Panel], styles: dict[str, dict[str, Any]], across: str, up: str) -> Figure:
    """Each band as its median, in the style of its name, within its shaded quartiles."""
    figure, rows, columns = blank_page(len(panels))
    sheet = figure.add_subplot()
    sheet.set_axis_off()
    ConstrainedLayoutEngine().execute(finish(figure, styles, across, up))
    figure.set_layout_engine(None)  # or saving would lay out every text once more
    page_width, page_height = sheet.get_position().size * figure.get_size_inches()
    sheet.set(xlim=(0, page_width), ylim=(0, page_height))

    scales = [(_across(bands := list(panel.bands.values())), _up(bands)) for panel in panels]
    ticks = [(x.ticks(), y.ticks()) for x, y in scales]
    digits = max([_POWER_DIGITS, *(len(text) for _, each in ticks for _, text in each if "$" not in text)])
    indent = _LABEL_GAP + _DIGIT * digits
    width, height = page_width / columns - indent - _RIGHT, page_height / rows - _ABOVE - _BELOW
    frames, rules, curves = [], [], {name: list[np.ndarray]() for name in styles}
    for place, (panel, (x, y), (x_ticks, y_ticks)) in enumerate(zip(panels, scales, ticks, strict=True)):
        left = place % columns * page_width / columns + indent
        bottom = (rows - 1 - place // columns) * page_height / rows + _BELOW
        right, top = left + width, bottom + height
        sheet.text(left + width / 2, top + _LABEL_GAP, panel.title, ha="center", size=rcParams["axes.titlesize"])
        frames += [(left, bottom, right, bottom), (left, bottom, left, top)]
        for at, text in ((left + share * width, text) for share, text in x_ticks):
            frames.append((at, bottom, at, bottom - _TICK))
            rules.append((at, bottom, at, top))
            sheet.text(at, bottom - _LABEL_GAP, text, ha="center", va="top")
        for at, text in ((bottom + share * height, text) for share, text in y_ticks):
            frames.append((left, at, left - _TICK, at))
            rules.append((left, at, right, at))
            sheet.text(left - _LABEL_GAP, at, text, ha="right", va="center_baseline")
        for name, band in panel.bands.items():
            placed = np.vstack([left + width * x.share(band.evaluations), bottom + height * y.share(band[1:])])
            curves[name] += [placed, np.full((len(placed), 1), np.nan)]

    _strokes(sheet, rules, color=rcParams["grid.color"], linewidth=rcParams["grid.linewidth"], zorder=0)
    _strokes(sheet, frames, color=rcParams["axes.edgecolor"], linewidth=rcParams["axes.linewidth"])
    for name in filter(curves.get, styles):
        band = Band(*np.hstack(curves[name]))
        sheet.plot(band.evaluations, band.median, **styles[name])
        shade = {"color": styles[name]["color"], "alpha": 0.3 / math.sqrt(1 + len(styles)), "linewidth": 0}
        sheet.fill_between(band.evaluations, band.lower, band.upper, **shade)
    return figure
