"""The charts of a cell, whether it is finished or under way."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from torchdec import Result, Status
from torchdec.reports.curves import Band, gap_band, reference_value, violation_band
from torchdec.results.sweep import Sweep
from torchdec.study.frames import Frame
from torchdec.study.plan import CellKey
from torchdec.study.watching import Look

from .chart import BEST, BEST_MARK, CHOSEN_MARK, MAIN, Axis, Chart, LegendEntry, Line, Points, colour_at
from .panel import Request
from .sweep_charts import sweep_charts

_MOST_RUNS = 1000  # for quartiles
_CLOSE_SHARE = 0.1  # of the box. Points that lie within so little of it are shown without it
_EVALUATIONS = Axis(is_log=True, is_whole=True)
_bands: WeakKeyDictionary[Result, dict[float | None, Band]] = WeakKeyDictionary()


class Choice(NamedTuple):
    """The run to show, or None for the best one; and the variables to plot across and up."""

    run: int | None = None
    across: int = 0
    up: int = 1

    def turned(self, axis: str) -> "Choice":
        return self._replace(**{axis: getattr(self, axis) + 1})


def cell_request(look: Look, cell: CellKey, choice: Choice) -> Request:
    methods = look.study.manifest["methods"]
    results = {method: look.latest(CellKey(cell.problem, method)) for method in methods}
    version = tuple(results.values()), choice, look.state_of(cell)
    return Request((cell, choice.across, choice.up), version, lambda: _charts(look, cell, results, choice))


def sweep_so_far(look: Look, cell: CellKey) -> Sweep | None:
    if not look.study.about(cell.problem)["instances"] or (result := look.latest(cell)) is None:
        return None
    first, inputs = look.first_run_of(cell), look.study.about(cell.problem).get("inputs")
    return Sweep.of(result, {name: values[first:] for name, values in (inputs or {}).items()})


def _charts(look: Look, cell: CellKey, results: dict[str, Result | None], choice: Choice) -> list[Chart] | str:
    result, frame = results[cell.method], look.frame_of(cell)
    if sweep := sweep_so_far(look, cell):
        charts = sweep_charts(sweep)
    else:
        charts = [] if look.study.about(cell.problem)["instances"] else _Overlay(cell, results).charts()
    if result is not None and result.x.isfinite().all(1).any():
        first = look.first_run_of(cell)
        is_chosen = choice.run is not None and 0 <= choice.run - first < len(result)
        run = choice.run - first if choice.run is not None and is_chosen else result.best.run
        if frame and frame.population is not None and frame.population.isfinite().all(1).any():
            charts.append(_population(frame, frame.population.double().numpy(), choice))
        elif not sweep:
            charts.append(_answers(result, run, choice))
        if (frame and frame.filter is not None) or result.history.filter_size.any():
            charts.append(_filter(result, frame, run))
        charts += [] if sweep else [_runs(result, run)]
    if failure := look.study.failures.get(cell):
        return charts if result is not None and charts else f"{cell} failed: {failure}"
    return charts or f"{cell} has no values yet."


class _Overlay:
    """The methods on a problem, with the cell's own on top."""

    def __init__(self, cell: CellKey, results: dict[str, Result | None]) -> None:
        self._cell, self._colours = cell, {method: colour_at(place) for place, method in enumerate(results)}
        self._results = {name: each for name, each in results.items() if each is not None and each.evaluations.any()}

    def charts(self) -> list[Chart]:
        if not (results := list(self._results.values())):
            return []
        reference, best = reference_value(results), "found" if results[0].best_known is None else "known"
        is_below = any(each.best.feasible and each.best.fun < reference for each in results)
        gap = self._chart(f"Gap to the best {best}", lambda result: _band(result, reference), "≤0" if is_below else "0")
        is_ever_violated = any(each.history.violation.any() for each in results)
        violation = self._chart("Violation", lambda result: _band(result, None)) if is_ever_violated else None
        return [each for each in (gap, violation) if each]

    def _chart(self, title: str, band_of: Callable[[Result], Band], zero: str = "0") -> Chart | None:
        lines, own = [], self._cell.method
        for method in sorted(self._results, key=lambda method: method == own):
            band = band_of(self._results[method])
            edges = np.stack([band.lower, band.upper]) if method == own else None
            lines.append(Line(band.evaluations, band.median, self._colours[method], edges))
        if not any(np.isfinite(line.y).any() for line in lines):
            return None
        legend = [LegendEntry(method, self._colours[method], method == own) for method in self._results]
        legend = legend if len(self._colours) > 1 else []
        note = f"{self._cell.problem}; by evaluations; ░ quartiles"
        up = Axis(is_log=True, zero=zero)
        return Chart(title.split()[0], title, note, lines, across=_EVALUATIONS, up=up, legend=legend)


