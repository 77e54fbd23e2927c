"""The live plots."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from rich.text import Text
from textual_plotext import PlotextPlot
from torch import Tensor

from torchdec.reports.curves import Band, gap_band, reference_value, violation_band
from torchdec.reports.sweeps import feasible_points, marks_of
from torchdec.results.sweep import Sweep
from torchdec.study.frames import Frame
from torchdec.support.text import plain

_MAIN, _FAINT, _CHOSEN = (30, 144, 255), (140, 140, 140), (255, 140, 0)


def _short(value: float) -> str:
    for limit, suffix in ((1e6, "M"), (1e3, "k")):
        if value >= limit:
            return f"{value / limit:.3g}{suffix}"
    return f"{value:.3g}"


class Plot(PlotextPlot):
    def __init__(self, id: str) -> None:
        super().__init__(id=id, classes="pane")
        self.border_title, self.auto_links = id.capitalize(), False

    def _begin(self, title: str, note: str = "") -> None:
        self.plt.clear_figure()
        self.border_title, self.border_subtitle = title, note
        self.refresh()

    def _say(self, text: str) -> None:
        self.plt.frame(False)
        self.plt.xticks([])
        self.plt.yticks([])
        self.plt.text(text, 0, 0, alignment="center")

    def _scatter(self, points: Tensor, limits: Sequence[Sequence[float]]) -> None:
        self.plt.scatter(*points.T.tolist(), marker="dot", color=_MAIN)
        axes = (self.plt.xlim, self.plt.xticks), (self.plt.ylim, self.plt.yticks)
        for (low, high), (limit, ticks) in zip(limits, axes, strict=True):
            if high - low <= 1e-9 * abs(high):
                low, high = low - max(abs(low) * 1e-3, 1e-9), high + max(abs(high) * 1e-3, 1e-9)
            marks = [low, (low + high) / 2, high]
            limit(low, high)
            digits = 3 + max(0, math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))))
            ticks(marks, [f"{mark:.{max(digits, 4)}g}" for mark in marks])

    def _draw_band(self, band: Band, otherwise: str) -> None:
        """Both axes are logarithmic."""
        if not np.isfinite(band.lower).any():
            self._say(otherwise)
            return
        across = np.log10(band.evaluations)
        for values, colour in ((band.lower, _FAINT), (band.upper, _FAINT), (band.median, _MAIN)):
            known = np.isfinite(values)
            draw = self.plt.plot if colour == _MAIN else self.plt.scatter
            if known.any():
                draw(across[known].tolist(), np.log10(values[known]).tolist(), marker="braille", color=colour)
        powers = np.log10(np.concatenate(band[1:]))
        low = math.floor(np.nanmin(powers))
        high = max(math.ceil(np.nanmax(powers)), low + 1)
        marks = list(range(high, low - 1, -math.ceil((high - low) / 4)))
        self.plt.ylim(low, high)
        self.plt.yticks([float(mark) for mark in marks], [f"1e{mark}" for mark in marks])
        places = np.linspace(across[0], max(across[-1], across[0] + 0.3), 4).tolist()
        self.plt.xlim(places[0], places[-1])
        self.plt.xticks(places, [_short(round(10**place)) for place in places])

    def show_curve(self, sweep: Sweep, name: str, values: list[float], chosen: int | None = None) -> None:
        """`values` (runs,) against the one input that varies."""
        assert sweep.curve
        self._begin("")
        self.border_title, curve = Text(plain(f"{name} against {sweep.curve.name}")), sweep.curve
        across, up = feasible_points(sweep, values)
        if not up:
            self._say("no instance is feasible")
            return
        for mark in marks_of(sweep):
            self.plt.vline(mark, _FAINT)
        limits = [(curve.across[0], curve.across[-1]), (min(up), max(up))]
        self._scatter(torch.tensor([across, up], dtype=torch.float64).T, limits)
        if chosen is not None:
            is_feasible = sweep.result.feasible[chosen]
            place = [curve.across[curve.runs.index(chosen)]], [values[chosen] if is_feasible else min(up)]
            self.plt.scatter(*place, marker="O" if is_feasible else "x", color=_CHOSEN)

    def show_gap(self, frame: Frame) -> None:
        result = frame.result
        if result.is_sweep:  # its instances have no gap in common
            sweep = Sweep.of(result)
            sweep = sweep if sweep.curve else Sweep.of(replace(result, params={}), {"run": list(range(len(result)))})
            self._begin("f")
            if sweep.curve:
                self.show_curve(sweep, "f", result.fun.tolist())
            return
        best = "found" if result.best_known is None else "known"
        self._begin(f"Gap to the best {best}", "median, quartiles; by evaluations")
        self._draw_band(gap_band(result, reference_value([result])), "too few runs are feasible yet")

    def show_violation(self, frame: Frame) -> None:
        self._begin("Violation", "median, quartiles; by evaluations")
        self._draw_band(violation_band(frame.result), "no finite value yet")

    def show_population(self, frame: Frame, axes: Sequence[int]) -> None:
        bounds = frame.result.bounds
        across, up = (axis % frame.result.x.shape[1] for axis in axes)
        self._begin(f"Population of run {frame.run}")
        if frame.population is None or bounds is None:
            self._say("there is no population")
            return
        points, limits = frame.population[:, [across, up]].double(), bounds[[across, up]]
        extent = torch.stack(points.aminmax(dim=0), -1)
        zoomed = len(points) > 1 and bool((extent.diff() < 0.1 * limits.diff()).all())
        names = [plain(frame.result.variable_kinds.name(axis)) for axis in (across, up)]
        self.border_subtitle = Text(f"across {names[0]}, up {names[1]}" + ", zoomed" * zoomed)
        self._scatter(points, (extent if zoomed else torch.where(limits.isfinite(), limits, extent)).tolist())

    def show_filter(self, frame: Frame) -> None:
        self._begin(f"Filter of run {frame.run}", "across G, up f")
        if frame.filter is None or not len(frame.filter):
            self._say("this method has no filter" if frame.filter is None else "the filter is empty")
        else:
            violation, fun = frame.filter.T.tolist()
            self._scatter(frame.filter, [(0, max(violation) or 1), (min(fun), max(fun))])
