"""The figures of targets reached and of performance profiles."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from ..search.milestones import PRECISIONS
from ..study.folder import file_stem
from ..support.text import counted
from .contests import contests
from .drawing import WIDTH, finish, styles_of
from .profiles import Profile, profile_of
from .summaries import Summaries
from .targets import TargetShares, target_shares

Styles = dict[str, dict[str, Any]]
_HEIGHT = 3.8  # inches
_PERCENT = (-1, 101)  # so that a line at either end shows whole
_ROOM_AT_THE_END = 1.5  # a ratio, which shows the level at which a line ends
_LEAST_SPAN = 100  # between the ends of the axis of evaluations
_DOUBLING_TICKS = 12


def _axes() -> tuple[Figure, Axes]:
    figure = Figure((WIDTH, _HEIGHT), layout="constrained")
    return figure, figure.add_subplot(xscale="log", ylim=_PERCENT)


def _targets_figure(shares: TargetShares, styles: Styles) -> Figure:
    (figure, axes), budgets = _axes(), np.array(shares.budgets)
    end = _ROOM_AT_THE_END * budgets[-1]
    for method, reached in shares.reached.items():
        axes.step([*budgets, end], [*reached, reached[-1]], where="post", **styles[method])
        if length := shares.gave_up[method]:
            level = reached[budgets.searchsorted(length)]
            axes.plot(length, level, "x", color=styles[method]["color"], markersize=7, clip_on=False)
    axes.set_xlim(max(budgets[0], min(1, budgets[-1] / _LEAST_SPAN)), end)  # COCO begins at one
    up = "Targets reached (%)" if shares.is_exact else "Targets reached, from samples (%)"
    return finish(figure, {method: styles[method] for method in shares.reached}, "Evaluations / variables", up)


def _left_out(problems: list[str]) -> str:
    return f" It leaves out {counted(len(problems), 'problem')} that not every method has finished." * bool(problems)


def _targets_caption(shares: TargetShares) -> str:
    reference = "the best known value" + ", or else the best that any run found" * (not shares.is_exact)
    sampled = (
        " Not exact: these problems have no best known value or were stored without milestones, so a target counts "
        f"only at the history's next sample. For half of them the true count is within {shares.coarseness:.0%} below "
        "that."
    )
    return (
        f"{shares.set}, {counted(len(shares.problems), 'problem')}: the share of pairs of a run and a target for which "
        f"a feasible point had been found. The {len(PRECISIONS)} targets lie {PRECISIONS[0]:g} to {PRECISIONS[-1]:g} "
        f"above {reference}. A cross marks the median length of the runs that missed a target; no restarts are "
        "simulated." + sampled * (not shares.is_exact) + _left_out(shares.left_out)
    )


def _profile_figure(profile: Profile, styles: Styles) -> Figure:
    figure, axes = _axes()
    solved = {method: sorted(filter(math.isfinite, ratios)) for method, ratios in profile.ratios.items()}
    end = _ROOM_AT_THE_END * max([2.0, *(ratio for ratios in solved.values() for ratio in ratios)])
    for method, ratios in solved.items():
        steps = np.unique([1, *ratios, end])
        shares = 100 * np.searchsorted(ratios, steps, "right") / len(profile.problems)
        axes.step(steps, shares, where="post", **styles[method])
    axes.set_xlim(1, end)
    axes.xaxis.set_major_locator(LogLocator(2, numticks=_DOUBLING_TICKS))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:,.0f}")
    across = "Expected evaluations to success, as a multiple of the best method's"
    return finish(figure, {method: styles[method] for method in solved}, across, "Problems (%)")


def _profile_caption(profile: Profile) -> str:
    by_batch = " Some cells were stored without milestones, so every success counts at the end of its batch of points."
    return (
        f"{profile.set}, {counted(len(profile.problems), 'problem')} with a best known value: performance profiles. A "
        "line starts at the share of problems on which its method is the cheapest, and ends at the share on which it "
        "had any success." + by_batch * (not profile.is_exact) + _left_out(profile.left_out)
    )


def paper_figures(summaries: Summaries) -> Iterator[tuple[str, str, Figure]]:
    """Each with its name and its caption."""
    styles = styles_of(summaries.study.methods)
    for contest in contests(summaries):
        stem, has_rivals = file_stem(contest.name), len(contest.methods) > 1
        for shares in target_shares(contest):
            results = (result for name in shares.problems for result in contest.problems[name].values())
            if has_rivals or all(each.best_known is not None for each in results):  # or it is measured against itself
                name = f"targets_{stem}" if shares.is_exact else f"targets_sampled_{stem}"
                yield name, _targets_caption(shares), _targets_figure(shares, styles)
        if has_rivals and (profile := profile_of(contest)) and len(profile.problems) > 1:
            yield f"profile_{stem}", _profile_caption(profile), _profile_figure(profile, styles)