def _band(result: Result, reference: float | None) -> Band:
    """Of the gap to a `reference`, or else of the violation."""
    known = _bands.setdefault(result, {})
    if reference not in known:
        some = result[:_MOST_RUNS] if len(result) > _MOST_RUNS else result
        known[reference] = violation_band(some, least=0) if reference is None else gap_band(some, reference, least=0)
    return known[reference]


def _scatter(
    title: str, result: Result, points: np.ndarray, marks: dict[str, np.ndarray], choice: Choice, may_close_in: bool
) -> Chart:
    """`points` are (k, n), and each of the `marks` is one (n,). With one variable, the points go up in their order."""
    kinds, size = result.variable_kinds, points.shape[1]
    is_doubled = (choice.across - choice.up) % size == 0  # one variable on both axes would look like a valley
    shown = [choice.across % size, (choice.up + is_doubled) % size][:size]
    box = np.array([[-np.inf, np.inf]] * len(shown)) if result.bounds is None else result.bounds[shown].numpy()
    spread = np.ptp(points[np.isfinite(points).all(1)][:, shown], axis=0)
    is_close = bool(may_close_in and spread.any() and (spread < _CLOSE_SHARE * (box[:, 1] - box[:, 0])).all())
    axes = [
        Axis(
            is_log=bool(result.optima_table.widths[index] < 0),
            includes=() if is_close else tuple(ends),
            is_whole=index in kinds.integers,
            names=tuple(map(str, kinds.labels.get(index, ()))),
        )
        for index, ends in zip(shown, box, strict=True)
    ]

    if size == 1:
        marks = {mark: np.append(x, np.abs(points - x).argsort(0)[0]) for mark, x in marks.items()}
        points, across, up = np.column_stack([points, np.arange(len(points))]), 0, 1
        axes.append(Axis(is_whole=True))
    else:
        across, up = shown
    dots = [Points(points[:, across], points[:, up])]
    dots += [Points(x[[across]], x[[up]], BEST if mark == BEST_MARK else MAIN, mark) for mark, x in marks.items()]
    names = [*map(kinds.name, shown), "their order"]
    note = f"{BEST_MARK} best; across {names[0]}, up {names[1]}" + "; close up" * is_close
    return Chart("Points", title, note, [], dots, axes[0], axes[1], focus=(dots[-1].x[0], dots[-1].y[0]))


def _population(frame: Frame, members: np.ndarray, choice: Choice) -> Chart:
    best = frame.result.x[frame.run - frame.first_run].double().numpy()
    return _scatter(
        f"Population of run {frame.run}", frame.result, members, {BEST_MARK: best}, choice, may_close_in=True
    )


def _answers(result: Result, run: int, choice: Choice) -> Chart:
    x = result.x.double().numpy()
    marks = {CHOSEN_MARK: x[run], BEST_MARK: x[result.best.run]}
    # Close up, answers that differ only by rounding would seem to disagree.
    return _scatter("The runs' answers", result, x, marks, choice, may_close_in=False)


def _filter(result: Result, frame: Frame | None, run: int) -> Chart:
    """Its entries while the run reads them, and after that only how many it had."""
    run = frame.run - frame.first_run if frame else run
    title = f"Filter of run {run + (frame.first_run if frame else 0)}"
    if frame and frame.filter is not None and frame.is_filter_read and len(frame.filter):
        entries = Points(frame.filter[:, 0].numpy(), frame.filter[:, 1].numpy())
        return Chart("Filter", title, "across violation, up f", [], [entries], Axis(includes=(0,)))
    history = result.history
    lived = (history.generations <= result.generations[run]).numpy()
    sizes = Line(history.generations.numpy()[lived], history.filter_size[:, run].numpy()[lived])
    counts = Axis(includes=(0, 1), is_whole=True)
    chart = Chart("Filter", title, "its size, by generations", [sizes], [], counts, counts)
    if frame and not frame.is_filter_read:
        return replace(chart, title=f"{title} is no longer used", note="every member is feasible; size by generations")
    has_ended = result.status[run] not in (Status.RUNNING, Status.INTERRUPTED)
    return replace(chart, title=f"{title} is no longer used") if has_ended else chart


def _runs(result: Result, run: int) -> Chart:
    """Each feasible run's f, or every run's violation if none is feasible."""
    is_feasible = result.feasible.numpy()
    values = np.where(is_feasible, result.fun.numpy(), np.nan) if is_feasible.any() else result.violation.numpy()
    spent, values = result.evaluations.numpy(), values.astype(float)
    points = [Points(spent, values)]
    for each, colour, mark in ((run, MAIN, CHOSEN_MARK), (result.best.run, BEST, BEST_MARK)):
        points.append(Points(spent[[each]], values[[each]], colour, mark))
    title = "Each feasible run's f" if is_feasible.any() else "Each run's violation"
    return Chart("Runs", title, f"{BEST_MARK} best; by its evaluations", [], points, Axis(is_whole=True))
