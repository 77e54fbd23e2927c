"""The charts of a whole study."""

import numpy as np

from torchdec.study import Study
from torchdec.support.text import counted

from .chart import Axis, Chart, LegendEntry, Line, colour_at

_POINTS = 100


def study_charts(study: Study, chosen: str) -> list[Chart]:
    """Over the problems that every method has finished. A sweep's runs are no repeats, so it is left out."""
    colours = {method: colour_at(place) for place, method in enumerate(study.manifest["methods"])}
    study = study.finished()
    methods = study.methods
    shared = [
        problem
        for problem in study.problems
        if not study.about(problem)["instances"] and all((problem, method) in study.results for method in methods)
    ]
    scored = [problem for problem in shared if study[problem, methods[0]].best_known is not None]
    legend = [LegendEntry(method, colours[method], method == chosen) for method in methods]
    charts = []
    for title, problems, field in (
        ("Runs solved", scored, "evaluations_to_success"),
        ("Runs ended", shared, "evaluations"),
    ):
        if not problems:
            continue
        spent = np.concatenate([study[problem, method].evaluations for problem in problems for method in methods])
        counts = {each: np.concatenate([getattr(study[name, each], field) for name in problems]) for each in methods}
        first = min(each[each > 0].min(initial=spent.max()) for each in counts.values())
        budgets = np.geomspace(max(0.8 * first, 1), max(1.01 * spent.max(), 1), _POINTS)
        lines = [
            Line(
                budgets,
                100 * np.sort(counts[each][counts[each] > 0]).searchsorted(budgets, "right") / len(counts[each]),
                colours[each],
            )
            for each in sorted(methods, key=lambda method: method == chosen)
        ]
        note = f"percent, on {counted(len(problems), 'problem')}; by evaluations"
        axes = Axis(is_log=True, is_whole=True), Axis(includes=(0, 100))
        charts.append(Chart(title, title, note, lines, [], *axes, legend))
    return charts
