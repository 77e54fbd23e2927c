"""Drawing a chart in characters. A line is made of Braille dots, two across and four down in each character.

Textual-plot does this point by point, on three widgets for each plot, and has neither bands nor logarithmic axes. With
it, the app took three times as long to show a cell of ten methods, and that time is taken from the job.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.color import Color

from torchdec.support.text import plain

from .chart import FAINT, Chart, Line, Points
from .view import Span, View

_BRAILLE, _DOT_BITS = 0x2800, np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_BLANK, _SHADE, _RULE = map(ord, " ░│")
_BAND_FADING = 0.25  # towards the background
_BAND_REACH = 0.25  # rows. A character is shaded if the band comes this near to its middle
_ROWS_FOR_A_TICK, _COLUMNS_FOR_A_TICK, _COLUMNS_BETWEEN_LABELS = 2, 9, 2
_LEAST_MARGIN = 6  # columns, so that most charts' labels fit and the axis stays where it is
TITLE_ROWS, AXIS_ROWS = 1, 2

Row = list[Segment]


class Ink(NamedTuple):
    title: Style
    note: Style
    axis: Style
    ground: Color


class Drawing(NamedTuple):
    """The data's area begins `margin` columns from the left, below the title, and ends above the axis."""

    rows: list[Row]
    margin: int


class _Sheet:
    """Characters and their colours, as arrays (rows, columns). What is drawn later covers what was there."""

    def __init__(self, view: View, rows: int, columns: int) -> None:
        self._view, self._rows, self._columns = view, rows, columns
        self._letters, self._colours = np.full((rows, columns), _BLANK, np.uint32), np.zeros((rows, columns), int)
        self._styles = [Style()]

    def _put(self, where: Any, letters: np.ndarray | int, colour: str, is_bold: bool = False) -> None:
        self._styles.append(Style(color=colour, bold=is_bold))
        self._letters[where], self._colours[where] = letters, len(self._styles) - 1

    def band(self, x: np.ndarray, edges: np.ndarray, colour: str) -> None:
        middles, across = np.arange(self._columns) + 0.5, self._columns * self._view.across.share(x)
        lower, upper = (np.interp(middles, across, each, math.nan, math.nan) for each in self._view.up.share(edges))
        heights = (self._rows - 0.5 - np.arange(self._rows))[:, None]
        self._put(
            (self._rows * lower <= heights + _BAND_REACH) & (self._rows * upper >= heights - _BAND_REACH),
            _SHADE,
            colour,
        )

    def rule(self, x: float) -> None:
        if 0 <= (share := float(self._view.across.share(x))) < 1:
            self._put((slice(None), int(share * self._columns)), _RULE, FAINT)

    def line(self, line: Line) -> None:
        """In each column of dots, from the line's lowest point there to its highest."""
        width, height = 2 * self._columns, 4 * self._rows
        x, y = width * self._view.across.share(line.x), height * (1 - self._view.up.share(line.y))
        y = np.where(np.isfinite(y), y, math.nan)
        at_edges = np.interp(np.arange(width + 1), x, y, math.nan, math.nan)
        top, bottom = np.fmin(at_edges[:-1], at_edges[1:]), np.fmax(at_edges[:-1], at_edges[1:])
        in_view = (x >= 0) & (x < width)
        np.fmin.at(top, x[in_view].astype(int), y[in_view])
        np.fmax.at(bottom, x[in_view].astype(int), y[in_view])
        levels = np.arange(height)[:, None]
        dots = ((np.floor(top) <= levels) & (levels <= bottom)).reshape(self._rows, 4, self._columns, 2)
        bits = np.einsum("rdca,da->rc", dots, _DOT_BITS)
        self._put(bits > 0, _BRAILLE + bits[bits > 0], line.colour, is_bold=line.band is not None)

    def points(self, points: Points) -> None:
        x, y = self._view.across.share(points.x), 1 - self._view.up.share(points.y)
        in_view = (x >= 0) & (x < 1) & (y >= 0) & (y < 1)
        places = (y[in_view] * self._rows).astype(int), (x[in_view] * self._columns).astype(int)
        self._put(places, ord(points.mark), points.colour)

    def row(self, index: int) -> Row:
        text, colours = self._letters[index].tobytes().decode("utf-32"), self._colours[index]
        # A blank takes the colour before it, which makes for far fewer segments.
        colours = colours[np.maximum.accumulate(np.arange(len(colours)) * (colours > 0))]
        starts = [0, *(np.flatnonzero(np.diff(colours)) + 1).tolist(), len(text)]
        return [Segment(text[start:end], self._styles[colours[start]]) for start, end in itertools.pairwise(starts)]


def _labels(span: Span, count: int, most: int) -> dict[int, str]:
    """By the character along the axis, of `count`, in which each tick lies."""
    ticks = span.scale.ticks(span.low, span.high, most).items()
    return {
        min(int(count * (place - span.low) / (span.high - span.low)), count - 1): plain(text) for place, text in ticks
    }


def _axis_across(span: Span, margin: int, columns: int) -> tuple[str, str]:
    """The line with its ticks, and their labels. A label that has no room is left out, never cut."""
    line, labels = ["─"] * columns, ""
    for column, text in _labels(span, columns, max(columns // _COLUMNS_FOR_A_TICK, 2)).items():
        start = min(margin + column - (cell_len(text) - 1) // 2, margin + columns - cell_len(text))
        if start >= cell_len(labels) + _COLUMNS_BETWEEN_LABELS * bool(labels):
            line[column], labels = "┬", set_cell_size(labels, start) + text
    return "└".rjust(margin) + "".join(line), set_cell_size(labels, margin + columns)


def _title(chart: Chart, view: View, width: int, ink: Ink) -> Row:
    title, note = f" {plain(chart.title)}  ", plain("zoomed; " * bool(view.whole) + chart.note)
    if (room := width - cell_len(title)) <= 0:
        return [Segment(set_cell_size(title, width), ink.title)]
    note = set_cell_size(note, room) if cell_len(note) <= room else f"{set_cell_size(note, room - 1)}…"
    return [Segment(title, ink.title), Segment(note, ink.note)]


def draw(chart: Chart, view: View, width: int, height: int, ink: Ink) -> Drawing:
    rows = max(height - TITLE_ROWS - AXIS_ROWS, 1)
    labels = _labels(view.up, rows, max(rows // _ROWS_FOR_A_TICK, 3))
    labels = {row: text for row, text in labels.items() if cell_len(text) < width // 2}
    margin = max([_LEAST_MARGIN, *map(cell_len, labels.values())]) + 2
    sheet = _Sheet(view, rows, columns := max(width - margin, 1))
    for line in chart.lines:
        if line.band is not None:
            sheet.band(line.x, line.band, Color.parse(line.colour).blend(ink.ground, _BAND_FADING).hex)
    for x in chart.rules:
        sheet.rule(x)
    for line in chart.lines:
        sheet.line(line)
    for points in chart.points:
        sheet.points(points)
    drawn = [_title(chart, view, width, ink)]
    for row in range(rows):
        label = labels.get(rows - 1 - row, "")
        axis = Segment("┤" if label else "│", ink.axis)
        drawn.append([Segment(" " * (margin - 1 - cell_len(label)) + label), axis, *sheet.row(row)])
    line_across, labels_across = _axis_across(view.across, margin, columns)
    return Drawing([*drawn, [Segment(line_across, ink.axis)], [Segment(labels_across)]], margin)
