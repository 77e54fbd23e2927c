"""The look that all figures share. They are drawn with matplotlib, without pyplot's global state."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..methods import family_of
from ..support.text import plain

STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "torchdec",
}
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_PATTERNS = (
    (5, 2),
    (1, 1.5),
    (6, 1.5, 1, 1.5),
    (2.5, 2.5),
    (10, 2),
    (4, 1, 1, 1, 1, 1),
    (1, 3.5),
    (9, 2, 3, 2),
    (3, 1),
    (1, 1, 1, 4),
)
_DASHES = ("-", *((0, pattern) for pattern in _PATTERNS))
WIDTH = 7.0


def label(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    text = plain(text)
    return (text if len(text) <= 40 else f"{text[:39]}\u2026").replace("$", r"\$")


def styles_of(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The two penalty schemes of an algorithm share a colour. Each method has dashes of its own, for print, and so that
    one shows through another where they coincide."""
    families = list(dict.fromkeys(family_of(method) for method in methods))
    return {
        method: {
            "color": COLOURS[families.index(family_of(method)) % len(COLOURS)],
            "linestyle": _DASHES[place % len(_DASHES)],
        }
        for place, method in enumerate(methods)
    }


def blank_page(count: int) -> tuple[Figure, int, int]:
    """A figure with room for so many panels, and their rows and columns."""
    columns = min(count, 3) if count != 4 else 2
    rows = math.ceil(count / columns)
    size = WIDTH if count > 1 else 4.5, 0.7 + (1.75 if rows > 1 else 2.3) * rows
    return Figure(size, layout="constrained"), rows, columns


def grid(count: int) -> tuple[Figure, list[Axes]]:
    figure, rows, columns = blank_page(count)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def finish(figure: Figure, styles: dict[str, dict[str, Any]], across: str, up: str) -> Figure:
    handles = [Line2D([], [], **style) for style in styles.values()]
    columns = 5 if figure.get_figwidth() == WIDTH else 3
    names = [label(name) for name in styles]
    figure.legend(handles, names, loc="outside upper center", ncols=columns, handlelength=3.5)
    figure.supxlabel(across, fontsize=8.5)
    figure.supylabel(up, fontsize=8.5)
    return figure
