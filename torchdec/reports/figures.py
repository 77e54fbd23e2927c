"""The figures of a report."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..results.result import Result
from ..study.folder import file_stem
from ..study.records import Study
from .consensus import fall_of
from .curves import gap_band, reference_value, solved_share, violation_band
from .drawing import COLOURS, STYLE, WIDTH, finish, grid, label, styles_of
from .log_panels import Panel, log_panels
from .paper_figures import paper_figures
from .study_tables import set_size
from .summaries import OWN_PROBLEMS, Summaries
from .sweep_figure import SWEEP_CAPTION, sweep_figure
from .sweeps import sweep_of

_PANELS = 12
_FLOOR = 1e-10


class Picture(NamedTuple):
    name: str
    caption: str
    data: bytes


def _results(study: Study, problem: str) -> dict[str, Result]:
    methods = study.manifest["methods"]
    return {method: study[problem, method] for method in methods if (problem, method) in study.results}


def _convergence(study: Study, problem: str) -> Panel:
    results = _results(study, problem)
    reference = reference_value(list(results.values()))
    fall = max(map(fall_of, results.values()))
    bands = {method: gap_band(result, reference, _floor(fall)) for method, result in results.items()}
    if any(np.isfinite(band.median).any() for band in bands.values()):
        return Panel(label(problem), bands)
    first = max(float(each.history.violation[0].nan_to_num(0, 0).median()) for each in results.values())
    bands = {method: violation_band(each, _floor(first)) for method, each in results.items()}
    return Panel(f"{label(problem)} (violation)", bands)


def _floor(scale: float) -> float:
    """Where the logarithmic axis ends, for values that begin at about this `scale`."""
    return _FLOOR * 10.0 ** min(math.ceil(math.log10(scale)), 0) if scale > 0 else _FLOOR


def _solved(study: Study, problems: Sequence[str]) -> Figure:
    figure, styles = Figure((WIDTH, 3.6), layout="constrained"), styles_of(study.methods)
    axes = figure.add_subplot(xscale="log", ylim=(0, 101))
    results = {
        method: [study[each, method] for each in problems if (each, method) in study.results] for method in styles
    }
    spent = [int(result.evaluations.max()) for each in results.values() for result in each]
    for method in (method for method in styles if results[method]):
        steps, shares = solved_share(results[method])
        if len(steps):
            axes.step([steps[0], *steps, max(spent)], [0, *shares, shares[-1]], where="post", **styles[method])
    first = min(int(result.history.evaluations[0].min()) for each in results.values() for result in each)
    axes.set_xlim(0.8 * max(first, 1), 1.25 * max(*spent, 1))
    return finish(figure, styles, "Evaluations", "Runs solved (%)")


def _filter_sizes(study: Study, problems: Sequence[str]) -> Figure:
    figure, panels = grid(len(problems))
    filtered = [method for method in study.methods if getattr(study.settings_of(method), "filter", False)]
    styles = {method: style for method, style in styles_of(study.methods).items() if method in filtered}
    for axes, problem in zip(panels, problems, strict=True):
        for method, result in _results(study, problem).items():
            if method in styles:
                shown = result.history.generations <= result.generations[0]
                axes.plot(result.history.generations[shown], result.history.filter_size[shown, 0], **styles[method])
        axes.set(title=label(problem), ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return finish(figure, styles, "Generation", "Entries in the filter")


def _populations(study: Study, problem: str) -> Figure:
    results = {method: each for method, each in _results(study, problem).items() if each.history.populations}
    figure, panels = grid(len(results))
    generations = sorted({generation for each in results.values() for generation in each.history.populations})
    styles: dict[int, dict[str, Any]] = {
        generation: {"color": COLOURS[index % 7], "marker": "o^s+xDv"[index % 7], "linestyle": "", "markersize": 3.5}
        | {"markerfacecolor": "none", "markeredgewidth": 0.7}
        for index, generation in enumerate(generations)
    }
    for axes, (method, result) in zip(panels, results.items(), strict=True):
        if axes is not panels[0]:
            axes.sharex(panels[0])
            axes.sharey(panels[0])
        for generation, points in result.history.populations.items():
            axes.plot(points[:, 0], points[:, 1], **styles[generation])
        axes.set_title(label(method))
    across, up = (label(next(iter(results.values())).variable_kinds.name(index)) for index in (0, 1))
    return finish(figure, {f"generation {each}": style for each, style in styles.items()}, across, up)


def _bars(records: list[dict[str, Any]]) -> Figure:
    figure = Figure((WIDTH, 1.1 + 0.27 * len(records)), layout="constrained")
    panels, places = figure.subplots(1, 4, sharey=True), np.arange(len(records))
    has_published = any(record["published"] for record in records)
    height = 0.38 if has_published else 0.6
    for axes, name in zip(panels, ("SR", "TFeas", "AvgFe", "AvgSD"), strict=True):
        ours = [record[name] or 0 for record in records]
        axes.barh(places - height / 2 * has_published, ours, height, color=COLOURS[0], label="torchdec")
        if has_published:
            printed = [(record["published"] or {}).get(name) or 0 for record in records]
            axes.barh(places + height / 2, printed, height, color="#b4b4b4", label="published")
        axes.set(title=name, xlim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(3, integer=name != "AvgSD"))
        axes.grid(axis="y", visible=False)
    cover = [f" ({each['problems']} of {set_size(each)} problems)" * bool(each["left_out"]) for each in records]
    panels[0].set_yticks(places, [label(each["method"]) + more for each, more in zip(records, cover, strict=True)])
    panels[0].invert_yaxis()
    if has_published:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _sweep_figures(study: Study, most: int | None) -> Iterator[tuple[str, str, Figure]]:
    sweeps = ((cell, sweep_of(study, cell)) for cell in study.cells if study.about(cell.problem)["instances"])
    drawable = [(cell, sweep) for cell, sweep in sweeps if sweep.curve]
    cut = f" Only the first {most} of {len(drawable):,} sweeps are drawn; --problem chooses, and --figures writes all."
    for cell, sweep in (drawn := drawable[:most]):
        caption = f"{cell}. {SWEEP_CAPTION}" + cut * (len(drawn) < len(drawable))
        yield f"sweep_{file_stem(*cell)}", caption, sweep_figure(sweep)


def _figures(summaries: Summaries, most_sweeps: int | None) -> Iterator[tuple[str, str, Figure]]:
    study = summaries.study
    problems = [problem for group in summaries.groups.values() for problem in group]
    yield from _sweep_figures(study, most_sweeps)
    totals, styles = summaries.summaries(), styles_of(study.methods)
    for group in summaries.groups:
        records = [record for record in totals if record["set"] == group]
        if group != OWN_PROBLEMS and any(record["SR"] is not None for record in records):
            yield f"summary_{file_stem(group)}", f"Summary of {group}.", _bars(records)
    shared = [each for each in problems if len(_results(study, each)) == len(styles)]
    if scored := [each for each in shared if next(iter(_results(study, each).values())).best_known is not None]:
        caption = "Share of all runs that had reached the best known value within a number of evaluations."
        caption += " Problems that some method has not finished are left out." * (shared != problems)
        yield "solved", caption, _solved(study, scored)
    yield from paper_figures(summaries)
    for page, first in enumerate(range(0, len(problems), _PANELS), 1):
        caption = (
            "Median and quartiles of each run's best feasible f, less the best known value or else the best found. "
            f"A line starts once half the runs are feasible; gaps below {_FLOOR:g} are drawn there, "
            "and that floor is lower in proportion where f falls by less than 1."
        )
        panels = [_convergence(study, problem) for problem in problems[first : first + _PANELS]]
        yield f"convergence_{page}", caption, log_panels(panels, styles, "Evaluations", r"Gap $f - f^*$")
    has_filter = [each for each in problems if any(r.history.filter_size.any() for r in _results(study, each).values())]
    if has_filter:
        caption = (
            "Size of the first run's filter. Without filter_upkeep it stays as it is once every member is feasible."
        )
        yield "filter_size", caption, _filter_sizes(study, has_filter[:_PANELS])
    shapes = {
        each: next((p.shape for r in _results(study, each).values() for p in r.history.populations.values()), None)
        for each in problems
    }
    drawable = [each for each, shape in shapes.items() if shape and shape[1] >= 2]
    for problem in sorted(drawable, key=lambda each: (shapes[each] or (0, 0))[1] > 2)[:2]:
        caption = f"The first run's population on {problem}, in its first two coordinates."
        yield f"population_{file_stem(problem)}", caption, _populations(study, problem)


def pictures(summaries: Summaries, kind: str, most_sweeps: int | None = None) -> list[Picture]:
    """Every figure as "png", "svg" or "pdf"."""
    drawn = []
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, caption, figure in _figures(summaries, most_sweeps):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=200)
            drawn.append(Picture(f"{name}.{kind}", caption, buffer.getvalue()))
    return drawn
